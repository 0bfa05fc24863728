"""The size and width of ClusteredDML's tests beside DoubleML's, which needs the peers extra.

The treatment has no effect. The clusters are unequal and average 40 rows, and a share of each
shock's variance is common to its cluster. Each package draws its own five folds.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import doubleml
import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

from sklearn_crse import ClusteredDML

# Each learner, and its replications. The truth is linear, so trees leave some of the confounding.
LEARNERS = {
    "ridge": (Ridge(), 300),
    "40-trees": (HistGradientBoostingRegressor(max_iter=40, learning_rate=0.25, max_depth=2), 100),
    "10-trees": (HistGradientBoostingRegressor(max_iter=10, learning_rate=0.4, max_depth=3), 150),
}


class Case(NamedTuple):
    n_clusters: int
    by_cluster: str = ""  # "controls" or "treatment", if that is constant within clusters
    options: tuple[tuple[str, Any], ...] = ()
    share: float = 0.2


CASES = {
    "12 clusters": Case(12),
    "30 clusters": Case(30),
    "Half of each shock shared": Case(12, share=0.5),
    "Cluster-level controls": Case(12, "controls"),
    "The same, with fixed_effects": Case(12, "controls", (("fixed_effects", 5),)),
    "Cluster-level treatment": Case(12, "treatment"),
    "The same, ATE with propensity": Case(
        12, "treatment", (("estimand", "ATE"), ("propensity", 0.5))
    ),
}


def generate(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Four controls, which move both y and any treatment that is not assigned to clusters."""
    count = case.n_clusters
    shares = np.geomspace(1, 10, count)
    g = np.arange(count).repeat(np.rint(40 * count * shares / shares.sum()).astype(int))
    shared = rng.normal(size=(count, 6))[g]
    shocks = case.share**0.5 * shared + (1 - case.share) ** 0.5 * rng.normal(size=shared.shape)
    if case.by_cluster == "controls":
        shocks[:, 2:4] = shared[:, 2:4]
    index = shocks[:, :4].sum(axis=1) / 2
    d = index + shocks[:, 4]
    if case.by_cluster == "treatment":
        d = 1.0 * (rng.permutation(count) < count // 2)[g]
    return pd.DataFrame(shocks[:, :4]).add_prefix("x").assign(d=d, y=index + shocks[:, 5], g=g)


def peer_interval(frame: pd.DataFrame, learner: Any, options: dict[str, Any]) -> Any:
    if "fixed_effects" in options:  # its partially linear model has none
        return [np.nan, np.nan]
    data = doubleml.DoubleMLData(frame, "y", "d", cluster_cols="g")
    if "propensity" in options:
        model = doubleml.DoubleMLIRM(data, learner, DummyClassifier(strategy="uniform"))
    else:
        model = doubleml.DoubleMLPLR(data, learner, learner)
    return model.fit().confint().loc["d"]


def replicate(case: Case, learner: Any, seed: int) -> Any:
    """The 95% intervals of DoubleML, of our default test, and of ours with dof="IK"."""
    warnings.simplefilter("ignore")
    np.random.seed(seed)  # noqa: NPY002  # DoubleML draws its folds from this
    frame, options = generate(case, np.random.default_rng(seed)), dict(case.options)
    X = frame.drop(columns=["y"] if "fixed_effects" in options else ["y", "g"]).to_numpy()
    model = ClusteredDML(learner, treatment=4, random_state=seed, **options)
    model.fit(X, frame["y"], frame["g"])
    ours = [model.conf_int(dof=dof).iloc[0] for dof in ("auto", "IK")]
    return np.array([peer_interval(frame, learner, options), *ours])


def describe(intervals: Any) -> list[str]:
    """For each test, the share of rejections, and in brackets the median width."""
    low, high = np.moveaxis(intervals, -1, 0)
    rates, widths = ((low > 0) | (high < 0)).mean(axis=0), np.median(high - low, axis=0)
    return ["" if np.isnan(w) else f"{r:.1%} ({w:.2f})" for r, w in zip(rates, widths, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learner", choices=LEARNERS, help="default: all")
    parser.add_argument("--replications", type=int, help="default: 100 to 300, by learner")
    parser.add_argument("--jobs", type=int, default=-1, help="default: every core")
    options = parser.parse_args()
    for name in [options.learner] if options.learner else LEARNERS:
        learner, count = LEARNERS[name]
        count, rows = options.replications or count, []
        for label, case in CASES.items():
            runs = (delayed(replicate)(case, learner, seed) for seed in range(count))
            rows.append([label, *describe(np.array(Parallel(options.jobs)(runs)))])
        error = np.sqrt(0.05 * 0.95 / count)
        title = f"{name}: {count} replications, so a rate of 5% has a standard error of {error:.1%}"
        show(title, ["Case", "DoubleML", "ClusteredDML", 'With dof="IK"'], rows)


if __name__ == "__main__":
    main()
