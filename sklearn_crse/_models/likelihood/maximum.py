"""The maximum of a likelihood, over the rows that are not separated."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sklearn_crse._compress.summary import Summary
from sklearn_crse._models.base import Check, Fit
from sklearn_crse._models.estimates import EffectEstimates
from sklearn_crse._models.likelihood import separation
from sklearn_crse._models.likelihood.families import Family
from sklearn_crse._models.likelihood.newton import Ending, Limits, Run, Separated, newton
from sklearn_crse._models.likelihood.passes import Part, Rows
from sklearn_crse._models.likelihood.totals import Survey, take_survey
from sklearn_crse._models.likelihood.working import Likelihood
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.limits import MAX_COLUMNS


@dataclass(frozen=True)
class Optimum:
    """What the passes over the rows found, beside the last working regression."""

    ending: Ending
    estimates: EffectEstimates  # where that regression was taken; finite, even with separation
    levels: list[pd.Index]  # of the tables of those estimates, separated ones included
    independent: Array  # (terms,) bool: not collinear in all the rows, separated ones included
    unit: float  # what the working rows were divided by
    deviance: float
    n_iter: int
    n_separated: int
    binary: list[str]  # the regressors that held only 0 and 1
    classes: pd.Index | None = None  # the labels of y = 0 and y = 1


def maximise(
    family: Family,
    everything: Rows,
    whole: Survey,
    fit_intercept: bool,
    limits: Limits,
    check: Check,
) -> tuple[Summary, Optimum]:
    """Drop separated rows until Newton's method ends on those that are left.

    ``whole`` is the survey of ``everything``. If no row would be left, none is dropped.
    """
    space = whole.space
    overall = Likelihood(family, space, fit_intercept, whole.mean_weight, whole.rate)
    run, survey, certificates = _without_separated(overall, everything, whole, limits, check)
    if run is None or (certificates and run.ending == "all separated"):
        found = newton(overall, everything, limits, drops=False)
        assert isinstance(found, Run)
        run, survey, certificates = found, whole, []
    vector, independent = run.vector, run.kept
    # A later certificate can move the rows of an earlier one, but not the other way round.
    for count in range(len(certificates), 0, -1):
        vector = separation.push(overall, everything, vector, certificates[:count])
    if not independent.all():
        independent = _design(overall, everything, by_cluster=False).solution.kept
    optimum = Optimum(
        run.ending,
        space.estimates(survey.centre(vector)),
        space.levels,
        independent,
        run.working.unit,
        max(float(run.working.deviance), 0.0),
        run.n_iter,
        whole.n_obs - survey.n_obs,
        whole.binary,
    )
    return replace(run.working.summary, magnitudes=survey.magnitudes), optimum


def _without_separated(
    overall: Likelihood, rows: Rows, survey: Survey, limits: Limits, check: Check
) -> tuple[Run | None, Survey, list[Array]]:
    """The run on the rows that are left (None if none are), their survey and the certificates."""
    certificates: list[Array] = []
    while True:
        certificate = separation.by_levels(survey)
        if certificate is None:
            _check_size(overall, rows, survey, check)
            likelihood = replace(overall, mean_weight=survey.mean_weight)
            found = newton(likelihood, rows, limits, drops=True)
            if not isinstance(found, Separated):
                return found, survey, certificates
            certificate = found.certificate
        certificates.append(certificate)
        rows = rows.then(partial(separation.drop_separated, overall.space, certificate))
        left = take_survey(rows, overall.space)
        if left is None:
            return None, survey, certificates
        survey = left


def _check_size(likelihood: Likelihood, rows: Rows, survey: Survey, check: Check) -> None:
    """Refuse a design that is past a limit before any step. A small one needs no pass."""
    schema = likelihood.space.schema
    n_levels = sum(np.count_nonzero(totals[0]) for totals in survey.by_level)
    if schema.width + n_levels * (1 + len(schema.slopes)) > MAX_COLUMNS:
        check(_design(likelihood, rows, by_cluster=True))


def _design(likelihood: Likelihood, rows: Rows, *, by_cluster: bool) -> Fit:
    """An unweighted regression on the model's columns."""
    summary = rows.visit(partial(_summarise_design, by_cluster)).summary
    assert summary is not None
    return likelihood.regress(likelihood.normalised(summary)[0])


def _summarise_design(by_cluster: bool, part: Part) -> tuple[Summary, None]:
    return part.summarise(np.zeros(len(part.sides)), None, by_cluster=by_cluster), None
