"""How much each cluster matters to each term."""

from typing import NamedTuple

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.design import Design, Errors
from sklearn_crse._inference.references.traces.term_covariance import term_covariance
from sklearn_crse._inference.variances.covariance import to_basis
from sklearn_crse._inference.variances.identification import find_dependence
from sklearn_crse._inference.variances.leverages import leverages
from sklearn_crse._inference.variances.methods import METHODS
from sklearn_crse._inference.variances.sparse_adjustment import sparse_adjustment, terms_by_code
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import PrecisionWarning

_IMPRECISE = (
    "A cluster's leverage is so near one that its leave_one_out may be far off. Check X and "
    "sample_weight for extreme values, or refit without the cluster of the largest leverage."
)


class ClusterDiagnostics(NamedTuple):
    """One value for each cluster code."""

    size: Array
    leverage: Array
    partial_leverage: Array
    leave_one_out: Array


class TermDiagnostics(NamedTuple):
    """One value for each contrast."""

    effective_clusters: Array
    moulton_factor: Array
    max_partial_leverage: Array


def _cluster_squares(design: Design, view: Array, contrasts: Array) -> Array:
    """(clusters, c): the squared norm of each cluster's part of a view times the contrasts."""
    return design.layout.totals((view[:, : design.n_terms] @ contrasts) ** 2)


def cluster_diagnostics(analysis: Analysis, weights: Array) -> ClusterDiagnostics:
    """For one contrast, given as (1, terms) weights."""
    partition, jackknife = analysis.clusters.dimensions[0], METHODS["CR3"]
    contrast, length = to_basis(analysis, weights)
    with limits.refusing("cluster_diagnostics", limits.FEWER_LEVELS):
        terms = terms_by_code(analysis, partition, jackknife)
        dependence = find_dependence(analysis, partition, jackknife)
    without = weights[0] @ analysis.solution.estimates - length * (terms @ contrast)[:, 0]
    is_needed = dependence.involves(contrast)[:, 0]
    without[dependence.codes[is_needed]] = np.nan
    if not is_needed.any() and any(doubt.concerns(contrast)[0] for doubt in dependence.doubts):
        warn(_IMPRECISE, PrecisionWarning)
    leverage, partial_leverage = _leverages(analysis, partition, contrast)
    sizes = analysis.clusters.sizes(partition)
    return ClusterDiagnostics(sizes, leverage, partial_leverage, without)


def _leverages(analysis: Analysis, partition: Partition, contrast: Array) -> list[Array]:
    """Each cluster code's leverage, and its partial leverage for a (p, 1) contrast."""
    if found := sparse_adjustment(analysis, partition, METHODS["CR3"]):
        by_row = found.hat.diagonal, (found.hat.influence @ contrast[:, 0]) ** 2
        return [np.bincount(partition.codes, values) for values in by_row]
    design = analysis.design(partition, Scope.EFFECTS)
    whole = leverages(design) + (0 if design.nested_ranks is None else design.nested_ranks)
    partial = _cluster_squares(design, design.weighted, contrast)[:, 0]
    return [design.layout.by_code(values) for values in (whole, partial)]


def term_diagnostics(
    analysis: Analysis, weights: Array, rho: float, ratio: float
) -> TermDiagnostics:
    """For (c, terms) weights. ``rho`` is the correlation behind the effective clusters.

    ``ratio`` is tau2 / sigma2 for the errors behind the Moulton factor.
    """
    contrasts, _ = to_basis(analysis, weights)
    design = analysis.design(analysis.clusters.dimensions[0], Scope.REGRESSORS)
    within = _cluster_squares(design, design.influence, contrasts)
    between = (design.layout.sums(design.ones, design.influence) @ contrasts) ** 2
    # Where the clusters' constants are absorbed, perfectly correlated errors have no effect.
    correlation = np.where(between.sum(axis=0) < 1e-12 * within.sum(axis=0), 0.0, rho)
    shares = (1 - correlation) * within + correlation * between
    model = term_covariance(METHODS["CR0"].adjust(design), Errors(1.0, ratio))
    return TermDiagnostics(
        shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0),
        np.sqrt(model.true_variances(contrasts) / ((1 + ratio) * within.sum(axis=0))),
        _cluster_squares(design, design.weighted, contrasts).max(axis=0),
    )
