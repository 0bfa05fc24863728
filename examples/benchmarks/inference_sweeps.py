"""Each method, reference and test over ten times the levels, constraints, periods or clusters.

The figures are those of ``sweeps``: how much the time grew in the worst step, over how much the job
did. Each time includes a fit with CR1S, which needs no leverages.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sweeps import Point, _floor, _outcomes, _sweep

from sklearn_crse import ClusteredOLS

Ask = Callable[[ClusteredOLS, list[str]], Any]


def _t_test(method: str, dof: str = "auto", **options: Any) -> Ask:
    return lambda model, terms: model.t_test(terms, method=method, dof=dof, **options)


def _bootstrap(**options: Any) -> Ask:
    return lambda model, terms: model.wild_bootstrap(
        terms, n_resamples=999, random_state=0, **options
    )


REFERENCES = ["IK", "IK-moments", "Satterthwaite", "Young", "saddlepoint", "Imhof"]
ASKS: dict[str, Ask] = {
    **{method: _t_test(method) for method in ("CR1S", "CR2", "CR2A", "CR3", "CR3L")},
    **{f"CR2 with {dof}": _t_test("CR2", dof) for dof in REFERENCES},
    # Each term has a search of its own, so one shows how that grows.
    "CR2 with worst-case": lambda model, terms: _t_test("CR2", "worst-case")(model, terms[:1]),
    "CR1S with Young": _t_test("CR1S", "Young"),
    **{
        f"the {test} test": lambda model, terms, test=test: model.wald_test(
            terms, method="CR2", test=test
        )
        for test in ("F", "AHT", "max-t")
    },
    "the bootstrap": _bootstrap(),
    "the bootstrap with CR3": _bootstrap(residuals="CR3", studentize="CR3"),
    "cluster_diagnostics": lambda model, terms: model.cluster_diagnostics(terms[0]),
    "term_diagnostics": lambda model, _: model.term_diagnostics(),
}


def _point(ask: Ask, frame: pd.DataFrame, terms: list[str], effects: str = "") -> Point:
    formula = f"y ~ {' + '.join(terms)}{effects}"

    def job() -> Any:
        return ask(ClusteredOLS(formula=formula, method="CR1S").fit(frame, groups="g"), terms)

    return Point(job, len(frame) * (len(terms) + 2))


def _levels(ask: Ask, n_levels: int) -> Point:
    p, g = np.random.default_rng(1).integers(0, [n_levels, 50], (10 * n_levels, 2)).T
    return _point(ask, _outcomes(len(g), p=p, g=g), ["x", "z"], " | p")


def _constraints(ask: Ask, count: int) -> Point:
    terms = [f"x{j}" for j in range(count)]
    values = np.random.default_rng(1).standard_normal((count, 10_000))
    frame = _outcomes(10_000, g=np.arange(10_000) % 250, **dict(zip(terms, values, strict=True)))
    return _point(ask, frame, terms)


def _periods(ask: Ask, n_periods: int) -> Point:
    unit, period = np.indices((200, n_periods)).reshape(2, -1)
    frame = _outcomes(len(unit), g=unit % 20, unit=unit, period=period)
    return _point(ask, frame, ["x", "z"], " | unit + period")


def _clusters(ask: Ask, n_clusters: int) -> Point:
    g, period = np.indices((n_clusters, 5)).reshape(2, -1)
    return _point(ask, _outcomes(len(g), g=g, period=period), ["x", "z"], " | g + period")


def _each(point: Callable[[Ask, int], Point], values: tuple[int, ...]) -> None:
    for name, ask in ASKS.items():
        _sweep(name, partial(point, ask), values)


def inference_levels() -> None:
    """One effect that crosses 50 clusters, with 10 rows a level"""
    _each(_levels, (10, 100, 1000, 10_000))


def inference_constraints() -> None:
    """Terms that are all tested, on 10,000 rows in 250 clusters"""
    _floor(10_000, (2, 20, 200))
    _each(_constraints, (2, 20, 200))


def inference_periods() -> None:
    """200 units in 20 clusters, with unit and period effects"""
    _each(_periods, (5, 50, 500))


def inference_clusters() -> None:
    """Clusters of 5 rows, with cluster and period effects"""
    _each(_clusters, (10, 100, 1000, 10_000, 100_000))


INFERENCE_SWEEPS = [inference_levels, inference_constraints, inference_periods, inference_clusters]
