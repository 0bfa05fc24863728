"""Small data sets, and the list of models that the formula tests run over."""

import warnings

import numpy as np
import pandas as pd

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse._inference.bootstrap.draws import Draws
from sklearn_crse._inference.variances import routes
from sklearn_crse.exceptions import LowPowerWarning

REGRESSORS = ["a", "b", "c"]
MIXED = (1, 2, 3, 5, 8, 14, 31, 90)  # on both sides of every threshold for compression


def make_frame(sizes=MIXED, seed=0):
    """Shuffled rows. ``t`` and ``h`` cross the clusters ``g``; ``person`` is nested in them."""
    rng = np.random.default_rng(seed)
    g = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    n = len(g)
    X = rng.normal(size=(n, 3)) + rng.normal(size=(len(sizes), 3))[g]
    frame = pd.DataFrame(X, columns=REGRESSORS).assign(
        g=g,
        t=rng.integers(2000, 2004, n),
        h=rng.integers(0, 5, n),
        person=10 * g + rng.integers(0, 3, n),
        team=10 * g + rng.integers(0, 2, n),
        time=rng.uniform(0, 10, n),
        w=rng.lognormal(sigma=0.6, size=n),
    )
    noise = rng.normal(size=n) + rng.normal(size=len(sizes))[g] + 0.5 * rng.normal(size=5)[frame.h]
    return frame.assign(y=1 + X @ [0.5, 0.0, -0.3] + noise)


def markov(rows):
    """AR(1) in the rows' order, with a variance that depends on a regressor."""
    position, scale = np.arange(len(rows)), np.sqrt(1 + rows["a"].to_numpy() ** 2 / 4)
    return 0.6 ** np.abs(position[:, None] - position) * np.outer(scale, scale)


def columns_for(model, regressors=REGRESSORS):
    effects = [e if isinstance(e, tuple) else (e,) for e in model.fixed_effects or []]
    return [*regressors, *dict.fromkeys(column for effect in effects for column in effect)]


def arguments(model, frame, weights=None, groups="g", regressors=REGRESSORS):
    return {
        "X": frame[columns_for(model, regressors)],
        "y": frame["y"],
        "groups": None if groups is None else frame[groups],
        "sample_weight": None if weights is None else frame[weights],
    }


def fit(model, frame, weights=None, groups="g", regressors=REGRESSORS):
    return model.fit(**arguments(model, frame, weights, groups, regressors))


EFFECTS = {
    "none": None,
    "nested": ["g"],
    "crossing": ["t"],
    "both": ["g", "t"],
    "several": ["person", "team", "t", "h"],
    "slopes": [("g", "time"), ("h", "time"), "t"],
}
ERRORS = {
    "ols": (ClusteredOLS, {}, None),
    "ols-exchangeable": (ClusteredOLS, {"working_model": "exchangeable"}, None),
    "ols-callable": (ClusteredOLS, {"working_model": markov}, None),
    "wls": (ClusteredOLS, {}, "w"),
    "wls-inverse": (ClusteredOLS, {"working_model": "inverse_weights"}, "w"),
    "wls-exchangeable": (ClusteredOLS, {"working_model": "exchangeable"}, "w"),
    "wls-callable": (ClusteredOLS, {"working_model": markov}, "w"),
    "gls": (ClusteredGLS, {}, None),
    "gls-weighted": (ClusteredGLS, {}, "w"),
    "gls-callable": (ClusteredGLS, {"covariance": markov}, None),
    "gls-callable-weighted": (ClusteredGLS, {"covariance": markov}, "w"),
}


def make_model(errors, effects="none", **more):
    """An unfitted estimator, and the name of its weights."""
    estimator, parameters, weights = ERRORS[errors]
    return estimator(fixed_effects=EFFECTS[effects], **parameters, **more), weights


def assert_same_results(first, second, rtol=1e-9, methods=("CR1S", "CR2", "CR3L")):
    for method in methods:
        table = first.summary(method)
        assert np.isfinite(table["pvalue"]).any(), "NaN on both sides would pass as equal"
        np.testing.assert_allclose(table, second.summary(method), rtol=rtol)
    for name in ("n_obs_", "n_clusters_", "rank_"):
        assert getattr(first, name) == getattr(second, name)


def joint_test(model, *arguments, **options):
    """``wald_test``, which must warn of low power exactly when AHT has few degrees of freedom."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = model.wald_test(*arguments, **options)
    is_weak = result.test == "AHT" and result.df_num > 1 and result.df_denom < 4
    assert [each.category for each in caught] == [LowPowerWarning] * is_weak
    return result


def bootstrap_weights(result, n_clusters, seed):
    """The (draws, clusters) weights behind a bootstrap's result."""
    draws = Draws(result.weight_type, n_clusters, result.n_resamples, result.enumerated)
    return np.concatenate([part.of() for part in draws.generate(np.random.default_rng(seed), 5)])


def force(monkeypatch, *forced):
    """Take these routes wherever they are valid. The result lists every route that is taken."""
    taken, original = [], routes.choose

    def choose(step, case):
        valid = (route for route in forced if route in step and route.is_valid(case))
        taken.append(next(valid, None) or original(step, case))
        return taken[-1]

    monkeypatch.setattr(routes, "choose", choose)
    return taken
