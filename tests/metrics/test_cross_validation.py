from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn import metrics as m
from sklearn import model_selection as ms
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, RidgeClassifier
from sklearn.naive_bayes import GaussianNB

from sklearn_crse import ClusteredLogit, ClusteredOLS
from sklearn_crse.exceptions import DegenerateVarianceWarning, SingleClusterWarning
from sklearn_crse.metrics import clustered_score, cross_val_clustered_score
from tests.metrics.literal_scores import changes_of, first, jackknife, make_rows

Y, CHANCES, GROUPS, WEIGHTS = make_rows(n=160, n_clusters=8)
X = np.column_stack([CHANCES[:, 1], np.random.default_rng(0).normal(size=len(Y))])
WORDS = np.array(["well", "ill"])[Y]
ARGUMENTS = {"estimators": GaussianNB(), "X": X, "y": Y, "groups": GROUPS, "cv": 3}


def score(**arguments):
    return cross_val_clustered_score(**ARGUMENTS | {"metric": "roc_auc"} | arguments)


def literal(metric, predict, cv, y=Y):
    """The weighted average of the folds' scores, worked out again without each cluster."""
    folds = [
        (test, predict(GaussianNB().fit(X[train], y[train], sample_weight=WEIGHTS[train])))
        for train, test in cv.split(X, y, GROUPS)
    ]

    def average(rows):
        left = [(test[rows[test]], p) for test, p in folds if rows[test].any()]
        scores = [metric(y[test], p[test], sample_weight=WEIGHTS[test]) for test, p in left]
        return np.average(scores, weights=[WEIGHTS[test].sum() for test, _ in left])

    times_tested = np.bincount(np.concatenate([test for test, _ in folds]), minlength=len(y))
    return jackknife(*changes_of(average, GROUPS), GROUPS, WEIGHTS * times_tested)


@pytest.mark.parametrize(
    "cv",
    [
        ms.GroupKFold(3),
        ms.LeaveOneGroupOut(),
        ms.GroupShuffleSplit(3, test_size=3, random_state=0),
    ],
)
def test_against_the_definition(cv):
    expected = literal(m.roc_auc_score, lambda model: model.predict_proba(X)[:, 1], cv)
    assert_allclose(first(score(cv=cv, sample_weight=WEIGHTS)), expected)


@pytest.mark.parametrize(
    ("metric", "column"),
    [
        (partial(m.average_precision_score, pos_label="ill"), 0),
        (partial(m.brier_score_loss, pos_label="ill"), 0),
        (m.log_loss, 1),
    ],
)
def test_the_positive_class(metric, column):
    cv = ms.GroupKFold(3)
    expected = literal(metric, lambda model: model.predict_proba(X)[:, column], cv, WORDS)
    assert_allclose(first(score(y=WORDS, metric=metric, sample_weight=WEIGHTS)), expected)


def test_responses():
    assert_frame_equal(score(y=WORDS, metric="brier_score_loss"), score(metric="brier_score_loss"))
    ridge = partial(score, estimators=RidgeClassifier(alpha=1e-9))
    assert_frame_equal(ridge(y=WORDS), score(estimators=LinearRegression()))
    assert_frame_equal(  # the default pos_label, 1, is the first of these classes
        ridge(y=2 - Y, metric="average_precision"), ridge(metric="average_precision")
    )
    assert_allclose(score(response_method="predict"), score(metric="balanced_accuracy"))
    own = score(metric=lambda y, p: m.roc_auc_score(y, p), response_method="predict_proba")
    assert_allclose(first(own), first(score()))


def test_a_mean_of_losses_is_that_of_the_pooled_predictions():
    pooled = ms.cross_val_predict(LinearRegression(), X, Y, groups=GROUPS, cv=ms.GroupKFold(3))
    table = score(estimators=LinearRegression(), metric="mean_squared_error")
    assert_frame_equal(table, clustered_score(Y, pooled, GROUPS, metric="mean_squared_error"))


def test_a_constant_classifier_has_an_auc_of_a_half():
    with pytest.warns(DegenerateVarianceWarning, match="'none'"):
        table = score(estimators={"none": DummyClassifier(), "b": GaussianNB()}, baseline="none")
    assert_allclose(table.loc["none", "estimate"], 0.5)
    assert_allclose(first(table, 2), first(score()) - [0.5, 0, 0])


