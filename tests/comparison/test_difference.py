import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from sklearn_crse import ClusteredGLS, ClusteredIV, ClusteredLogit, ClusteredOLS, ClusteredPoisson
from sklearn_crse._inference.variances import routes
from sklearn_crse.comparison import difference_test
from sklearn_crse.exceptions import (
    DegenerateVarianceWarning,
    NoClustersWarning,
    SingleClusterWarning,
    SuspiciousLabelsWarning,
)
from tests.comparison import literal_comparison as literal
from tests.estimators.test_new_model import ClusteredCubed
from tests.estimators.test_pickles import reopen
from tests.samples import force, make_frame


def ols(rows, formula="y ~ a + b", groups="g", weights=None, **parameters):
    return ClusteredOLS(formula=formula, **parameters).fit(
        rows, None, groups, sample_weight=weights
    )


@pytest.mark.parametrize("method", ["CR0", "CR1S", "CR2", "CR2A", "CR3", "Hansen"])
@pytest.mark.parametrize(
    ("effects", "options"),
    [
        ("", {}),
        ("", {"dof": "Young"}),
        ("| g + t", {"weights": "w"}),
        ("| t", {"weights": "times", "frequency_weights": True}),
    ],
)
def test_two_outcomes_give_the_t_test_of_their_difference(data, method, effects, options):
    def model(outcome, rows):
        return ols(rows, f"{outcome} ~ a + b {effects}", method=method, **options)

    models = {"one": model("y", data), "two": model("y2", data.sort_values("time"))}
    expected = model("I(y2 - y)", data).t_test("a - 2 * b", alpha=0.1)
    found = difference_test(models, "a - 2 * b", alpha=0.1)
    assert_allclose(found, expected, rtol=1e-8)
    assert found.index.tolist() == ["two - one"]
    assert found.columns.equals(expected.columns)
    assert found.columns.name == expected.columns.name


CLUSTERS = st.sets(st.integers(0, 7), min_size=4)
ROWS = make_frame((9, 12, 14, 20, 25, 31, 40, 90))


@settings(max_examples=10)
@given(CLUSTERS, CLUSTERS, st.integers(0, 99), st.booleans())
def test_clusters_are_matched_by_label(first, second, seed, as_text):
    rows = ROWS.assign(g=(7 * ROWS.g).astype(str)) if as_text else ROWS
    a, b = rows[ROWS.g.isin(first)], rows[ROWS.g.isin(second)].sample(frac=1, random_state=seed)
    models = [ols(a), ols(b, "y ~ a + c")]
    row = difference_test(models, "a").iloc[0]
    terms = literal.cr2_terms(a, "y", ["a", "b"]), literal.cr2_terms(b, "y", ["a", "c"])
    assert_allclose([row.estimate, row.std_error], literal.difference(*terms), rtol=1e-8)
    assert_allclose(row.dof, min(model.dof_["a"] for model in models))


