"""The maximum of a likelihood, over the rows that are not separated."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from sklearn_crse._compress.precision import LOST
from sklearn_crse._compress.summary import Summary
from sklearn_crse._inputs.schema.moments import Moments
from sklearn_crse._models.base import Check, Fit
from sklearn_crse._models.estimates import EffectEstimates
from sklearn_crse._models.likelihood import separation
from sklearn_crse._models.likelihood.families import Family
from sklearn_crse._models.likelihood.levels import SmallLevels, find_small
from sklearn_crse._models.likelihood.newton import Control, Ending, Run, Separated, newton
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
    baseline: float = np.nan  # the linear predictor from which separated rows were pushed away
    parted: tuple[int, ...] = ()  # the factors whose levels that push took infinitely far apart
    small_levels: tuple[SmallLevels, ...] = ()
    is_lopsided: bool = False  # whether some fitted means are lost in the rounding of others
    moments: Moments = field(default_factory=dict)  # of the columns, without working weights
    solved: Fit | None = None  # least squares on the working regression, if at hand; never saved


def maximise(
    family: Family,
    everything: Rows,
    whole: Survey,
    fit_intercept: bool,
    control: Control,
    check: Check,
) -> tuple[Summary, Optimum]:
    """Drop separated rows until Newton's method ends on those that are left.

    ``whole`` is the survey of ``everything``. If no row would be left, none is dropped.
    """
    space = whole.space
    overall = Likelihood(family, space, fit_intercept, whole.mean_weight, whole.rate)
    run, rows, survey, certificates = _without_separated(overall, everything, whole, control, check)
    if run is None or (certificates and run.ending == "all separated"):
        start = space.zeros() if run is None else run.vector
        run = _classify_all(overall, everything, control, start, certificates)
        rows, survey, certificates = everything, whole, []
    vector, independent = separation.push(overall, everything, run.vector, certificates), run.kept
    if not independent.all():
        independent = _design(overall, everything, by_cluster=False).solution.kept
    pushed = survey.pushed_levels(whole, vector - run.vector) if certificates else []
    parted = tuple(factor for factor, levels in enumerate(pushed) if levels.any())
    # One effect's levels went off against a term. If several did, no levels are the finite ones.
    left_out = pushed if len(parted) == 1 else None
    optimum = Optimum(
        run.ending,
        space.estimates(survey.centre(vector, left_out)),
        space.levels,
        independent,
        run.working.unit,
        max(float(run.working.deviance), 0.0),
        run.n_iter,
        whole.n_obs - survey.n_obs,
        whole.binary,
        baseline=overall.baseline,
        parted=parted,
        small_levels=find_small(rows, survey) if family.is_biased_by_levels else (),
        is_lopsided=bool(run.working.least_inner_weight < LOST * run.working.unit**2),
        solved=run.solved,
    )
    return replace(run.working.summary, magnitudes=survey.magnitudes), optimum


def _without_separated(
    overall: Likelihood, rows: Rows, survey: Survey, control: Control, check: Check
) -> tuple[Run | None, Rows, Survey, list[Array]]:
    """The run (None if no rows are left), its rows with their survey, and the certificates."""
    certificates: list[Array] = []
    while True:
        certificate = separation.by_levels(survey)
        if certificate is None:
            _check_size(overall, rows, survey, check)
            likelihood = replace(overall, mean_weight=survey.mean_weight)
            found = newton(likelihood, rows, control, drops=True)
            if not isinstance(found, Separated):
                return found, rows, survey, certificates
            certificate = found.certificate
        certificates.append(certificate)
        rows = rows.then(partial(separation.drop_separated, overall.space, certificate))
        left = take_survey(rows, overall.space)
        if left is None:
            return None, rows, survey, certificates
        survey = left


def _classify_all(
    likelihood: Likelihood, rows: Rows, control: Control, start: Array, certificates: list[Array]
) -> Run:
    """Steps on rows that are all separated. ``start`` classifies any that no certificate does."""
    run = newton(likelihood, rows, control, drops=False)
    assert isinstance(run, Run)
    if run.ending == "all separated":
        return run
    vector = separation.push(likelihood, rows, start, certificates)
    working = likelihood.at(rows, vector, by_cluster=True)
    return Run("all separated", vector, working, run.kept, run.n_iter)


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
