"""Groups and weights reach the right estimators, whether metadata routing is on or off."""

import warnings
from functools import partial

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crse import ClusteredGLS
from sklearn_crse._learners.fitting import fit_learner
from sklearn_crse._learners.workers import Job, run_jobs
from sklearn_crse._utils.messages import warn

RNG = np.random.default_rng(0)
X, GROUPS, WEIGHTS = RNG.normal(size=(60, 2)), np.arange(60) % 6, RNG.lognormal(size=60)
Y = X[:, 0] + RNG.normal(size=60) + GROUPS
SCALED = StandardScaler().fit_transform(X)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def search(model, **options):
    return GridSearchCV(model, {}, **{"cv": GroupKFold(2), "error_score": "raise"} | options)


WRAPPERS = {
    "alone": (lambda model: model, X),
    "pipeline": (lambda model: make_pipeline("passthrough", scaled(model)), SCALED),
    "search": (search, X),
    "search by rows": (partial(search, cv=2, scoring="r2"), X),
    "search of a pipeline": (
        lambda model: search(scaled(model), scoring=["r2"], refit="r2"),
        SCALED,
    ),
    "pipeline of a search": (lambda model: scaled(search(model)), SCALED),
    "target": (lambda model: TransformedTargetRegressor(scaled(model)), SCALED),
    "vote": (lambda model: VotingRegressor([("only", model)]), X),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_wrappers(wrapper, weights, routing):
    wrap, seen = WRAPPERS[wrapper]
    for kind, groups in [(partial(Ridge, 30), {}), (ClusteredGLS, {"groups": GROUPS})]:
        expected = kind().fit(seen, Y, sample_weight=weights, **groups).predict(seen)
        with config_context(enable_metadata_routing=routing):
            assert_allclose(fit_learner(wrap(kind()), X, Y, GROUPS, weights).predict(X), expected)


def test_requests_are_kept_and_the_learner_is_not_changed():
    with config_context(enable_metadata_routing=True):
        declines = Ridge().set_fit_request(sample_weight=False)
        fitted = fit_learner(declines, X, Y, GROUPS, WEIGHTS)
        assert_allclose(fitted.coef_, Ridge().fit(X, Y).coef_)
        pipeline = make_pipeline(StandardScaler().set_fit_request(sample_weight=True), Ridge())
        before = repr(pipeline.get_metadata_routing())
        fitted = fit_learner(pipeline, X, Y, GROUPS, WEIGHTS)
        assert repr(pipeline.get_metadata_routing()) == before
    assert_allclose(fitted[0].mean_, np.average(X, axis=0, weights=WEIGHTS))
    assert_allclose(fitted[1].coef_, Ridge().fit(fitted[0].transform(X), Y, WEIGHTS).coef_)


@pytest.mark.parametrize("routing", [False, True])
def test_estimators_with_their_own_ways(routing):
    boosted = AdaBoostRegressor(LinearRegression(), n_estimators=2, random_state=0)  # no routing
    frozen = FrozenEstimator(Ridge().fit(X, -Y))
    inner = RidgeCV([3.0], cv=GroupKFold(2))
    with config_context(enable_metadata_routing=routing):
        fits = [fit_learner(each, X, Y, GROUPS, WEIGHTS) for each in (boosted, frozen, inner)]
    expected = [boosted.fit(X, Y, WEIGHTS), Ridge().fit(X, -Y), Ridge(3).fit(X, Y, WEIGHTS)]
    assert_allclose([fit.predict(X) for fit in fits], [each.predict(X) for each in expected])


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_warnings_errors_and_settings_cross_to_workers(backend):
    def work():
        warn("Slow.", RuntimeWarning)
        return get_config()["working_memory"]

    with parallel_config(backend), config_context(working_memory=7):
        with pytest.warns(RuntimeWarning) as caught:
            assert run_jobs([Job(name, work) for name in "aba"], 2) == [7, 7, 7]
        with pytest.raises(ZeroDivisionError, match="From b"):
            run_jobs([Job("a", int), Job("b", lambda: 1 / 0)], 2)
    assert [str(each.message) for each in caught] == ["Slow. (From a, b.)"]


def test_other_packages_warnings_are_passed_on():
    with pytest.warns(FutureWarning, match=r"Old. \(From a.\)"):
        run_jobs([Job("a", partial(warnings.warn, "Old.", FutureWarning))], None)