@pytest.mark.parametrize(
    "model",
    [
        ClusteredGLS(formula="y ~ a + b"),
        ClusteredIV(formula="y ~ b | a ~ z"),
        ClusteredLogit(formula="yes ~ a + b"),
        ClusteredPoisson(formula="count ~ a + b | t", method="CR3"),
        ClusteredCubed(formula="y ~ a + b + z"),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.WeakInstrumentWarning")
def test_separate_samples_add_their_variances(data, model):
    first = reopen(model.fit(data, groups="g", sample_weight="w"))
    second = model.fit(data[data.time < 7].assign(g=data.g + 100), groups="g")
    row = difference_test([first, second], "b").loc["1 - 0"]
    assert_allclose(row.std_error, np.hypot(first.bse_["b"], second.bse_["b"]))


def test_a_glm_and_least_squares_meet_in_the_units_of_their_estimates(data):
    """The slope of the log of a mean is that of the mean over the mean, cluster by cluster."""
    rows = data.assign(relative=(data["count"] + 50) / (data["count"] + 50).mean())
    poisson = ClusteredPoisson(formula="I(count + 50) ~ 1").fit(rows, groups="g")
    models = [ols(rows, "I(2 * relative) ~ 1"), poisson]
    row = difference_test(models, "Intercept").iloc[0]
    assert_allclose(row.std_error, poisson.bse_["Intercept"], rtol=1e-6)


def test_the_sparse_route_gives_the_same(data, monkeypatch):
    def run():
        models = [ols(data, "y ~ a | t + h"), ols(data[data.g != 2][::-1], "y2 ~ a + b | t + h")]
        return difference_test(models, "a")

    dense = run()
    force(monkeypatch, routes.SPARSE)
    assert_frame_equal(run(), dense, rtol=1e-7)


def test_streams_pickles_wrappers_and_other_types_of_label(data):
    expected = difference_test({"x": ols(data), "z": ols(data, "y2 ~ a")}, "a")
    stream = ClusteredOLS(formula="y ~ a + b")
    for _, chunk in data.assign(g=data.g * 1.0).groupby(-data.g % 3):
        stream.partial_fit(chunk, groups="g")
    backwards = pd.Categorical(data.g, categories=range(9, -1, -1))
    pipeline = make_pipeline("passthrough", ClusteredOLS())
    pipeline.fit(data[["a"]], data.y2, clusteredols__groups=backwards)
    found = difference_test({"x": reopen(stream), "z": FrozenEstimator(pipeline)}, "a")
    assert_frame_equal(found, expected, rtol=1e-9)


def test_labels_that_only_look_alike_are_warned_of(data):
    text = data.assign(g="s" + data.g.astype(str))
    with pytest.warns(SuspiciousLabelsWarning, match=r"numbers in the model 0.* text in 1"):
        difference_test([ols(data), ols(data.assign(g=data.g.astype(str)))], "a")
    with pytest.warns(SuspiciousLabelsWarning, match=r"all the models.*only in case"):
        difference_test([ols(text), ols(text.assign(g=text.g.str.upper()))], "a")


def test_arrays_of_labels_at_two_levels_are_warned_of(data):
    models = [ols(data, groups=data.g.to_numpy()), ols(data, groups=data.g.to_numpy() // 2)]
    with pytest.warns(SuspiciousLabelsWarning, match="in 4 and 8 clusters"):
        difference_test(models, "a")


def test_baseline_and_a_hypothesis_for_each_model(data):
    models = {"x": ols(data), "z": ols(data.assign(d=data.a), "y2 ~ d"), "u": ols(data, "y3 ~ a")}
    table = difference_test(models, ["a", "d", {"a": 1}], baseline="z")
    assert table.index.tolist() == ["x - z", "u - z"]
    assert_allclose(table.estimate["u - z"], models["u"].params_["a"] - models["z"].params_["d"])
    by_name = difference_test(models, {"z": "d", "u": "a", "x": [0, 1, 0]}, baseline=1)
    assert_frame_equal(by_name, table)


def test_different_methods_need_a_choice(data):
    models = [ols(data, method="CR1"), ols(data, "y2 ~ a", method="iid")]
    with pytest.raises(ValueError, match=r"different methods.*method="):
        difference_test(models, "a")
    expected = difference_test([ols(data), ols(data, "y2 ~ a")], "a")
    assert_frame_equal(difference_test(models, "a", method="cr2"), expected)


def test_one_regression_written_twice_has_no_test(data):
    models = {"absorbed": ols(data, "y ~ a | t"), "dummies": ols(data, "y ~ a + C(t)")}
    with pytest.warns(DegenerateVarianceWarning, match="'dummies - absorbed'"):
        row = difference_test(models, "a").iloc[0]
    assert abs(row.estimate) < 1e-12
    assert row.iloc[1:].isna().all()


def test_an_undefined_model_spoils_its_own_row_alone(data):
    with pytest.warns(SingleClusterWarning):
        lone = ols(data.assign(a=1.0 * (data.g == 3)))
    with pytest.warns(SingleClusterWarning, match=r"\(From 'lone'.\)"):
        table = difference_test({"main": ols(data), "lone": lone, "two": ols(data, "y2 ~ a")}, "a")
    assert table.notna().sum(axis=1).tolist() == [1, 7]


@pytest.mark.parametrize(
    ("other", "arguments", "message"),
    [
        ({"groups": ["g", "h"], "method": "CR1"}, {"method": "CR1"}, "multi-way"),
        ({"groups": "h"}, {}, "clustered on 'g', and 'second' on 'h'"),
        ({}, {"method": "iid"}, "not clustered"),
        ({"dof": "Imhof"}, {}, "no degrees of freedom.*From 'second'"),
        ({"dof": "saddlepoint"}, {}, "no degrees of freedom"),
        ({"dof": "worst-case"}, {}, "no degrees of freedom"),
        ({}, {"hypothesis": "b"}, "Unknown term 'b'.*From 'second'"),
        ({}, {"hypothesis": "a = 1"}, "null value"),
        ({}, {"hypothesis": "a, Intercept"}, "one term or contrast"),
        ({}, {"hypothesis": ["a"]}, "one for each model"),
        ({}, {"baseline": "secnd"}, "Did you mean 'second'"),
    ],
)
def test_refusals(data, other, arguments, message):
    models = {"first": ols(data), "second": ols(data, "y2 ~ a", **other)}
    with pytest.raises(ValueError, match=message):
        difference_test(models, **{"hypothesis": "a"} | arguments)


def test_it_needs_two_models_with_groups(data):
    with pytest.warns(NoClustersWarning):
        loose = ols(data, groups=None)
    with pytest.raises(ValueError, match="without groups"):
        difference_test([loose, loose], "a")
    with pytest.raises(ValueError, match="at least two"):
        difference_test([ols(data)], "a")
