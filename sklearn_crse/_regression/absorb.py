"""Project fixed effects out of columns.

The effect with most columns is swept in closed form. The others are solved for through their
Schur complement: directly where its blocks are small enough, and otherwise by conjugate gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklearn_crse._regression.banded import Band
from sklearn_crse._regression.iterative import Series, affordable_iterations, iterate
from sklearn_crse._regression.roots import Roots
from sklearn_crse._regression.schur import Complement
from sklearn_crse._utils.arrays import Array, chunks, is_nested, squared_norms
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import warn
from sklearn_crse._utils.threads import run_all
from sklearn_crse.exceptions import ConvergenceWarning

_MAX_ITERATIONS = 10_000
_FEWEST_ITERATIONS = 15  # for each column; if a factorisation costs less, iterating is not tried
# Iterations stop at the first two, relative to a column's norm, or at the third, to its sums'.
_TOLERANCE, _ROUNDING, _LOOSE = 1e-12, 1e-14, 1e-6
_LIGHT = 1e-4  # the square root of a row's share of its level's weight
_BLOCK_VALUES = 2**18


@dataclass(frozen=True, eq=False)
class EffectColumns:
    """The intercepts and slopes of one factor, orthonormal within each level."""

    factor: int  # its position among the summary's factors
    variables: list[int]  # the summary's columns behind them: the constant, then the slopes
    codes: Array  # (rows,)
    values: Array  # (views, rows, variables); zero where a level does not identify a slope
    transform: Array  # (levels, variables, variables): values = variables @ transform
    errors: Array  # (levels, variables): the norm of the rounding that each column may hold

    @property
    def n_levels(self) -> int:
        """The number of levels."""
        return len(self.transform)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.n_levels * len(self.variables)

    @property
    def scales(self) -> Array:
        """(levels, variables) the multiple of its own variable in each column."""
        return self.transform.diagonal(axis1=1, axis2=2)

    @property
    def positions(self) -> Array:
        """(rows, variables) the column in which each value stands."""
        each = len(self.variables)
        return self.codes[:, None] if each == 1 else self.codes[:, None] * each + np.arange(each)

    @cached_property
    def has_even_weights(self) -> bool:
        """Whether the weights are constant within each level, to rounding."""
        weighted, *others = self.values[:, :, 0]
        # With one view no row was rotated, so the constant is in proportion to sqrt(w).
        plain, scaled = others or (np.ones(len(weighted)), weighted)
        ratios = np.bincount(self.codes, plain * scaled) / np.bincount(self.codes, plain**2)
        misfit = np.bincount(self.codes, (scaled - ratios[self.codes] * plain) ** 2)
        return bool((misfit <= 1e-24 * np.bincount(self.codes, scaled**2)).all())

    def select(self, rows: Array) -> "EffectColumns":
        """The same effect on some of the rows."""
        codes, values = self.codes[rows], self.values[:, rows]
        zeros = np.zeros(len(self.variables))
        some = effect_columns(
            self.factor, self.variables, codes, self.n_levels, values, zeros, zeros
        )
        return replace(some, errors=self.errors * some.scales)

    def is_nested_in(self, coarse: Array) -> bool:
        """Whether each level lies within one of the ``coarse`` codes."""
        return is_nested(self.codes, self.n_levels, coarse)


def effect_columns(
    factor: int,
    variables: list[int],
    codes: Array,
    n_levels: int,
    values: Array,
    shifts: Array,
    roundings: Array,
) -> EffectColumns:
    """Run Gram-Schmidt on (views, rows, variables) values, in place and in all levels at once.

    ``roundings`` are the relative errors of variables that were stored with few digits.
    """
    errors = np.zeros((n_levels, len(variables)))
    transform = np.tile(np.eye(len(variables)), (n_levels, 1, 1))

    def inner(i: int, j: int) -> Array:
        return np.bincount(codes, values[0, :, i] * values[0, :, j], n_levels)

    constant = np.sqrt(inner(0, 0))
    for j, shift in enumerate(shifts):
        norms, sizes = constant, np.zeros(n_levels)
        if j:
            sizes = np.sqrt(inner(j, j)) + abs(shift) * constant
            for i in [*range(j)] * 2:  # twice, for orthogonality to rounding
                overlap = inner(i, j)
                values[:, :, j] -= overlap[codes] * values[:, :, i]
                transform[:, :, j] -= overlap[:, None] * transform[:, :, i]
            norms = np.sqrt(inner(j, j))
        scale = np.divide(1.0, norms, out=np.zeros(n_levels), where=norms > 1e-12 * sizes)
        values[:, :, j] *= scale[codes]
        transform[:, :, j] *= scale[:, None]
        errors[:, j] = (1e-15 + roundings[j]) * sizes * scale
    return EffectColumns(factor, variables, codes, values, transform, errors)


def without_redundant(effects: Sequence[EffectColumns]) -> list[EffectColumns]:
    """The effects, widest first, less those that a finer one spans (industry, given firm)."""
    kept: list[EffectColumns] = []
    for effect in sorted(effects, key=lambda effect: -effect.width):
        if not any(
            set(effect.variables) <= set(finer.variables) and finer.is_nested_in(effect.codes)
            for finer in kept
        ):
            kept.append(effect)
    return kept


def stack_effects(effects: Sequence[EffectColumns]) -> list[sparse.csr_array]:
    """The columns of all the effects side by side, in each view."""
    starts = np.cumsum([0, *(effect.width for effect in effects)])
    positions = np.hstack([e.positions + start for e, start in zip(effects, starts, strict=False)])
    values = np.concatenate([effect.values for effect in effects], axis=2)
    return [by_rows(view, positions, starts[-1]) for view in values]


def by_rows(values: Array, positions: Array, width: int) -> sparse.csr_array:
    """The matrix with the same number of values in each row, given as (rows, each)."""
    pointers = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array((values.ravel(), positions.ravel(), pointers), (len(values), width))


def to_dense(matrix: Any) -> Array:
    """A sparse or dense matrix as a dense one."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class Absorber:
    """Least squares on some effects, in the metric of the first view.

    Nothing is factorised until it is needed.

    Attributes
    ----------
    series : the regressions, if any, of which this is one.
    """

    def __init__(self, effects: Sequence[EffectColumns], series: Series | None = None) -> None:
        self.effects, self.series = without_redundant(effects), series
        self._split = self.effects[0].width

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        """The effects' columns in each view."""
        return stack_effects(self.effects)

    @cached_property
    def _complement(self) -> Complement:
        errors = np.concatenate([effect.errors.ravel() for effect in self.effects])
        largest, others = stack_effects(self.effects[:1]), stack_effects(self.effects[1:])
        return Complement(largest[0], others[0], errors)

    @cached_property
    def cross(self) -> sparse.csr_array:
        """The products of the largest effect's columns with the others'."""
        return sparse.csr_array(self._complement.cross if self.effects[1:] else (self._split, 0))

    @cached_property
    def _affordable(self) -> float:
        if self.series and self.series.affordable is not None:
            return self.series.affordable
        return affordable_iterations(self._complement) if self.effects[1:] else 0.0

    @property
    def is_iterative(self) -> bool:
        """Whether it is too large to factorise, so that solutions hold more than rounding."""
        return bool(np.isinf(self._affordable))

    @property
    def _has_plain_rank(self) -> bool:
        """Two effects without slopes lose one column for each connected set of their levels."""
        return len(self.effects) == 2 and all(len(e.variables) == 1 for e in self.effects)

    @property
    def rank_is_exact(self) -> bool:
        """If not, ``rank`` is an upper bound."""
        return self._has_plain_rank or not self.is_iterative

    @cached_property
    def ranks(self) -> Array:
        """What each column adds to the rank. Only sums over connected levels have a meaning."""
        ranks = np.concatenate([e.transform.any(axis=1).ravel() for e in self.effects]) * 1
        others = ranks[self._split :]
        if self._has_plain_rank:
            others[np.unique(self._complement.components, return_index=True)[1]] = 0
        elif self.is_iterative:
            others[_surely_spanned(self.effects)] = 0
        elif len(self.effects) > 1:
            for each in self._roots.blocks:
                others[each.members] = np.arange(each.members.shape[1]) < each.ranks[:, None]
        return ranks

    @property
    def rank(self) -> int:
        """The rank of the effects."""
        return int(self.ranks.sum())

    @cached_property
    def _roots(self) -> Roots:
        known = int(self.ranks[self._split :].sum()) if self._has_plain_rank else None
        return self._complement.factor(known)

    @property
    def condition(self) -> float:
        """About the reciprocal of the Schur complement's least eigenvalue that is not zero."""
        return 1.0 if self.is_iterative or len(self.effects) == 1 else self._roots.condition

    def schur_inverse(self) -> Array:
        """A generalized inverse of the other effects' products, once the largest is swept out."""
        return self._roots.inverse() if len(self.effects) > 1 else np.zeros((0, 0))

    def schur_root(self) -> Array:
        """The (other columns, their rank) matrix T for which that is T T'."""
        return self._roots.matrix() if len(self.effects) > 1 else np.zeros((0, 0))

    def solve(self, columns: Any, some: slice = slice(None)) -> Any:
        """The (effect columns, columns) coefficients; sparse for sparse columns and one effect."""
        if len(self.effects) == 1:
            return (self.matrices[0].T @ columns)[:, some]
        first, right = self._reduce(columns, some)
        if not self.is_iterative:
            return self._complete(first, self._roots.solve(right))
        rest, has_converged = self._solve_large(columns[:, some], right)
        if not has_converged:
            warn(
                "The solver for the fixed effects did not converge, so every result may be "
                "inaccurate. Too few rows, or rows of too little weight, link the effects' levels: "
                "keep a well-connected subset, or use coarser levels.",
                ConvergenceWarning,
            )
        return self._complete(first, rest)

    @cached_property
    def _band(self) -> Band | None:
        return Band.of(self._complement)

    def _solve_large(self, columns: Any, right: Array) -> tuple[Array, bool]:
        """By conjugate gradients, unless they are slow and the levels form a chain."""
        tolerances, patience = _TOLERANCE * _norms(columns), -(-_MAX_ITERATIONS // 10)
        rest, has_converged = iterate(self._complement, right, tolerances, patience)
        if has_converged:
            return rest, True
        if self._band is None:
            return iterate(self._complement, right, tolerances, _MAX_ITERATIONS, rest)
        each = (to_dense(columns[:, [j]])[:, 0] for j in range(right.shape[1]))
        solutions, endings = zip(*map(self._band.solve, each), strict=True)
        return np.column_stack(solutions), all(endings)

    def _reduce(self, columns: Any, some: slice) -> tuple[Array, Array]:
        """The columns' sums on the largest effect, and on the others once that is swept out."""
        first, right = np.split(to_dense((self.matrices[0].T @ columns)[:, some]), [self._split])
        return first, right - self._complement.cross_t @ first

    def _complete(self, first: Array, rest: Array) -> Array:
        return np.vstack([first - self._complement.cross @ rest, rest])

    def sweep(self, rows: Array, out: Array, columns: slice = slice(None)) -> Array:
        """Write (views, rows, columns) to ``out``, some as residuals; return their coefficients."""
        total = change = self.solve(rows[0], columns)
        self._subtract(rows, out, columns, change)
        # A direct solve squares the condition number, and errs in proportion to what it removes.
        for _ in range(0 if self.is_iterative else 1 if self.condition < 1e8 else 3):
            errors = self.condition**2 * squared_norms(change)
            if (errors <= 1e6 * squared_norms(out[0])[columns]).all():
                break
            change = self.solve(out[0], columns)
            self._subtract(out, out, columns, change)
            total = total + change
        return total

    def sweep_cheaply(self, rows: Array, out: Array, columns: slice) -> Array | None:
        """As ``sweep``, by fewer iterations than would cost a factorisation; None if that fails.

        Outside a series it goes on to near rounding, which shows the rank of no columns that the
        effects all but span.
        """
        series, n_columns = self.series, rows[0, :1, columns].size
        if series is None:
            # The factorisation may be needed later all the same, so less is spent on avoiding it.
            most = 0.0 if self.is_iterative else self._affordable / n_columns / 4
        else:
            series.affordable = self._affordable
            most = 0.0 if series.is_exact else min(self._affordable / n_columns, _MAX_ITERATIONS)
        if most < _FEWEST_ITERATIONS or (series is None and self._may_be_weakly_linked):
            return None
        (first, right), norms = self._reduce(rows[0], columns), _norms(rows[0])[columns]
        if series is None:
            rest, has_converged = iterate(self._complement, right, _ROUNDING * norms, int(most))
        else:
            rest, has_converged = self._continue(series, right, norms, int(most))
        if not has_converged:
            return None
        coefficients = self._complete(first, rest)
        self._subtract(rows, out, columns, coefficients)
        return coefficients

    @property
    def _may_be_weakly_linked(self) -> bool:
        """Iterations can overlook a direction that only slopes or very light rows inform."""
        if any(len(effect.variables) > 1 for effect in self.effects):
            return True
        values = np.abs(self.matrices[0].data)
        return bool(values.min(where=values > 0, initial=1.0) < _LIGHT)

    def _continue(
        self, series: Series, right: Array, norms: Array, most: int
    ) -> tuple[Array, bool]:
        """Iterate from the solutions of the series' last regression."""
        scales, near = np.concatenate([e.scales.ravel() for e in self.effects[1:]])[:, None], None
        if series.last is not None and len(series.last) == len(right):
            near = np.divide(series.last, scales, np.zeros(series.last.shape), where=scales > 0)
        tolerances = _TOLERANCE * norms + series.is_loose * _LOOSE * _norms(right)
        rest, has_converged = iterate(self._complement, right, tolerances, most, near)
        series.last, series.has_iterated, series.is_exact = rest * scales, True, not has_converged
        return rest, has_converged

    def _subtract(self, rows: Array, out: Array, columns: slice, coefficients: Array) -> None:
        # Whole rows are contiguous, so it is quicker to give the other columns zero coefficients.
        padded = np.zeros((len(coefficients), rows.shape[2]))
        padded[:, columns] = coefficients
        matrices, n_rows = self.matrices, rows.shape[1]

        def subtract(block: slice) -> None:
            for view, matrix in enumerate(matrices):
                own = matrix
                if block != slice(0, n_rows):
                    values, places = (a.reshape(n_rows, -1) for a in (own.data, own.indices))
                    own = by_rows(values[block], places[block], len(padded))
                np.subtract(rows[view, block], own @ padded, out=out[view, block])

        run_all(subtract, chunks(n_rows, _BLOCK_VALUES // max(rows.shape[2], 1)), rows.size)


def _norms(columns: Any) -> Array:
    is_sparse = sparse.issparse(columns)
    return np.sqrt(columns.power(2).sum(axis=0) if is_sparse else squared_norms(columns))


def column_owners(effects: Sequence[EffectColumns], clusters: Array) -> Array:
    """The cluster of each column of some effects that are nested in ``clusters``."""
    parts = []
    for effect in effects:
        parents = np.zeros(effect.n_levels, np.intp)
        parents[effect.codes] = clusters
        parts.append(parents.repeat(len(effect.variables)))
    return np.concatenate(parts)


def connected_sets(first: Array, n_first: int, second: Array, n_second: int) -> list[Array]:
    """For the levels of each of two factors' codes, the set that a chain of rows connects."""
    edges = (np.ones(len(first), bool), (first, second.astype(np.intp, copy=False) + n_first))
    links = sparse.coo_array(edges, shape=(n_first + n_second,) * 2)
    return np.split(connected_components(links, directed=False)[1], [n_first])


def _surely_spanned(effects: Sequence[EffectColumns]) -> Array:
    """A column for each set of levels shared with an earlier effect, counted from the second."""
    start, columns = 0, []
    for position, effect in enumerate(effects[1:], 1):
        leaders = max((_leaders(effect, earlier) for earlier in effects[:position]), key=len)
        columns.append(start + leaders * len(effect.variables))
        start += effect.width
    return np.concatenate(columns)


def _leaders(effect: EffectColumns, other: EffectColumns) -> Array:
    """One level of ``effect`` from each connected set of the two effects' levels."""
    sets = connected_sets(effect.codes, effect.n_levels, other.codes, other.n_levels)[0]
    return np.unique(sets, return_index=True)[1]
