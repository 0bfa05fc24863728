import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from sklearn_crse import ClusteredGLS, ClusteredIV, ClusteredOLS
from sklearn_crse.comparison import compare_models, fit_grid
from sklearn_crse.exceptions import CollinearityWarning, NoClustersWarning
from tests.comparison.test_difference import ols
from tests.comparison.test_grid import chosen
from tests.estimators.test_pickles import reopen
from tests.samples import markov


def settings(table):
    return table.loc[:, :"term"].iloc[:, 1:-1].to_dict("list")


def test_the_rows_are_those_of_compare(data):
    grid = {"formula": ["y ~ a + b", "y ~ a | t"], "sample_weight": [None, "w"]}
    models = fit_grid(ClusteredOLS(), grid, data, groups="g")
    options = {"methods": ["CR1S", "CR2"], "dofs": ["BM", 4], "alpha": 0.1}
    table = compare_models(models, **options)
    expected = pd.concat([model.compare(**options) for model in models.values()], ignore_index=True)
    assert list(table) == ["model", "formula", "sample_weight", *expected, "n_obs", "n_clusters"]
    assert_frame_equal(table[list(expected)], expected)
    last = ["y ~ a | t, sample_weight=w", "y ~ a | t", "w", len(data), 8]
    assert table.drop(columns=list(expected)).iloc[-1].tolist() == last
    assert table.sample_weight[0] is None


def test_each_model_has_its_own_test_unless_told_otherwise(data):
    models = [ols(data, method="CR1", dof="normal"), ols(data, dof="IK"), ols(data, method="CR3")]
    table = compare_models(models, "a")
    assert table.model.tolist() == [0, 1, 2]
    assert settings(table) == {}
    assert_allclose(table.pvalue, [model.pvalues_["a"] for model in models])
    assert compare_models(models, "a", methods="CR2").reference.tolist() == ["BM"] * 3
    assert compare_models(models, "a", dofs=3).method.tolist() == ["CR1", "CR2", "CR3"]


def test_a_term_that_some_or_all_lack(data):
    models = [ols(data, "y ~ a + C(t)"), ols(data, "y ~ b"), ols(data, "y ~ c")]
    table = compare_models(models, ["b", "C(t)", re.compile("^a")])
    assert table.model.tolist() == ["y ~ a + C(t)"] * 4 + ["y ~ b"]
    with pytest.raises(ValueError, match=r"No model has the term 'aa'.*Did you mean 'a'"):
        compare_models(models, ["b", "aa"])


def test_settings_of_different_estimators(data):
    models = {
        ("ols", 1): ols(data, "y ~ a", ["g", "h"], method="CR1"),
        "iv": ClusteredIV(formula="y ~ 1 | a ~ z").fit(data, groups="g"),
        "gls": ClusteredGLS(formula="y ~ a").fit(data, groups="g"),
        "ar": reopen(ClusteredGLS(formula="y ~ a", covariance=markov).fit(data, groups="g")),
    }
    table = compare_models(models, "a")
    assert table.model.tolist() == list(models)
    assert table.n_clusters.tolist() == [5, 8, 8, 8]
    assert settings(table) == {
        "estimator": ["ClusteredOLS", "ClusteredIV", "ClusteredGLS", "ClusteredGLS"],
        "formula": ["y ~ a", "y ~ 1 | a ~ z", "y ~ a", "y ~ a"],
        "groups": ["g + h", "g", "g", "g"],
        "covariance": [None, None, "exchangeable", "markov"],
    }


def test_settings_of_pipelines(data):
    steps = [("poly", PolynomialFeatures(include_bias=False)), ("scale", StandardScaler())]
    pipeline = Pipeline([*steps, ("model", ClusteredOLS())]).set_output(transform="pandas")
    grid = [{"poly__degree": [1, 2]}, {"scale": ["passthrough"]}]
    models = fit_grid(pipeline, grid, data[["a", "b"]], data.y, groups=data.g)
    assert settings(compare_models(models, "a")) == {
        "scale": ["StandardScaler", "StandardScaler", "passthrough"],
        "poly__degree": [1, 2, 2],
    }
    grid = {"columntransformer__transformers": [[("x", "passthrough", c)] for c in (["a"], ["b"])]}
    table = compare_models(fit_grid(chosen(["a"]), grid, data, data.y, groups="g"), "Intercept")
    assert list(settings(table).values()) == [
        ["[(x, passthrough, [a])]", "[(x, passthrough, [b])]"]
    ]


def test_a_function_is_told_by_what_it_does(data):
    def fit(factor):
        step = FunctionTransformer(lambda X: factor * X)
        pipeline = Pipeline([("step", step), ("model", ClusteredOLS())])
        return pipeline.fit(data[["a"]], data.y, model__groups=data.g)

    assert settings(compare_models([fit(1), fit(1)], "a")) == {}
    table = compare_models([fit(1), fit(2), fit(1)], "a")
    assert settings(table) == {"step__func": ["<lambda> #1", "<lambda> #2", "<lambda> #1"]}


def test_warnings_are_given_once_with_their_models(data):
    stream = ClusteredOLS(formula="y ~ a + twin")
    with pytest.warns(NoClustersWarning):
        models = {
            "fit": ols(data, groups=None),
            "stream": stream.partial_fit(data.assign(twin=data.a)),
        }
    with pytest.warns((CollinearityWarning, NoClustersWarning)) as caught:
        table = compare_models(models, ["a", "twin"])
    sources = [str(each.message).partition("(From ")[2] for each in caught]
    assert sources == ["'stream'.)", "'fit', 'stream'.)"]
    assert table.estimate.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("models", "kind", "message"),
    [
        ({}, ValueError, "empty"),
        ("model", TypeError, "dict of name to fitted model"),
        ([LinearRegression()], TypeError, "got LinearRegression.*From model 0"),
        ({"new": ClusteredOLS()}, NotFittedError, "From 'new'"),
    ],
)
def test_what_is_not_fitted_models(models, kind, message):
    with pytest.raises(kind, match=message):
        compare_models(models)
