"""Other libraries' containers as pandas or NumPy, and columns as numbers."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.foreign import from_arrow, from_polars, unwrap_arrow
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted, listing


def library(value: Any) -> str:
    """The top-level package that defines the type of ``value``."""
    return type(value).__module__.partition(".")[0]


def to_native(value: Any) -> Any:
    """Polars, Arrow and masked containers as pandas or NumPy ones; all else as it is."""
    if isinstance(value, np.ma.MaskedArray):
        if not np.ma.is_masked(value):
            return value.data
        filled = value.data.astype(object)
        filled[value.mask] = None
        return filled
    source = library(value)
    if source == "pyarrow":
        return from_arrow(value)
    if source == "polars":
        return from_polars(value)
    if source == "dask":
        raise TypeError(
            "Dask collections work in fit, except ClusteredGLS's, where y, groups and "
            "sample_weight must be Dask collections too or names of columns, and in predict and "
            "score. Call .compute() on this one."
        )
    return value


def to_numbers(values: Any, name: str, remedy: str = "") -> Array:
    """A column as a NumPy array of a real type, uncopied where it can be. Missing is NaN."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return values.values if isinstance(values, pd.Series) else np.asarray(values)
    values = unwrap_arrow(values)
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if _are_words(dtype.categories):
            raise ValueError(
                f"{name} is a category with labels such as {listing(dtype.categories[:2])}, where "
                "numbers are needed. Its .cat.codes numbers the labels from 0 in that order, with "
                "-1 for a missing one; read_stata(convert_categoricals=False) keeps a Stata "
                f"file's own numbers.{remedy}"
            )
        values = np.asarray(values)
    elif dtype.kind in "biuf":  # a nullable or Arrow column
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    array = values.to_numpy() if isinstance(values, pd.Series) else np.asarray(values)
    kind = array.dtype.kind
    if kind in "biuf":
        return array
    if kind == "c":
        raise ValueError(f"Complex data not supported: {name} is complex.")
    if kind in "mM" or dtype.kind in "mM":
        raise TypeError(f"{name} holds dates or durations. Convert it to numbers.{remedy}")
    array = array.astype(object)
    if pd.api.types.infer_dtype(array) not in ("floating", "integer", "mixed-integer-float"):
        text = [value for value in array if isinstance(value, str | bytes)]
        if text:
            example = next((value for value in text if not _parses(value)), text[0])
            how = "pandas.to_numeric"
            if len(text) == len(array) and not any(map(_parses, text[:1000])):
                how = f"a comparison (column == {example!r}) or .astype('category').cat.codes"
            elif not _parses(example):
                how = "pandas.to_numeric(errors='coerce'), which makes such text missing"
            raise ValueError(
                f"{name} holds text in {counted(len(text), 'row')}, such as {example!r}. "
                f"Convert it to numbers, as with {how}.{remedy}"
            )
    try:
        return np.where(pd.isna(array), np.nan, array).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} holds values that are not numbers: {error}.{remedy}") from None


def as_labels(values: Any) -> Array:
    """A column of classes as a NumPy array, uncopied where it can be. Each label keeps its type."""
    values = unwrap_arrow(values)
    if isinstance(values.dtype, np.dtype):
        if values.dtype.kind == "c":
            raise ValueError("Complex data not supported: y is complex.")
        return np.asarray(values)
    # Beside a missing value, NumPy would turn integers into floats.
    return np.asarray(values.astype(object) if pd.isna(values).any() else values)


def _are_words(levels: pd.Index) -> bool:
    """Whether a category's levels name its values. Digits held as text do not."""
    if isinstance(levels, pd.IntervalIndex):
        return True
    return any(isinstance(level, str) and not _parses(level) for level in levels[:1000])


def _parses(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def check_finite(values: Array, name: str) -> None:
    """Raise, with the counts, if a column holds NaN or infinity."""
    if np.isfinite(values).all():
        return
    counts = {"NaN": np.isnan(values).sum(), "infinity": np.isinf(values).sum()}
    found = " and ".join(f"{kind} in {counted(n, 'row')}" for kind, n in counts.items() if n)
    raise ValueError(f"{name} contains {found}. Drop those rows, or fill them.")
