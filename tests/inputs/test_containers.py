"""Each library's containers, in each role, give the answer of plain pandas."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from sklearn_crse import ClusteredOLS
from tests.samples import assert_same_results, fit


def arrow_backed(array):
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def dictionary(values):
    """Two chunks with dictionaries of their own."""
    parts = np.array_split(np.asarray(values), 2)
    return pa.chunked_array([pa.array(part).dictionary_encode() for part in parts])


def struct(codes):
    return pa.StructArray.from_arrays([pa.array(codes // 2), pa.array(codes % 2)], ["p", "q"])


def days(codes):
    return [datetime.date(2020, 1, 1 + code) for code in codes.tolist()]


def repeating_dictionary(codes):
    indices = codes + 10 * (np.arange(len(codes)) % 2)
    return pa.DictionaryArray.from_arrays(indices, pa.array([*range(10), *range(10), None]))


LABELS = {
    "dictionary": dictionary,
    "dictionary in pandas": lambda codes: arrow_backed(dictionary(codes.astype(str))),
    "dictionary with repeats": lambda codes: arrow_backed(repeating_dictionary(codes)),
    "struct": struct,
    "struct in pandas": lambda codes: arrow_backed(struct(codes)),
    "struct in polars": lambda codes: pl.from_arrow(struct(codes)),
    "list": lambda codes: pa.array([[code, 0] for code in codes.tolist()]),
    "array in polars": lambda codes: pl.Series(np.c_[codes // 2, codes % 2]),
    "string view in pandas": lambda codes: arrow_backed(
        pa.array(codes.astype(str).tolist(), pa.string_view())
    ),
    "runs": lambda codes: pc.run_end_encode(pa.array(codes)),
    "128 bits": lambda codes: pl.Series([2**70 + c for c in codes.tolist()], dtype=pl.Int128),
}
DATES = {
    "objects": lambda codes: pd.Series(days(codes)),
    "pandas": lambda codes: pd.Series(pd.to_datetime(days(codes))),
    "numpy": lambda codes: np.array(days(codes), dtype="datetime64[D]"),
    "arrow": lambda codes: pa.array(days(codes)),
    "arrow in pandas": lambda codes: arrow_backed(pa.array(days(codes))),
    "polars": lambda codes: pl.Series(days(codes)),
    "category": lambda codes: pd.Series(days(codes), dtype="category"),
}


def table_with(frame, column):
    """The column ``a`` and another, in the other's library."""
    if isinstance(column, pl.Series):
        return pl.DataFrame({"a": frame.a.to_numpy(), "h": column})
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return pa.table({"a": frame.a.to_numpy(), "h": column})
    return pd.DataFrame({"a": frame.a.to_numpy(), "h": column})


@pytest.mark.parametrize("kind", [*LABELS, *DATES])
@pytest.mark.usefixtures("either_way")
def test_labels_as_groups_and_effects(frame, kind):
    make = (LABELS | DATES)[kind]
    clean = fit(ClusteredOLS(fixed_effects=["h"]), frame, regressors=["a"])
    X = table_with(frame, make(frame.h.to_numpy()))
    model = ClusteredOLS(fixed_effects=["h"]).fit(X, frame.y, make(frame.g.to_numpy()))
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert_same_results(each, clean, methods=["CR2"])
        assert len(each.cluster_sizes_) == 8
        assert_allclose(each.predict(X), clean.predict(frame[["a", "h"]]))


@pytest.mark.parametrize("first", DATES)
def test_dates_of_any_library_meet_in_chunks_and_predict(frame, first):
    clean = fit(ClusteredOLS(fixed_effects=["h"]), frame, regressors=["a"])
    model = ClusteredOLS(fixed_effects=["h"])
    for j, make in enumerate([DATES[first], *DATES.values()]):
        part = frame[j::8].reset_index(drop=True)
        model.partial_fit(table_with(part, make(part.h)), part.y, make(part.g))
        model = pickle.loads(pickle.dumps(model))
    assert_same_results(model, clean, methods=["CR2"])
    for make in DATES.values():
        predicted = model.predict(table_with(frame, make(frame.h)))
        assert_allclose(predicted, clean.predict(frame[["a", "h"]]))


def test_dates_and_timestamps_in_one_column(frame):
    labels = [pd.Timestamp(day) if j % 2 else day for j, day in enumerate(days(frame.g))]
    groups = pd.Series(labels, dtype=object)
    assert ClusteredOLS().fit(frame[["a"]], frame.y, groups).n_clusters_ == 8


