from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import metrics as m

from sklearn_crse import exceptions
from sklearn_crse.metrics import clustered_score
from sklearn_crse.plotting import IntervalDisplay
from tests.metrics.literal_scores import (
    changes_of,
    first,
    jackknife,
    literal_score,
    make_rows,
    pvalue,
)

Y, CHANCES, GROUPS, WEIGHTS = make_rows()
MODELS = {"a": CHANCES[:, 1], "b": np.random.default_rng(1).random(len(Y))}
GUESS = CHANCES.argmax(axis=1)
ARGUMENTS = {"y_true": Y, "predictions": MODELS, "groups": GROUPS, "metric": "roc_auc"}


def score(**arguments):
    return clustered_score(**ARGUMENTS | arguments)


def own_mean(y, predicted, sample_weight=None):
    return np.average(abs(y - predicted), weights=sample_weight)


def test_a_difference_is_paired_and_alone_has_a_test():
    table = score(baseline="a")

    def gap(rows):
        a, b = (m.roc_auc_score(Y[rows], MODELS[name][rows]) for name in "ab")
        return b - a

    expected = jackknife(*changes_of(gap, GROUPS), GROUPS, np.ones(len(Y)))
    assert list(table.index) == ["a", "b", "b - a"]
    assert_allclose(first(table, 2), expected)
    assert_allclose(table["pvalue"], [np.nan, np.nan, pvalue(*expected)])
    assert_allclose(table["t"], [np.nan, np.nan, expected[0] / expected[1]])


def test_only_a_known_metric_of_a_model_is_cut_to_its_range():
    options = {"baseline": "a", "alpha": 1e-9}
    known, own = (score(metric=each, **options) for each in ("mean_absolute_error", own_mean))
    assert (own["ci_low"] < 0).all()
    assert_allclose(known["ci_low"], [0, 0, own["ci_low"].iloc[2]])
    count = score(predictions=GUESS, metric=partial(m.accuracy_score, normalize=False))
    assert count["ci_high"].item() > count["estimate"].item() == (Y == GUESS).sum()


@pytest.mark.parametrize(
    "metric", [m.average_precision_score, partial(m.roc_auc_score, max_fpr=0.3)]
)
def test_other_metrics_and_options_are_called(metric):
    table = score(predictions=MODELS["a"], metric=metric, sample_weight=WEIGHTS)
    assert_allclose(first(table), literal_score(metric, Y, MODELS["a"], GROUPS, WEIGHTS))


def test_several_outputs_and_a_namesake_of_a_known_metric():
    y = np.column_stack([Y, 1 - GUESS])
    table = score(y_true=y, predictions=CHANCES, metric="r2")
    assert_allclose(first(table), literal_score(m.r2_score, y, CHANCES, GROUPS))

    def r2_score(y, predicted):
        return own_mean(y, predicted)

    assert_allclose(score(metric=r2_score), score(metric="mean_absolute_error"))


def test_blocks_do_not_depend_on_the_order_of_rows():
    y, chances, groups, weights = make_rows(n=1500, n_clusters=500)
    labels = np.array([f"user {g}" if g % 2 else g for g in groups.tolist()], dtype=object)
    sizes = []

    def metric(y, predicted, sample_weight):
        sizes.append(len(y))
        return own_mean(y, predicted, sample_weight)

    def table(rows, metric):
        given = y[rows], chances[rows, 0], labels[rows]
        return clustered_score(*given, metric=metric, sample_weight=weights[rows])

    blocks = table(slice(None), metric)
    assert len(sizes) == 201
    assert sum(1500 - size for size in sizes) == 1500
    assert_frame_equal(blocks, table(slice(None, None, -1), metric))
    assert_allclose(
        blocks["std_error"], table(slice(None), "mean_absolute_error")["std_error"], 0.15
    )


