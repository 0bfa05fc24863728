"""A correction of the residuals, from a sparse hat matrix."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.sparse import DiagonalBlocks, SparseHat
from sklearn_crse._inference.variances.adjustment import BIAS_REDUCTION, JACKKNIFE
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.numerics.lanczos import operator_power
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils.arrays import Array, sum_by, transpose
from sklearn_crse._utils.caching import memoized
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

# One less a leverage is found by subtraction here. Below these gaps the degrees of freedom would
# lose too many digits; weights can square the gap.
_LEAST_GAP, _LEAST_WEIGHTED_GAP = 1e-5, 3e-4


class Saturated(NamedTuple):
    """The parts among the terms of the directions that one cluster alone informs."""

    codes: Array  # (directions,)
    vectors: Array  # (directions, p)


@dataclass(frozen=True, eq=False)
class SparseAdjustment:
    """For a contrast c in the basis, cluster g's term is (vectors_g c)' residuals_g."""

    hat: SparseHat
    partition: Partition
    drops_out: bool  # whether the vectors are orthogonal to the largest effect, which is nested
    vectors: Array  # (summary rows, p)
    saturated: Saturated
    smallest: float  # the least eigenvalue that was inverted

    @property
    def terms(self) -> Array:
        """(clusters, p)."""
        partition = self.partition
        return sum_by(partition.codes, partition.n_clusters, self.hat.residuals) @ self.vectors


def sparse_adjustment(
    analysis: Analysis, partition: Partition, method: Method
) -> SparseAdjustment | None:
    """The adjustment by way of the sparse hat matrix, or None where a design serves better."""
    correction, scope = method.correction, method.scope
    if not (analysis.effects and analysis.prefers_sparse(partition, scope)):
        return None
    # The weighted rows give every correction but weighted CR2, and they show what is saturated.
    found = _adjust(analysis, partition, False, -1.0 if correction is JACKKNIFE else -0.5)
    if correction is BIAS_REDUCTION and analysis.is_oblique:
        oblique = _adjust(analysis, partition, True, -0.5)
        smallest = oblique.smallest * (found.smallest > _LEAST_WEIGHTED_GAP)
        found = replace(oblique, saturated=found.saturated, smallest=smallest)
    return found if is_precise(found) or not analysis.is_within_limits(partition, scope) else None


def is_precise(adjustment: SparseAdjustment) -> bool:
    """Whether it has six correct digits."""
    return adjustment.smallest > _LEAST_GAP


@memoized
def _adjust(
    analysis: Analysis, partition: Partition, is_oblique: bool, exponent: float
) -> SparseAdjustment:
    hat = analysis.oblique_hat if is_oblique else analysis.symmetric_hat
    drops_out = analysis.largest_drops_out(partition, is_oblique)
    vectors = np.empty(hat.influence.shape)

    def work(rows: Array) -> tuple[Saturated, float]:
        blocks = DiagonalBlocks(hat, rows, drops_out)
        powered = operator_power(blocks, hat.influence[rows], exponent)
        vectors[rows] = powered.vectors
        some = np.flatnonzero(((powered.null**2).sum(axis=(1, 2)) > 1e-14) & (not is_oblique))
        values, directions = np.linalg.eigh(transpose(powered.null[some]) @ powered.null[some])
        which, column = (values > 1e-14).nonzero()
        directions = directions[which, :, column] * np.sqrt(values[which, column, None])
        return Saturated(partition.codes[rows[some[which], 0]], directions), powered.smallest

    batches = hat.batches(partition.codes, partition.n_clusters)
    results = with_progress(ordered_map(work, batches, 64 * vectors.size), len(batches), "batches")
    parts, smallest = zip(*results, strict=True)
    saturated = Saturated(*map(np.concatenate, zip(*parts, strict=True)))
    return SparseAdjustment(hat, partition, drops_out, vectors, saturated, min(smallest))


def cluster_terms(analysis: Analysis, partition: Partition, method: Method) -> Array:
    """(clusters, p): each cluster's term, in any order, by whichever way costs less."""
    found = sparse_adjustment(analysis, partition, method)
    return (found or method.adjust(analysis.brief_design(partition, method.scope))).terms
