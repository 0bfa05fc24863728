"""Rows that lack a value."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.foreign import unwrap_arrow
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted


class Used(NamedTuple):
    """A column that the model uses, as the user gave it."""

    name: str  # what a message calls it
    values: Any
    is_label: bool = False  # whether it holds labels even if they are numbers

    def take(self, rows: Array | None) -> "Used":
        """The same on some of its rows, or on all."""
        return self if rows is None else self._replace(values=self.values.take(rows))


class MissingLabelError(ValueError):
    """Labels are missing. Whoever knows the other columns says which of those lack values too."""


def incomplete_rows(columns: Iterable[Used], n_rows: int) -> Array:
    """Whether each row lacks a value in any column. Blank text counts as lacking."""
    incomplete = np.zeros(n_rows, bool)
    for column in columns:
        incomplete |= _is_missing(column.values)
        incomplete |= _is_blank(column.values)
    return incomplete


def check_complete(columns: Iterable[Used], *, can_drop: bool = True) -> None:
    """Raise for missing or infinite values, with their count in each column that has any.

    ``can_drop`` says whether the estimator has the parameter ``missing``.
    """
    faults, any_missing = [], False
    for name, values, is_label in columns:
        is_number = not (is_label or isinstance(values.dtype, pd.CategoricalDtype))
        numbers = _as_floats(values) if is_number and values.dtype.kind == "f" else None
        if numbers is not None and np.isfinite(numbers).all():
            continue
        counts = {"NaN": int(np.sum(_is_missing(values)))}
        counts["infinity"] = 0 if numbers is None else int(np.isinf(numbers).sum())
        found = [f"{kind} in {counted(n, 'row')}" for kind, n in counts.items() if n]
        if found and is_number:
            faults.append(f"{name} contains {' and '.join(found)}")
        elif found:
            rows = counted(counts["NaN"], "row")
            faults.append(f"{name} is missing (None, NaN, NaT or NA) in {rows}")
        any_missing = any_missing or bool(counts["NaN"])
    if faults:
        remedy = "Infinity is not a missing value: drop those rows, or replace it."
        if any_missing and can_drop:
            remedy = "To leave such rows out, pass missing='drop' to the estimator. Or fill them."
        elif any_missing:
            remedy = "Drop those rows, or fill them."
        raise ValueError(f"{'; '.join(faults)}. {remedy}") from None


def _as_floats(values: Any) -> Array:
    if isinstance(values.dtype, np.dtype):
        return np.asarray(values)
    return values.to_numpy(dtype=np.float64, na_value=np.nan)


def _is_missing(values: Any) -> Any:
    if isinstance(values, pd.MultiIndex):
        return False
    if values.dtype.kind == "f":  # Arrow and nullable floats can hold a NaN beside their nulls
        return np.isnan(_as_floats(values))
    if isinstance(values.dtype, np.dtype):
        return False if values.dtype.kind in "biuSUV" else pd.isna(np.asarray(values))
    return np.asarray(unwrap_arrow(values).isna())


def _is_blank(values: Any) -> Any:
    if values.dtype.kind not in "OSU" or isinstance(values, pd.MultiIndex):
        return False
    try:
        codes, distinct = pd.factorize(unwrap_arrow(values))
    except TypeError:  # not labels; whoever reads the column will say so
        return False
    labels = np.asarray(distinct, dtype=object)
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string":
        blank = pd.Index(labels).str.strip() == ""
    elif kind in ("bytes", "mixed", "mixed-integer"):
        blank = [isinstance(label, str | bytes) and not label.strip() for label in labels]
    else:
        return False
    return np.append(blank, False).astype(bool)[codes]
