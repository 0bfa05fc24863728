"""X as numeric variables that can be read a block of rows at a time, without a copy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._inputs.data.containers import check_finite, library, to_native, to_numbers
from sklearn_crse._inputs.data.crossing import cross
from sklearn_crse._inputs.data.foreign import unwrap_arrow
from sklearn_crse._inputs.data.labels import Factor, as_index, factorize, locate
from sklearn_crse._inputs.schema.roles import INTERCEPT, Schema
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import listing

_REMEDY = " To dummy-code it, give it the category dtype; to absorb it, name it in fixed_effects."
_SLOPE_REMEDY = " A pair in fixed_effects is a slope; for an effect in each cell, write 'a^b'."
_NO_COLUMNS = " For a clustered mean, pass a column of ones named 'Intercept'."


def read_table(X: Any, *, allow_empty: bool = False) -> Any:
    """X as a DataFrame, a two-dimensional array or a CSR array."""
    if isinstance(X, str):
        raise TypeError(
            f"X must be the data, but it is the text {X!r}. A formula is a parameter of the "
            f"estimator, as in ClusteredOLS(formula={X!r}).fit(data, groups='state')."
        )
    is_polars_series = library(X) == "polars" and type(X).__name__ == "Series"
    X = X.to_numpy() if is_polars_series else to_native(X)  # one of arrays or structs is a matrix
    is_sparse = sparse.issparse(X)
    if isinstance(X, list | tuple):
        # As objects, so that labels beside numbers keep their types and their digits.
        X = np.array(X, dtype=object)
    elif not (is_sparse or isinstance(X, pd.DataFrame)):
        X = np.asarray(X)
    if X.ndim != 2:
        raise ValueError(
            f"Expected a 2D array for X, with rows of one length; got {X.ndim}D. Reshape your "
            "data with X.reshape(-1, 1), or select columns with a list, as in data[['x']]."
        )
    for axis, noun in enumerate(("sample", "feature")):
        if X.shape[axis] == 0 and not (allow_empty and axis == 0):
            raise ValueError(
                f"X has 0 {noun}(s) (shape={X.shape}) while a minimum of 1 is required."
                + _NO_COLUMNS * axis
            )
    return _canonical(sparse.csr_array(X)) if is_sparse else X


def _canonical(matrix: Any) -> Any:
    # Two stored entries for one cell add up in the matrix's own type, so that True and True are
    # True. A product with floats would count them as two.
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def get_column(table: Any, column: int) -> Any:
    """One column, as a Series or a one-dimensional array."""
    if isinstance(table, pd.DataFrame):
        return unwrap_arrow(table.iloc[:, column])
    return table[:, [column]].toarray().ravel() if sparse.issparse(table) else table[:, column]


def take_rows(table: Any, rows: Array) -> Any:
    """A copy of some rows of a table."""
    if not isinstance(table, pd.DataFrame):
        return table[rows]
    try:
        return table.take(rows)
    except NotImplementedError:  # Arrow cannot take rows from some of its own types
        columns = {j: get_column(table, j).array.take(rows) for j in range(table.shape[1])}
        return pd.DataFrame(columns, table.index[rows]).set_axis(table.columns, axis=1)


@dataclass(frozen=True)
class Features:
    """The variables of a schema: a matrix read by rows, or else separate columns."""

    schema: Schema
    n_rows: int
    factors: list[Factor]  # one for each of schema.factors
    matrix: Any  # (rows, variables), C-ordered or CSR; None if `columns` is used
    columns: dict[int, Array]  # what indexes as each column does; the codes, for a category

    @cached_property
    def is_sparse(self) -> bool:
        """Whether ``matrix`` is CSR."""
        return sparse.issparse(self.matrix)

    @property
    def is_expanded(self) -> bool:
        """Whether dense rows are larger than the user's own."""
        return self.schema.has_dummies or self.is_sparse

    @cached_property
    def by_columns(self) -> bool:
        """Whether dense rows are laid out column by column. NumPy is slow along short rows."""
        return self.matrix is None or (self.schema.width <= 8 and not self.is_expanded)

    def take(self, rows: Array | slice) -> Array:
        """A new (rows, width) array of [1, variables, unset]."""
        n_rows = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        out = np.empty((n_rows, self.schema.width), order="F" if self.by_columns else "C")
        out[:, 0] = 1.0
        if self.is_sparse:
            out[:, 1:-1] = self.matrix[rows].toarray()
        elif self.matrix is not None:
            out[:, 1:-1] = (
                self.matrix[rows] if isinstance(rows, slice) else self.matrix.take(rows, axis=0)
            )
        for column, values in self.columns.items():
            span = self.schema.spans[column]
            if column in self.schema.categories:
                out.T[span] = values[rows] == np.arange(1, span.stop - span.start + 1)[:, None]
            else:
                out[:, span.start] = values[rows]
        return out

    def dot(self, coefficients: Array) -> Array:
        """Each row of [1, variables] times ``coefficients``."""
        if self.matrix is not None:
            return coefficients[0] + self.matrix @ coefficients[1:]
        total = np.full(self.n_rows, coefficients[0])
        for column, values in self.columns.items():
            part = coefficients[self.schema.spans[column]]
            if column in self.schema.categories:
                total += np.append(0.0, part)[values]
            else:
                total += part * values[:]
        return total

    def values(self, column: int) -> Array:
        """The values of one numeric column."""
        if self.matrix is None:
            return self.columns[column]
        return get_column(self.matrix, self.schema.spans[column].start - 1)

    def is_finite(self) -> bool:
        """Whether no value is NaN or infinite."""
        if self.matrix is None:
            return all(np.isfinite(values).all() for values in self.columns.values())
        return bool(np.isfinite(self.matrix.data if self.is_sparse else self.matrix).all())

    def check_finite(self) -> None:
        """Raise for the first column with NaN or infinity."""
        if self.is_finite():
            return
        for column in self.schema.spans:
            check_finite(self.values(column), self.schema.describe(column))


