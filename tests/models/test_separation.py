"""Rows that are fitted perfectly, against a linear program."""

import pickle
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredLogit, ClusteredOLS, ClusteredPoisson, exceptions
from tests.literal import dummies
from tests.literal_models import make_outcomes, separated_rows
from tests.samples import assert_same_results

FRAME = make_outcomes()
BOTH = pytest.mark.parametrize("family", ["binary", "count"])
QUIET = pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")


def fit(family, right, frame, groups="g", **more):
    kind = ClusteredLogit if family == "binary" else ClusteredPoisson
    return kind(formula=f"{family} ~ {right}", **more).fit(frame, groups=groups)


def mean_of(model, X):
    return model.predict_proba(X)[:, 1] if hasattr(model, "classes_") else model.predict(X)


def check_random_design(seed, family):
    """Few rows, sparse columns and small levels, in which separation of every kind is common."""
    rng = np.random.default_rng(seed)
    n, effects = rng.integers(15, 60), ["p", "q"][: rng.integers(3)]
    X = rng.integers(-2, 3, (n, 4)) * (rng.random((n, 4)) < [0.1, 0.2, 0.5, 1])
    X = X * rng.lognormal(size=(n, 4)) if seed % 2 else X
    y = (rng.logistic(size=n) < X[:, 3] - 1) * (1 if family == "binary" else rng.integers(1, 9, n))
    y[:2] = 0, 1
    frame = pd.DataFrame(X, columns=list("abcd")).assign(
        p=rng.integers(0, 6, n), q=rng.integers(0, 4, n), g=np.arange(n) % 5, **{family: y}
    )
    model = fit(family, "a + b + c + d | " + (" + ".join(effects) or "0"), frame)
    columns = np.hstack([np.ones((n, 1)), X, *(dummies(frame[e]) for e in effects)])
    expected = separated_rows(columns, 2.0 * y - 1 if family == "binary" else -1.0 * (y == 0))
    assert np.isfinite(model.coef_).all()
    if expected.all():
        assert (model.n_separated_, model.score(frame)) == (0, 1)
        assert model.pvalues_.isna().all()
        return
    assert model.n_separated_ == expected.sum()
    residuals = y - mean_of(model, frame)
    assert_allclose(residuals[expected], 0, atol=1e-9)
    assert_allclose(residuals @ columns, 0, atol=1e-6)
    ranks = [np.linalg.matrix_rank(np.delete(columns[~expected], j, 1)) for j in range(1, 5)]
    if (X.any(axis=0)).all() and np.linalg.matrix_rank(columns) == 4 + np.linalg.matrix_rank(
        np.delete(columns, range(1, 5), 1)
    ):
        finite = np.array(ranks) < np.linalg.matrix_rank(columns[~expected])
        assert model.params_[list("abcd")].notna().tolist() == finite.tolist()


@QUIET
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["binary", "count"]))
def test_the_rows_are_those_that_a_linear_program_finds(seed, family):
    check_random_design(seed, family)


@BOTH
def test_a_level_without_events_counts_in_neither_n_nor_g(family):
    frame = FRAME.assign(**{family: FRAME[family] * (FRAME.g != 1)})
    with pytest.warns(exceptions.SeparationWarning, match="14 separated rows"):
        model = fit(family, "a + b | g + t", frame)
    assert_same_results(
        model, fit(family, "a + b | g + t", frame[frame.g != 1]), 1e-7, ("iid", "CR2")
    )
    assert (model.n_separated_, model.n_clusters_) == (14, 6)
    opened = pickle.loads(pickle.dumps(model))
    assert mean_of(opened, frame[frame.g == 1]).max() < 1e-12
    assert "Rows separated: 14" in " ".join(opened.report().split())