def test_a_class_that_some_folds_never_see():
    y = np.where((GROUPS == 0) & (Y == 0), -1, Y)
    table = score(y=y, metric="log_loss")
    with pytest.warns(RuntimeWarning, match="classes in training fold"):
        pooled = ms.cross_val_predict(
            GaussianNB(), X, y, groups=GROUPS, cv=ms.GroupKFold(3), method="predict_proba"
        )
    assert_frame_equal(table, clustered_score(y, pooled, GROUPS, metric="log_loss"))
    with pytest.raises(ValueError, match="must score each of the classes"):
        score(estimators=RidgeClassifier(), y=y, metric="hinge_loss")


def test_an_auc_of_several_classes_takes_probabilities():
    y, model, cv = np.arange(len(Y)) % 3, LinearDiscriminantAnalysis(), ms.GroupKFold(2)
    table = score(estimators=model, y=y, cv=cv, metric=partial(m.roc_auc_score, multi_class="ovr"))
    scores = ms.cross_val_score(model, X, y, groups=GROUPS, cv=cv, scoring="roc_auc_ovr")
    sizes = [len(test) for _, test in cv.split(X, y, GROUPS)]
    assert_allclose(table["estimate"], np.average(scores, weights=sizes))


def test_rows_containers_and_splits_give_the_same_table():
    fit = partial(score, estimators=ClusteredOLS(), metric="r2")
    expected, order = fit(), np.random.default_rng(0).permutation(len(Y))
    splits = list(ms.GroupKFold(3).split(X, Y, GROUPS))
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y, "g": GROUPS.astype(str)}).iloc[order]
    formula = ClusteredOLS(formula="y ~ a + b")
    for changes in [
        {"X": frame, "y": frame["y"], "groups": frame["g"], "estimators": formula},
        {"X": pl.DataFrame(X), "y": pl.Series(Y), "groups": pl.Series(GROUPS)},
        {"X": sparse.coo_array(X), "cv": iter(splits)},
        {"X": X.tolist(), "y": Y.tolist()},
    ]:
        assert_frame_equal(fit(**changes), expected)
    linear, given = KernelRidge(kernel="linear"), KernelRidge(kernel="precomputed")
    assert_frame_equal(fit(estimators=given, X=X @ X.T), fit(estimators=linear))


@pytest.mark.parametrize("cv", [3, ms.GroupKFold(3)])
def test_rows_of_weight_zero_are_deleted(cv):
    kept = (GROUPS != 1) & (np.arange(len(Y)) % 5 > 0)
    fit = partial(score, estimators=ClusteredLogit(), cv=cv)
    expected = fit(X=X[kept], y=Y[kept], groups=GROUPS[kept], sample_weight=WEIGHTS[kept])
    assert_frame_equal(fit(sample_weight=WEIGHTS * kept), expected)


def test_blocks_across_folds():
    y, chances, groups, _ = make_rows(n=900, n_clusters=300)
    fit = partial(score, estimators=LinearRegression(), X=chances, y=y, groups=groups)
    own, exact = fit(metric=lambda y, p: np.mean((y - p) ** 2)), fit(metric="mean_squared_error")
    assert_allclose(own["estimate"], exact["estimate"])
    assert_allclose(own["std_error"], exact["std_error"], rtol=0.15)


def test_a_cluster_that_holds_the_positives_of_its_fold():
    with pytest.warns(SingleClusterWarning, match="the cluster 1,.*fewer folds"):
        table = score(y=Y * (GROUPS != 0), cv=ms.PredefinedSplit(GROUPS // 2))
    assert table["std_error"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cv": ms.KFold(3)}, "cv splits 8 clusters"),
        ({"cv": [(np.arange(10), np.arange(10, 160))]}, "cv splits"),
        ({"cv": [(np.flatnonzero(GROUPS), np.flatnonzero(GROUPS == 0))]}, "tests on 1 cluster"),
        ({"cv": iter([])}, "used up"),
        ({"cv": 9}, "8 clusters"),
        ({"cv": 1}, "at least 2"),
        ({"cv": "group"}, "number of folds"),
        ({"cv": 8, "y": Y * (GROUPS != 3)}, "holds out 3,.*fewer folds"),
        ({"cv": 8, "y": Y * (GROUPS != 3), "metric": lambda y, p: m.log_loss(y, p)}, "fewer folds"),
        ({"estimators": [GaussianNB()]}, "dict of name to estimator"),
        ({"estimators": RidgeClassifier(), "metric": "log_loss"}, "no predict_proba"),
        ({"estimators": LinearDiscriminantAnalysis(), "sample_weight": 2}, "no sample_weight"),
        ({"response_method": "transform"}, "response_method must be"),
        ({"y": None}, "y is None"),
        ({"y": Y[1:]}, "y has length 159"),
        ({"y": pd.Series(Y), "groups": pd.Series(GROUPS)[::-1]}, "different orders"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        score(**arguments)
