"""Whole jobs as users bring them, by formula, over the fit of pyfixest or of R's fixest."""

import pickle
import warnings
from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import panels
from measure import Job, best_times, report, report_ratio
from rscript import has_r_package, time_in_r
from workloads import generate, regressors

from sklearn_crse import ClusteredIV, ClusteredOLS, ClusteredPoisson
from sklearn_crse.exceptions import InferenceWarning

Section = Callable[[], None]


def trade(n_countries: int = 50, n_years: int = 20) -> pd.DataFrame:
    """Yearly flows between countries, of which 15% are zero. A third of the pairs sign a deal."""
    rng = np.random.default_rng(0)
    exporter, importer, year = np.indices((n_countries, n_countries, n_years)).reshape(3, -1)
    exports, imports = rng.normal(0, 0.3, (2, n_countries, n_years))
    sizes = rng.standard_normal((2, n_countries))
    closeness = rng.standard_normal((n_countries, n_countries)) + np.add.outer(*sizes)
    deal = year >= rng.integers(0, 3 * n_years, closeness.shape)[exporter, importer]
    eta = exports[exporter, year] + imports[importer, year] + closeness[exporter, importer]
    noise = rng.gamma(2, 0.5, len(year)) * rng.binomial(1, 0.85, len(year))
    columns = {
        "y": np.exp(eta + 0.2 * deal) * noise,
        "deal": deal.astype(float),
        "exporter_year": exporter * n_years + year,
        "importer_year": importer * n_years + year,
        "pair": exporter * n_countries + importer,
    }
    return pd.DataFrame(columns)[exporter != importer]


