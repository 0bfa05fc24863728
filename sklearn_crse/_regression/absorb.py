"""Project fixed effects out of columns.

The effect with most columns is swept in closed form. The others are solved for through their
Schur complement: by factorising it or by conjugate gradients, whichever costs less.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._regression.effect_columns import (
    EffectColumns,
    by_rows,
    connected_sets,
    stack_effects,
    to_dense,
    without_redundant,
)
from sklearn_crse._regression.iterative import (
    FEWEST_ITERATIONS,
    LargeSolver,
    Series,
    affordable_iterations,
    solve_to_rounding,
)
from sklearn_crse._regression.roots import Roots
from sklearn_crse._regression.schur import Complement, ComplementByRows
from sklearn_crse._utils.arrays import Array, chunks, squared_norms
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.threads import one_thread_if_brief, run_all

_LIGHT = 1e-8  # a row's weight over its level's, or one level's over another's
_BLOCK_VALUES = 2**18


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
        kind = ComplementByRows if self.series and self.series.by_rows else Complement
        return kind(largest[0], others[0], errors)

    @property
    def cross(self) -> Any:
        """The products of the largest effect's columns with the others', dense or sparse."""
        return self._complement.cross if self.effects[1:] else sparse.csr_array((self._split, 0))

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

    def solve(self, columns: Any, some: slice = slice(None)) -> Any:
        """The (effect columns, columns) coefficients; sparse for sparse columns and one effect."""
        if len(self.effects) == 1:
            return (self.matrices[0].T @ columns)[:, some]
        first, right = self._reduce(columns, some)
        if not self.is_iterative:
            return self._complete(first, self._roots.solve(right))
        rest = self._large.solve(right, _norms(columns)[some], columns[:, some])
        return self._complete(first, rest)

    def solve_sums(self, sums: Array) -> Array:
        """The coefficients x with F'F x = sums, for (effect columns, k) sums in the range of F'."""
        if len(self.effects) == 1:
            return sums.copy()
        first, right = self._eliminate(sums)
        if self.is_iterative:
            return self._complete(first, self._large.solve(right, _norms(sums)))
        rest = self._roots.solve(right)
        if self.condition > 1e3:  # a second solve takes up what the cross-products lost
            rest += self._roots.solve(right - self._complement.products(rest))
        return self._complete(first, rest)

    @cached_property
    def _large(self) -> LargeSolver:
        return LargeSolver(self._complement)

    def _reduce(self, columns: Any, some: slice) -> tuple[Array, Array]:
        return self._eliminate(to_dense((self.matrices[0].T @ columns)[:, some]))

    def _eliminate(self, sums: Array) -> tuple[Array, Array]:
        """The sums on the largest effect, and those on the others once that is swept out."""
        first, right = np.split(sums, [self._split])
        with self._briefly(sums):
            return first, right - self._complement.from_largest(first)

    def _complete(self, first: Array, rest: Array) -> Array:
        with self._briefly(rest):
            return np.vstack([first - self._complement.to_largest(rest), rest])

    def _briefly(self, vectors: Array) -> AbstractContextManager[None]:
        return one_thread_if_brief(self._split * self._complement.width * vectors.shape[1])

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

        Outside a series the error is about 1e-14 of each column. That is too much to tell whether
        the effects span a column that they nearly span.
        """
        most = self._budget() / rows[0, :1, columns].size
        if most < FEWEST_ITERATIONS or (self.series is None and self._may_be_weakly_linked()):
            return None
        (first, right), norms = self._reduce(rows[0], columns), _norms(rows[0])[columns]
        if self.series is None:
            rest = solve_to_rounding(self._complement, right, norms, most)
        else:
            scales = np.concatenate([effect.scales.ravel() for effect in self.effects[1:]])
            rest = self.series.solve(self._complement, right, norms, most, scales)
        if rest is None:
            return None
        coefficients = self._complete(first, rest)
        self._subtract(rows, out, columns, coefficients)
        return coefficients

    def _budget(self) -> float:
        """The iterations that may be spent on all the columns together."""
        if self.series is None:
            # The factorisation may be needed later all the same, so less goes on avoiding it.
            return 0.0 if self.is_iterative else self._affordable / 4
        if self.series.affordable is None and self._affordable >= FEWEST_ITERATIONS:
            self.series.by_rows = self._complement.suits_rows
        self.series.affordable = self._affordable
        return 0.0 if self.series.is_exact else self._affordable

    def _may_be_weakly_linked(self) -> bool:
        """Iterations can overlook a direction that only slopes or very light rows inform."""
        if any(len(effect.variables) > 1 for effect in self.effects):
            return True
        largest = self.effects[0]
        weights = largest.scales[largest.scales > 0] ** -2
        shares = self.matrices[0].data ** 2
        least = shares.min(where=shares > 0, initial=1.0)
        return bool(min(least, weights.min() / weights.max()) < _LIGHT)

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
