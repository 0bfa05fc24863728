"""A summary that forgets the clusters, for a model that passes over the same rows many times.

Estimates need only each atom's means, and the cross-products within all the atoms together. Those
are sums over the rows in the order that they come, so this is several times quicker than a summary
by cluster, which must sort them.
"""

from dataclasses import replace

import numpy as np

from sklearn_crse._compress import triangular
from sklearn_crse._compress.origins import few_rows, find_shift
from sklearn_crse._compress.summary import Summary, summarise
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.subsets import select_rows
from sklearn_crse._utils.arrays import Array, chunks, intersect, some_member
from sklearn_crse._utils.caching import cached_property

_BLOCK_VALUES = 2**17
_MOST_VALUES = 2**24  # in the table of the atoms' sums
_LEAST_WITHIN = 1e-3  # the share of a column's squares that must be left once the means are out


class Pool:
    """The rows of a sample as one cluster, with what stays the same from pass to pass."""

    def __init__(self, sample: Sample) -> None:
        n_rows, factors = len(sample.y), sample.features.factors
        whole = Factor(np.zeros(n_rows, np.intp), np.zeros(1, np.intp))
        self.sample = replace(sample, weights=None, dimensions={None: whole}, counts=None)
        self.atoms, self.n_atoms = intersect([(f.codes, f.n_levels) for f in factors or [whole]])

    def summarise(self, y: Array, scales: Array | None) -> Summary:
        """The unweighted regression of y on the columns, each row times its scale."""
        sample, schema = replace(self.sample, y=y, scales=scales), self.sample.features.schema
        is_worth = 4 * self.n_atoms < len(y) and self.n_atoms * schema.width < _MOST_VALUES
        found = None
        if is_worth and scales is not None and not schema.slopes:
            found = self._by_sums(sample, scales)
        return found or summarise(sample, rotate=self._has_large_atom)

    @cached_property
    def _has_large_atom(self) -> bool:
        """If not, a summary would sort the rows into atoms only to leave them as they are."""
        width = self.sample.features.schema.width
        return bool(len(triangular.find_large(self.atoms, self.n_atoms, width).codes))

    @cached_property
    def _members(self) -> Array:
        return some_member(self.atoms, self.n_atoms, np.arange(self.n_atoms))

    @cached_property
    def _labelled(self) -> Summary:
        """The summary but for its rows: one for each atom, and then a triangular factor."""
        sample, n_rows = self.sample, len(self.atoms)
        width = sample.features.schema.width
        few = np.arange(0, n_rows, n_rows // min(2048, 2**19 // width) + 1)
        graded = summarise(select_rows(sample, few), rotate=False)  # for its grades
        whole = replace(graded, dimensions=sample.dimensions, factors=sample.features.factors)
        counts = np.append(np.bincount(self.atoms), np.zeros(width - 1, np.int64))
        return whole.relabel(np.append(self._members, np.zeros(width - 1, np.intp)), few, counts)

    def _by_sums(self, sample: Sample, scales: Array) -> Summary | None:
        """None if the columns are too nearly collinear for cross-products to hold their digits."""
        # Measured from one of the atom's own rows, a column that is constant in it is exactly zero.
        origins = np.ascontiguousarray(sample.take(self._members).T)
        shift = find_shift(sample, few_rows(sample))
        origins[0], origins[-1] = 0.0, shift[-1]
        width, n_atoms = origins.shape

        def add_up(block: slice) -> tuple[Array, Array]:
            columns, atoms, scale = sample.take(block).T, self.atoms[block], scales[block]
            columns -= origins.take(atoms, axis=1, mode="wrap") if n_atoms > 1 else origins
            columns *= scale
            gram = columns @ columns.T
            if n_atoms == 1:
                return gram, gram[:, :1]
            return gram, np.array([np.bincount(atoms, each * scale, n_atoms) for each in columns])

        gram, sums = np.zeros((width, width)), np.zeros((width, n_atoms))
        blocks = chunks(len(scales), max(_BLOCK_VALUES // width, 2 * n_atoms, 4096))
        with np.errstate(all="ignore"):
            for own_gram, own_sums in map(add_up, blocks):
                gram, sums = gram + own_gram, sums + own_sums
            means = sums / np.sqrt(sums[0])
            within, squares = (gram - means @ means.T)[1:, 1:], gram.diagonal()[1:]
        is_held = (within.diagonal() >= _LEAST_WITHIN * squares).all() and np.isfinite(gram).all()
        if not (is_held and triangular.is_well_conditioned(within)):
            return None
        rows = np.zeros((1, n_atoms + width - 1, width))
        rows[0, :n_atoms] = (means + means[0] * (origins - shift[:, None])).T
        rows[0, n_atoms:, 1:] = triangular.cholesky(within)
        return replace(self._labelled, rows=rows, shift=shift)
