"""The user's raw table in its own library, with columns that can be set, and the steps' output."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._inputs.data.containers import library
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.schema.features import read_table
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property


class RawTable:
    """A table that a pipeline can take. A subclass serves one kind of container."""

    def __init__(self, data: Any) -> None:
        self.data = data

    @cached_property
    def frame(self) -> Frame:
        """Its columns by name, as pandas holds them."""
        return Frame(read_table(self.data))

    def take(self, rows: Array) -> "RawTable":
        """Some of its rows."""
        return type(self)(self.data[rows])

    def in_double(self) -> "RawTable":
        """With its single-precision columns widened, so that the steps feel a small change."""
        is_narrow = self.data.dtype.kind == "f" and self.data.dtype.itemsize < 8
        return type(self)(self.data.astype(np.float64)) if is_narrow else self

    def setting(self, column: int, values: pd.Series) -> Any:
        """A copy of the container, with one column changed."""
        raise NotImplementedError


class _Array(RawTable):
    def setting(self, column: int, values: pd.Series) -> Any:
        new = values.to_numpy()
        are_numbers = new.dtype.kind in "biuf" and self.data.dtype.kind in "biuf"
        changed = self.data.astype(np.result_type(new, self.data) if are_numbers else object)
        changed[:, column] = new
        return changed


class _Sparse(RawTable):
    def setting(self, column: int, values: pd.Series) -> Any:
        new = type(self.data)(values.to_numpy(dtype=np.float64)[:, None])
        return sparse.hstack([self.data[:, :column], new, self.data[:, column + 1 :]], format="csr")


class _Pandas(RawTable):
    def take(self, rows: Array) -> RawTable:
        return _Pandas(self.data.take(rows).reset_index(drop=True))

    def in_double(self) -> RawTable:
        kinds = self.data.dtypes.items()
        narrow = [name for name, dtype in kinds if dtype.kind == "f" and dtype.itemsize < 8]
        return _Pandas(self.data.astype(dict.fromkeys(narrow, np.float64))) if narrow else self

    def setting(self, column: int, values: pd.Series) -> Any:
        changed = self.data.copy(deep=False)
        changed.isetitem(column, values.array)
        return changed


class _Polars(RawTable):
    def in_double(self) -> RawTable:
        import polars

        return _Polars(self.data.cast({polars.Float32: polars.Float64}))

    def setting(self, column: int, values: pd.Series) -> Any:
        import polars

        old = self.data.to_series(column)
        if old.dtype.is_numeric() or old.dtype == polars.Boolean:
            return self.data.with_columns(polars.Series(old.name, values.to_numpy()))
        labels = values.astype(object).where(values.notna(), None).tolist()
        return self.data.with_columns(polars.Series(old.name, labels, old.dtype))


def raw_table(X: Any) -> RawTable:
    """X, if it is a table."""
    table = read_table(X)
    if library(X) == "polars":
        return _Polars(X)
    if isinstance(table, pd.DataFrame):
        return _Pandas(table)
    if sparse.issparse(table):
        return _Sparse(X.tocsr())  # a matrix stays a matrix, and an array an array
    is_numeric = table.dtype == object and pd.api.types.infer_dtype(table.ravel()) in _NUMBERS
    return _Array(table.astype(np.float64) if is_numeric else table)


_NUMBERS = ("floating", "integer", "mixed-integer-float")


class Output:
    """What the steps hand to the model, a column at a time."""

    def __init__(self, data: Any) -> None:
        self.table = read_table(data)
        self._is_sparse = sparse.issparse(self.table)

    @cached_property
    def _by_columns(self) -> Any:
        return self.table.tocsc() if self._is_sparse else self.table

    def column(self, position: int) -> pd.Series:
        """One column, under a default index."""
        if isinstance(self.table, pd.DataFrame):
            return self.table.iloc[:, position].reset_index(drop=True)
        values = self._by_columns[:, [position]]
        return pd.Series((values.toarray() if self._is_sparse else values).ravel())

    def column_or_zero(self, position: int) -> pd.Series | float:
        """The same, but most of a sparse table's columns are just zero, and need no work."""
        if self._is_sparse and not np.diff(self._by_columns.indptr[position : position + 2]).any():
            return 0.0
        return self.column(position)

    def take(self, rows: Array) -> "Output":
        """Some of its rows."""
        is_frame = isinstance(self.table, pd.DataFrame)
        return Output(self.table.take(rows) if is_frame else self.table[rows])

    def changed(self, other: "Output") -> list[int]:
        """The positions of the columns that differ in another output for the same rows."""
        if other.table.shape != self.table.shape:
            raise ValueError(
                "The pipeline's steps give other rows or columns when X changes, as get_dummies "
                "does. Use a step that learns its columns in fit, such as OneHotEncoder."
            )
        if self._is_sparse and other._is_sparse:
            return np.unique((self.table != other.table).nonzero()[1]).tolist()
        positions = list(range(self.table.shape[1]))
        if isinstance(self.table, np.ndarray) and self.table.dtype.kind in "biuf":
            positions = np.flatnonzero((self.table != other.table).any(axis=0)).tolist()
        return [j for j in positions if not same_values(self.column(j), other.column(j))]


def same_values(a: pd.Series, b: pd.Series) -> bool:
    """Whether two columns are equal row by row, whatever their types. Missing equals missing."""
    is_missing = a.isna().to_numpy()
    if (is_missing != b.isna().to_numpy()).any():
        return False
    are_numbers = a.dtype.kind in "biuf" and b.dtype.kind in "biuf"
    left, right = (
        each[~is_missing].to_numpy(np.float64 if are_numbers else object) for each in (a, b)
    )
    return bool((left == right).all())
