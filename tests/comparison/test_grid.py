import warnings

import dask.dataframe as dd
import joblib
import numpy as np
import polars as pl
import pytest
from distributed import Client
from pandas.testing import assert_frame_equal
from sklearn import clone, config_context
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, ParameterGrid
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from sklearn_crse import ClusteredGLS, ClusteredIV, ClusteredLogit, ClusteredOLS
from sklearn_crse._compress.sources import Source
from sklearn_crse.comparison import fit_grid
from sklearn_crse.exceptions import (
    CollinearityWarning,
    LimitError,
    NoClustersWarning,
    WeakInstrumentWarning,
)
from tests.estimators.test_new_model import ClusteredCubed
from tests.estimators.test_pickles import reopen

TESTS = {"method": ["CR1S", "cr2", "CR3L"], "dof": ["auto", 5]}


@pytest.mark.parametrize(
    "model",
    [
        ClusteredOLS(formula="y ~ a + b | t"),
        ClusteredGLS(formula="y ~ a + b"),
        ClusteredIV(formula="y ~ b | a ~ z"),
        ClusteredLogit(formula="yes ~ a + b"),
        ClusteredCubed(formula="y ~ a + b + z"),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.WeakInstrumentWarning")
def test_each_candidate_is_what_its_own_fit_gives(data, model):
    models = fit_grid(model, TESTS, data, groups="g", sample_weight="w")
    assert not hasattr(model, "params_")
    for found, parameters in zip(models.values(), ParameterGrid(TESTS), strict=True):
        own = clone(model).set_params(**parameters).fit(data, groups="g", sample_weight="w")
        assert found.get_params() == own.get_params()
        assert_frame_equal(found.summary(), own.summary(), rtol=1e-10)
    assert reopen(found).report() == found.report() == own.report()


def test_methods_share_one_pass_and_keep_the_estimators_default(data, monkeypatch):
    passes, summarise = [], Source.summarise
    monkeypatch.setattr(Source, "summarise", lambda self: passes.append(1) or summarise(self))
    formulas = {"formula": ["y ~ a", "y ~ a + b"]}
    models = fit_grid(ClusteredOLS(method="CR0"), [formulas | TESTS, formulas], data, groups="g")
    assert (len(models), len(passes)) == (14, 2)
    assert next(iter(models)) == "y ~ a, method=CR1S, dof=auto"
    assert (models["y ~ a"].method_, models["y ~ a"].reference_) == ("CR0", "clusters")


def test_candidates_that_shared_a_pass_are_independent(data):
    pipeline = make_pipeline(StandardScaler(), ClusteredOLS())
    grid, X = {"clusteredols__method": ["CR1", "CR2", "CR3"]}, data[["a", "b"]]
    first, second, third = fit_grid(pipeline, grid, X, data.y, groups=data.g).values()
    table, predictions = second[-1].summary(), second.predict(X)
    first.fit(X * 3, data.y2, clusteredols__groups=data.g)
    third[-1].partial_fit(X.to_numpy(), -data.y, data.g)
    assert third[-1].n_obs_ == 2 * len(data)
    assert_frame_equal(second[-1].summary(), table)
    assert_frame_equal(reopen(second[-1]).summary(), table)
    assert (second.predict(X) == predictions).all()


@pytest.mark.parametrize("routing", [False, True])
def test_a_pipeline_with_named_groups_and_weights(data, routing):
    steps = [("poly", PolynomialFeatures(include_bias=False)), ("scale", StandardScaler())]
    pipeline = Pipeline([*steps, ("model", ClusteredOLS())]).set_output(transform="pandas")
    grid = {"poly__degree": [1, 2], "sample_weight": [None, "w"], "model__method": ["CR1", "CR3"]}
    with config_context(enable_metadata_routing=routing):
        models = fit_grid(pipeline, grid, data[["g", "a", "w", "b"]], data.y, groups="g")
    for weights in (None, "w"):
        own = clone(pipeline).set_params(poly__degree=2, model__method="CR3")
        own.fit(
            data[["a", "b"]], data.y, model__groups=data.g, model__sample_weight=data.get(weights)
        )
        found = models[f"degree=2, sample_weight={weights}, method=CR3"]
        assert_frame_equal(found[-1].summary(), own[-1].summary())


def test_a_formula_after_a_scaler_gets_the_raw_weights_and_groups(data):
    pipeline = make_pipeline(StandardScaler(), ClusteredOLS(formula="~ a"))
    pipeline.set_output(transform="pandas")
    (found,) = fit_grid(pipeline, {}, data, data.y, groups="g", sample_weight="w").values()
    own = ClusteredOLS(formula="y ~ a").fit(data, groups="g", sample_weight="w")
    assert found[-1].pvalues_["a"] == pytest.approx(own.pvalues_["a"])


def chosen(*columns, **options):
    step = make_column_transformer(("passthrough", *columns), **options)
    step.set_params(verbose_feature_names_out=False)
    return make_pipeline(step, ClusteredOLS()).set_output(transform="pandas")


@pytest.mark.parametrize(
    ("estimator", "terms"),
    [
        (ClusteredOLS(), ["Intercept", "a", "b"]),
        (ClusteredOLS(fixed_effects=["g"]), ["a", "b"]),
        (chosen(["a", "w"]), ["Intercept", "a", "w"]),
        (chosen([1]), ["Intercept", "a"]),
        (chosen(["w"], remainder="passthrough"), ["Intercept", "w", "a", "b"]),
        (chosen(make_column_selector(dtype_include="number")), ["Intercept", "a", "b"]),
    ],
)
def test_without_a_formula_named_columns_stay_only_if_asked_for(data, estimator, terms):
    grid, X = {"sample_weight": [None, "w"]}, data[["g", "a", "w", "b"]]
    for model in fit_grid(estimator, grid, X, data.y, groups="g").values():
        assert (model[-1] if isinstance(model, Pipeline) else model).params_.index.tolist() == terms


@pytest.mark.parametrize(
    "estimator", [ClusteredOLS(fixed_effects=[2]), chosen([1], remainder="passthrough")]
)
def test_positions_that_would_shift_are_refused(data, estimator):
    with pytest.raises(ValueError, match=r"'g' must leave X.*by name"):
        fit_grid(estimator, {}, data[["g", "a", "t", "h"]], data.y, groups="g")


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda X: dd.from_pandas(X, npartitions=2)])
@pytest.mark.parametrize("formula", [None, "~ a"])
def test_other_frames(data, convert, formula):
    grid, frame = {"groups": ["g", ["g", "h"]]}, convert(data[["a", "g", "h", "y"]])
    model = ClusteredOLS(formula=formula, method="CR1")
    models = fit_grid(model, grid, frame[["a", "g", "h"]], frame["y"])
    assert list(models) == ["groups=g", "groups=[g, h]"]
    for found, groups in zip(models.values(), grid["groups"], strict=True):
        own = ClusteredOLS(method="CR1").fit(data[["a"]], data.y, data[groups])
        assert_frame_equal(found.summary(), own.summary())


