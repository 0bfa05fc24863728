"""The first two moments of a method's variance, from a design or from the sparse hat matrix."""

from dataclasses import dataclass

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.traces.dense import traces
from sklearn_crse._inference.references.traces.joint import joint_mean, total_variance
from sklearn_crse._inference.references.traces.sparse import SparseMoments
from sklearn_crse._inference.references.traces.term_covariance import TermCovariance
from sklearn_crse._inference.variances.adjustment import BIAS_REDUCTION
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.routes import prefers_sparse
from sklearn_crse._inference.variances.sparse_adjustment import sparse_adjustment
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
    correction = method.correction
    is_served = correction is BIAS_REDUCTION or (bool(method.scope) and not analysis.is_oblique)
    return is_served and prefers_sparse(analysis, analysis.clusters.coarsest, method.scope)


def sparse_moments(analysis: Analysis, method: Method) -> SparseMoments | None:
    """Those moments, or None where a design serves better."""
    if not has_sparse_moments(analysis, method):
        return None
    found = sparse_adjustment(analysis, analysis.clusters.coarsest, method, with_vectors=True)
    return SparseMoments(found) if found else None
