"""ClusteredDML among scikit-learn's tools, and the rest of this package."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn import config_context
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_crse import ClusteredDML
from sklearn_crse.comparison import compare_models, difference_test, fit_grid, romano_wolf
from sklearn_crse.exceptions import ClusterLevelWarning
from sklearn_crse.simulation import monte_carlo, placebo_test
from tests.double_ml.literal_dml import DATA, Spy, fit, make_data

X = DATA[["d", "a", "b"]]


# The checks fit without groups, on data that are often degenerate.
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
@parametrize_with_checks([ClusteredDML(LinearRegression(), cv=2)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_search_over_a_pipeline_routes_groups():
    pipeline = make_pipeline(StandardScaler(), ClusteredDML(Ridge(), treatment="d", cv=2))
    grid = {"clustereddml__learner__alpha": [1e6, 0]}
    search = GridSearchCV(pipeline.set_output(transform="pandas"), grid, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        search.fit(X, DATA.y, groups=DATA.g)
    assert_allclose(search.best_estimator_[-1].tvalues_, fit("d a b", cv=2).tvalues_)


def test_a_grid_and_its_comparisons():
    grid = {"learner": [LinearRegression(), Ridge(50)], "method": ["CR2", "CR3"]}
    data = DATA[["g", "d", "a", "b"]]
    models = fit_grid(ClusteredDML(treatment="d", cv=3), grid, data, DATA.y, groups="g")
    expected = fit("d a b", learner=Ridge(50), method="CR3")
    assert_frame_equal(list(models.values())[-1].summary(), expected.summary())
    assert_allclose(compare_models(models)["std_error"].iloc[-1], expected.bse_["d"])
    pair = [fit("d a b"), fit("d a")]
    gap = difference_test(pair, "d")["estimate"].item()
    assert_allclose(gap, pair[1].params_["d"] - pair[0].params_["d"])
    assert romano_wolf(pair, "d", n_resamples=99, random_state=0)["pvalue"].max() < 0.05
    with pytest.raises(ValueError, match="Pick them by name"):
        fit_grid(ClusteredDML(treatment=1), grid, data, DATA.y, groups="g")


@pytest.mark.parametrize(
    ("columns", "parameters"),
    [
        ("d a z g", {"instruments": "z", "modifiers": "a", "fixed_effects": "g"}),
        ("t a p", {"estimand": "ATE", "propensity": "p"}),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.WeakInstrumentWarning")
def test_pickles(columns, parameters):
    model = fit(columns, weights="w", **parameters)
    report = model.report()
    saved = pickle.dumps(model.set_params(estimand="ATT", learner__fit_intercept=False))
    assert b"sklearn_crse._" not in saved
    copy, rows = pickle.loads(saved), DATA[columns.split()]
    assert copy.report() == report
    assert "LinearRegression; held-out R2" in report
    assert_series_equal(copy.learner_scores_, model.learner_scores_)
    assert_allclose(copy.predict(rows), model.predict(rows))
    assert "ClusteredDML" in estimator_html_repr(copy)


@pytest.mark.parametrize("container", [np.asarray, lambda frame: frame], ids=["array", "frame"])
def test_the_placebo_becomes_the_treatment(container):
    """The real treatment's effect is plain, so a test of it would always reject."""
    model = ClusteredDML(LinearRegression(), modifiers=[-1], cv=2)
    options = {"methods": "CR2", "n_replications": 3, "random_state": 0}
    with pytest.warns(ClusterLevelWarning, match="treatment '(placebo|x3)'"):
        table = placebo_test(model, container(X), DATA.y, DATA.g, **options)
    assert table["rejection_rate"].item() < 0.5
    known = model.set_params(estimand="ATE", propensity=0.9, modifiers=None, cv=4)
    assert placebo_test(known, container(X), DATA.y, DATA.g, **options)["n_undefined"].item() == 0
    with pytest.raises(ValueError, match="instruments=None"):
        placebo_test(ClusteredDML(instruments="b"), X, DATA.y, DATA.g, **options)


def test_monte_carlo():
    def generate(random_state):
        frame = make_data(seed=random_state)
        return frame[["z2", "a"]], frame.y + 9 * frame.z2, frame.g

    options = {"methods": "CR2", "n_replications": 3, "random_state": 0}
    table = monte_carlo(ClusteredDML(Spy(), cv=2), generate, "z2", **options)
    assert table["rejection_rate"].item() == 1
