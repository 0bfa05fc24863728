"""Likely mistakes are named, and the remedy that a message gives works."""

import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, permutation_test_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_crse import ClusteredOLS
from sklearn_crse._utils.threads import ordered_map, run_all
from sklearn_crse.exceptions import SuspiciousLabelsWarning, UnseenLevelWarning
from tests.samples import assert_same_results, fit


def fit_labels(frame, role, labels):
    frame = frame.assign(state=pd.Series(labels, dtype=object)[frame.h].to_numpy())
    if role == "groups":
        return fit(ClusteredOLS(), frame, groups="state")
    if role == "effect":
        return fit(ClusteredOLS(fixed_effects=["state"]), frame)
    levels = pd.Index(labels, dtype=object, tupleize_cols=False)
    frame["state"] = pd.Categorical.from_codes(frame.h, levels)
    return fit(ClusteredOLS(), frame, regressors=["state"])


@pytest.mark.parametrize("role", ["groups", "effect", "category"])
@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (["", "x"], "blank"),
        (["  ", 7], "blank"),
        ([b"", 7], "blank"),
        ([("x", ""), ("x", "y")], "blank"),
        ([3, "003"], "only in type"),
        ([3.0, "3"], "only in type"),
        ([True, "TRUE"], "only in type"),
        ([b"x", "x"], "only in type"),
        ([("x", 1), ("x", "1")], "only in type"),
        ([pd.Timestamp("2020-01-01"), "2020-01-01"], "only in type"),
        ([datetime.date(2020, 1, 1), pd.Timestamp("2020-01-01", tz="UTC")], "only in type"),
    ],
)
def test_suspicious_labels(frame, role, pair, message):
    with pytest.warns(SuspiciousLabelsWarning, match=message):
        fit_labels(frame, role, [*pair, "p", "q", "r"])


def test_labels_that_only_seem_alike_are_silent(frame):
    assert fit_labels(frame, "groups", ["001", "1", 2**60, str(2**60 + 1), 2.0]).n_clusters_ == 5


def test_ids_that_change_type_between_chunks(frame):
    model = ClusteredOLS().partial_fit(frame[["a"]], frame.y, frame.g)
    with pytest.warns(SuspiciousLabelsWarning, match="text in this chunk"):
        model.partial_fit(frame[["a"]], frame.y, frame.g.astype(str))
    with pytest.warns(SuspiciousLabelsWarning, match="0, '0'.*read_csv"):
        assert model.n_clusters_ == 16


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", "category", object])
def test_a_few_weights_passed_as_groups(frame, dtype):
    with pytest.warns(SuspiciousLabelsWarning, match="sample_weight"):
        ClusteredOLS().fit(frame[["a"]], frame.y, (1 + frame.h / 2).astype(dtype))


def test_a_category_as_a_slope(frame):
    frame = frame.astype({"t": "category"})
    model = ClusteredOLS(fixed_effects=[("h", "t")])
    for part in (frame[:80], frame[80:]):
        model.partial_fit(part[["a", "h", "t"]], part.y, part.g)
    with pytest.warns(SuspiciousLabelsWarning, match=r"'h\^t'"):
        pickle.loads(pickle.dumps(model)).summary()
    with pytest.raises(ValueError, match=r"'a\^b'"):
        fit(model, frame.assign(t=frame.t.cat.rename_categories(list("pqrs"))))


@pytest.mark.parametrize("effects", [["g", "t"], ["h", "t", "g"]])
def test_prediction_across_unconnected_effects(frame, effects):
    frame["t"] += 10 * (frame.g % 2)
    model = fit(ClusteredOLS(fixed_effects=effects), frame, regressors=["a"])
    X = frame[["a", *effects]]
    model.predict(X)
    with pytest.warns(UnseenLevelWarning, match=f"In {(frame.g % 2).sum()} rows.*not identified"):
        model.predict(X.assign(t=2000))


@pytest.mark.parametrize("dtype", ["category", object])
def test_a_labelled_outcome(frame, dtype):
    answers = (frame.y > 1).map({False: "no", True: "yes"}).astype(dtype)
    with pytest.raises(ValueError, match=r"cat\.codes"):
        ClusteredOLS().fit(frame[["a"]], answers, frame.g)


