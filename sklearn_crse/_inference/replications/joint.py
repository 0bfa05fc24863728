"""Replications drawn from the joint normal distribution of an estimate and its G terms.

A test with a fixed critical value reads nothing else, so it needs G + 1 normals in each
replication, however many rows the fit has kept.
"""

from collections.abc import Callable

import numpy as np

from sklearn_crse._design.design import Errors
from sklearn_crse._inference.references.table import Reference
from sklearn_crse._inference.references.tails.spectrum import KEPT, term_spectra
from sklearn_crse._inference.references.traces.term_covariance import term_covariance
from sklearn_crse._inference.replications.experiment import Experiment
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._utils.arrays import Array

_MANY_LEVELS = 20  # in each cluster, on average


def rows_cost_too_much(experiment: Experiment) -> bool:
    """Whether the rows would carry a nested effect with many levels, which no term reads.

    Elsewhere the rows are cheap, and all tests read the same errors.
    """
    effect = experiment.analysis.swept_effect(experiment.partition)
    return effect is not None and effect.width > _MANY_LEVELS * experiment.lean.n_clusters


def reads_only_terms(experiment: Experiment, method: Method, reference: Reference) -> bool:
    """Whether a test is a function of the estimate and the terms, and their spectrum is exact."""
    return (
        method.correction is not None
        and reference.errors != "moments"
        and not experiment.estimates_ratio(method, reference)
        and experiment.lean.n_clusters <= KEPT
    )


def joint_sampler(experiment: Experiment, method: Method, ratio: float) -> Callable[[Array], Array]:
    """A map from (G + 1, R) normals to the unit contrast's estimates and estimated variances.

    The first normal makes the estimate, so that all methods share it. The standardised principal
    components of the terms are then drawn given the estimate.
    """
    terms = term_covariance(method.adjust(experiment.lean), Errors(1.0, ratio))
    (spectrum,) = term_spectra(terms, experiment.contrast)
    values = method.scale(experiment.analysis, experiment.partition) * spectrum.values
    correlations = np.sqrt(spectrum.loadings / spectrum.variance)
    # With correlations c, the matrix I - c c' / (1 + sqrt(1 - c'c)) is the root of I - c c'.
    shrink = 1 / (1 + np.sqrt(max(1 - correlations @ correlations, 0.0)))

    def draw(normals: Array) -> Array:
        first, others = normals[0], normals[1 : 1 + len(values)]
        components = others + np.outer(correlations, first - shrink * (correlations @ others))
        return np.array([np.sqrt(spectrum.variance) * first, values @ components**2])

    return draw
