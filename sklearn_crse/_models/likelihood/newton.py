"""Newton's method with step halving. Each step is the fit of one working regression."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from sklearn_crse._models.base import Fit
from sklearn_crse._models.likelihood import separation
from sklearn_crse._models.likelihood.passes import Rows
from sklearn_crse._models.likelihood.working import Likelihood, Working
from sklearn_crse._regression.iterative import Series
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array

Ending = Literal["converged", "all separated", "out of steps"]
_CLASSIFIED = 1e-8  # a margin that rounding cannot explain
# Near a maximum, each step is far smaller than the last. With separation it is 0.6 of it, and
# moves the separated rows by about one.
_SLOW, _MOVING = 0.3, 0.05
_WILD = 0.5  # a second step of this size may mean that the first went astray
_MODEST = 30.0  # a move of a row's linear predictor; a wild step can be 1e8 times that
_PATIENCE = 3  # slow steps between two tests of whether the step separates some rows
_THOROUGH = 24  # the slow steps after which every row is searched
_WEIGHTLESS = 2e-9  # of the mean working weight: a row so light may be separated and not move


class Control(NamedTuple):
    """When to stop, and what to call before each step."""

    max_iter: int
    tol: float
    on_step: Callable[[], object]


class Run(NamedTuple):
    """Where the steps ended."""

    ending: Ending
    vector: Array
    working: Working  # at that vector, by cluster
    kept: Array  # (terms,) bool: those that were not collinear in the last step
    n_iter: int
    solved: Fit | None = None  # least squares on the working regression, if it is at hand


class Separated(NamedTuple):
    """The steps were given up, as some rows must go first."""

    certificate: Array


class _Step(NamedTuple):
    vector: Array
    size: float  # the root mean square of its move, under the working weights
    kept: Array
    fit: Fit | None  # kept only if it is exact, as the last step's is of use again


def _step(likelihood: Likelihood, working: Working, series: Series | None) -> _Step:
    fit = likelihood.regress(working.summary, series)
    if series:
        series.is_loose = fit.solution.is_well_conditioned
    rows = fit.rows[0]
    moves = rows[:, -1] + fit.summary.shift[-1] * rows[:, 0] - fit.solution.residuals
    size = float(np.sqrt(tall.sum_of_squares(moves) / fit.clusters.n_obs))
    return _Step(likelihood.space.vector_of(fit), size, fit.solution.kept, None if series else fit)


def newton(likelihood: Likelihood, rows: Rows, control: Control, *, drops: bool) -> Run | Separated:
    """Step until the estimates converge or classify every row. With ``drops``, look for separation.

    Newton's method squares the error. So once a whole step has moved no row's linear predictor
    by more than sqrt(tol), the error that is left is below tol. Steps may iterate for the effects
    in place of an exact solution, but then an exact step must confirm the end.
    """
    start, series = likelihood.at(rows, None, by_cluster=False), Series()
    step, vector = _step(likelihood, start, series), likelihood.space.zeros()
    deviance, share, n_slow, small = np.inf, 1.0, 0, np.sqrt(control.tol)
    slack = 1e-10 * start.unit**2 * start.summary.counts.sum()
    ending: Ending = "out of steps"
    for n_iter in range(1, control.max_iter + 1):
        control.on_step()
        trial, may_end = vector + share * step.vector, share == 1 and step.size <= small / 10
        working = likelihood.at(rows, trial, by_cluster=may_end)
        if not working.deviance <= deviance * (1 + 1e-10) + slack:
            share = _shorter(likelihood, rows, step.vector, share)
            continue
        vector, deviance, share, last = trial, working.deviance, 1.0, step
        if working.least_margin > _CLASSIFIED:
            ending = "all separated"
            break
        is_still = may_end and likelihood.largest_move(rows, step.vector) <= small
        if is_still and drops and (found := _overshot(likelihood, rows, vector, working)):
            return found
        if is_still and not series.has_iterated:
            return Run("converged", vector, working, step.kept, n_iter)
        series.is_exact |= is_still
        step = _step(likelihood, working, None if is_still else series)
        if is_still and likelihood.largest_move(rows, step.vector) <= small:
            return Run("converged", vector, working, step.kept, n_iter, step.fit)
        if n_iter == 1 and step.size > _WILD:
            # The first step has none to be halved towards, and an outlier can throw it far off.
            flat = likelihood.at(rows, likelihood.constant(), by_cluster=False)
            if flat.deviance < deviance:
                vector, deviance = likelihood.constant(), flat.deviance
                step = _step(likelihood, flat, series)
        if drops and (may_end or step.size > _SLOW * last.size):
            n_slow += 1
            if found := _while_slow(likelihood, rows, step.vector, n_slow, series):
                return found
            # An iterative solver's own error may be what keeps the steps from ending.
            series.is_exact |= may_end and n_slow > _PATIENCE
    is_unsearched = drops and ending == "out of steps" and n_slow < _THOROUGH <= n_iter
    if is_unsearched and (certificate := separation.search(likelihood, rows)) is not None:
        return Separated(certificate)
    return Run(ending, vector, likelihood.at(rows, vector, by_cluster=True), step.kept, n_iter)


def _shorter(likelihood: Likelihood, rows: Rows, step: Array, share: float) -> float:
    """Half the share of a step. If a half has failed too, no more than a modest move."""
    if share == 1:
        return 0.5
    return min(share / 2, _MODEST / max(likelihood.largest_move(rows, step), _MODEST))


def _while_slow(
    likelihood: Likelihood, rows: Rows, step: Array, n_slow: int, series: Series
) -> Separated | None:
    """Now and then, test whether the step itself separates some rows. Once, search them all."""
    if n_slow % _PATIENCE:
        return None
    found = None
    # With effects large enough to iterate for, a light pass may save a costly regression.
    if not series.has_iterated or separation.is_promising(likelihood, rows, step):
        found = separation.certify(likelihood, rows, step, _MOVING)
    if found is None and n_slow == _THOROUGH:
        found = separation.search(likelihood, rows)
    return None if found is None else Separated(found)


def _overshot(
    likelihood: Likelihood, rows: Rows, vector: Array, working: Working
) -> Separated | None:
    """Separated rows that were left with too little weight to move, as by one long step."""
    if working.least_weight > _WEIGHTLESS * working.unit**2:
        return None
    light = separation.Light(vector, np.sqrt(_WEIGHTLESS) * working.unit**2)
    found = separation.search(likelihood, rows, light)
    return None if found is None else Separated(found)
