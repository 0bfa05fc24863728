"""Opaque labels (clusters, effect levels, categories) as integer codes."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.foreign import unwrap_arrow
from sklearn_crse._inputs.data.missing import MissingLabelError
from sklearn_crse._utils.arrays import Array, dense_codes
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import counted

_MAY_HOLD_DATES = ("date", "datetime", "datetime64", "mixed", "mixed-integer")


@dataclass(frozen=True)
class Factor:
    """A label for each row, held as ``levels[codes]``. Every level is in use."""

    codes: Array
    distinct: pd.Index | Array  # the levels; integers wait as an array until they are read

    @cached_property
    def levels(self) -> pd.Index:
        """The label of each code."""
        return pd.Index(self.distinct) if isinstance(self.distinct, np.ndarray) else self.distinct

    @property
    def n_levels(self) -> int:
        """The number of levels."""
        return len(self.distinct)

    def select(self, rows: Array) -> "Factor":
        """The factor on some of its rows."""
        codes, used = dense_codes(self.codes[rows])
        return Factor(codes, self.distinct[used])


class Levels(NamedTuple):
    """The levels of a category, in order: those in use, and all that its dtype declares."""

    used: pd.Index
    declared: pd.Index


def as_index(values: Any) -> pd.Index:
    """An index of its own that keeps each label as it is; tuples stay tuples."""
    if isinstance(values, pd.MultiIndex):
        return values.to_flat_index()
    if isinstance(values, np.ndarray) and values.dtype.kind == "O":
        return pd.Index(values, dtype=object, copy=True, tupleize_cols=False)
    return pd.Index(values, copy=True, tupleize_cols=False)


def factorize(values: Any, name: str) -> Factor:
    """Code a one-dimensional array or pandas column. A categorical keeps its order."""
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    values = unwrap_arrow(values)
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.Categorical):
        _check_complete(values.codes, name)
        codes, used = dense_codes(values.codes)
        return Factor(codes, as_index(values.categories[used]))
    if isinstance(values, np.ndarray) and values.dtype.kind in "iub":
        return Factor(*dense_codes(values))
    if values.dtype == np.float16:
        values = values.astype(np.float32)
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        raise TypeError(f"{name} must hold one hashable label in each row: {error}.") from None
    _check_complete(codes, name)
    levels = as_index(distinct)
    if levels.dtype.kind == "f":
        # Arrow and nullable floats can hold a NaN that they do not count as missing.
        missing = np.isnan(levels.to_numpy(dtype=np.float64))
        if missing.any():
            _check_complete(np.where(missing[codes], -1, codes), name)
    elif levels.dtype == object and levels.inferred_type in ("date", "datetime"):
        merged, levels = _distinct(levels.to_numpy())
        codes = merged[codes]
    return Factor(codes, levels)


def _check_complete(codes: Array, name: str) -> None:
    if len(codes) and codes.min() < 0:
        raise MissingLabelError(
            f"{name} is missing (None, NaN, NaT or NA) in {counted((codes < 0).sum(), 'row')}. "
            "Drop those rows, or give them a label."
        )


def unify(indexes: Sequence[pd.Index]) -> tuple[list[Array], pd.Index]:
    """The union of sets of levels, in order of appearance, and each set's positions in it.

    Levels of different types meet as Python objects, so that 1 and 1.0 are one level while
    2**60 and 2**60 + 1 stay two. A date is one level with the timestamp of its midnight.
    """
    first = indexes[0]
    if any(index.dtype != first.dtype for index in indexes):
        joined = np.concatenate([index.to_numpy(dtype=object) for index in indexes])
    elif all(index.equals(first) for index in indexes[1:]):
        return [np.arange(len(first))] * len(indexes), first
    else:
        joined = first.append(list(indexes[1:]))
    codes, levels = _distinct(joined)
    return np.split(codes, np.cumsum([len(i) for i in indexes[:-1]])), levels


def _distinct(labels: Any) -> tuple[Array, pd.Index]:
    """Codes, and each level as it was first spelt."""
    codes, distinct = pd.factorize(labels)
    levels = as_index(distinct)
    if levels.dtype != object or levels.inferred_type not in _MAY_HOLD_DATES:
        return codes, levels
    merged = pd.factorize(np.fromiter(map(comparable, levels), object, len(levels)))[0]
    return merged[codes], levels[np.unique(merged, return_index=True)[1]]


def comparable(label: Any) -> Any:
    """A label with its dates as timestamps, since libraries hand a day over as unequal types."""
    if isinstance(label, tuple):
        return tuple(map(comparable, label))
    return pd.Timestamp(label) if isinstance(label, datetime.date | np.datetime64) else label


def positions(levels: pd.Index, known: pd.Index) -> Array:
    """Where each of some levels lies among those that are known; -1 if it is not there."""
    if levels is known:
        return np.arange(len(levels))
    (_, found), _ = unify([known, levels])
    return np.where(found < len(known), found, -1)


def locate(factor: Factor, known: pd.Index) -> tuple[Array, pd.Index]:
    """Each row's position in ``known`` (-1 if it is not there), and the levels not there."""
    found = positions(factor.levels, known)
    return found[factor.codes], factor.levels[found < 0]


def sort_order(levels: pd.Index) -> Array:
    """The order that sorts the levels, or the one they have if they cannot be compared."""
    try:
        return levels.argsort()
    except TypeError:
        return np.arange(len(levels))


def level_order(levels: pd.Index) -> Array:
    """``sort_order``, but where numbers and text are mixed the numbers come first, as in pandas."""
    if levels.dtype != object or not levels.inferred_type.startswith("mixed"):
        return sort_order(levels)
    is_text = np.array([isinstance(level, str) for level in levels])
    parts = [np.flatnonzero(~is_text), np.flatnonzero(is_text)]
    return np.concatenate([part[sort_order(levels[part])] for part in parts])


def merge_levels(chunks: Sequence[Levels]) -> Levels:
    """The levels of all the chunks, sorted if each chunk's were, as ``astype`` leaves them."""
    orders = sorted((chunk.declared for chunk in chunks), key=len, reverse=True)
    declared = unify(orders)[1]
    if all((np.diff(level_order(order)) > 0).all() for order in orders):
        declared = declared[level_order(declared)]
    used = [positions(chunk.used, declared) for chunk in chunks]
    return Levels(declared[np.unique(np.concatenate(used))], declared)
