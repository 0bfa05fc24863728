"""The randomisation test, from the user's arguments to a result and its warnings."""

from copy import copy
from typing import Any

import numpy as np

from sklearn_crse._design import working_models
from sklearn_crse._design.arrange import Scope
from sklearn_crse._inference.randomization import run
from sklearn_crse._inference.variances.methods import METHODS
from sklearn_crse._inputs import options
from sklearn_crse._results import notices
from sklearn_crse._results.base import Results
from sklearn_crse._results.treatments import read_treatment
from sklearn_crse.exceptions import LimitError


def randomization_test(
    results: Results,
    term: Any,
    value: Any,
    strata: Any,
    time: Any,
    n_resamples: Any,
    alternative: Any,
    alpha: Any,
    random_state: Any,
) -> run.RandomizationResult:
    """See ``randomization_test``."""
    results.require_two_clusters("randomization_test")
    weights, value, label = results.one_contrast(term, value)
    fit, position = results.fit, int(np.abs(weights).argmax())
    if label != fit.terms.names[position] or fit.terms.columns[position] < 0:
        raise ValueError(f"term must be the name of the one term that was assigned; got {label!r}.")
    if not fit.is_identified(weights).all():
        raise ValueError(
            f"fit dropped a column as collinear with {label!r}, which it would not be under other "
            "assignments. Refit without that column."
        )
    alternative = options.choose("alternative", alternative, options.ALTERNATIVES)
    alpha, generator = options.read_alpha(alpha), options.read_generator(random_state)
    count = options.read_count("n_resamples", n_resamples)
    treatment = read_treatment(fit, position, strata, time, count)
    results, cr2 = _under_the_identity(results), METHODS["CR2"]
    try:
        results.analysis.check_limits(fit.clusters.coarsest, Scope.NESTED)
        measured = results.covariance(cr2).under(single_cluster="warn").measure(weights)
        # One treated cluster is no obstacle here: the assignments supply the reference.
        faults = measured.faults._replace(sources=[])
        notices.warn_of_tests([measured._replace(faults=faults)], [label])
        result, found = run.randomization_test(
            measured, value, treatment, alternative, alpha, generator
        )
    except LimitError as error:
        raise LimitError(
            "randomization_test needs each cluster's leverages, and this model has too many "
            "columns or fixed-effect levels for that. Absorb coarser effects, or fit the means "
            "of each cluster, or of each cluster and time."
        ) from error
    notices.emit(found)
    return result


def _under_the_identity(results: Results) -> Results:
    """The same fit with the default working model, which no assignment changes."""
    if results.fit.working_model.is_identity:
        return results
    fit = copy(results.fit)
    kind = working_models.SamplingWeights if fit.is_weighted else working_models.Unweighted
    fit.working_model = kind()
    return Results(fit, results.settings)