def read_features(table: Any, schema: Schema, *, fitted: bool = False) -> Features:
    """Read the columns of a table. With ``fitted``, categories must be the schema's own.

    A fitted model has no use for its instruments, which are then zero.
    """
    unused = schema.roles.get("instruments", []) if fitted else []
    factors = [
        cross(
            [
                factorize(get_column(table, part), f"The fixed effect {schema.names[part]!r}")
                for part in schema.parts(column)
            ]
        )
        for column in schema.factors
    ]
    if INTERCEPT in schema.names:
        schema = _find_ones(table, schema, fitted)
    numeric = list(schema.spans)
    is_frame = isinstance(table, pd.DataFrame)
    if not (is_frame or schema.categories) and schema.ones is None and table.dtype.kind in "biuf":
        if sparse.issparse(table):
            matrix = table[:, numeric] if schema.effects or schema.carried else table
            if unused:
                matrix.data[np.isin(numeric, unused)[matrix.indices]] = 0
            return Features(schema, table.shape[0], factors, matrix, {})
        if table.flags.c_contiguous and not (schema.effects or schema.carried):
            return Features(schema, len(table), factors, table, {})
    every = [column for _, column in table.items()] if is_frame else None
    columns, categories, declared = {}, {}, {}
    for column in numeric:
        if column in unused:
            columns[column] = np.zeros(table.shape[0], np.intp)
            continue
        values = unwrap_arrow(every[column]) if every else get_column(table, column)
        name = schema.describe(column)
        if fitted and column in schema.categories:
            columns[column] = known_codes(values, name, schema.categories[column])
            continue
        is_category = not fitted and isinstance(values.dtype, pd.CategoricalDtype)
        if is_category:
            declared[column] = as_index(values.dtype.categories)
        if column in schema.slopes:
            columns[column] = to_numbers(values, name, _SLOPE_REMEDY)
        elif is_category:
            factor = factorize(values, name)
            columns[column], categories[column] = factor.codes, factor.levels
        else:
            columns[column] = to_numbers(values, name, _REMEDY)
    if declared:
        schema = replace(schema, categories=categories, declared=declared)
    return Features(schema, table.shape[0], factors, None, columns)


def _find_ones(table: Any, schema: Schema, fitted: bool) -> Schema:
    """Give the column named Intercept that role, if it holds only ones."""
    column = schema.names.index(INTERCEPT)
    if column != schema.ones and (fitted or column not in schema.regressors):
        return schema
    if pd.Series(get_column(table, column)).isin([1]).all():
        return replace(schema, ones=column)
    if fitted:
        raise ValueError(f"{schema.describe(column)} is the intercept. Set it to 1 in every row.")
    return schema


def known_codes(values: Any, name: str, known: pd.Index) -> Array:
    """Each row's position among the levels of the fit."""
    codes, unseen = locate(factorize(values, name), known)
    if len(unseen):
        raise ValueError(
            f"{name} has levels that fit did not see: {listing(unseen)}. "
            f"The known levels are {listing(known)}. Drop those rows, or refit with them."
        )
    return codes
