"""What the learners are given, and what the results may not depend on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn import config_context
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import Ridge, SGDRegressor
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    StratifiedGroupKFold,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crse import ClusteredDML
from sklearn_crse._learners.ordering import canonical_order, sort_keys
from sklearn_crse._learners.seeding import seeded
from sklearn_crse._models.double_ml.controls import for_default_learner, text_levels
from tests.double_ml.literal_dml import DATA, Spy, fit, make_data, splits

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.ClusterLevelWarning")
SGD = SGDRegressor(max_iter=3, tol=None)  # it visits the rows by position, in a seeded shuffle


class Memory(Spy):
    """It knows the mean of each cluster that it saw, and says zero for any other."""

    def predict(self, X):
        means = pd.Series(self.y_).groupby(self.X_["g"].to_numpy()).mean()
        return X["g"].map(means).fillna(0)


@pytest.mark.parametrize(
    "cv", [4, 50, GroupKFold(3), LeaveOneGroupOut(), splits(DATA)], ids=range(5)
)
def test_no_learner_predicts_a_cluster_that_it_saw(cv):
    model = fit("d g", learner=Memory(), cv=cv, n_repeats=2 if cv == 4 else 1)
    assert_allclose(model.params_["d"], np.polyfit(DATA.d, DATA.y, 1)[0])
    nothing = 1 - (DATA.y**2).mean() / DATA.y.var(ddof=0)
    assert_allclose(model.learner_scores_["y"], nothing)


def held_out_clusters(model, target="y"):
    return [set(DATA.g) - set(spy.groups_) for spy in model.estimators_[target]]


def test_a_number_of_folds_is_dealt_evenly_from_the_seed():
    first, again, other = (
        held_out_clusters(fit("d a", learner=Spy(), cv=4, random_state=seed)) for seed in (0, 0, 1)
    )
    assert first == again != other
    assert sorted(map(len, first)) == [2, 2, 2, 3]
    assert sorted(map(len, held_out_clusters(fit("d a", learner=Spy(), cv=50)))) == [1] * 9


@pytest.mark.parametrize("cv", [2, StratifiedGroupKFold(2)], ids=["number", "splitter"])
def test_two_treated_clusters_are_never_in_one_fold(cv):
    frame = DATA.assign(arm=1 * (DATA.g < 2))
    for seed in range(6):
        model = fit("arm a", frame, learner=Spy(), cv=cv, random_state=seed)
        assert [len(fold & {0, 1}) for fold in held_out_clusters(model)] == [1, 1]


@pytest.mark.parametrize("controls", ["a b", "t year"])
@pytest.mark.parametrize("cv", [3, GroupKFold(3)], ids=["number", "splitter"])
def test_the_order_of_rows_does_not_matter(cv, controls):
    frame = DATA.assign(g=DATA.g.map("c{}".format), d=DATA.d.round(), y=DATA.y.round())
    first, second = (
        fit(f"d {controls}", rows, "w", learner=SGD, cv=cv).summary()
        for rows in (frame, frame.sample(frac=1, random_state=0))
    )
    assert_frame_equal(first, second, check_exact=True)


def test_nor_does_it_without_groups_or_behind_a_scaler():
    learner = HistGradientBoostingRegressor(max_iter=3, early_stopping=True)
    model = make_pipeline(StandardScaler(), ClusteredDML(learner, cv=2, method="HC2"))
    first, second = (
        model.fit(rows[["d", "a"]], rows.y)[-1].summary() for rows in (DATA, DATA[::-1])
    )
    assert_frame_equal(first, second, rtol=1e-9)


@settings(max_examples=20)
@given(st.data())
def test_any_order_of_a_table_has_one_canonical_form(data):
    cells = st.integers(0, 2), st.sampled_from([0.5, 2, np.nan]), st.sampled_from(["a", 1, None])
    rows = data.draw(st.lists(st.tuples(*cells, st.sampled_from([[1], [2]])), min_size=1))
    forms = []
    for each in (rows, data.draw(st.permutations(rows))):
        table = pd.DataFrame(each, dtype=object).astype({0: int, 1: float})
        codes = np.unique(table[0], return_inverse=True)[1]
        forms.append(table.take(canonical_order(codes, sort_keys(table, np.arange(len(table))))))
    assert forms[0][0].is_monotonic_increasing
    assert_frame_equal(*(form.reset_index(drop=True) for form in forms))


def test_a_learner_does_not_get_its_rows_sorted_by_value():
    (spy, *_) = fit("d a", learner=Spy()).estimators_["d"]
    rises = np.diff(spy.y_) > 0
    assert 0.4 < rises.mean() < 0.6


def test_n_jobs_does_not_matter():
    search = GridSearchCV(SGD, {"alpha": [1e-4, 1e-3]}, cv=KFold(2, shuffle=True))
    with parallel_config("threading"):
        one, two = (fit("d a b", learner=search, cv=2, n_jobs=n).summary() for n in (1, 2))
    assert_frame_equal(one, two, check_exact=True)


def test_only_what_lacks_a_seed_gets_one():
    search = GridSearchCV(
        make_pipeline(Spy()), {"spy": [Spy(), Spy(random_state=3)]}, cv=KFold(2, shuffle=True)
    )
    copy = seeded(search, 7)
    parts = [copy.estimator[0], *copy.param_grid["spy"], copy.cv]
    assert [part.random_state for part in parts] == [7, 7, 3, 7]
    assert search.cv.random_state is search.param_grid["spy"][0].random_state is None


@pytest.mark.parametrize("cv", [3, GroupKFold(3), splits])
def test_rows_of_weight_zero_are_as_if_deleted(cv):
    frame = DATA.assign(w=DATA.w * (DATA.g != 4) * (DATA.z < 1))
    first, second = (
        fit("d a g", rows, "w", learner=SGD, fixed_effects="g", cv=cv(rows) if callable(cv) else cv)
        for rows in (frame, frame[frame.w > 0])
    )
    assert_frame_equal(first.summary(), second.summary())
    assert first.n_clusters_ == 8


def test_controls_reach_the_learners_as_they_came():
    frame = DATA.assign(text=DATA.year.map({0: "x", 1: "y"}), a=DATA.a.mask(DATA.z > 1))
    frame = frame.assign(kind=frame.year.astype("category"), w=frame.w * 1e9)
    model = fit("text d a z kind g", frame, "w", learner=Spy(), treatment="d", fixed_effects="g")
    for spy in model.estimators_["y"]:
        rows, means = frame.loc[spy.X_.index], frame.groupby("g")[["a", "z"]].transform("mean")
        expected = rows[["text", "a", "z", "kind"]].join(means.add_suffix("_mean_by_g"))
        assert_frame_equal(spy.X_, expected)
        assert_allclose(spy.weights_, rows.w / rows.w.mean())
        assert_array_equal([spy.y_, spy.groups_], [rows.y, rows.g])


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_gets_the_groups_of_its_training_rows(routing):
    pipeline = make_pipeline(StandardScaler(), Ridge())
    search = GridSearchCV(pipeline, {"ridge__alpha": [1]}, cv=LeaveOneGroupOut())
    with config_context(enable_metadata_routing=routing):
        model = fit("d a", make_data(4), "w", learner=search, cv=2)
    assert [each.n_splits_ for each in model.estimators_["d"]] == [2, 2]


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame, list])
def test_other_containers(container):
    X, ridge = DATA[["a", "d", "g"]], Ridge(tol=1e-12)
    expected = fit("a d g", learner=ridge, treatment="d", fixed_effects="g")
    table = container(X.to_numpy())
    model = ClusteredDML(ridge, treatment=1, fixed_effects=2, cv=3).fit(table, DATA.y, DATA.g)
    assert_allclose(model.summary(), expected.summary(), rtol=1e-6)
    assert_allclose(model.predict(table), expected.predict(X), atol=1e-7)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
def test_the_default_learners_take_text_and_missing_values():
    text = DATA.year.map({0: "x", 1: "y", 2: "z"})
    frame = DATA.assign(text=text, y=DATA.z + 9 * (text == "y"), a=DATA.a.where(DATA.g == 0))
    model = fit("t text a", frame, learner=None, estimand="ATE", cv=2)
    kinds = [type(learners[0]) for learners in model.estimators_.values()]
    assert kinds == [HistGradientBoostingRegressor] * 2 + [HistGradientBoostingClassifier]
    assert model.estimators_["t"][0].is_categorical_.tolist() == [True, False]
    new = pd.DataFrame({"t": 1, "text": ["new", None], "a": 0.0})
    assert_allclose(*model.predict(new))


def test_a_column_of_an_array_that_holds_no_value():
    X = DATA[["d", "a"]].assign(empty=np.nan).to_numpy()
    with_it, without = (ClusteredDML(cv=2).fit(each, DATA.y, DATA.g) for each in (X, X[:, :2]))
    assert_frame_equal(with_it.summary(), without.summary())


def test_the_default_learner_gets_the_commonest_levels_and_dates_as_numbers():
    days = pd.to_datetime(np.arange(302), unit="D")
    frame = pd.DataFrame({"id": [*map(str, range(300)), "299", None], "day": days})
    coded = for_default_learner(frame, text_levels(frame))
    assert len(coded["id"].cat.categories) == 255
    assert coded["id"].iloc[-2] == "299"
    assert_allclose(coded["day"], 86400 * np.arange(302))
