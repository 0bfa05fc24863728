"""Bad input is refused before any learner is fitted, and what fails in trials is warned of."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, GroupShuffleSplit, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVC

from sklearn_crse import ClusteredDML
from sklearn_crse.exceptions import (
    ClusterLevelWarning,
    CollinearityWarning,
    DegenerateVarianceWarning,
    LearnerWarning,
)
from sklearn_crse.simulation import size_check
from tests.double_ml.literal_dml import DATA, Broken, Spy, fit, make_data, splits

FRAME = DATA.assign(
    one=1.0,
    lone=1 * (DATA.g == 0),
    inside=DATA.d.where(DATA.g == 0, DATA.level),
    twice=2 * DATA.d,
    holes=DATA.d.mask(DATA.z > 1),
    text="a",
    rest=(DATA.d - 3 * DATA.a + 6).astype(np.float32),
    sure=DATA.p.where(DATA.z < 1, 1),
    region=DATA.g.map("r{}".format).mask(DATA.z > 1),
    gappy=DATA.level.mask(DATA.z > 1),
)
ATE = {"estimand": "ATE", "treatment_learner": Broken()}
BAD = [
    ("d a", ATE, "'ATE' needs a treatment of 0 and 1"),
    ("d a", {"propensity": 0.5}, "propensity needs a treatment of 0 and 1"),
    ("lone a", ATE, r"no treated row to train on in fold \d \(which holds out 0"),
    ("lone a", {}, "no treated row"),
    ("d a", {"treatment_learner": LogisticRegression()}, "continuous treatment, pass a regressor"),
    ("t a", {"learner": LogisticRegression()}, "continuous outcome, pass a regressor as learner"),
    ("t a", {"treatment_learner": SVC()}, "no predict_proba"),
    *(("t a", ATE | {"propensity": p}, "strictly between 0 and 1") for p in (0, 1, np.nan, [0.5])),
    ("t a sure", ATE | {"propensity": "sure"}, r"'sure' does not in \d+ rows, such as 1"),
    ("t a z", {"propensity": 0.5, "instruments": "z"}, "Leave out propensity"),
    *(
        ("t a z", ATE | {name: "z"}, f"{name} needs estimand='slope'")
        for name in ("instruments", "modifiers", "fixed_effects")
    ),
    ("t arm a", ATE | {"treatment": ["t", "arm"]}, "Several treatments"),
    ("d a", {"treatment": []}, "empty list"),
    ("d a", {"treatment": "q"}, "treatment has 'q', which is not a column"),
    ("d a", {"instruments": "d"}, "two roles"),
    ("d z", {"instruments": "z", "modifiers": "z"}, "two roles"),
    ("d text", {"modifiers": "text"}, "holds text"),
    ("holes a", {}, r"'holes' contains NaN in \d+ rows. Drop"),
    ("one a", {}, "'one' has no variation beyond a constant"),
    ("d twice a", {"treatment": [0, 1]}, "'twice' has no variation"),
    ("arm a g", {"fixed_effects": "g"}, "'arm' has no variation beyond the fixed effects"),
    ("inside a g", {"fixed_effects": "g"}, r"varies within only one cluster \(0\)"),
    ("d level g", {"fixed_effects": "g", "instruments": "level"}, "'level' is spanned"),
    ("d d2 z", {"treatment": [0, 1], "instruments": "z"}, "too few instruments"),
    ("d a", {"cv": KFold(3)}, "cv splits 9 clusters"),
    ("d a", {"cv": GroupShuffleSplit(2, random_state=0)}, "exactly once"),
    ("d a", {"cv": splits(DATA)[:2]}, r"never tests \d+ rows"),
    ("d a", {"cv": splits(DATA) * 2}, f"repeats the test of {len(DATA)} rows"),
    ("d a", {"cv": 1}, "at least 2"),
    ("d a", {"cv": None}, "cv must be a number of folds"),
    ("d a", {"n_repeats": 0}, "n_repeats"),
    ("d a", {"estimand": "LATE"}, "estimand must be"),
    ("d a", {"method": "HC2"}, "HC2"),
    ("d a", {"learner": Ridge}, "such as Ridge"),
    ("d a", {"learner": FrozenEstimator(Spy())}, "frozen"),
    ("d a", {"treatment_learner": KNeighborsRegressor(), "weights": "w"}, "no sample_weight"),
]


@pytest.mark.parametrize(("columns", "parameters", "message"), BAD, ids=[row[2] for row in BAD])
def test_bad_input(columns, parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(columns, FRAME, **{"learner": Broken()} | parameters)


def test_what_is_not_defined():
    model, X = ClusteredDML(Broken()), DATA[["d", "a"]]
    with pytest.raises(ValueError, match="multi-way clustering is not defined for ClusteredDML"):
        model.fit(X, DATA.y, DATA[["g", "year"]])
    with pytest.raises(ValueError, match="only one cluster"):
        model.fit(X, DATA.y, FRAME.one)
    with pytest.raises(TypeError, match="default learners need dense data"):
        ClusteredDML().fit(sparse.csr_array(X), DATA.y, DATA.g)
    assert not hasattr(model, "partial_fit")
    with pytest.raises(ValueError, match="size_check is not defined"):
        size_check(fit("d a"), "d")
    with pytest.raises(ValueError, match="first_stage needs instruments"):
        fit("d a").first_stage()


def test_predict_checks_the_treatment():
    model, X = fit("t a", estimand="ATT", propensity=0.5), DATA[["t", "a"]]
    for value, message in [(2, "0 and 1"), (np.nan, "contains NaN")]:
        with pytest.raises(ValueError, match=message):
            model.predict(X.assign(t=value))


class Lost(Spy):
    def predict(self, X):
        return np.nan * super().predict(X)


@pytest.mark.parametrize(("learner", "text"), [(Broken(), "was fitted"), (Lost(), "predicted NaN")])
def test_a_learners_error_names_its_target_and_fold(learner, text):
    with pytest.raises((RuntimeError, ValueError), match=f"(?s){text}.*'d' in fold 1 of repeat 1"):
        fit("d a", treatment_learner=learner, n_repeats=2)


CAUTIONS = [
    *(
        (f"d a {name}", {}, ClusterLevelWarning, f"control '{name}' is .*fixed_effects.*'IK'")
        for name in ("level", "gappy", "region")
    ),
    ("d level year", {"fixed_effects": "year"}, ClusterLevelWarning, "control 'level'"),
    ("arm a", {}, ClusterLevelWarning, "treatment 'arm' .*'ATE' with the known propensity.*'IK'"),
    ("arm a", ATE | {"treatment_learner": Spy()}, ClusterLevelWarning, "treatment 'arm'"),
    ("level a", {}, ClusterLevelWarning, "treatment 'level'"),
    ("d twice", {}, LearnerWarning, "'twice' is a copy or a recoding of the treatment 'd'"),
    ("d a b rest", {}, LearnerWarning, "sum of the controls 'a', 'rest' is the treatment 'd'"),
    ("d y", {}, LearnerWarning, "'y' is a copy or a recoding of y"),
    ("d a", {"cv": GroupKFold(3), "n_repeats": 2}, LearnerWarning, "same folds in all 2"),
    (
        "d a",
        {"treatment_learner": DummyRegressor(strategy="constant", constant=9)},
        LearnerWarning,
        "'d' does much worse than the mean",
    ),
]


@pytest.mark.parametrize(("columns", "parameters", "category", "message"), CAUTIONS)
def test_a_warning_is_kept_for_the_report(columns, parameters, category, message):
    with pytest.warns(category, match=message) as caught:
        model = fit(columns, FRAME, **{"learner": Spy()} | parameters)
    report = pickle.loads(pickle.dumps(model)).report()
    assert " ".join(str(caught[0].message).split()) in " ".join(report.split())


def test_a_sparse_control_of_the_clusters_is_found():
    X = sparse.csr_array(FRAME[["d", "t", "one", "lone"]])
    with pytest.warns(ClusterLevelWarning, match="The control 'x3' is"):
        ClusteredDML(Spy(), cv=2).fit(X, DATA.y, DATA.g)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.WeakInstrumentWarning")
def test_an_instrument_is_checked_as_a_treatment_is():
    with pytest.warns(ClusterLevelWarning, match="instrument 'level'"):
        fit("d a level", instruments="level")
    with pytest.warns(LearnerWarning) as caught:
        fit("d z b", DATA.assign(b=-np.exp(DATA.z / 9)), instruments="z")
    assert sum("of the instrument 'z'" in str(each.message) for each in caught) == 2


def test_the_remedies_end_the_warnings():
    fit("d a level g", fixed_effects="g")
    fit("arm a", estimand="ATE", propensity=0.5)
    fit("arm a level", make_data(50))
    fit("d a one", FRAME)


def test_a_treatment_that_the_controls_determine_has_no_estimate():
    frame = DATA.assign(d=DATA.a + DATA.b)
    with pytest.warns(LearnerWarning), pytest.warns(CollinearityWarning):
        model = fit("d a b", frame)
    assert model.summary().isna().all(axis=None)
    assert np.isfinite(model.predict(frame[["d", "a", "b"]])).all()
    with pytest.warns(LearnerWarning, match="almost nothing of the treatment 'd': 0.0"):
        fit("d a b", frame.assign(d=frame.d + DATA.z / 100))


@pytest.mark.parametrize("parameters", [{}, {"estimand": "ATE", "propensity": 0.3}])
def test_a_constant_outcome_has_no_test(parameters):
    with pytest.warns(DegenerateVarianceWarning):
        model = fit("t a", DATA.assign(y=0.1), "w", **parameters)
    assert np.isnan([model.pvalues_["t"], model.learner_scores_.iloc[0]]).all()


def test_the_att_does_not_rest_on_the_learner_of_the_treated():
    frame = DATA.assign(y=DATA.z + 9 * DATA.t)
    options = {"learner": DummyRegressor(strategy="constant", constant=0), "propensity": 0.5}
    fit("t a", frame, estimand="ATT", **options)
    with pytest.warns(LearnerWarning, match=r"'y\[t=1\]' does much worse"):
        fit("t a", frame, estimand="ATE", **options)


def test_only_what_the_effects_leave_is_judged():
    """The learners of y miss its levels badly, and those of d find nearly all of its variance."""
    frame = DATA.assign(y=DATA.y + 50 * np.sin(DATA.g), d=DATA.d + 100 * DATA.level)
    model = fit("d level g", frame, fixed_effects="g", learner=LinearRegression())
    assert model.learner_scores_["d"] > 0.99
    with pytest.warns(LearnerWarning, match="almost nothing.*within the fixed effects"):
        fit("d a g", DATA.assign(d=DATA.a + DATA.level + DATA.z / 99), fixed_effects="g")
