"""ClusteredDiD with scikit-learn and with the rest of the package, and what it refuses."""

import dask.dataframe as dd
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_crse import ClusteredDiD, ClusteredOLS
from sklearn_crse._utils.messages import holding
from sklearn_crse.comparison import compare_models, difference_test, fit_grid, romano_wolf
from sklearn_crse.plotting import EventStudyDisplay
from sklearn_crse.simulation import placebo_test, size_check
from tests.estimators.test_pickles import reopen
from tests.imputation.literal_imputation import (
    FORMULA,
    TIMED,
    dummies,
    fit,
    linear_map,
    make_panel,
    working_regression,
)

PANEL = make_panel()
EVENTS = {"by": "event_time", "window": (-3, 2), **TIMED}


# The checks fit without groups, on data that are often degenerate.
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
@parametrize_with_checks([ClusteredDiD()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("parameters", [{}, {"by": "kind"}, EVENTS | {"baseline": "last"}])
def test_it_pickles(parameters):
    model = fit(PANEL, "y ~ post + C(kind) + x | unit + time", "w", **parameters)
    copy = reopen(model)
    assert copy.report() == model.report()
    assert_frame_equal(copy.t_test("kind"), model.t_test("kind"))
    assert_allclose(copy.predict(PANEL), model.predict(PANEL))
    assert list(copy.feature_names_in_) == list(PANEL)


def test_predictions_are_the_untreated_fit_and_the_effect():
    model, untreated = fit(PANEL, weights="w", by="kind"), PANEL[PANEL.post == 0]
    first = ClusteredOLS(formula="y ~ x | unit + time").fit(
        untreated, groups="unit", sample_weight="w"
    )
    effects = model.params_["kind::" + PANEL.kind].to_numpy() * PANEL.post
    assert_allclose(model.predict(PANEL), first.predict(PANEL) + effects)
    assert_allclose(model.intercept_, first.intercept_)
    assert_frame_equal(model.fixed_effects_["time"], first.fixed_effects_["time"])
    assert_allclose(model.score(untreated), first.score(untreated))
    with pytest.raises(ValueError, match="must be 0 or 1"):
        model.predict(PANEL.assign(post=0.5))
    with pytest.raises(ValueError, match="'kind', which is not a column"):
        model.predict(PANEL.drop(columns="kind"))


def test_the_bootstrap_and_diagnostics_are_the_working_regression_s():
    d, x, w = PANEL[["post"]].to_numpy(float), PANEL[["x"]].to_numpy(), PANEL.w.to_numpy()
    L = linear_map(dummies(PANEL.unit, PANEL.time), x, d, d[:, :0], w)
    with holding():
        working = working_regression(L, np.hstack([d, x]), PANEL, w, ["unit", "time"])
    model, draws = fit(PANEL, weights="w"), {"n_resamples": 199, "random_state": 0}
    ours, theirs = model.wild_bootstrap("post", **draws), working.wild_bootstrap("v0", **draws)
    assert_allclose([ours.pvalue, *ours.conf_int], [theirs.pvalue, *theirs.conf_int], rtol=1e-6)
    assert_allclose(model.cluster_diagnostics("post"), working.cluster_diagnostics("v0"), atol=1e-9)
    assert_allclose(model.term_diagnostics(), working.term_diagnostics())


def test_the_event_study_is_drawn_and_tested():
    model = fit(PANEL, **EVENTS)
    ax = Figure().subplots()
    table = EventStudyDisplay.from_estimator(model, "event_time", adjust="max-t", ax=ax).table
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels == ["\u2264-3", "-2", "-1", "0", "1", "\u22652"]
    assert table.level.tolist() == [-3, -2, -1, 0, 1, 2]
    assert table.is_reference.tolist() == [False, False, True, False, False, False]
    assert_allclose(table.estimate.drop(2), model.params_.drop("x"))
    assert (
        model.wald_test("leads").pvalue
        == model.wald_test(["event_time::-3", "event_time::-2"]).pvalue
    )
    assert "event_time = -1" in model.report()
    assert "nstrument" not in model.report()


def test_a_long_event_study_marks_its_bins_too():
    model = fit(make_panel([12] * 3 + [99] * 3, 24), by="event_time", window=(-10, 9), **TIMED)
    ax = EventStudyDisplay.from_estimator(model, "event_time", ax=Figure().subplots()).ax_
    first, *others, last = (label.get_text() for label in ax.get_xticklabels())
    assert (first, last) == ("\u2264-10", "\u22659")
    assert len(others) < 10


def test_comparisons():
    base = ClusteredDiD(formula=FORMULA, treatment="post")
    grid = {"sample_weight": [None, "w"], "method": ["CR2", "CR3"]}
    table = compare_models(fit_grid(base, grid, PANEL, groups="unit"), "post")
    assert_allclose(table.std_error.iloc[-1], fit(PANEL, weights="w", method="CR3").bse_.post)
    models = {"did": fit(PANEL), "ols": ClusteredOLS(formula=FORMULA).fit(PANEL, groups="unit")}
    gap = difference_test(models, "post").iloc[0]
    assert_allclose(gap.estimate, models["ols"].params_.post - models["did"].params_.post)
    assert 0 < gap.std_error < models["did"].bse_.post
    adjusted = romano_wolf(models, "post", n_resamples=9999)
    assert adjusted.pvalue["did"] == models["did"].wild_bootstrap("post").pvalue


@pytest.mark.parametrize("formula", [None, "y ~ 1 | unit + time"])
def test_a_placebo_takes_the_place_of_the_treatment(formula):
    """It has one date, so without controls its test is that of least squares."""
    X = PANEL if formula else np.zeros((len(PANEL), 1))
    options = {"time": PANEL.time, "start": 4, "n_replications": 5, "random_state": 0}
    with holding():
        ours = placebo_test(ClusteredDiD(formula=formula), X, PANEL.y, PANEL.unit, **options)
        theirs = placebo_test(ClusteredOLS(formula=formula), X, PANEL.y, PANEL.unit, **options)
    assert_frame_equal(ours, theirs)
    with pytest.raises(ValueError, match="Set by=None"):
        placebo_test(ClusteredDiD(formula=formula, **EVENTS), X, PANEL.y, PANEL.unit, **options)


@pytest.mark.parametrize(
    ("formula", "parameters", "message"),
    [
        ("y ~ post * x | unit", {}, "also enters 'post:x'"),
        ("y ~ post + I((1 - post) * x) | unit", {}, "also enters"),
        ("y ~ post | region^post", {}, r"also enters 'region\^post'"),
        ("y ~ x | unit", {}, "treatment must be one of the regressors. Unknown term 'post'"),
        ("y ~ x", {"treatment": "Intercept"}, "not the intercept"),
        ("y ~ x", {"treatment": "x"}, "must be 0 or 1"),
        ("y ~ kind", {"treatment": "kind"}, "is a category"),
        ("y ~ i(post, ref=1)", {}, "is a category"),
        ("y ~ I(k > 50)", {"treatment": "I(k > 50)"}, "is 0 in every row"),
        ("y ~ post + i(kind)", {"by": "kind"}, "Duplicate term names"),
        (FORMULA, {"by": "post"}, "cannot also be by"),
        (FORMULA, {"by": "knd"}, "by has 'knd', which is not a column"),
        (FORMULA, {"by": ["kind", "region"]}, "one column of X"),
        (FORMULA, {"by": "cohort"}, "needs unit and time"),
        (FORMULA, EVENTS | {"window": (0, 3)}, "window must be a pair"),
        (FORMULA, EVENTS | {"window": 3}, "window must be a pair"),
        (FORMULA, EVENTS | {"baseline": "first"}, "baseline must be one of"),
    ],
)
def test_mistakes(formula, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(PANEL, formula, **parameters)


def test_a_product_may_be_the_treatment_beside_its_factors():
    data = make_panel([4] * 5 + [99] * 5).assign(
        ever=lambda d: 1 * (d.unit < 5), late=lambda d: 1 * (d.time > 3)
    )
    model = fit(data, "y ~ ever * late", treatment="ever:late")
    assert_allclose(model.params_["ever:late"], fit(data, "y ~ post | unit + time").params_.post)


@pytest.mark.parametrize("column", ["x", "post", "y", "trend"])
def test_a_missing_value_in_a_treated_row_without_a_formula(column):
    data = PANEL.assign(trend=1.0 * PANEL.time)
    data[column] = data[column].mask(data.index == 7)
    model = ClusteredDiD(treatment="post", fixed_effects=[("unit", "trend")])
    with pytest.raises(ValueError, match=f"{column}'? contains NaN in 1 row"):
        model.fit(data[["post", "x", "unit", "trend"]], data.y, data.unit)


def test_what_it_refuses():
    model, lazy = fit(PANEL), dd.from_pandas(PANEL, npartitions=2)
    assert not hasattr(model, "partial_fit")
    for call in (
        lambda: model.fit(lazy, groups="unit"),
        lambda: model.predict(lazy),
        lambda: model.marginal_effects(PANEL),
        lambda: size_check(model, "post"),
    ):
        with pytest.raises(ValueError, match="is not defined for ClusteredDiD"):
            call()
