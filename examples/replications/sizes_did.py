"""The size and power of ClusteredDiD's tests, beside the usual two-stage errors (Gardner 2022).

States are seen for 11 years, and some adopt a policy, in turn, from the fifth to the ninth. Their
errors have an autocorrelation of 0.8. Size is the share of 5% tests that reject when the policy has
no effect. Power is that share when one term is 2.8 times its estimate's standard deviation, at
which a test that knew the deviation would have 80%. The rows for the two leads and for the three
lags are averages.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import STATES, show
from joblib import Parallel, delayed
from scipy import signal, stats

from sklearn_crse import ClusteredDiD

N_YEARS, CORRELATION, DETECTABLE = 11, 0.8, 2.8
STEPS = [-3, -2, 0, 1, 2]
EVENTS = {"by": "event_time", "unit": "state", "time": "year", "window": (STEPS[0], STEPS[-1])}
TERMS = {"overall": [0], "leads": [1, 2], "lags": [3, 4, 5]}


class Case(NamedTuple):
    n_states: int
    n_adopters: int
    is_weighted: bool = False
    noise: float = 1.0  # the adopters' standard deviation, over the others'


CASES = {
    "20 of 50 states adopt": Case(50, 20),
    "The same, weighted by population": Case(50, 20, is_weighted=True),
    "10 of 20": Case(20, 10),
    "5 of 10": Case(10, 5),
    "6 of 30, twice as noisy": Case(30, 6, noise=2.0),
    "3 of 30": Case(30, 3),
}


def make_panel(case: Case) -> pd.DataFrame:
    """The adopters are spread evenly over the states, which are in order of population."""
    state, year = np.indices((case.n_states, N_YEARS)).reshape(2, -1)
    starts = np.full(case.n_states, np.inf)
    adopters = np.arange(case.n_adopters) * case.n_states // case.n_adopters
    starts[adopters] = 4 + 2 * np.arange(case.n_adopters) % 5
    k = np.where(np.isfinite(starts[state]), year - starts[state], -1).clip(STEPS[0], STEPS[-1])
    w = np.array(STATES)[state] if case.is_weighted else 1.0
    noise = np.where(np.isfinite(starts[state]), case.noise, 1.0)
    return pd.DataFrame({"state": state, "year": year, "k": k, "post": k >= 0, "w": w, "sd": noise})


def draw_outcomes(panel: pd.DataFrame, count: int, seed: int) -> Any:
    """(replications, rows) stationary errors. The effects of states and years would drop out."""
    shocks = np.random.default_rng(seed).normal(size=(count, len(panel) // N_YEARS, N_YEARS))
    shocks[:, :, 1:] *= np.sqrt(1 - CORRELATION**2)
    errors = signal.lfilter([1], [1, -CORRELATION], shocks)
    return errors.reshape(count, -1) * panel["sd"].to_numpy()


def our_tests(panel: pd.DataFrame, y: Any, weights: str | None) -> Any:
    """The estimate, standard error and degrees of freedom of the overall effect and each step."""
    tables = [
        ClusteredDiD(formula="y ~ post | state + year", treatment="post", **parameters)
        .fit(panel.assign(y=y), groups="state", sample_weight=weights)
        .summary()
        for parameters in ({}, EVENTS)
    ]
    return np.vstack(tables)[:, [0, 1, 3]]


def two_stage_t(panel: pd.DataFrame, second: Any, outcomes: Any) -> Any:
    """(replications, terms) t statistics of the regression of y less its untreated fit on these.

    The variance is that of the two stages as one method of moments, as in the package did2s.
    """
    w = panel["w"].to_numpy()
    first = pd.get_dummies(panel[["state", "year"]].astype(str)).to_numpy(float)
    roots = np.sqrt(w) * ~panel["post"].to_numpy()
    to_first = np.linalg.pinv(first * roots[:, None], 1e-10) * roots
    to_second = (second * w[:, None] / (w @ second)).T  # its dummies do not overlap
    adjusted = outcomes - outcomes @ to_first.T @ first.T
    estimates = adjusted @ to_second.T
    scores = (adjusted - estimates @ second.T)[:, None] * to_second
    scores -= adjusted[:, None] * (to_second @ first @ to_first)
    by_state = scores.reshape(*estimates.shape, -1, N_YEARS).sum(axis=-1)
    return estimates / np.linalg.norm(by_state, axis=-1)


def study(case: Case, count: int, seed: int, n_jobs: int) -> Any:
    """(4, terms): the size of the two-stage test and of ours, and then their power."""
    panel, weights = make_panel(case), "w" if case.is_weighted else None
    outcomes = draw_outcomes(panel, count, seed)
    runs = Parallel(n_jobs)(delayed(our_tests)(panel, y, weights) for y in outcomes)
    estimates, errors, dof = np.moveaxis(runs, -1, 0)
    effects = DETECTABLE * estimates.std(axis=0)
    overall, steps = panel[["post"]].to_numpy(float), 1.0 * (panel[["k"]].to_numpy() == STEPS)
    terms = [(overall, 0), *((steps, j) for j in range(len(STEPS)))]
    rates = []
    for sizes in (0 * effects, effects):
        theirs = [
            two_stage_t(panel, second, outcomes + size * second[:, j])[:, j]
            for (second, j), size in zip(terms, sizes, strict=True)
        ]
        rates.append((np.abs(theirs) > stats.norm.isf(0.025)).mean(axis=1))
        # An effect moves our estimate by its own size, and leaves the residuals as they were.
        rates.append((np.abs(estimates + sizes) > errors * stats.t.isf(0.025, dof)).mean(axis=0))
    return np.array(rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=800, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=-1, help="default: every core")
    options, rows = parser.parse_args(), []
    for seed, (label, case) in enumerate(CASES.items()):
        rates = study(case, options.replications, seed, options.jobs)
        for name, terms in TERMS.items():
            rows.append([label, name, *(f"{rate:.1%}" for rate in rates[:, terms].mean(axis=1))])
    count = options.replications
    error = np.sqrt(0.05 * 0.95 / count)
    title = f"{count} replications, so a rate of 5% has a standard error of {error:.1%}"
    header = ["Case", "Term", "Size, two-stage", "Size, ours", "Power, two-stage", "Power, ours"]
    show(title, header, rows)


if __name__ == "__main__":
    main()
