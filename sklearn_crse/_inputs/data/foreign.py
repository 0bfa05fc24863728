"""Arrow and polars data as pandas, a column at a time.

The libraries' own ``to_pandas`` will not do. Arrow's hides a column that was once an index,
polars' needs pyarrow, and both round large integers beside a null and turn a struct into dicts.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._utils.arrays import Array

# What pandas calls an index without a name when it writes one. It holds row numbers, not data.
_ROW_LABELS = re.compile(r"__index_level_\d+__")
# Types with one value for each row, in a layout that few of Arrow's own functions take.
_PACKED = ("run_end_encoded", "string_view", "binary_view", "sparse_union", "dense_union")


def from_arrow(value: Any) -> pd.DataFrame | pd.Series:
    """An Arrow table, batch or array."""
    if hasattr(value, "column_names"):
        pairs = zip(value.column_names, value.columns, strict=True)
        kept = [(name, column) for name, column in pairs if not _ROW_LABELS.fullmatch(name)]
        frame = pd.DataFrame(dict(enumerate(_arrow_column(c) for _, c in kept)), copy=False)
        frame.columns = [name for name, _ in kept]
        return frame
    if hasattr(value, "null_count"):
        return _arrow_column(value)
    raise TypeError(
        f"An Arrow {type(value).__name__} holds no rows in memory. Read it into a Table, or pass "
        "its batches to partial_fit one at a time."
    )


def unwrap_arrow(column: Any) -> Any:
    """A pandas column of an Arrow type that pandas cannot work on as a plain one."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow as pa

    kind = column.dtype.pyarrow_dtype
    if pa.types.is_dictionary(kind) or pa.types.is_nested(kind) or _is_packed(kind):
        return _arrow_column(pa.array(getattr(column, "array", column)))
    return column


def _is_packed(kind: Any) -> bool:
    return str(kind).startswith(_PACKED)


def _arrow_column(column: Any) -> pd.Series:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        return _arrow_dictionary(pa.chunked_array(getattr(column, "chunks", [column]), kind))
    if _is_packed(kind):
        values = pd.Series(column.to_pylist(), dtype=object)
        return values if values.hasnans else values.infer_objects()
    if pa.types.is_struct(kind):
        return _records([_arrow_column(field) for field in column.flatten()])
    if pa.types.is_nested(kind):
        return _sequences(column.to_pylist())
    if pa.types.is_integer(kind) and column.null_count:
        return _nullable(np.asarray(column.fill_null(0)), np.asarray(column.is_null()))
    return column.to_pandas()


def _arrow_dictionary(column: Any) -> pd.Series:
    whole = column.combine_chunks()
    # Unlike pandas' categories, a dictionary may hold a null, or one value twice.
    positions, levels = pd.factorize(_arrow_column(whole.dictionary))
    codes = np.asarray(whole.indices.cast("int64").fill_null(-1))
    codes = np.append(positions, -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=column.type.ordered))


def from_polars(value: Any) -> pd.DataFrame | pd.Series:
    """A polars DataFrame or Series."""
    kind = type(value).__name__
    if kind == "LazyFrame":
        raise TypeError(
            "A polars LazyFrame holds no rows yet. Call .collect() on it once, and take X, y and "
            "groups from the result, since two runs of a query may order the rows differently. If "
            "it is too large for memory, pass each frame of .collect_batches() to partial_fit."
        )
    if hasattr(value, "get_columns"):
        return pd.DataFrame({c.name: _polars_column(c) for c in value.get_columns()}, copy=False)
    if not hasattr(value, "to_numpy"):
        raise TypeError(f"A polars {kind} holds no rows. Pass the column itself, as data['state'].")
    return _polars_column(value).rename(value.name or None)


def _polars_column(column: Any) -> pd.Series:
    dtype = column.dtype
    kind = type(dtype).__name__
    if kind == "Enum":
        levels = dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_numpy(), levels, ordered=True))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(column.to_numpy()))
    if kind == "Struct":
        return _records([_polars_column(field) for field in column.struct.unnest().get_columns()])
    if kind in ("List", "Array"):
        return _sequences(column.to_list())
    if kind in ("Int128", "UInt128"):
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():
        return _nullable(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    values = column.to_numpy()
    if kind == "Datetime" and dtype.time_zone:
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return pd.Series(values, copy=False)


def _nullable(values: Array, missing: Array) -> pd.Series:
    return pd.Series(pd.arrays.IntegerArray(values, missing, copy=True))


def _records(fields: Sequence[pd.Series]) -> pd.Series:
    """A tuple for each row, which is missing if any of its fields is."""
    rows = zip(*(field.to_numpy(dtype=object) for field in fields), strict=True)
    labels = np.fromiter(rows, dtype=object, count=len(fields[0]))
    labels[np.any([field.isna() for field in fields], axis=0)] = None
    return pd.Series(labels, dtype=object, copy=False)


def _sequences(rows: list[Any]) -> pd.Series:
    return pd.Series([row if row is None else tuple(row) for row in rows], dtype=object)