def test_containers_labels_and_weights_give_the_same_table():
    expected = score(sample_weight=WEIGHTS)
    words = np.array(["no", "yes"])[Y]
    for changes in [
        {"y_true": pd.Series(words, dtype="category"), "predictions": pd.DataFrame(MODELS)},
        {"y_true": pl.Series(words), "predictions": pl.DataFrame(MODELS)},
        {"y_true": pd.Series(Y, dtype="Int64"), "groups": pl.Series(GROUPS + 2**60)},
        {"y_true": list(Y == 1), "groups": pd.Series([(g, "x") for g in GROUPS])},
        {"y_true": Y[:, None], "predictions": {"a": CHANCES, "b": list(MODELS["b"])}},
        {"predictions": MODELS | {"a": pl.Series(CHANCES)}},
        {"sample_weight": WEIGHTS * 1e200},
        {"sample_weight": pd.Series(WEIGHTS * 1e-200)},
    ]:
        assert_frame_equal(score(**{"sample_weight": WEIGHTS} | changes), expected)


def test_narrow_integers_do_not_wrap_round():
    narrow = score(y_true=Y.astype(np.uint8), predictions=GUESS.astype(np.uint8), metric=own_mean)
    assert_frame_equal(narrow, score(predictions=GUESS, metric=own_mean))


def test_rows_of_weight_zero_are_deleted():
    kept = (GROUPS != 1) & (np.arange(len(Y)) % 7 > 0)
    table = score(y_true=np.where(kept, Y, 2), predictions=GUESS, sample_weight=WEIGHTS * kept)
    expected = literal_score(m.roc_auc_score, Y[kept], GUESS[kept], GROUPS[kept], WEIGHTS[kept])
    assert_allclose(first(table), expected)


@pytest.mark.parametrize(
    "metric",
    [
        "roc_auc",
        "recall",
        "r2",
        "balanced_accuracy",
        "matthews_corrcoef",
        "average_precision",
        partial(m.recall_score, zero_division=0),
        lambda y, p, sample_weight: m.recall_score(y, p, sample_weight=sample_weight),
    ],
)
def test_a_cluster_that_holds_all_the_positives(metric):
    given = {"y_true": Y * (GROUPS == 4), "predictions": GUESS, "sample_weight": WEIGHTS}
    with pytest.warns(exceptions.SingleClusterWarning, match="without the cluster 14"):
        table = score(**given, groups=GROUPS + 10, metric=metric)
    assert table.notna().iloc[0].tolist() == [True] + [False] * 6


def test_an_undefined_model_spoils_only_its_own_rows():
    models = {"a": GUESS, "never": 0 * GUESS, "b": 1 - GUESS}
    with pytest.warns(exceptions.UndefinedTestWarning, match="'never'.*zero_division=0"):
        table = score(predictions=models, metric="precision", baseline="a")
    assert list(table.index[table["ci_low"].isna()]) == ["never", "never - a"]


@pytest.mark.parametrize("metric", ["roc_auc", "r2", partial(m.recall_score, zero_division=0)])
def test_no_positives(metric):
    with pytest.warns(exceptions.UndefinedTestWarning, match="y has one value"):
        assert score(y_true=0 * Y, predictions=GUESS, metric=metric).isna().all(axis=None)


def test_models_that_agree_have_no_test():
    models = {"a": MODELS["a"], "b": np.exp(MODELS["a"])}
    with pytest.warns(exceptions.DegenerateVarianceWarning, match="'b - a'"):
        table = score(predictions=models, baseline="a", sample_weight=WEIGHTS)
    assert table["std_error"].isna().tolist() == [False, False, True]
    assert table["pvalue"].isna().all()


def test_equal_changes_give_no_standard_error_even_if_they_are_not_zero():
    y, groups = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
    with pytest.warns(exceptions.DegenerateVarianceWarning):
        table = clustered_score(y, np.arange(4), groups, metric="roc_auc")
    assert_allclose(first(table), [0.75, np.nan, np.nan])


