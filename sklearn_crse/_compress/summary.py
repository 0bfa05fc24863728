"""A sample as a small set of rows that gives the same answer for every model and method.

The rows of each *atom* (rows that share every cluster and every effect level) are rotated onto
as few rows as they have columns. The column of ones is rotated with them, and within an atom
every dummy is a multiple of it. So the summary serves whichever effects prove nested, and two
summaries merge by stacking.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_crse._compress import precision, triangular
from sklearn_crse._compress.origins import few_rows, find_shift, heavy_members
from sklearn_crse._compress.shuffle import Shuffler
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, chunks, intersect, some_member
from sklearn_crse._utils.threads import run_all

_LARGEST = 1e150  # its square must not overflow


@dataclass(frozen=True)
class Summary:
    """The compressed rows of A = [1, variables - shift, y - shift].

    ``rows`` is (views, rows, width). The first view is sqrt(W) A. Once any weighted rows are
    rotated, all carry A and W A too, since the rotation does not commute with W.
    """

    schema: Schema
    rows: Array
    counts: Array  # (rows,) how many of the sample's rows each one stands for
    shift: Array  # (width,)
    weight_unit: float | None  # the weights were divided by this; None without weights
    dimensions: dict[Any, Factor] | None  # None when each row is a cluster
    factors: list[Factor]  # one for each of schema.factors
    grades: Array  # (width,) how finely each column was stored; see ``precision``
    magnitudes: Array | None  # a histogram of the weights; see ``precision``
    covariances: list[Array] | None = None  # a callable's matrix for each cluster

    def relabel(self, sources: Array, rows: Array, counts: Array) -> "Summary":
        """New rows, whose labels are those of the rows ``sources``."""

        def pick(factor: Factor) -> Factor:
            return Factor(factor.codes[sources], factor.distinct)

        dimensions = self.dimensions and {name: pick(f) for name, f in self.dimensions.items()}
        factors = [pick(factor) for factor in self.factors]
        fields: dict[str, Any] = dict(vars(self), rows=rows, counts=counts, factors=factors)
        fields["dimensions"] = dimensions
        return type(self)(**fields)  # as ``replace``, whose cost a small fit would feel

    def rotatable(self) -> "Summary":
        """The same summary, with every view that a rotation of its rows needs."""
        if self.weight_unit is None or self.dimensions is None or len(self.rows) > 1:
            return self
        roots = self.rows[0, :, :1]
        return replace(self, rows=self.rows * np.array([roots**0, 1 / roots, roots]))

    def cells(self, *, by_effects: bool) -> tuple[Array, int]:
        """Codes and count of the cells of the clusters, or of the atoms."""
        if self.dimensions is None:
            return np.arange(len(self.counts)), len(self.counts)
        factors = [*self.dimensions.values(), *(self.factors if by_effects else [])]
        return intersect([(factor.codes, factor.n_levels) for factor in factors])


def view_factors(weights: Any, n_views: int) -> Array:
    """What the weights multiply each view by, stacked on a new first axis."""
    root = np.sqrt(weights)
    return np.array([root, np.ones_like(root), weights] if n_views == 3 else [root])


def summarise(sample: Sample, *, rotate: bool = True) -> Summary:
    """One pass over the rows. Without ``rotate``, each stays as it is, in input order."""
    schema, n_rows = sample.features.schema, len(sample.y)
    rotate = rotate and sample.dimensions is not None
    unit = None if sample.weights is None else float(sample.weights.mean())
    n_views = 3 if rotate and unit is not None else 1
    width = schema.width * n_views
    few = few_rows(sample)
    shift = find_shift(sample, few)
    labelled = Summary(
        schema,
        rows=np.empty(0),
        counts=np.empty(0),
        shift=shift,
        weight_unit=unit,
        dimensions=sample.dimensions,
        factors=sample.features.factors,
        grades=_grade(sample, few),
        magnitudes=None if sample.weights is None else precision.count_magnitudes(sample.weights),
    )
    atoms, n_atoms = labelled.cells(by_effects=True) if rotate else (np.arange(n_rows), n_rows)
    groups = triangular.find_large(atoms, n_atoms, width, never=not rotate)
    n_rest, n_large = len(groups.rest), len(groups.codes)
    if not n_large:
        n_views, width = 1, schema.width
    if sample.features.is_expanded:
        keeps_rows = not rotate and sample.dimensions is not None  # as GLS does
        has_more_views = keeps_rows or (unit is not None and n_views == 1)
        limits.check_memory(
            (n_rest + n_large * width) * width,
            f"The clusters' summaries, with {schema.width - 2:,} sparse or dummy columns,",
            limits.WITHOUT_DUMMIES,
            limits.count_copies(has_more_views, len(sample.dimensions or ())),
        )
    rows = _allocate(sample, n_views, n_rest + n_large * width)
    members = heavy_members(sample, atoms, n_atoms, groups.codes)
    if n_rest:
        _copy_rows(sample, groups.rest, shift, unit, rows[:, :n_rest])
    start = n_rest
    for some in groups.in_parts(width):
        own = members[(start - n_rest) // width :][: len(some.codes)]
        stop = start + len(own) * width
        rows[:, start:stop], start = _compress_atoms(sample, some, own, shift, unit, n_views), stop
    _check_range(sample, rows.max() < _LARGEST and rows.min() > -_LARGEST)
    rest: Any = 1
    totals = groups.sizes
    if sample.counts is not None:
        rest, totals = sample.counts[groups.rest], np.bincount(atoms, sample.counts, n_atoms)
    summary = _assemble(labelled, rows, groups, members, rest, totals[groups.codes])
    return pool_inert(summary) if n_large else summary


def _grade(sample: Sample, few: Array) -> Array:
    """Grade the columns on a few rows, or on many if some column may be nearly all zeros."""
    if len(few.T) < 64 and all(map(precision.is_double, few[len(few) // 2, 1:-1].tolist())):
        return np.array([precision.SHORT] + [precision.DOUBLE] * (len(few.T) - 1))
    grades, n_rows = precision.grade_columns(few), len(sample.y)
    doubtful = (grades == precision.SHORT).nonzero()[0][1:]
    if len(doubtful) and n_rows > len(few):
        more = sample.take(np.arange(0, n_rows, n_rows // min(2048, 2**19 // len(grades)) + 1))
        fractional = doubtful[(more[:, doubtful] > np.floor(more[:, doubtful])).any(axis=0)]
        grades[fractional] = precision.grade_columns(more[:, [0, *fractional]])[1:]
    return grades


def _allocate(sample: Sample, n_views: int, n_rows: int) -> Array:
    """Room for the summary, laid out like the sample, which makes the copy quickest."""
    width = sample.features.schema.width
    by_columns = sample.features.by_columns and n_views == 1 and not sample.features.factors
    return np.empty((n_views, n_rows, width), order="F" if by_columns else "C")


def _copy_rows(sample: Sample, rows: Array, shift: Array, unit: float | None, out: Array) -> None:
    parts = chunks(len(rows), 2**17 // len(shift))
    # NumPy is slow to repeat a short row, so with many parts it pays to do that once.
    shifts = np.broadcast_to(shift, (parts[0].stop, len(shift)))
    shifts = shifts.copy() if len(parts) > 4 and not sample.features.by_columns else shifts
    order: Any = "F" if sample.features.by_columns and len(shift) <= 32 else "K"  # of the loops

    def factors(source: Array | slice) -> Array:
        if sample.weights is not None:
            return view_factors(sample.weights[source] / unit, len(out))
        assert sample.scales is not None
        return sample.scales[None, source]

    def copy(part: slice) -> None:
        source = part if len(rows) == len(sample.y) else rows[part]
        block = sample.take(source)
        with np.errstate(all="ignore"):
            if sample.weights is None and sample.scales is None:
                np.subtract(block, shifts[: len(block)], out=out[0, part], order=order)
                return
            block -= shifts[: len(block)]
            for view, factor in zip(out, factors(source), strict=True):
                np.multiply(block, factor[:, None], out=view[part], order=order)

    run_all(copy, parts, out.size)


def _compress_atoms(
    sample: Sample,
    groups: triangular.LargeGroups,
    members: Array,
    shift: Array,
    unit: float | None,
    n_views: int,
) -> Array:
    # Measured from one of the atom's own rows, a column that is constant in it is exactly zero,
    # and the others are small however far apart the atoms lie.
    origins = sample.take(members)
    origins[:, 0] = 0.0
    width, shuffler = len(shift) * n_views, Shuffler(sample)

    def read(block: slice, rows: Array, owners: Array) -> Array:
        tiles = shuffler.take(block, rows.ravel()).reshape(*rows.shape, -1)
        tiles -= origins.take(owners, 0)[:, None]
        if sample.scales is not None:
            tiles *= sample.scales[block].take(rows)[..., None]
        if sample.weights is None:
            return tiles
        views = np.empty((len(shift), n_views, *rows.shape))
        factors = view_factors(sample.weights[block].take(rows) / unit, n_views)
        np.multiply(tiles.transpose(2, 0, 1)[:, None], factors, out=views)
        return views.reshape(width, *rows.shape).transpose(1, 2, 0)

    grams = triangular.cross_products(read, groups, width)
    _check_range(sample, grams.max() < _LARGEST**2)
    # Slopes are swept atom by atom, so the pooled columns say nothing of that step's accuracy.
    if not sample.features.schema.slopes and all(
        triangular.is_well_conditioned(grams[:, view::n_views, view::n_views], constant=True)
        for view in range(n_views)
    ):
        factors = triangular.cholesky(grams)
    else:
        factors = triangular.refine_groups(read, groups, grams)
    # Only the leading rows hold any of the constant, and so any of a change of origin.
    with np.errstate(all="ignore"):
        origins -= shift
        for view in range(n_views):
            leading = factors[:, :n_views, view::n_views]
            leading += leading[:, :, :1] * origins[:, None]
    return triangular.separate(factors, n_views)


def _check_range(sample: Sample, is_within: bool) -> None:
    """NaN and infinity survive every sum, so they need no pass of their own over the rows."""
    if not is_within:
        sample.check_finite()
        raise ValueError(
            f"X or y has values beyond {_LARGEST:g}, whose squares overflow. Rescale that column."
        )


def _assemble(
    source: Summary,
    rows: Array,
    groups: triangular.LargeGroups,
    members: Array,
    rest: Any,
    totals: Array,
) -> Summary:
    """Label ``rows``: the small groups' rows of ``source``, then a factor for each large one.

    ``rest`` counts what the former stand for, and ``totals`` what each factor does.
    """
    width, n_rest = len(rows) * rows.shape[2], len(groups.rest)
    counts = np.zeros(rows.shape[1], np.int64)
    counts[:n_rest] = rest
    counts[n_rest::width] = totals
    return source.relabel(
        np.concatenate([groups.rest, members.repeat(width)]), rows=rows, counts=counts
    )


def recompress(summary: Summary, codes: Array, n_codes: int) -> Summary:
    """Compress the rows of a summary that share a code."""
    n_views, _, n_columns = summary.rows.shape
    groups = triangular.find_large(codes, n_codes, n_views * n_columns)
    if not len(groups.codes):
        return summary

    def read(block: slice, rows: Array, _: Array) -> Array:
        return triangular.interleave(summary.rows[:, rows + block.start])

    grams = triangular.cross_products(read, groups, n_views * n_columns)
    factors = triangular.separate(triangular.refine_groups(read, groups, grams), n_views)
    rows = np.ascontiguousarray(np.concatenate([summary.rows[:, groups.rest], factors], axis=1))
    totals = np.bincount(codes, summary.counts, n_codes)[groups.codes]
    members = some_member(codes, n_codes, groups.codes)
    return _assemble(summary, rows, groups, members, summary.counts[groups.rest], totals)


def pool_inert(summary: Summary) -> Summary:
    """Compress, across the atoms of a cell, the rows in which every effect's column is zero.

    A triangular factor has the constant and the slopes in its first rows alone. So effects add
    a few rows for each atom to a summary, and not a whole factor.
    """
    if not summary.factors or summary.dimensions is None:
        return summary
    active = np.flatnonzero(summary.rows[:, :, : 1 + len(summary.schema.slopes)].any(axis=(0, 2)))
    cells, n_cells = summary.cells(by_effects=False)
    codes = cells.astype(np.intp)
    codes[active] = n_cells + np.arange(len(active))
    return recompress(summary, codes, n_cells + len(active))
