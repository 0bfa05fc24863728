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
from sklearn_crse._inference.variances.methods import METHODS, method_adjustment
from sklearn_crse._inference.variances.routes import NEGLIGIBLE
from sklearn_crse._utils.arrays import Array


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
    adjustment = method_adjustment(analysis, partition, jackknife)
    design, by_code = adjustment.design, adjustment.design.layout.by_code
    without = by_code(
        weights[0] @ analysis.solution.estimates - length * (adjustment.terms @ contrast)[:, 0]
    )
    dependence = find_dependence(analysis, partition, jackknife)
    without[dependence.codes[dependence.shares(contrast)[:, 0] > NEGLIGIBLE]] = np.nan
    return ClusterDiagnostics(
        analysis.clusters.sizes(partition),
        by_code(leverages(design) + (0 if design.nested_ranks is None else design.nested_ranks)),
        by_code(_cluster_squares(design, design.weighted, contrast)[:, 0]),
        without,
    )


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
