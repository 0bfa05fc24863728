"""Each model over ten times the levels, instruments, constraints, periods or clusters.

A step's figure is how much the time grew, over how much the job did. The job is the rows times the
columns, a dummy counting as a column and an absorbed effect as one. Above 1, the cost grows faster.
Least squares itself takes the square of the columns, so their sweeps start with LinearRegression's.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jobs import adoptions, cases
from measure import Job, best_times, plain, report

from sklearn_crse import ClusteredGLS, ClusteredIV, ClusteredLogit, ClusteredOLS, ClusteredPoisson
from sklearn_crse.exceptions import InferenceWarning, LimitError

# For each model, its estimator and its formula, with a place for the regressors and the effects.
MODELS = {
    "OLS": (ClusteredOLS, "y ~ d + {}"),
    "GLS": (ClusteredGLS, "y ~ d + {}"),
    "2SLS": (ClusteredIV, "y ~ {} | d ~ z"),
    "logit": (ClusteredLogit, "binary ~ d + {}"),
    "Poisson": (ClusteredPoisson, "count ~ d + {}"),
}


class Point(NamedTuple):
    job: Job
    size: float


def _outcomes(n_rows: int, **labels: Any) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z, u, e = rng.standard_normal((4, n_rows))
    eta = 0.2 * (x + z + u)
    outcomes = {"binary": 1 * (rng.logistic(size=n_rows) < eta), "count": rng.poisson(np.exp(eta))}
    return pd.DataFrame({"y": eta + e, "d": z + u, "x": x, "z": z, **outcomes, **labels})


def _fit(model: str, right: str, frame: pd.DataFrame, **parameters: Any) -> Any:
    kind, formula = MODELS[model]
    return kind(formula=formula.format(right), **parameters).fit(frame, groups="g")


def _sweep(name: str, point: Callable[[int], Point], values: Sequence[int]) -> None:
    """Report the worst step, with the time at each value that is within the limits."""
    costs, notes = [], []
    for value in values:
        job, size = point(value)
        try:
            with warnings.catch_warnings(action="ignore", category=InferenceWarning):
                (time,) = best_times(job, budget=0.3, least=1)
                if 0.1 < time < 3:  # a first run pays for memory that is new to the process
                    time = min(time, *best_times(job, budget=0, least=2))
        except LimitError:
            notes.append(f"{value:,}: refused")
            break
        costs.append(time / size)
        notes.append(f"{value:,}: {1e3 * time:,.0f} ms")
    report(name, max(b / a for a, b in pairwise(costs)), note=", ".join(notes))


def _least_squares(n_rows: int, n_columns: int) -> Point:
    X = np.random.default_rng(0).standard_normal((n_rows, n_columns + 3))
    return Point(plain(X[:, 1:].copy(), X[:, 0]), n_columns + 3)


def _floor(n_rows: int, values: Sequence[int]) -> None:
    _sweep("LinearRegression, columns", partial(_least_squares, n_rows), values)


def _crossing(model: str, method: str, n_levels: int) -> Point:
    p, q, g = np.random.default_rng(1).integers(0, [n_levels, n_levels, 50], (20 * n_levels, 3)).T
    frame = _outcomes(len(g), p=p, q=q, g=g)
    return Point(lambda: _fit(model, "x | p + q", frame, method=method).pvalues_, len(frame))


def _dummies(model: str, n_levels: int) -> Point:
    p, g = np.random.default_rng(1).integers(0, [n_levels, 50], (30_000, 2)).T
    frame = _outcomes(len(g), p=p, g=g)
    return Point(lambda: _fit(model, "x + C(p)", frame).pvalues_, n_levels + 3)


def sweep_levels() -> None:
    """Two crossing effects with 20 rows a level, and dummies on 30,000 rows"""
    _floor(30_000, (3, 30, 300))
    for model in MODELS:
        for method in ("CR1S", "CR2"):
            point = partial(_crossing, model, method)
            _sweep(f"{model}, {method}, absorbed levels", point, (20, 200, 2000, 20_000))
        _sweep(f"{model}, dummies", partial(_dummies, model), (3, 30, 300))


def _instruments(n_judges: int) -> Point:
    frame, model = cases(n_judges, 20_000), ClusteredIV(formula="y ~ x | d ~ C(judge)")

    def job() -> Any:
        return model.fit(frame, groups="docket").first_stage(), model.anderson_rubin()

    return Point(job, n_judges + 3)


def _constraints(model: str, count: int) -> Point:
    names = [f"x{j}" for j in range(count)]
    values = np.random.default_rng(1).standard_normal((count, 20_000))
    frame = _outcomes(20_000, g=np.arange(20_000) % 500, **dict(zip(names, values, strict=True)))
    return Point(lambda: _fit(model, " + ".join(names), frame).wald_test(names), count + 3)


def sweep_columns() -> None:
    """Instruments with their tests, and the constraints of a joint test, on 20,000 rows"""
    _floor(20_000, (2, 20, 200))
    _sweep("2SLS, instruments", _instruments, (3, 30, 300))
    for model in MODELS:
        _sweep(f"{model}, constraints", partial(_constraints, model), (2, 20, 200))


def _periods(model: str, right: str, n_periods: int) -> Point:
    panel = adoptions(n_periods, 200, 20)
    frame = _outcomes(len(panel), g=panel["state"], unit=panel["county"], period=panel["period"])
    return Point(lambda: _fit(model, right, frame).pvalues_, len(frame))


def sweep_periods() -> None:
    """200 units in 20 clusters, with period effects, and with unit effects too"""
    for model in MODELS:
        for label, right in (("", "x | period"), (" and units", "x | unit + period")):
            _sweep(f"{model}, periods{label}", partial(_periods, model, right), (15, 150, 1500))


def _clusters(model: str, right: str, n_clusters: int) -> Point:
    g, period = np.indices((n_clusters, 10)).reshape(2, -1)
    frame = _outcomes(len(g), g=g, period=period)
    return Point(lambda: _fit(model, right, frame).pvalues_, len(frame))


def sweep_clusters() -> None:
    """Clusters of 10 rows, without effects and with cluster and period effects"""
    for model in MODELS:
        for label, right in (("", "x"), (" with effects", "x | g + period")):
            point = partial(_clusters, model, right)
            _sweep(f"{model}, clusters{label}", point, (50, 500, 5000, 50_000))


SWEEPS = [sweep_levels, sweep_columns, sweep_periods, sweep_clusters]