def test_a_search_a_frozen_model_and_a_swapped_step(data):
    X, y = data[["a", "b", "g"]], data.y
    search = GridSearchCV(ClusteredOLS(), {"method": ["CR3"]}, cv=GroupKFold(2))
    for found in fit_grid(search, [{}, {}], X, y, groups="g").values():
        assert (found.best_estimator_.n_clusters_, found.best_estimator_.method_) == (8, "CR3")
    frozen = FrozenEstimator(ClusteredOLS().fit(X[["a"]], y, data.h))
    assert fit_grid(frozen, {"dof": [3]}, X, y, groups="g")["dof=3"].n_clusters_ == 8
    grid = {"model": [ClusteredOLS(), ClusteredGLS()], "model__method": ["CR1", "CR2"]}
    models = fit_grid(Pipeline([("model", "passthrough")]), grid, X, y, groups="g")
    assert repr(models["model=ClusteredGLS(), method=CR1"][-1]) == "ClusteredGLS(method='CR1')"
    assert not hasattr(grid["model"][0], "params_")


def test_no_two_candidates_share_a_name(data):
    pipeline = make_pipeline(FunctionTransformer(), ClusteredOLS())
    grid = {
        "functiontransformer__func": [lambda X: X, lambda X: 2 * X, np.tanh],
        "sample_weight": [data.w.to_numpy(), data.time.to_numpy()],
    }
    models = fit_grid(pipeline, grid, data[["a"]], data.y, groups=data.g)
    assert list(models)[3:5] == [
        "func=<lambda> #2, sample_weight=array #2",
        "func=tanh, sample_weight=array #1",
    ]
    assert len({model[-1].params_["a"] for model in models.values()}) == 6
    repeated = fit_grid(ClusteredOLS(), {"formula": ["y ~ a", "y ~ a", "y ~ b"]}, data, groups="g")
    assert list(repeated) == ["y ~ a #1", "y ~ a #2", "y ~ b"]


