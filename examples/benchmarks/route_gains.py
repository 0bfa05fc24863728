"""What each of CR2's numerical routes saves, on a shape that takes it."""

from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from measure import Job, report_ratio

from sklearn_crse import ClusteredOLS
from sklearn_crse._inference.variances import routes


def _job(n_rows: int, size: int, effects: str = "", weights: Any = None, **parameters: Any) -> Job:
    """A fit on clusters of one size. ``worker`` and ``firm`` cross them."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((n_rows, 6)), columns=list("abcdey")).assign(
        g=np.arange(n_rows) // size,
        worker=rng.integers(0, n_rows // 20, n_rows),
        firm=rng.integers(0, 200, n_rows),
        w=rng.lognormal(0, 0.5, n_rows),
    )
    model = ClusteredOLS(formula=f"y ~ a + b + c + d + e{effects}", **parameters)
    return lambda: model.fit(frame, groups="g", sample_weight=weights).pvalues_


def _without(route: routes.Route[Any], job: Job) -> Any:
    choose = routes.choose
    with mock.patch.object(
        routes, "choose", lambda step, case: choose([r for r in step if r is not route], case)
    ):
        return job()


def route_gains() -> None:
    """The time without a route, over the time with it. The last of each step is always needed"""
    precise = {"weights": "w", "working_model": "inverse_weights"}
    for route, job in (
        (routes.SPARSE, _job(20_000, 5, " | g + firm")),
        (routes.ONE_ROW, _job(50_000, 1, " | worker + firm")),
        (routes.GATHERED, _job(50_000, 10, " | g + firm")),
        (routes.MULTIPLIED, _job(50_000, 3, " | worker + firm")),
        (routes.ORDINARY, _job(100_000, 10)),
        (routes.SYMMETRIC, _job(100_000, 500, **precise)),
        (routes.PLAIN_ROOT, _job(50_000, 10, " | g", "w")),
        (routes.SINGULAR_VALUES, _job(50_000, 10, **precise)),
        (routes.SERIES, _job(100_000, 10)),
    ):
        report_ratio(route.name, partial(_without, route, job), job, budget=0, least=2)
