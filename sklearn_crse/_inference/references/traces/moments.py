"""The first two moments of a method's variance, from a design or from the sparse hat matrix."""

from dataclasses import dataclass

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.traces.dense import traces
from sklearn_crse._inference.references.traces.few_clusters import MOST_CLUSTERS, FewClusters
from sklearn_crse._inference.references.traces.joint import joint_mean, total_variance
from sklearn_crse._inference.references.traces.sparse import SparseMoments
from sklearn_crse._inference.references.traces.term_covariance import TermCovariance
from sklearn_crse._inference.variances.adjustment import BIAS_REDUCTION, NO_CORRECTION
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.routes import prefers_sparse
from sklearn_crse._inference.variances.sparse_adjustment import (
    SparseAdjustment,
    sparse_adjustment,
    without_correction,
)
from sklearn_crse._utils.arrays import Array


@dataclass(frozen=True)
class DenseMoments:
    """The moments of the terms of a design."""

    terms: TermCovariance

    def true_variances(self, contrasts: Array) -> Array:
        """The variance of the estimate of each of (p, c) contrasts."""
        return self.terms.true_variances(contrasts)

    def joint_mean(self, contrasts: Array) -> Array:
        """The mean of the estimated covariance of (p, q) contrasts."""
        return joint_mean(self.terms, contrasts)

    def total_variance(self, contrasts: Array) -> float:
        """The sum of the variances of its entries."""
        return total_variance(self.terms, contrasts)

    def traces(self, contrasts: Array) -> tuple[Array, Array]:
        """tr(C) and tr(C C) for each of (p, c) contrasts."""
        return traces(self.terms, contrasts)


Moments = DenseMoments | SparseMoments


def has_sparse_moments(analysis: Analysis, method: Method) -> bool:
    """Whether the sparse hat matrix gives a method's moments under the working model."""
    if not analysis.effects:
        return False
    is_served = method.correction in (BIAS_REDUCTION, NO_CORRECTION) or not analysis.is_oblique
    return is_served and prefers_sparse(analysis, analysis.clusters.coarsest, method.full_scope)


def has_white_errors(analysis: Analysis) -> bool:
    """Whether the estimated errors are white: any random effect is absorbed, or whitened away."""
    return bool(
        analysis.cluster_effect or analysis.effects.split(analysis.clusters.coarsest).nested
    )


def has_few_clusters(analysis: Analysis, method: Method, *, is_white: bool = False) -> bool:
    """Whether the sparse hat matrix gives C itself; under white errors alone if ``is_white``."""
    is_few = analysis.clusters.coarsest.n_clusters <= MOST_CLUSTERS
    return is_few and has_sparse_moments(analysis, method) and (is_white or not analysis.is_oblique)


def _adjustment(analysis: Analysis, method: Method) -> SparseAdjustment | None:
    partition = analysis.clusters.coarsest
    if method.correction is NO_CORRECTION:
        found = without_correction(analysis, partition)
        return found if found.is_precise else None
    return sparse_adjustment(analysis, partition, method, with_vectors=True)


def sparse_moments(analysis: Analysis, method: Method) -> SparseMoments | None:
    """The moments under the working model, or None where a design serves better."""
    found = _adjustment(analysis, method) if has_sparse_moments(analysis, method) else None
    return SparseMoments(found) if found else None


def few_clusters(
    analysis: Analysis, method: Method, *, is_white: bool = False
) -> FewClusters | None:
    """C itself, or None where a design serves better."""
    is_served = has_few_clusters(analysis, method, is_white=is_white)
    found = _adjustment(analysis, method) if is_served else None
    return FewClusters(found, analysis.solution.basis[0, :, -1]) if found else None
