"""The rules that read a reference distribution from the design.

Each takes a method and (p, c) unit contrasts. C is the covariance of the G terms whose squares add
up to a contrast's variance.
"""

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.design import Design, Errors
from sklearn_crse._inference.references.distributions import Distribution, Student, Tails
from sklearn_crse._inference.references.tails.probabilities import imhof_tail, saddlepoint_tail
from sklearn_crse._inference.references.tails.spectrum import term_spectra
from sklearn_crse._inference.references.traces.few_clusters import FewClusters
from sklearn_crse._inference.references.traces.moments import (
    DenseMoments,
    Moments,
    few_clusters,
    has_sparse_moments,
    has_white_errors,
    sparse_moments,
)
from sklearn_crse._inference.references.traces.term_covariance import (
    TermCovariance,
    term_covariance,
)
from sklearn_crse._inference.variances.adjustment import Adjustment
from sklearn_crse._inference.variances.methods import Method, as_cr2, method_adjustment
from sklearn_crse._utils.arrays import Array


def full_adjustment(analysis: Analysis, method: Method) -> Adjustment:
    """A method's adjustment, on a design that also gives the distribution of its terms."""
    return method_adjustment(analysis, analysis.clusters.coarsest, method, method.full_scope)


def working_terms(analysis: Analysis, method: Method) -> TermCovariance:
    """C for a method's terms, if the errors follow the working model."""
    adjustment = full_adjustment(analysis, method)
    return term_covariance(adjustment, adjustment.design.working_errors)


def estimated_terms(analysis: Analysis, method: Method) -> TermCovariance:
    """C for a method's terms, if the errors have the random cluster effect that REML estimates."""
    adjustment = full_adjustment(analysis, method)
    return term_covariance(adjustment, adjustment.design.estimated_errors)


def working_moments(analysis: Analysis, method: Method) -> Moments:
    """The traces of C under the working model, by whichever way costs less."""
    if moments := sparse_moments(analysis, method):
        return moments
    adjustment = method.adjust(analysis.brief_design(analysis.clusters.coarsest, method.full_scope))
    return DenseMoments(term_covariance(adjustment, adjustment.design.working_errors))


def _with_reml_errors(analysis: Analysis, method: Method) -> FewClusters | None:
    """As ``estimated_terms``, if the sparse hat matrix gives C."""
    found = few_clusters(analysis, method)
    if found and not (has_white_errors(analysis) or analysis.clusters.is_unclustered):
        ratio = found.reml_ratio(analysis.n_obs - analysis.rank)
        found.errors = Errors(1.0, float(np.nan_to_num(ratio)))
    return found


def _is_bell_mccaffrey(analysis: Analysis, method: Method) -> bool:
    """Whether the estimated errors are those of the working model, and BM has a quicker way."""
    return has_sparse_moments(analysis, as_cr2(method)) and has_white_errors(analysis)


def matched_dof(moments: Moments | FewClusters, contrasts: Array) -> Array:
    """tr(C)^2 / tr(C^2), Satterthwaite's degrees of freedom.

    For normal errors the variance has mean tr(C) and variance 2 tr(C^2). A scaled chi-square with
    these degrees of freedom has the same two moments.
    """
    trace, squares = moments.traces(contrasts)
    return trace**2 / squares


def bell_mccaffrey(analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
    """BM: t with tr(C)^2 / tr(C^2) degrees of freedom, for CR2's terms under the working model.

    It is from Bell and McCaffrey (2002). See also section 2.3 of Elliott (2016).
    """
    return Student(matched_dof(working_moments(analysis, as_cr2(method)), contrasts))


def imbens_kolesar(analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
    """IK: the same as BM, under errors of covariance sigma2 I + tau2 11' in each cluster.

    It is from Imbens and Kolesar (2016). As in Niccodemi and others (2020), REML gives the ratio.
    """
    if _is_bell_mccaffrey(analysis, method):
        return bell_mccaffrey(analysis, method, contrasts)
    cr2 = as_cr2(method)
    moments = _with_reml_errors(analysis, cr2) or DenseMoments(estimated_terms(analysis, cr2))
    return Student(matched_dof(moments, contrasts))


def imbens_kolesar_moments(analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
    """IK with sigma2 and tau2 by the method of moments, as in R's dfadjust."""
    has_plain_rows = analysis.cluster_effect is None  # these errors are not white on whitened rows
    if has_plain_rows and _is_bell_mccaffrey(analysis, method):
        return bell_mccaffrey(analysis, method, contrasts)
    if has_plain_rows and (found := few_clusters(analysis, as_cr2(method))):
        residuals, ones = analysis.solution.basis[0, :, -2:].T
        sums = found.totals(residuals / np.linalg.norm(residuals))[:, None]
        (sigma2,), (tau2,) = _by_moments(found.totals(ones), analysis.n_obs, sums, np.ones(1))
        found.errors = Errors(sigma2, tau2)
        return Student(matched_dof(found, contrasts))
    adjustment = full_adjustment(analysis, as_cr2(method))
    design = adjustment.design
    residuals = design.residuals / np.linalg.norm(design.residuals)
    sums = design.layout.sums(design.ones, residuals[:, None])
    (sigma2,), (tau2,) = moment_errors(design, sums, np.ones(1))
    terms = term_covariance(adjustment, Errors(sigma2, tau2))
    return Student(matched_dof(DenseMoments(terms), contrasts))


def moment_errors(design: Design, sums: Array, squares: Array) -> tuple[Array, Array]:
    """sigma2 and tau2 by the method of moments, from residuals' (G, R) sums and (R,) squares."""
    if design.has_cluster_effects:
        return squares / design.n_obs, np.zeros_like(squares)
    return _by_moments(design.masses, design.n_obs, sums, squares)


def _by_moments(sizes: Array, n_obs: int, sums: Array, squares: Array) -> tuple[Array, Array]:
    mean, tau2 = sizes.sum() / n_obs, np.zeros_like(squares)
    if len(sizes) < n_obs:
        tau2 = ((sums**2).sum(axis=0) - mean * squares) / (sizes @ sizes - mean * sizes.sum())
    return np.maximum(squares / n_obs - mean * tau2, 0.0), tau2


def satterthwaite(analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
    """The same as BM, for the method's own terms."""
    return Student(matched_dof(working_moments(analysis, method), contrasts))


def young(analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
    """Young (2016): Satterthwaite's, and the variance is divided by its bias tr(C) / Var(c'b)."""
    moments = working_moments(analysis, method)
    trace, squares = moments.traces(contrasts)
    scale = method.scale(analysis, analysis.clusters.coarsest)
    return Student(trace**2 / squares, scale * trace / moments.true_variances(contrasts))


def saddlepoint(analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
    """McCaffrey and Bell's (2006) approximation, from C's eigenvalues under the working model."""
    if found := few_clusters(analysis, method, is_white=True):
        spectra = found.spectra(contrasts)
    else:
        spectra = term_spectra(working_terms(analysis, method), contrasts)
    return Tails([saddlepoint_tail(spectrum) for spectrum in spectra])


def imhof(analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
    """The exact distribution under the errors of IK."""
    if found := _with_reml_errors(analysis, method):
        spectra = found.spectra(contrasts)
    else:
        spectra = term_spectra(estimated_terms(analysis, method), contrasts)
    scale = method.scale(analysis, analysis.clusters.coarsest)
    return Tails([imhof_tail(spectrum, scale) for spectrum in spectra])