@BOTH
@pytest.mark.parametrize("lazy", [False, True])
def test_a_separated_reference_level_leaves_only_differences(family, lazy):
    frame = FRAME.assign(**{family: FRAME[family] * (FRAME.h != 0)}).sort_values(
        "h", ignore_index=True
    )
    rows = (
        pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=6) if lazy else frame
    )
    with pytest.warns(exceptions.SeparationWarning, match="no finite estimate of 'Intercept', 'C"):
        model = fit(family, "a + C(h)", rows)
    rest = fit(family, "a + C(h)", frame[frame.h != 0])
    assert list(model.summary().dropna(how="all").index) == ["a"]
    assert_allclose(model.t_test("a"), rest.t_test("a"), rtol=1e-7)
    difference = model.t_test({"C(h)[T.4]": 1, "C(h)[T.1]": -1})
    assert_allclose(difference, rest.t_test("C(h)[T.4]"), rtol=1e-7)
    with pytest.raises(ValueError, match="no finite estimate"):
        model.t_test("C(h)[T.1]")
    with pytest.warns(exceptions.CollinearityWarning, match="separated rows"):
        assert (model.predict_mean(frame)["estimate"].isna() == (frame.h == 0)).all()
    with pytest.warns(exceptions.CollinearityWarning, match="no finite estimate"):
        effects = model.marginal_effects(frame)["estimate"].dropna()
    kept = rest.marginal_effects(frame[frame.h != 0], "a")["estimate"] * (frame.h != 0).mean()
    pd.testing.assert_series_equal(effects, kept)


def test_a_collinear_column_is_not_taken_for_separation():
    frame = FRAME.assign(twice=2 * FRAME.a, rare=1.0 * (FRAME["count"] == 0) * (FRAME.h == 0))
    with pytest.warns(exceptions.InferenceWarning) as caught:
        model = fit("count", "a + twice + rare", frame)
    assert ["'twice'" in str(each.message) for each in caught] == [False, True]
    assert model.params_.isna().tolist() == [False, False, True, True]
    assert model.coef_[1] == 0 > model.coef_[2]


def test_a_far_outlier_is_not_taken_for_separation():
    frame = FRAME.copy()
    frame.loc[0, ["c", "binary"]] = 1e8, 1
    assert fit("binary", "a + c", frame, method="iid").n_separated_ == 0


@pytest.mark.parametrize("right", ["a", "b | side"])
def test_when_every_row_is_separated_none_is_dropped(right):
    frame = FRAME.assign(binary=FRAME.a > 0, side=FRAME.a > 0)
    with pytest.warns(exceptions.InferenceWarning) as caught:
        model = fit("binary", right, frame)
    assert caught[0].category is exceptions.SeparationWarning
    assert (model.n_obs_, model.n_separated_, model.score(frame)) == (len(frame), 0, 1)
    assert model.bse_.isna().all()


def test_small_levels_are_warned_of_in_a_logit_alone():
    frame = FRAME.assign(cell=FRAME.groupby("binary").cumcount() % 30, count=FRAME["count"] + 1)
    fit("count", "a | cell", frame)
    with pytest.warns(exceptions.SmallLevelsWarning, match="'cell' averages 7 rows"):
        fit("binary", "a | cell", frame)


