"""Whether a test is within the size limits, found before any costly work."""

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.table import Reference
from sklearn_crse._inference.references.traces.moments import has_sparse_moments
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.routes import prefers_sparse
from sklearn_crse._utils import limits

_FROM_TRACES = ("BM", "Satterthwaite", "Young")  # the references that need no design of their own


def check_limits(analysis: Analysis, method: Method, reference: Reference | None) -> None:
    """Raise ``LimitError`` if a method's variance, or its reference, would."""
    if not analysis.effects and analysis.regression.n_columns <= limits.MAX_COLUMNS:
        return
    for partition in analysis.clusters.partitions if method.scope else []:
        if not prefers_sparse(analysis, partition, method.scope):
            analysis.check_limits(partition, method.scope)
    if reference and reference.errors:
        adjusted = reference.adjusted_as(method)
        if not (reference.name in _FROM_TRACES and has_sparse_moments(analysis, adjusted)):
            analysis.check_limits(analysis.clusters.coarsest, adjusted.full_scope)
