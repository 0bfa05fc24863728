"""Panels as economists have them, over pyfixest's plain CRV1."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import Job, ours, peak_bytes, plain, report, report_ratio
from workloads import regressors

from sklearn_crse import ClusteredOLS
from sklearn_crse.simulation import size_check


class Panel(NamedTuple):
    frame: pd.DataFrame
    effects: list[str]
    clusters: list[str]
    weights: str | None = None

    @property
    def formula(self) -> str:
        effects = " | " + " + ".join(self.effects) if self.effects else ""
        return "y ~ " + " + ".join(regressors(self.frame)) + effects

    def data(self) -> tuple[Any, Any, Any, Any]:
        frame = self.frame
        weights = frame[self.weights] if self.weights else None
        return frame[regressors(frame) + self.effects], frame["y"], frame[self.clusters], weights

    def ours(self) -> Job:
        return ours(*self.data(), fixed_effects=self.effects or None)

    def fit(self) -> ClusteredOLS:
        *data, weights = self.data()
        return ClusteredOLS(fixed_effects=self.effects or None).fit(*data, sample_weight=weights)

    def pyfixest(self) -> Job:
        import pyfixest

        formula, vcov = self.formula, {"CRV1": "+".join(self.clusters)}
        return lambda: pyfixest.feols(formula, self.frame, vcov=vcov, weights=self.weights)


def _frame(X: Any, cluster: Any, rng: np.random.Generator, **labels: Any) -> pd.DataFrame:
    y = rng.standard_normal(len(X)) + 0.3 * rng.standard_normal(cluster.max() + 1)[cluster]
    return pd.DataFrame(X).add_prefix("x").assign(y=y, **labels)


def county(n_counties: int = 3000) -> Panel:
    """An event study over 30 years in 50 states, weighted by population."""
    rng = np.random.default_rng(0)
    unit, year = np.indices((n_counties, 30)).reshape(2, -1)
    shares = rng.lognormal(0, 0.7, 50)
    state = rng.choice(50, n_counties, p=shares / shares.sum())[unit]
    start = np.where(rng.random(n_counties) < 0.6, rng.integers(5, 25, n_counties), 999)
    X = 1.0 * np.equal.outer(year - start[unit], np.arange(-10, 10))
    labels = {"county": unit, "state_year": 30 * state + year, "state": state}
    frame = _frame(X, state, rng, w=rng.lognormal(0, 1.3, n_counties)[unit], **labels)
    return Panel(frame, ["county", "state_year"], ["state"], "w")


def movers(n_workers: int = 20_000) -> Panel:
    """Workers over five years, of whom a tenth change firm each year."""
    rng = np.random.default_rng(0)
    offers = rng.integers(0, n_workers // 20, (n_workers, 5))
    last_move = np.maximum.accumulate(np.arange(5) * (rng.random(offers.shape) < 0.1), axis=1)
    worker, firm = np.arange(n_workers).repeat(5), np.take_along_axis(offers, last_move, 1).ravel()
    frame = _frame(rng.standard_normal((len(firm), 5)), worker, rng, worker=worker, firm=firm)
    return Panel(frame, ["worker", "firm"], ["worker"])


def two_way(n_firms: int = 5000) -> Panel:
    """Firms over 120 months, with a tenth of the rows missing."""
    rng = np.random.default_rng(0)
    firm, month = (rng.random((n_firms, 120)) < 0.9).nonzero()
    frame = _frame(rng.standard_normal((len(firm), 5)), firm, rng, firm=firm, month=month)
    return Panel(frame, ["firm", "month"], ["firm", "month"])


def wide() -> Panel:
    """300 regressors in 500 clusters."""
    rng = np.random.default_rng(0)
    g = rng.integers(0, 500, 100_000)
    return Panel(_frame(rng.standard_normal((len(g), 300)), g, rng, g=g), [], ["g"])


def panels() -> None:
    """Real panels: fit and pvalues_ (exact CR2), over pyfixest with CRV1"""
    data = wide().data()
    report_ratio("wide, over LinearRegression", ours(*data), plain(*data), 4, budget=0)
    growing: list[tuple[Callable[[int], Panel], int]] = [(county, 3000), (two_way, 5000)]
    for make, size in growing:
        large, small = make(10 * size).ours(), make(size).ours()
        report_ratio(
            f"{make.__name__}, ten times the units, time", large, small, 15, budget=0, least=2
        )
        report("  the same, memory", peak_bytes(large) / peak_bytes(small), 12)
    if not find_spec("pyfixest"):
        print("  the rest is skipped: it needs pyfixest")
        return
    for make, target in ((county, 2), (movers, 10), (two_way, 5)):
        panel = make()
        report_ratio(make.__name__, panel.ours(), panel.pyfixest(), target)
    pooled, counties = two_way()._replace(effects=[]), county()
    report_ratio(
        "two_way with no effects, fit and wild_bootstrap",
        lambda: pooled.fit().wild_bootstrap("x0", random_state=0),
        pooled.pyfixest(),
        5,
    )
    report_ratio(
        "county, fit and size_check of CR1S and CR2",
        lambda: size_check(counties.fit(), "x10", methods=["CR1S", "CR2"], random_state=0),
        counties.pyfixest(),
        20,
    )