def matched_pairs(n_others=0):
    """150 pairs, and one large level in which x does not vary."""
    rng = np.random.default_rng(0)
    pair = np.append(np.arange(300) // 2, np.full(n_others, 150))
    x = rng.normal(size=len(pair)) * (pair < 150)
    binary = rng.logistic(size=len(pair)) < x + rng.normal(size=151)[pair]
    return pd.DataFrame({"pair": pair, "x": x, "binary": binary, "g": pair % 30})


def small_levels(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(w.message) for w in caught if w.category is exceptions.SmallLevelsWarning]


@pytest.mark.parametrize("n_others", [0, 2000])
@pytest.mark.parametrize("right", ["x | pair", "x + C(pair)", "x + C(pair, Sum)"])
def test_small_levels_are_warned_of_however_they_are_written(right, n_others):
    frame = matched_pairs(n_others)
    frame = frame[frame.groupby("pair").binary.transform("nunique") > 1]
    (message,) = small_levels(lambda: fit("binary", right, frame, method="CR1"))
    assert re.search(r"pair.* averages? 2(\.\d+)? rows", message)
    coarse = frame.assign(pair=frame.pair // 30)
    assert not small_levels(lambda: fit("binary", right, coarse, method="CR1"))


def test_small_levels_in_columns_and_in_partitions():
    frame = matched_pairs().astype({"pair": "category"})
    lazy = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    columns = frame[["x", "pair"]]
    for X, rows in (
        (columns, frame),
        (pd.get_dummies(columns), frame),
        (lazy[["x", "pair"]], lazy),
    ):
        (message,) = small_levels(partial(ClusteredLogit(method="CR1").fit, X, rows.binary, rows.g))
        assert "average 2" in message


@pytest.mark.parametrize("right", ["a | cell", "a + C(cell)"])
def test_small_levels_that_say_little_are_not_warned_of(right):
    rare = np.minimum(FRAME.groupby("binary").cumcount(), 7)
    fit("binary", right, FRAME.assign(cell=rare), method="iid")


def erratic_counts(seed):
    """A sparse table, whose outcomes and weights span many orders of magnitude."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(0, [9, 7, 9, 3, 5], (45, 5)), columns=list("pqzag"))
    count = rng.poisson(0.6, 45) * rng.lognormal(0, 4, 45)
    return frame.assign(count=count, b=rng.normal(size=45), w=rng.lognormal(0, 2, 45))


@QUIET
@pytest.mark.parametrize("seed", [0, 51, 58])
def test_separation_is_found_whatever_the_weights_and_outcomes(seed):
    frame = erratic_counts(seed)
    model = ClusteredPoisson(formula="count ~ a + b | p + q[z]", method="CR1")
    p, q = dummies(frame.p), dummies(frame.q)
    columns = np.hstack([frame[["a", "b"]], p, q, q * frame[["z"]].to_numpy()])
    expected = separated_rows(columns, -1.0 * (frame["count"] == 0).to_numpy())
    assert model.fit(frame, groups="g", sample_weight="w").n_separated_ == expected.sum()


@QUIET
@pytest.mark.parametrize("lazy", [False, True])
def test_separated_rows_of_no_weight_are_found(lazy):
    is_rare = (FRAME["count"] == 0) & (FRAME.h == 0)
    frame = FRAME.assign(rare=1 + FRAME.a + is_rare, w=np.where(is_rare, 1e-30, 1))
    if lazy:
        frame = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    model = ClusteredPoisson(formula="count ~ a + rare").fit(frame, groups="g", sample_weight="w")
    assert model.n_separated_ == is_rare.sum()


@BOTH
@pytest.mark.parametrize("n_treated", [2, 5])
def test_an_unseen_level_gets_the_average_of_the_finite_effects(family, n_treated):
    """The treated have no event before the policy, so it and their effects are infinite."""
    is_treated, is_late = FRAME.g < n_treated, FRAME.index % 2 == 1
    outcome = FRAME[family] * (is_late | ~is_treated)
    frame = FRAME.assign(policy=1 * (is_treated & is_late), **{family: outcome})
    with pytest.warns(exceptions.SeparationWarning, match="'policy'"):
        model = pickle.loads(pickle.dumps(fit(family, "policy | g", frame, method="iid")))
        model.summary()
    controls, new = fit(family, "1 | g", frame[~is_treated]), frame.head(1).assign(g=99, policy=0)
    with pytest.warns(exceptions.UnseenLevelWarning, match="that separation left finite"):
        found = mean_of(model, new)
    with pytest.warns(exceptions.UnseenLevelWarning):
        assert_allclose(found, mean_of(controls, new), rtol=1e-7)


@BOTH
def test_rows_that_separation_cut_are_predicted_in_silence(family):
    """Only rows without events link two sets of levels."""
    frame = FRAME.assign(p=FRAME.index % 4, q=FRAME.index // 4 % 4).query("p < 2 or q >= 2")
    is_link = (frame.p < 2) & (frame.q >= 2)
    frame = frame.assign(**{family: frame[family] * ~is_link})
    with pytest.warns(exceptions.SeparationWarning):
        model = fit(family, "a | p + q", frame)
    assert mean_of(model, frame)[is_link].max() < 1e-9
    with pytest.warns(exceptions.UnseenLevelWarning, match="arbitrary, as separation"):
        mean_of(model, frame.head(1).assign(p=9))


@BOTH
def test_the_remedies_for_an_infinite_term_work(family):
    frame = FRAME.assign(**{family: FRAME[family] * (FRAME.h != 4)})
    with pytest.warns(exceptions.SeparationWarning, match="Merge rare categories, or use Clus"):
        fit(family, "a + C(h)", frame)
    merged = fit(family, "a + C(h)", frame.assign(h=frame.h.clip(upper=3)))
    linear = ClusteredOLS(formula=f"{family} ~ a + C(h)").fit(frame, groups="g")
    assert merged.pvalues_.notna().all() and linear.pvalues_.notna().all()