def warned(*arguments, **options):
    """The candidates that each kind of warning names. It must point at the caller's line."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit_grid(*arguments, **options)
    assert {each.filename for each in caught} == {__file__}
    return sorted(
        ((each.category, str(each.message).partition("(From ")[2][:-2]) for each in caught), key=str
    )


@pytest.mark.parametrize("methods", [["CR2", "iid"], ["iid", "CR2"]])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_warnings_name_the_candidates_that_would_give_them(data, methods, n_jobs):
    grid = {"formula": ["y ~ a + twin", "y ~ b"], "method": methods}
    with joblib.parallel_config("threading"):
        found = warned(ClusteredOLS(), grid, data.assign(twin=data.a), n_jobs=n_jobs)
    assert found == [
        (CollinearityWarning, ", ".join(f"'y ~ a + twin, method={m}'" for m in methods)),
        (NoClustersWarning, "'y ~ a + twin, method=CR2', 'y ~ b, method=CR2'"),
    ]


def test_the_strength_of_instruments_is_judged_by_each_method(data):
    model, grid = ClusteredIV(formula="y ~ 1 | a ~ z"), {"method": ["iid", "CR3"]}
    rows = data.assign(z=data.groupby("g").a.transform("mean") + 3 * np.sin(data.g))
    assert warned(model, grid, rows, groups="g") == [(WeakInstrumentWarning, "'method=CR3'")]


def test_a_dask_cluster_serves_through_joblib(data):
    grid, rows = {"formula": ["y ~ a + twin", "y ~ b"], "dof": [3, 4]}, data.assign(twin=data.a)
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        Client(n_workers=1, protocol="tcp://", **options),
        joblib.parallel_config("dask"),
        pytest.warns(CollinearityWarning),
    ):
        models = fit_grid(ClusteredOLS(), grid, rows, groups="g", n_jobs=2)
    own = ClusteredOLS(formula="y ~ b", dof=4).fit(data, groups="g")
    assert_frame_equal(models["y ~ b, dof=4"].summary(), own.summary())


@pytest.mark.parametrize(
    ("grid", "kind", "text"),
    [
        ({"formula": ["y ~ a", "y ~ nothing"]}, ValueError, "(From 'y ~ nothing'.)"),
        ({"method": ["CR2", "CR9"]}, ValueError, "got 'CR9'. (From 'method=CR9'.)"),
        ({"method": ["CR2", "iid"], "dof": ["BM"]}, ValueError, "(From 'method=iid'.)"),
        ({"sample_weight": [None, "ww"]}, ValueError, "(From 'sample_weight=ww'.)"),
        ({"methods": ["CR2"]}, ValueError, "Invalid parameter 'methods'"),
        ({"method": "CR2"}, TypeError, "needs to be a list"),
        ([], ValueError, "empty"),
    ],
)
def test_errors_name_their_candidate(data, grid, kind, text):
    with pytest.raises(kind) as caught:
        fit_grid(ClusteredOLS(formula="y ~ a"), grid, data, groups="g")
    assert text in str(caught.value)


def test_a_later_candidate_is_held_to_its_own_limits(data, monkeypatch):
    monkeypatch.setattr("sklearn_crse._utils.limits.MAX_COLUMNS", 2)
    with pytest.raises(LimitError, match="From 'method=CR3'"):
        fit_grid(ClusteredOLS(formula="y ~ a + b"), {"method": ["CR1", "CR3"]}, data, groups="g")


def test_other_mistakes(data):
    with pytest.raises(TypeError, match="got LinearRegression"):
        fit_grid(LinearRegression(), {}, data[["a"]], data.y)
    with pytest.raises(ValueError, match=r"groups has 'teem'.*Did you mean 'team'"):
        fit_grid(ClusteredOLS(), {}, data[["a", "team"]], data.y, groups="teem")
    with pytest.raises(ValueError, match="no named columns"):
        fit_grid(ClusteredOLS(), {}, data[["a"]].to_numpy(), data.y, groups="g")
