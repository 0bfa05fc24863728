"""A random effect for each cluster, beside crossing effects with too many levels to make dense.

Let F hold those effects, and J each cluster's column of ones at unit length. Every power of
Phi = I + ratio 11' is the identity plus a multiple of J J'. So REML and generalized least squares
read the rows only through J'F, which has one row for each cluster.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from sklearn_crse._design.columns import CrossingColumns
from sklearn_crse._design.reml import Profile, Responses
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._regression.effect_columns import EffectColumns, by_rows, stack_effects
from sklearn_crse._regression.effects import Effects
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.threads import one_thread_if_brief

# The cross-products within clusters come by subtraction. Their error grows with Phi's condition.
_LARGEST_CONDITION = 1e5
_MOST_SUMS = 2**26  # clusters times levels; past this, a dense design's limit on memory decides


def is_wide(n_rows: int, n_terms: int, n_levels: int) -> bool:
    """Whether effects with so many levels cost less as sparse columns than as dense ones."""
    return n_levels > 32 + 8 * n_terms and n_rows * n_levels**2 > 1e8


@dataclass(frozen=True, eq=False)
class CrossingSums:
    """Effects that all cross the clusters, with their sums in each cluster."""

    effects: list[EffectColumns]
    root: Array  # (m, rank) T, with which F T is orthonormal
    codes: Array  # (rows,) the clusters
    masses: Array  # (clusters,) the squared norm of each one's column of ones
    units: Array  # (rows,) the values of J

    @classmethod
    def of(cls, effects: Effects, partition: Partition, ones: Array, n_terms: int) -> Self | None:
        """None where a dense design serves better, as it does if the effects are weakly linked."""
        nested, crossing = effects.split(partition)
        n_levels = sum(effect.width for effect in crossing)
        if nested or not 0 < partition.n_clusters * n_levels <= _MOST_SUMS:
            return None
        if not is_wide(len(ones), n_terms, n_levels):
            return None
        columns = CrossingColumns(crossing, None, effects)
        if columns.is_steep:
            return None
        codes, masses = partition.codes, np.bincount(partition.codes, ones**2)
        return cls(crossing, columns.root, codes, masses, ones / np.sqrt(masses)[codes])

    @cached_property
    def columns(self) -> sparse.csr_array:
        """F."""
        return stack_effects(self.effects)[0]

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """J."""
        return by_rows(self.units[:, None], self.codes[:, None], len(self.masses))

    @cached_property
    def sums(self) -> sparse.csr_array:
        """J'F."""
        return self.indicators.T.tocsr() @ self.columns

    @cached_property
    def between(self) -> Array:
        """(clusters, rank) J'F T."""
        sums: Any = self.sums
        if sums.nnz > 0.05 * sums.shape[0] * sums.shape[1]:
            return tall.times(sums.toarray(), self.root)
        return sums @ self.root

    def reml_ratio(self, basis: Array, n_obs: int) -> float | None:
        """The estimate from a solution's (rows, p + 2) basis; None if it is too large to trust."""
        terms, residuals = basis[:, :-2], basis[:, -2] / (np.abs(basis[:, -2]).max() or 1.0)
        between = np.hstack([self.indicators.T @ terms, self.between])
        # A working regression's residuals need not be exactly orthogonal to its design.
        fitted = np.append(residuals @ terms, (self.columns.T @ residuals) @ self.root)
        along = self.indicators.T @ residuals - between @ fitted
        squares, dof = tall.sum_of_squares(residuals) - fitted @ fitted, n_obs - len(fitted)
        if len(between) <= 2 * len(fitted):
            roots = np.sqrt(self.masses)
            matrix = np.diag(self.masses) - tall.gram(between.T * roots)
            ratio = Profile.from_matrix(matrix, self.masses, roots * along, squares, dof)
        else:
            order = self.masses.argsort(kind="stable")
            within = np.array([max(squares - along @ along, 0.0)])
            responses = Responses(along[order, None], -(along @ between)[:, None], within)
            ratio = Profile.from_sums(self.masses[order], between[order], responses, dof)
        return ratio if self.can_hold(np.nan_to_num(ratio)) else None

    def can_hold(self, ratio: float) -> bool:
        """Whether results at this ratio keep ten digits."""
        return bool(ratio * self.masses.max() < _LARGEST_CONDITION)


@dataclass(frozen=True, eq=False)
class ClusterEffect:
    """Generalized least squares on those effects, at one ratio."""

    crossing: CrossingSums
    ratio: float

    def excess(self, power: float) -> Array:
        """(clusters,) the multiple of J J' in a power of Phi."""
        return np.expm1(power * np.log1p(self.ratio * self.crossing.masses))

    def times(self, columns: Array, power: float) -> Array:
        """A power of Phi times (rows, any) columns."""
        indicators = self.crossing.indicators
        return columns + indicators @ (self.excess(power)[:, None] * (indicators.T @ columns))

    @cached_property
    def root(self) -> Array:
        """(m, rank) the matrix that makes Phi^(-1/2) F orthonormal."""
        lost = tall.gram(self.crossing.between * np.sqrt(-self.excess(-1))[:, None])
        with one_thread_if_brief(len(lost) ** 3):
            factor = linalg.cholesky(np.eye(len(lost)) - lost, overwrite_a=True)
            return linalg.solve_triangular(factor, self.crossing.root.T, trans="T").T

    def sweep(self, basis: Array) -> Array:
        """A (rows, p + 2) basis with the effects taken out of all but its column of ones."""
        columns, swept = self.crossing.columns, basis.copy()
        for _ in range(2):  # twice, for orthogonality to rounding
            sums = columns.T @ self.times(swept[:, :-1], -1)
            swept[:, :-1] -= columns @ (self.root @ (self.root.T @ sums))
        return swept
