"""Newton's method with step halving. Each step is the fit of one working regression."""

from typing import Literal, NamedTuple

import numpy as np

from sklearn_crse._models.likelihood import separation
from sklearn_crse._models.likelihood.passes import Rows
from sklearn_crse._models.likelihood.working import Likelihood, Working
from sklearn_crse._utils.arrays import Array

Ending = Literal["converged", "all separated", "out of steps"]
_CLASSIFIED = 1e-8  # a margin that rounding cannot explain
# Near a maximum, each step is far smaller than the last. With separation it is 0.6 of it, and
# moves the separated rows by about one.
_SLOW, _MOVING = 0.3, 0.05
_WILD = 0.5  # a second step of this size may mean that the first went astray
_PATIENCE = 3  # slow steps between two searches for separation
_FAR = 20.0  # on the scale of eta, where a row's weight is 2e-9 of the others'


class Limits(NamedTuple):
    """When to stop."""

    max_iter: int
    tol: float


class Run(NamedTuple):
    """Where the steps ended."""

    ending: Ending
    vector: Array
    working: Working  # at that vector, by cluster
    kept: Array  # (terms,) bool: those that were not collinear in the last step
    n_iter: int


class Separated(NamedTuple):
    """The steps were given up, as some rows must go first."""

    certificate: Array


class _Step(NamedTuple):
    vector: Array
    size: float  # the root mean square of its move, under the working weights
    kept: Array


def _step(likelihood: Likelihood, working: Working) -> _Step:
    fit = likelihood.regress(working.summary)
    rows = fit.rows[0]
    moves = rows[:, -1] + fit.summary.shift[-1] * rows[:, 0] - fit.solution.residuals
    size = float(np.linalg.norm(moves) / np.sqrt(fit.clusters.n_obs))
    return _Step(likelihood.space.vector_of(fit), size, fit.solution.kept)


def newton(likelihood: Likelihood, rows: Rows, limits: Limits, *, drops: bool) -> Run | Separated:
    """Step until the estimates converge or classify every row. With ``drops``, look for separation.

    Newton's method squares the error. So once a whole step has moved no row's linear predictor
    by more than sqrt(tol), the error that is left is below tol.
    """
    start = likelihood.at(rows, None, by_cluster=False)
    step, vector = _step(likelihood, start), likelihood.space.zeros()
    deviance, share, n_slow, small = np.inf, 1.0, 0, np.sqrt(limits.tol)
    slack = 1e-10 * start.unit**2 * start.summary.counts.sum()
    ending: Ending = "out of steps"
    for n_iter in range(1, limits.max_iter + 1):
        trial, may_end = vector + share * step.vector, share == 1 and step.size <= small / 10
        working = likelihood.at(
            rows, trial, by_cluster=may_end, step=step.vector if may_end else None
        )
        if not working.deviance <= deviance * (1 + 1e-10) + slack:
            share /= 2
            continue
        vector, deviance, share = trial, working.deviance, 1.0
        if working.least_margin > _CLASSIFIED:
            ending = "all separated"
            break
        if working.largest_move <= small:
            found = _overshot(likelihood, rows, vector, working) if drops else None
            run = Run("converged", vector, working, step.kept, n_iter)
            return run if found is None else Separated(found)
        last, step = step, _step(likelihood, working)
        if n_iter == 1 and step.size > _WILD:
            vector, deviance, step = _safer_start(likelihood, rows, vector, deviance, step)
        n_slow += step.size > _SLOW * last.size
        if drops and n_slow >= _PATIENCE:
            found, n_slow = separation.certify(likelihood, rows, step.vector, _MOVING), 0
            if found is not None:
                return Separated(found)
    return Run(ending, vector, likelihood.at(rows, vector, by_cluster=True), step.kept, n_iter)


def _safer_start(
    likelihood: Likelihood, rows: Rows, vector: Array, deviance: float, step: _Step
) -> tuple[Array, float, _Step]:
    """The first vector with its deviance and next step, or those of a constant if it fits better.

    The first step has no earlier one to be halved towards, and an outlier can throw it far off.
    """
    constant = likelihood.constant()
    working = likelihood.at(rows, constant, by_cluster=False)
    if deviance <= working.deviance:
        return vector, deviance, step
    return constant, working.deviance, _step(likelihood, working)


def _overshot(likelihood: Likelihood, rows: Rows, vector: Array, working: Working) -> Array | None:
    """A certificate for separated rows that one long step left with too little weight to move."""
    if working.least_variance > np.exp(-_FAR) * working.unit**2:
        return None
    return separation.certify(likelihood, rows, vector, _FAR / 2, likelihood.baseline)