def test_no_groups():
    with pytest.warns(exceptions.NoClustersWarning):
        assert_frame_equal(score(groups=None), score(groups=np.arange(len(Y))))


def with_gap(values, gap=np.nan):
    return [gap, *values[1:]]


TEXT = np.array(["no", "yes"])
SHUFFLED = pd.Series(MODELS["a"]).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"metric": "neg_log_loss"}, "Use metric='log_loss'"),
        ({"metric": "neg_brier_score"}, "Use metric='brier_score_loss'"),
        ({"metric": "f1_macro"}, r"partial\(f1_score, average='macro'\)"),
        ({"metric": "roc_auc_ovo_weighted"}, "multi_class='ovo', average='weighted'"),
        ({"metric": "rocauc"}, "Did you mean 'roc_auc_score'"),
        ({"metric": m.get_scorer("r2")}, "not a scorer"),
        ({"metric": "max_error"}, "median or a maximum"),
        ({"metric": partial(m.median_absolute_error)}, "median or a maximum"),
        ({"metric": partial(m.r2_score, sample_weight=WEIGHTS)}, "of its own"),
        ({"metric": "confusion_matrix", "predictions": GUESS}, "one number"),
        ({"metric": lambda y, p: 0, "sample_weight": WEIGHTS}, "takes no sample_weight"),
        ({"metric": "accuracy"}, "continuous"),
        ({"metric": "accuracy", "y_true": Y.astype(str), "predictions": GUESS}, "mix text"),
        ({"metric": "f1", "y_true": TEXT[Y], "predictions": TEXT[GUESS]}, "pos_label.*partial"),
        ({"metric": "f1", "y_true": Y + GUESS, "predictions": GUESS}, "average.*partial"),
        ({"metric": "mean_poisson_deviance", "predictions": -GUESS}, "positive"),
        ({"y_true": with_gap(TEXT[Y])}, "y_true is missing.* 1 row"),
        ({"y_true": np.array(with_gap(Y))}, "y_true contains NaN in 1 row"),
        ({"predictions": {"a": with_gap(GUESS, np.inf)}}, r"predictions\['a'\] contains infinity"),
        ({"groups": with_gap(GROUPS, None)}, "groups is missing"),
        ({"sample_weight": with_gap(WEIGHTS)}, "sample_weight contains NaN"),
        ({"sample_weight": -WEIGHTS}, "negative"),
        ({"sample_weight": 0 * WEIGHTS}, "zero in every row"),
        ({"sample_weight": GROUPS == 2}, "1 cluster"),
        ({"groups": np.column_stack([GROUPS, Y])}, "multi-way"),
        ({"groups": GROUPS[1:]}, "y_true has 90 rows, but groups has length 89"),
        ({"predictions": GUESS[1:]}, "predictions has length 89"),
        ({"y_true": pd.Series(Y), "predictions": {"a": SHUFFLED}}, "different orders"),
        ({"groups": pd.Series(GROUPS), "predictions": SHUFFLED.to_frame()}, "different orders"),
        ({"predictions": {}}, "empty"),
        ({"predictions": np.column_stack(list(MODELS.values()))}, "for two models a dict"),
        ({"predictions": pd.DataFrame(CHANCES, columns=["a", "a"])}, "Two rows"),
        ({"baseline": "c"}, "'a', 'b'"),
        ({"baseline": GUESS}, "name of a model"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        score(**arguments)


def test_the_display_draws_a_table_of_scores():
    table = score(baseline="a")
    ax = IntervalDisplay(table).plot().ax_
    assert [text.get_text() for text in ax.get_yticklabels()] == ["a", "b", "b - a"]
    assert ax.get_xlabel() == "roc_auc_score"
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(ends, table[["ci_low", "ci_high"]])
    table = score(predictions={"a": MODELS["b"], "b": MODELS["a"]}, baseline="a")
    assert IntervalDisplay(table).plot().ax_.get_xlim()[0] <= 0 < table["ci_low"].min()
