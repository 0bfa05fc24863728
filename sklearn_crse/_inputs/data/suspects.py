"""Labels that are valid, but probably not what the user meant."""

import datetime
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import SuspiciousLabelsWarning

_FRACTIONAL = ("floating", "mixed-integer-float", "decimal")


def warn_of_groups(levels: pd.Index | Array) -> None:
    """Warn if the labels of some clusters look like weights, or like each other."""
    fractions = _fractions(levels)
    if len(fractions):
        warn(
            f"groups holds non-integer numbers, such as {fractions[0]:g}, which look like weights. "
            "The third argument is groups: pass weights as sample_weight=... If they are "
            "labels, convert them to text.",
            SuspiciousLabelsWarning,
        )
    warn_of_labels(levels, "groups")


def warn_of_effect(levels: pd.Index | Array, name: str, n_obs: int) -> None:
    """Warn if the levels of a fixed effect look like measurements, or like each other."""
    many = len(levels) > 10 and 2 * len(levels) > min(n_obs // 2, 200)
    if many and 2 * len(_fractions(levels)) > len(levels):
        warn(
            f"The fixed effect {name!r} has {len(levels):,} distinct non-integer values, so "
            "it is probably a regressor. If so, take it out of fixed_effects.",
            SuspiciousLabelsWarning,
        )
    warn_of_labels(levels, f"The fixed effect {name!r}")


def warn_of_labels(levels: Any, name: str) -> None:
    """Warn of a blank label, and of labels that differ only in case, spaces or type."""
    if levels.dtype.kind not in "OUS":
        return
    is_text = levels.inferred_type == "string"
    if not (is_text or levels.dtype == object):
        return
    if not is_text and _are_cells(levels):
        for part in pd.MultiIndex.from_tuples(levels).levels:
            warn_of_labels(part, name)
        return
    folded = levels.str.strip().str.lower() if is_text else _map(_fold, levels)
    blank = folded == "" if is_text else _map(_has_blank, folded).to_numpy(dtype=bool)
    if blank.any():
        warn(
            f"{name} has the blank label {listing(levels[blank][:1])}, which is how Stata and many "
            "files write a missing value. Its rows count as one level. If they are missing, drop "
            "them or give them a label.",
            SuspiciousLabelsWarning,
        )
    similar = _first_clash(levels, folded, None if is_text else _map(_kind, levels), mixed=False)
    if similar:
        warn(
            f"{name} has labels that differ only in case or surrounding spaces, such as "
            f"{listing(similar)}. They are kept apart. If they are the same, clean them with "
            ".str.strip().str.lower().",
            SuspiciousLabelsWarning,
        )
    if is_text:
        return
    kinds = _map(_kind, levels)
    similar = kinds.nunique() > 1 and _first_clash(levels, _map(_value, levels), kinds, mixed=True)
    if similar:
        warn(
            f"{name} has labels that differ only in type, such as {listing(similar)}. They are "
            "kept apart. If they are the same, give them one type in all rows and chunks, as with "
            "the dtype argument of read_csv.",
            SuspiciousLabelsWarning,
        )


def _are_cells(levels: pd.Index) -> bool:
    """Whether the labels are tuples of one length, whose parts have far fewer values."""
    labels = levels.to_numpy()
    return set(map(type, labels)) == {tuple} and len(set(map(len, labels))) == 1


def _fractions(levels: pd.Index | Array) -> Array:
    """The labels that are numbers, but not whole ones."""
    if levels.dtype.kind in "iub" or pd.api.types.infer_dtype(levels) not in _FRACTIONAL:
        return np.empty(0)
    values = np.asarray(levels, dtype=np.float64)
    return values[values != np.round(values)]


def _first_clash(levels: pd.Index, keys: pd.Index, kinds: Any, *, mixed: bool) -> list[Any]:
    """Labels that share a key, and are of different kinds if ``mixed``, or else of the same."""
    if keys.is_unique:
        return []
    codes = pd.factorize(keys)[0]
    table = pd.DataFrame({"key": codes, "kind": 0 if kinds is None else pd.factorize(kinds)[0]})
    if mixed:
        table = table.drop_duplicates()
    clashing = table[table.duplicated("key" if mixed else None, keep=False)]
    return list(levels[clashing.index[clashing["key"] == clashing["key"].min()]])


def _map(function: Any, levels: pd.Index) -> pd.Index:
    results = np.fromiter(map(function, levels), dtype=object, count=len(levels))
    return pd.Index(results, dtype=object, tupleize_cols=False)


def _fold(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_fold, label))
    return label.strip().lower() if isinstance(label, str | bytes) else label


def _has_blank(folded: Any) -> bool:
    if isinstance(folded, tuple):
        return any(map(_has_blank, folded))
    return isinstance(folded, str | bytes) and not folded


def _kind(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_kind, label))
    if isinstance(label, datetime.date):
        return "date" if getattr(label, "tzinfo", None) is None else "zoned date"
    return "number" if isinstance(label, Real | Decimal) else type(label).__name__


def _value(label: Any) -> Any:
    """What a label would be if it were written to a CSV file and read back."""
    if isinstance(label, tuple):
        return tuple(map(_value, label))
    if isinstance(label, datetime.datetime):
        label = label.replace(tzinfo=None)
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    text = text.strip().lower().removesuffix(" 00:00:00")
    try:
        number = Decimal(text)
    except InvalidOperation:
        return text
    return number if number.is_finite() else text
