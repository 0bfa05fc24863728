"""Each fast formula against calling scikit-learn's function once for each cluster."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import metrics as m

from sklearn_crse import ClusteredOLS
from sklearn_crse.exceptions import PrecisionWarning
from sklearn_crse.metrics import _averaging, clustered_score
from sklearn_crse.metrics._formulas import margins
from tests.metrics.literal_scores import first, literal_score, make_rows

NAMES = np.array(["well", "ill", "dead", "away"])
NUMBERS = [
    m.mean_squared_error,
    m.root_mean_squared_error,
    m.mean_squared_log_error,
    m.root_mean_squared_log_error,
    m.mean_absolute_error,
    m.mean_absolute_percentage_error,
    partial(m.mean_pinball_loss, alpha=0.8),
    m.mean_poisson_deviance,
    m.mean_gamma_deviance,
    *(partial(m.mean_tweedie_deviance, power=power) for power in (-1, 0, 1.5, 3)),
    partial(m.r2_score, multioutput="uniform_average"),
]
ANY_CLASSES = [
    m.accuracy_score,
    m.zero_one_loss,
    m.hamming_loss,
    m.balanced_accuracy_score,
    partial(m.balanced_accuracy_score, adjusted=True),
    m.matthews_corrcoef,
    *(partial(m.cohen_kappa_score, weights=kind) for kind in (None, "linear", "quadratic")),
    partial(m.precision_score, average="macro"),
    partial(m.recall_score, average="weighted"),
    partial(m.f1_score, average="micro", labels=["ill", "dead"]),
    partial(m.f1_score, average="macro", labels=["ill", "unseen"], zero_division=1),
    partial(m.f1_score, average="macro", labels=["ill", "unseen"], zero_division=np.nan),
    partial(m.jaccard_score, average="weighted"),
]
TWO_CLASSES = [m.precision_score, m.f1_score, m.jaccard_score, partial(m.fbeta_score, beta=2)]


def label(metric):
    return f"{getattr(metric, 'func', metric).__name__}{getattr(metric, 'keywords', '')}"


@pytest.fixture(autouse=True)
def _formulas_only(monkeypatch):
    monkeypatch.delattr(_averaging, "by_calls")


def check(metric, y, predicted, groups, weights, counted=1, rtol=1e-9):
    table = clustered_score(y, predicted, groups, metric=metric, sample_weight=weights)
    expected = literal_score(metric, y, predicted, groups, weights, counted)
    assert_allclose(first(table), expected, rtol=rtol)


@pytest.mark.parametrize("metric", NUMBERS, ids=label)
def test_numbers(metric):
    y, chances, groups, weights = make_rows(n_classes=4)
    check(metric, y + 1, 5 * chances[:, 0], groups, weights)


@pytest.mark.parametrize("metric", ANY_CLASSES, ids=label)
def test_several_classes_as_text(metric):
    y, chances, groups, weights = make_rows(n_clusters=4, n_classes=4)
    check(metric, NAMES[y], NAMES[chances.argmax(axis=1)], groups, weights)


@pytest.mark.parametrize("metric", TWO_CLASSES, ids=label)
def test_two_classes(metric):
    y, chances, groups, weights = make_rows(n_clusters=4)
    guess = chances.argmax(axis=1)
    check(metric, y + 1, guess + 1.0, groups, None)  # the positive class, 1, sorts first
    check(partial(metric, pos_label="ill"), NAMES[y], NAMES[guess], groups, weights)


@pytest.mark.parametrize("positive", [0, 1])
def test_recall_takes_shares_of_the_positives(positive):
    y, chances, groups, weights = make_rows()
    metric = partial(m.recall_score, pos_label=positive)
    check(metric, y, chances.argmax(axis=1), groups, weights, counted=y == positive)


@pytest.mark.parametrize(
    "metric",
    [m.roc_auc_score, m.log_loss, m.hinge_loss, partial(m.brier_score_loss, pos_label="ill")],
    ids=label,
)
def test_scores_of_two_classes(metric):
    y, chances, groups, weights = make_rows()
    check(metric, NAMES[y], chances[:, 0], groups, weights)


@pytest.mark.parametrize("metric", [m.log_loss, m.hinge_loss, m.top_k_accuracy_score], ids=label)
def test_scores_of_several_classes_of_which_one_is_in_one_cluster(metric):
    y, chances, groups, weights = make_rows(n_classes=4)
    y[(y == 3) & (groups > 0)] = 0
    table = clustered_score(y, chances, groups, metric=metric, sample_weight=weights)
    expected = literal_score(partial(metric, labels=[0, 1, 2, 3]), y, chances, groups, weights)
    assert_allclose(first(table), expected)


def test_brier_score_of_several_classes():
    y, chances, groups, _ = make_rows(n_classes=3)
    losses = ((np.eye(3)[y] - chances) ** 2).sum(axis=1)
    table = clustered_score(y, chances, groups, metric="brier_score_loss")
    assert_allclose(first(table), literal_score(lambda _, p: p.mean(), y, losses, groups))


def test_an_average_is_over_the_classes_that_are_left(monkeypatch):
    monkeypatch.setattr(margins, "_CELLS", 7)  # several batches of clusters
    y, chances, groups, weights = make_rows()
    guess = chances.argmax(axis=1)
    y[np.flatnonzero(groups == 3)[:2]] = guess[np.flatnonzero(groups == 3)[0]] = 2
    for metric in (partial(m.f1_score, average="macro"), m.balanced_accuracy_score):
        check(metric, y, guess, groups, weights)


@given(st.integers(0, 10**6), st.sampled_from([2, 5, 10**9]), st.booleans())
def test_auc_with_any_ties(seed, n_values, weighted):
    y, _, groups, weights = make_rows(n_clusters=3, seed=seed)
    scores = np.random.default_rng(seed).integers(n_values, size=len(y)) + (groups == 1) * y
    check(m.roc_auc_score, y, scores, groups, weights if weighted else None)


def test_an_unweighted_mean_is_cr2_with_bm():
    y, chances, groups, _ = make_rows(n=2000, n_clusters=300)
    table = clustered_score(y, chances[:, 0], groups, metric="mean_absolute_error", alpha=0.1)
    ols = ClusteredOLS(fit_intercept=False).fit(np.ones((2000, 1)), abs(y - chances[:, 0]), groups)
    columns = ["estimate", "std_error", "dof", "ci_low", "ci_high"]
    assert_allclose(table[columns], ols.summary(alpha=0.1)[columns])


@pytest.mark.parametrize("metric", ["roc_auc", "r2", "root_mean_squared_error", "f1"])
def test_a_cluster_with_nearly_all_the_weight(metric):
    y, chances, groups, weights = make_rows()
    function = getattr(m, metric, None) or getattr(m, f"{metric}_score")
    predicted = chances.argmax(axis=1) if metric == "f1" else chances[:, 1]
    check(function, y, predicted, groups, weights * np.where(groups == 2, 1e6, 1), rtol=1e-6)


def test_a_mean_keeps_its_digits_beside_a_huge_weight():
    y, chances, groups, _ = make_rows()
    weights, errors = np.where(groups == 2, 1e15, 1), abs(y - chances[:, 0])
    with pytest.warns(PrecisionWarning, match="the cluster 2"):
        table = clustered_score(
            y, chances[:, 0], groups, metric="mean_absolute_error", sample_weight=weights
        )
    w, e = (np.array(list(map(Fraction, values))) for values in (weights, errors))
    p = np.array([w[groups == g].sum() / w.sum() for g in range(6)])
    d = np.array([w @ e / w.sum() - w[r] @ e[r] / w[r].sum() for r in groups != np.c_[:6]])
    terms = (1 - p) * d - p * ((1 - p) @ d)
    assert_allclose(table["std_error"], float(sum(terms**2 / (1 - p))) ** 0.5, rtol=1e-9)


@pytest.mark.parametrize("metric", [m.r2_score, m.root_mean_squared_error], ids=label)
def test_a_huge_mean_and_a_wild_cluster(metric):
    y, chances, groups, weights = make_rows()
    score = partial(clustered_score, groups=groups, metric=metric, sample_weight=weights)
    fitted = (chances[:, 1] * 64).round() / 64
    assert_allclose(first(score(y + 2.0**40, fitted + 2.0**40)), first(score(y, fitted)), 1e-10)
    check(metric, y + 1e9 * (groups == 1), fitted + 0.9e9 * (groups == 1), groups, weights)