@pytest.mark.usefixtures("either_way")
def test_time_zones_survive_polars(frame):
    zoned = pd.Series(pd.to_datetime(days(frame.g))).dt.tz_localize("Asia/Tokyo")
    model = ClusteredOLS().partial_fit(frame[["a"]], frame.y, zoned)
    assert model.partial_fit(frame[["a"]], frame.y, pl.from_pandas(zoned)).n_clusters_ == 8


@pytest.mark.parametrize("wrap", [lambda column: column, arrow_backed])
@pytest.mark.usefixtures("either_way")
def test_a_dictionary_is_a_category_in_X_and_numbers_elsewhere(frame, wrap):
    frame = frame.sort_values("h", ignore_index=True).round({"y": 1, "w": 2})
    clean = fit(ClusteredOLS(), frame.astype({"h": "category"}), "w", regressors=["a", "h"])
    X, y, w = table_with(frame, wrap(dictionary(frame.h))), dictionary(frame.y), dictionary(frame.w)
    model = ClusteredOLS().fit(X, wrap(y), frame.g, sample_weight=wrap(w))
    assert_frame_equal(model.summary(), clean.summary())
    assert_allclose(model.predict(X), clean.predict(frame[["a", "h"]]))


@pytest.mark.parametrize("index", ["t", ["t", "g"]])
@pytest.mark.usefixtures("either_way")
def test_arrow_columns_that_were_an_index(frame, index):
    table = pa.Table.from_pandas(frame.set_index(index))
    model = ClusteredOLS(method="CR3", fixed_effects=["t"])
    model.fit(table.select(["a", "t"]), table["y"], table.select(["g", "t"]))
    clean = ClusteredOLS(method="CR3", fixed_effects=["t"])
    assert_frame_equal(model.summary(), fit(clean, frame, None, ["g", "t"], ["a"]).summary())


@pytest.mark.usefixtures("either_way")
def test_an_unnamed_index_is_no_regressor(frame):
    rows = frame.sample(frac=1, random_state=0)
    table = pa.Table.from_pandas(rows[["a"]])
    assert table.num_columns == 2
    assert list(ClusteredOLS().fit(table, rows.y, rows.g).params_.index) == ["Intercept", "a"]


@pytest.mark.parametrize("make", [pa.array, pl.Series])
@pytest.mark.parametrize("missing", [None, {"p": None}])
def test_a_struct_is_missing_if_it_or_a_field_is(frame, make, missing):
    groups = make([{"p": g} for g in frame.g.tolist()[1:]] + [missing])
    with pytest.raises(ValueError, match=r"groups is missing.* 1 row"):
        ClusteredOLS().fit(frame[["a"]], frame.y, groups)


@pytest.mark.parametrize("dtype", [bool, np.int8, float])
@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csr_array])
@pytest.mark.usefixtures("either_way")
def test_a_sparse_cell_stored_twice(frame, dtype, layout):
    counts = np.where(frame.a > 0, 2, frame.a > -1)
    entries = np.full(counts.sum(), 100).astype(dtype)
    X = layout((entries, np.zeros(len(entries), int), np.r_[0, counts.cumsum()]))
    model, clean = (ClusteredOLS().fit(each, frame.y, frame.g) for each in (X, X.toarray()))
    assert_same_results(model, clean)
    assert_allclose(model.predict(X), clean.predict(X.toarray()))
    assert X.nnz == len(entries)


@pytest.mark.parametrize("effects", [None, ["t"]])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_column_of_ones_named_intercept(frame, effects, fit_intercept):
    frame = frame.astype({"h": "category"}).assign(Intercept=1)
    clean = fit(ClusteredOLS(fixed_effects=effects), frame, regressors=["a", "h"])
    model = ClusteredOLS(fixed_effects=effects, fit_intercept=fit_intercept)
    X = frame[["Intercept", "a", "h", *(effects or [])]]
    for part in (slice(80), slice(80, None)):
        model.partial_fit(X[part], frame.y[part], frame.g[part])
    model = pickle.loads(pickle.dumps(model))
    assert_frame_equal(model.summary(), clean.summary())
    assert_allclose(model.predict(X), clean.predict(X.drop(columns="Intercept")))
    with pytest.raises(ValueError, match="Set it to 1"):
        model.predict(X.assign(Intercept=0))


def test_a_column_named_intercept_that_is_ones_in_one_chunk_only(frame):
    X = frame[["a"]].assign(Intercept=np.where(frame.index < 80, 1, frame.b))
    model = ClusteredOLS(fit_intercept=False)
    for part in (slice(80), slice(80, None)):
        model.partial_fit(X[part], frame.y[part], frame.g[part])
    assert_same_results(model, ClusteredOLS(fit_intercept=False).fit(X, frame.y, frame.g))
