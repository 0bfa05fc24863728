"""The sparse hat matrix of generalized least squares with a random effect for each cluster.

On the whitened rows it is K = Phi^(-1/2) Y M Y' Phi^(-1/2), where Y holds the terms and the effects
as they are. The clusters take the place of the largest effect, and whitening that of its sweep.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import linalg, sparse

from sklearn_crse._design.cluster_effect import ClusterEffect
from sklearn_crse._design.sparse import ClusterSums, SparseHat, dense_if_full
from sklearn_crse._regression.effect_columns import side_by_side
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True, eq=False)
class WhitenedHat(SparseHat):
    """``dense`` is not whitened. ``influence``, ``residuals`` and every vector are."""

    effect: ClusterEffect
    is_swept_on_both_sides = True

    @classmethod
    def of(cls, basis: Array, effect: ClusterEffect) -> "WhitenedHat":
        """From the (1, rows, p + 2) basis of the solution under that effect."""
        crossing, terms = effect.crossing, np.ascontiguousarray(basis[0, :, :-2])
        positions, values = side_by_side(crossing.effects)
        removed = -effect.excess(-0.5)[crossing.codes] * crossing.units
        sweeping = np.column_stack([crossing.units, removed])
        return cls(
            crossing.codes,
            1,
            sweeping,
            np.broadcast_to(0.0, sweeping.shape),
            terms,
            positions,
            values[0],
            sparse.csr_array((2 * len(crossing.masses), len(effect.root))),
            linalg.block_diag(np.eye(terms.shape[1]), effect.root @ effect.root.T),
            effect.times(terms, -0.5),
            effect.times(basis[0, :, -2:-1], -0.5)[:, 0],
            effect,
        )

    def sums(self, codes: Array, n_clusters: int, vectors: Array, drops_out: bool) -> ClusterSums:
        """The vectors take the whitening over from Y. No largest effect has any sums."""
        return super().sums(codes, n_clusters, self.effect.times(vectors, -0.5), True)

    @cached_property
    def diagonal(self) -> Array:
        """That of the same matrix in the usual form, in which Y itself is whitened."""
        usual = {field.name: getattr(self, field.name) for field in fields(SparseHat)}
        removed = sparse.diags_array(-self.effect.excess(-0.5)) @ self.effect.crossing.sums
        usual["largest"], usual["paired"] = self.largest[:, :1].copy(), self.paired[:, :1].copy()
        usual["dense"], usual["projection"] = (
            self.effect.times(self.dense, -0.5),
            dense_if_full(removed),
        )
        return SparseHat(**usual).diagonal
