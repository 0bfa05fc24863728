"""Whether a test is within the size limits, found before any costly work."""

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.table import WORST_CASE, Reference
from sklearn_crse._inference.references.traces.moments import (
    has_few_clusters,
    has_sparse_moments,
    has_white_errors,
)
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.routes import prefers_sparse
from sklearn_crse._utils import limits


def _needs_design(analysis: Analysis, method: Method, name: str | float) -> bool:
    """Whether a reference's rule would ask for one, in place of the sparse hat matrix."""
    if not has_sparse_moments(analysis, method):
        return True
    if name in ("BM", "Satterthwaite", "Young"):
        return False
    if name in ("IK", "IK-moments") and has_white_errors(analysis):
        return False
    is_white = name == "saddlepoint"
    return name == WORST_CASE or not has_few_clusters(analysis, method, is_white=is_white)


def check_limits(analysis: Analysis, method: Method, reference: Reference | None) -> None:
    """Raise ``LimitError`` if a method's variance, or its reference, would."""
    if not analysis.effects and analysis.regression.n_columns <= limits.MAX_COLUMNS:
        return
    for partition in analysis.clusters.partitions if method.scope else []:
        if not prefers_sparse(analysis, partition, method.scope):
            analysis.check_limits(partition, method.scope)
    if reference and reference.errors:
        adjusted = reference.adjusted_as(method)
        if _needs_design(analysis, adjusted, reference.name):
            analysis.check_limits(analysis.clusters.coarsest, adjusted.full_scope)
