"""Inputs that must give the same answer as clean input, in silence."""

from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_crse import ClusteredGLS, ClusteredOLS
from tests.samples import REGRESSORS, assert_same_results, fit, make_frame, make_model

EIGHT = np.arange(8)
LABELS = {
    "strings": np.array([f"c{j}" for j in EIGHT], dtype=object),
    "fixed-width strings": np.array(list("abcdefgh")),
    "bytes": np.array(list("abcdefgh"), dtype="S"),
    "negative": -3 - 1000 * EIGHT,
    "huge": 2**60 + EIGHT,
    "unsigned": np.uint64(2**63) + EIGHT.astype(np.uint64),
    "both ends of int8": np.array([-128, 127, 0, 1, 2, 3, 4, 5], dtype=np.int8),
    "both ends of int64": np.array([-(2**63), 2**63 - 1, 0, 1, 2, 3, 4, 5]),
    "beyond int64": np.array([10**30 + int(j) for j in EIGHT], dtype=object),
    "floats": EIGHT / 4,
    "dates": pd.date_range("2020", periods=8),
    "zoned dates": pd.date_range("2020", periods=8, tz="Europe/Paris"),
    "periods": pd.period_range("2020", periods=8, freq="M"),
    "intervals": pd.interval_range(0, 8),
    "tuples": pd.Series([(j // 2, "ab"[j % 2]) for j in EIGHT]).to_numpy(),
    "mixed": np.array(["001", "1", 1, 1.5, (1,), b"1", "a", pd.Timestamp("2020")], dtype=object),
    "nullable": pd.array(EIGHT, dtype="Int64"),
    "arrow": pd.array(list("abcdefgh"), dtype=pd.ArrowDtype(pa.string())),
    "unused levels": pd.Categorical(EIGHT, categories=np.arange(12, -3, -1)),
}


@pytest.fixture
def clean(frame):
    return fit(ClusteredOLS(), frame)


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.filterwarnings("ignore:.*(holds non-integer|differ only in type)")
@pytest.mark.usefixtures("either_way")
def test_labels_are_opaque(frame, clean, kind):
    labels = pd.Series(LABELS[kind][frame.g.to_numpy()])
    model = ClusteredOLS().fit(frame[REGRESSORS], frame.y, labels)
    assert_same_results(model, clean)
    assert model.cluster_sizes_.to_dict() == Counter(labels)
    absorbed = fit(ClusteredOLS(fixed_effects=["t"]), frame.assign(t=labels), groups="h")
    expected = fit(ClusteredOLS(fixed_effects=["t"]), frame.assign(t=frame.g), groups="h")
    assert_same_results(absorbed, expected)


def test_boolean_labels(frame):
    models = [fit(ClusteredOLS(), frame.assign(g=g)) for g in (frame.g > 6, (frame.g > 6) * 1)]
    assert_same_results(*models)


@pytest.mark.parametrize(
    "labels", [[1, "1", "001", 2, 3, 4, 5, 6], [2**60, 2**60 + 1, 0.5, *range(5)]]
)
@pytest.mark.filterwarnings("ignore:groups (holds non-integer|has labels that differ only in type)")
def test_a_list_keeps_its_labels_apart(frame, clean, labels):
    groups = [labels[g] for g in frame.g]
    assert_same_results(ClusteredOLS().fit(frame[REGRESSORS], frame.y, groups), clean)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        tuple,
        np.asarray,
        pd.Index,
        pd.Categorical,
        pd.Series.to_frame,
        lambda g: g.to_numpy()[:, None],
        lambda g: g.to_frame().to_numpy().tolist(),
        lambda g: pd.MultiIndex.from_arrays([g // 2, g % 2]),
        lambda g: pl.Series(g.astype(str).tolist()),
        lambda g: pl.DataFrame({"g": g.to_numpy()}),
        lambda g: pa.array(g),
    ],
)
def test_containers_of_groups(frame, clean, wrap):
    assert_same_results(ClusteredOLS().fit(frame[REGRESSORS], frame.y, wrap(frame.g)), clean)


def read_only(X):
    array = X.to_numpy().copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "wrap",
    [
        lambda X: X.astype("Float64"),
        lambda X: X.astype("float64[pyarrow]"),
        lambda X: X.astype(object),
        lambda X: X.astype(pd.SparseDtype(float, 0.0)),
        lambda X: pl.DataFrame({name: X[name].to_numpy() for name in X}),
        lambda X: pa.table(X),
        lambda X: X.to_numpy().tolist(),
        lambda X: np.ascontiguousarray(X),
        lambda X: np.asfortranarray(X),
        lambda X: np.repeat(X.to_numpy(), 2, axis=1)[:, ::2],
        lambda X: np.ma.masked_invalid(X.to_numpy()),
        lambda X: X.to_numpy().astype(">f8"),
        read_only,
        *(
            lambda X, kind=kind: kind(X.to_numpy())
            for kind in (sparse.csr_matrix, sparse.csc_array, sparse.coo_array)
        ),
    ],
)
@pytest.mark.usefixtures("either_way")
def test_containers_of_X(frame, clean, wrap):
    X = wrap(frame[REGRESSORS])
    model = ClusteredOLS().fit(X, frame.y.tolist(), frame.g)
    assert_same_results(model, clean)
    assert_allclose(model.predict(X), clean.predict(frame[REGRESSORS]))


@pytest.mark.usefixtures("either_way")
def test_memory_mapped(frame, clean, tmp_path):
    np.save(tmp_path / "X.npy", frame[REGRESSORS].to_numpy())
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_same_results(ClusteredOLS().fit(X, frame.y, frame.g), clean)


@pytest.mark.parametrize("effects", [None, [3]])
@pytest.mark.parametrize("wrap", [np.ascontiguousarray, pd.DataFrame, sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64, bool, np.float32])
def test_narrow_types_are_computed_in_float64(frame, dtype, wrap, effects):
    values = frame[[*REGRESSORS, "y"]].to_numpy()
    values = (values > 0.5 if dtype is bool else np.abs(values) * 20).astype(dtype)
    X, y = np.column_stack([values[:, :3], frame.h.to_numpy(dtype)]), values[:, 3]
    model = ClusteredOLS(fixed_effects=effects).fit(wrap(X), y, frame.g)
    expected = ClusteredOLS(fixed_effects=effects).fit(X.astype(float), y.astype(float), frame.g)
    assert_same_results(model, expected)
    assert_allclose(model.predict(wrap(X)), expected.predict(X.astype(float)), rtol=1e-10)


@pytest.mark.parametrize("errors", ["wls", "wls-inverse", "wls-exchangeable", "gls-weighted"])
class TestWeights:
    @pytest.mark.parametrize("factor", [1e-12, 7, 1e12])
    def test_their_unit_does_not_matter(self, frame, errors, factor):
        models = [
            fit(make_model(errors, "both")[0], frame.assign(w=frame.w * unit), "w")
            for unit in (1, factor)
        ]
        assert_same_results(*models)

    def test_zero_deletes_a_row(self, frame, errors):
        gone = (frame.g == 3) | (frame.t == 2001) | (frame.index % 7 == 0)
        zeroed = fit(make_model(errors, "crossing")[0], frame.assign(w=frame.w * ~gone), "w")
        deleted = fit(make_model(errors, "crossing")[0], frame[~gone], "w")
        assert_same_results(zeroed, deleted)
        assert 3 not in zeroed.cluster_sizes_.index

    def test_equal_weights_are_no_weights(self, frame, errors):
        models = [fit(make_model(errors, "both")[0], frame.assign(w=3), w) for w in ("w", None)]
        assert_same_results(*models, rtol=1e-8)


@pytest.mark.usefixtures("either_way")
def test_redundant_effects_count_once(frame):
    frame = frame.assign(half=frame.t % 2, copy=frame.t.astype(str))
    models = [
        fit(ClusteredOLS(fixed_effects=effects), frame)
        for effects in (["person", "t"], ["half", "g", "person", "t", "copy"])
    ]
    assert_same_results(*models, methods=("iid", "CR1S", "CR2", "CR3"))


def test_a_category_is_dummy_coded_from_its_first_level_in_use(frame):
    region = pd.Categorical.from_codes(frame.h + 1, ["unused", "W", "S", "N", "E", "C"])
    coded = fit(ClusteredOLS(), frame.assign(region=region), regressors=["region", "a"])
    dummies = pd.get_dummies(frame.h).add_prefix("d")
    by_hand = fit(ClusteredOLS(), frame.join(dummies), regressors=["d1", "d2", "d3", "d4", "a"])
    assert_same_results(coded, by_hand)
    assert list(coded.params_.index) == ["Intercept", *(f"region[{r}]" for r in "SNEC"), "a"]
    assert_array_equal(coded.coef_, [np.nan, coded.params_["a"]])


def test_without_a_constant_the_first_category_keeps_every_level(frame):
    frame = frame.astype({"h": "category", "t": "category"})
    model = fit(ClusteredOLS(fit_intercept=False), frame, regressors=["a", "h", "t"])
    X = pd.get_dummies(frame[["a", "h", "t"]]).drop(columns="t_2000")
    assert_same_results(model, ClusteredOLS(fit_intercept=False).fit(X, frame.y, frame.g))
    assert list(model.params_.index[:2]) == ["a", "h[0]"]


@pytest.mark.usefixtures("either_way")
def test_different_index_labels_pair_by_position(frame, clean):
    X = frame[REGRESSORS].set_axis(frame.index[::-1] + 1000)
    assert_same_results(ClusteredOLS().fit(X, frame.y, frame.g), clean)


@pytest.mark.parametrize("sizes", [(1, 2, 3) * 9, (40, 50, 60, 70)])
@pytest.mark.parametrize("estimator", [ClusteredOLS, ClusteredGLS])
def test_the_model_and_its_inputs_are_independent(estimator, sizes):
    frame = make_frame(sizes)
    inputs = [frame[columns].to_numpy().copy() for columns in ([*REGRESSORS, "h"], "y", "g", "w")]
    copies = [array.copy() for array in inputs]
    model = estimator(fixed_effects=[3]).fit(*inputs[:3], sample_weight=inputs[3])
    expected = estimator(fixed_effects=[3]).fit(*copies[:3], sample_weight=copies[3])
    for array, copy in zip(inputs, copies, strict=True):
        assert_array_equal(array, copy)
        array[:] = 0
    for table in (
        model.summary(),
        model.vcov_(),
        model.params_,
        model.bse_,
        model.cluster_sizes_,
        model.fixed_effects_[3],
    ):
        table.iloc[:] = 0
        table.index.name = "changed"
        with suppress(ValueError):  # pandas 3 forbids it
            table.index.values[0] = table.index[-1]
    model.coef_[:] = 0
    assert_same_results(model, expected)
    pd.testing.assert_series_equal(model.bse_, expected.bse_)
    pd.testing.assert_series_equal(model.cluster_sizes_, expected.cluster_sizes_)
    assert_allclose(model.predict(copies[0]), expected.predict(copies[0]))