def cases(n_judges: int = 100, n_cases: int = 10_000, n_dockets: int = 1200) -> pd.DataFrame:
    """Cases before judges who differ in strictness. Ten courts share out the judges and dockets."""
    rng = np.random.default_rng(0)
    judge = rng.integers(0, n_judges, n_cases)
    guilt, x, luck = rng.standard_normal((3, n_cases))
    d = (guilt > rng.normal(0, 0.5, n_judges)[judge]).astype(float)
    docket = 10 * rng.integers(0, n_dockets // 10, n_cases) + judge % 10
    columns = {"y": 0.3 * d + guilt + luck, "d": d, "x": x, "judge": judge, "docket": docket}
    return pd.DataFrame(columns)


def adoptions(n_periods: int = 300, n_counties: int = 3000, n_states: int = 50) -> pd.DataFrame:
    """A long panel of counties, whose states adopt a policy at their own dates or never."""
    rng = np.random.default_rng(0)
    county, period = np.indices((n_counties, n_periods)).reshape(2, -1)
    shares = rng.lognormal(0, 0.7, n_states)
    state = rng.choice(n_states, n_counties, p=shares / shares.sum())[county]
    post = period >= rng.integers(n_periods // 4, 2 * n_periods, n_states)[state]
    y = rng.standard_normal(n_counties)[county] + rng.standard_normal(len(county))
    y += rng.normal(0, 0.3, (n_states, n_periods))[state, period]
    columns = {"y": y, "post": 1.0 * post, "county": county, "period": period, "state": state}
    return pd.DataFrame(columns)


def _pyfixest(function: str, formula: str, frame: pd.DataFrame, cluster: str) -> Job:
    """The peer's fit, which has been run once so that nothing is left to compile."""
    import pyfixest

    def job() -> Any:
        return getattr(pyfixest, function)(formula, frame, vcov={"CRV1": cluster})

    job()
    return job


def _needs_pyfixest(section: Section) -> Section:
    @wraps(section)
    def run() -> None:
        if not find_spec("pyfixest"):
            print("  skipped: needs pyfixest")
            return
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            section()

    return run


@_needs_pyfixest
def gravity() -> None:
    """Poisson with three effects: fit and pvalues_, over pyfixest's fepois with CRV1"""
    frame, formula = trade(), "y ~ deal | exporter_year + importer_year + pair"
    peer = _pyfixest("fepois", formula, frame, "pair")
    for method, target in (("CR1S", 3), ("CR2", 10)):
        model = ClusteredPoisson(formula=formula, method=method)
        report_ratio(
            f"gravity, {method}",
            lambda model=model: model.fit(frame, groups="pair").pvalues_,
            peer,
            target,
        )


@_needs_pyfixest
def judges() -> None:
    """100 instruments: fit, first_stage and anderson_rubin, over pyfixest's fit with CRV1"""
    frame, formula = cases(), "y ~ x | d ~ C(judge)"
    model = ClusteredIV(formula=formula)

    def job() -> Any:
        model.fit(frame, groups="docket")
        return model.pvalues_, model.first_stage(), model.anderson_rubin()

    report_ratio("judges", job, _pyfixest("feols", formula, frame, "docket"), 10)
    large = cases(n_cases=300_000)
    size = len(pickle.dumps(model.fit(large, groups="docket")))
    report("judges with 300,000 cases, the pickle over the data", size / large.memory_usage().sum())


@_needs_pyfixest
def weekly() -> None:
    """300 periods: fit, cluster_diagnostics and wild_bootstrap, over pyfixest's fit with CRV1"""
    frame, formula = adoptions(), "y ~ post | county + period"

    def job() -> Any:
        model = ClusteredOLS(formula=formula).fit(frame, groups="state")
        tables = model.pvalues_, model.cluster_diagnostics("post")
        return tables, model.wild_bootstrap("post", random_state=0)

    report_ratio("weekly", job, _pyfixest("feols", formula, frame, "state"), 3)


def _over_fixest(name: str, panel: panels.Panel, target: float) -> None:
    if not has_r_package("fixest"):
        print("  skipped: needs R with fixest")
        return
    frame, formula, weights = panel.frame, panel.formula, panel.weights
    labels = ", ".join(f'"{label}"' for label in {*panel.effects, *panel.clusters})
    setup = f"setFixest_nthreads(2); for (name in c({labels})) d[[name]] <- as.integer(d[[name]])"
    call = f"feols({formula}, d, cluster = ~ {' + '.join(panel.clusters)}, notes = FALSE"
    call += f", weights = ~ {weights})" if weights else ")"
    used = dict.fromkeys(["y", *regressors(frame), *panel.effects, *panel.clusters, weights or "y"])
    theirs, std_error = time_in_r(frame[list(used)], "fixest", setup, f"se({call})[['x0']]")

    def fit(method: str) -> ClusteredOLS:
        model = ClusteredOLS(formula=formula, method=method)
        return model.fit(frame, groups=panel.clusters, sample_weight=weights)

    times = best_times(lambda: fit("CR2").pvalues_, lambda: fit("CR1S").pvalues_)
    for method, mine, limit in zip(("CR2", "CR1S"), times, (target, None), strict=True):
        note = f"{1e3 * mine:,.2f} ms / {1e3 * theirs:,.2f} ms"
        report(f"{name}, {method}", mine / theirs, limit, note)
    report("  its standard error of x0, over our CR1S", std_error / fit("CR1S").bse_["x0"])


def movers() -> None:
    """Worker and firm effects: fit and pvalues_, over fixest with CRV1 on two threads"""
    _over_fixest("movers", panels.movers(), 5)


def two_way() -> None:
    """Firm and month effects and clusters: fit and pvalues_, over the same"""
    _over_fixest("two_way", panels.two_way(), 5)


def county() -> None:
    """A weighted event study: fit and pvalues_, over the same"""
    _over_fixest("county", panels.county(), 1.2)


def many() -> None:
    """200,000 small clusters: fit and pvalues_, over the same"""
    _over_fixest("many", panels.Panel(generate("many"), [], ["g"]), 1)


JOBS = [gravity, judges, weekly, movers, two_way, county, many]