def test_no_columns(frame):
    with pytest.raises(ValueError, match="column of ones named 'Intercept'"):
        ClusteredOLS().fit(frame[[]], frame.y, frame.g)
    model = ClusteredOLS().fit(frame[[]].assign(Intercept=1), frame.y, frame.g)
    assert_allclose(model.params_, [frame.y.mean()])


def test_effects_held_in_the_index(frame):
    panel, model = frame.set_index(["g", "t"]), ClusteredOLS(fixed_effects=["t"])
    with pytest.raises(ValueError, match=r"reset_index\('t'\)"):
        model.fit(panel[["a"]], panel.y, frame.g.to_numpy())
    panel = panel.reset_index("t")
    model.fit(panel[["a", "t"]], panel.y, panel.index)
    assert_same_results(model, fit(ClusteredOLS(fixed_effects=["t"]), frame, regressors=["a"]))


def test_permutation_test_score(frame):
    options = {"groups": frame.g, "cv": GroupKFold(2), "n_permutations": 4}
    with pytest.raises(ValueError, match=r"permutation_test_score.*y\.to_numpy\(\)"):
        permutation_test_score(ClusteredOLS(method="iid"), frame[["a"]], frame.y, **options)
    y = frame.y.to_numpy()
    scores = permutation_test_score(ClusteredOLS(method="iid"), frame[["a"]], y, **options)[1]
    assert len(set(scores)) == 4


def test_polars_objects_without_rows(frame):
    lazy = pl.from_pandas(frame).lazy()
    with pytest.raises(TypeError, match=r"collect\(\).*collect_batches"):
        ClusteredOLS().fit(lazy.select("a"), lazy.select("y"), lazy.select("g"))
    with pytest.raises(TypeError, match="column itself"):
        ClusteredOLS().fit(frame[["a"]], frame.y, pl.col("g"))
    model = ClusteredOLS()
    for batch in lazy.collect_batches(chunk_size=50):
        model.partial_fit(batch.select("a"), batch["y"], batch["g"])
    assert_same_results(model, fit(ClusteredOLS(), frame, regressors=["a"]))


def test_the_html_repr_never_raises(frame):
    unsolvable = ClusteredOLS(working_model="exchangeable")
    for g in (6, 7):
        part = frame[frame.g == g]
        unsolvable.partial_fit(part[["a"]], part.y, part[["g", "h"]])
    owing = ClusteredOLS().partial_fit(frame[["a"]].assign(b=frame.a), frame.y, frame.g)
    with warnings.catch_warnings(action="ignore"):
        unclustered = fit(ClusteredOLS(), frame, groups=None)
    for model in (unsolvable, owing, unclustered):
        assert "ClusteredOLS" in model._repr_html_()
        assert "ClusteredOLS" in estimator_html_repr(make_pipeline(model))


def test_an_interrupt_leaves_blas_as_it_was():
    def blas():
        return [lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"]

    def interrupt(_):
        raise KeyboardInterrupt

    with threadpool_limits(2):
        before = blas()
        results = ordered_map(lambda j: (j, max(blas())), range(20), 10**9)
        assert next(results) == (0, 1)
        assert blas() == before  # where a caller that is interrupted leaves it
        assert [j for j, _ in results] == list(range(1, 20))
        with pytest.raises(KeyboardInterrupt):
            run_all(interrupt, range(4), 10**9)
        assert blas() == before


def test_maketables_shows_odd_names_whole(frame):
    maketables = pytest.importorskip("maketables")
    names = {"a": "mass [kg]", "b": "ratio 1:2", "c": "PC[1]", "t": "year+1", "h": "size [m]"}
    frame = frame.assign(h=pd.Categorical(np.where(frame.h > 1, "T.Rex", "Ant")))
    X = frame[list(names)].rename(columns=names)
    model = ClusteredOLS(fixed_effects=["year+1"]).fit(X, frame.y, frame.g)
    table = maketables.ETable([model]).df
    assert list(table.loc["coef"].index) == ["mass [kg]", "ratio 1:2", "PC[1]", "size [m]=T.Rex"]
    assert table.loc["fe"].iloc[:, 0].to_dict() == {"year+1": "x"}
