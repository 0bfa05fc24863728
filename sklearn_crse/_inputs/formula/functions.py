"""The table of what a formula may call. The manual prints it.

Any other Python may be called too, and counts as depending on other rows.
"""

from enum import Enum
from functools import cache
from typing import Any, NamedTuple

import numpy as np


class Reach(Enum):
    """Which rows a function's value in one row depends on."""

    ROW = "Works row by row"
    FIT = "Learns from the fit"
    ALL = "Neither"


class Function(NamedTuple):
    """What is known of a function."""

    reach: Reach
    # Whether only its first argument may be a column, the others being a table to look it up in.
    looks_up: bool = False
    # What is done to columns before it sees them. See ``arithmetic``.
    operation: str = ""


ANY_UFUNC, ANY_STR, ANY_DT = "np.<ufunc>", ".str.<method>", ".dt.<method>"
_ROWS = {
    "I abs round log log2 log10 log1p exp exp2 expm1 sqrt": Function(Reach.ROW),
    f"{ANY_UFUNC} np.where np.select np.clip np.round np.around np.fix": Function(Reach.ROW),
    "np.sinc np.isclose np.nan_to_num np.array np.asarray np.float64": Function(Reach.ROW),
    "np.int64 np.ones_like np.zeros_like np.column_stack": Function(Reach.ROW),
    ".abs .astype .clip .round .where .mask .to_numpy .fillna": Function(Reach.ROW),
    ".isna .notna .isnull .notnull .div .truediv .floordiv .mod": Function(Reach.ROW),
    "np.add np.subtract np.negative .add .sub": Function(Reach.ROW, operation="sum"),
    "pow np.power np.pow np.square np.multiply .mul .pow": Function(Reach.ROW, operation="product"),
    ".eq .ne .lt .le .gt .ge .between": Function(Reach.ROW, operation="comparison"),
    "np.equal np.not_equal np.less np.less_equal": Function(Reach.ROW, operation="comparison"),
    "np.greater np.greater_equal": Function(Reach.ROW, operation="comparison"),
    ".isin np.isin np.digitize": Function(Reach.ROW, looks_up=True, operation="search"),
    f".map .apply .replace np.interp {ANY_STR} {ANY_DT}": Function(Reach.ROW, looks_up=True),
    "center scale standardize poly bs cr cs cc": Function(Reach.FIT, operation="transform"),
    "lag .str.cat": Function(Reach.ALL),
}
FUNCTIONS = {name: function for names, function in _ROWS.items() for name in names.split()}
UNKNOWN = Function(Reach.ALL)
# formulaic's exp10(x) is x**10. A new fit refuses it, but a saved model must predict as it fitted.
RETIRED = {"exp10": Function(Reach.ROW)}


def look_up(name: str) -> Function:
    """The row for a name such as ``log``, ``np.log``, ``.clip`` or ``.str.upper``."""
    owner = name.rpartition(".")[0]
    family = {".str": ANY_STR, ".dt": ANY_DT}.get(owner, ANY_UFUNC if ufunc(name) else "")
    return FUNCTIONS.get(name) or FUNCTIONS.get(family) or RETIRED.get(name, UNKNOWN)


def ufunc(name: str) -> np.ufunc | None:
    """The elementwise function of NumPy that a name stands for, if any."""
    owner, _, last = name.rpartition(".")
    found = vars(np).get(last) if owner == "np" else namespace().get(name)
    return found if isinstance(found, np.ufunc) and found.signature is None else None


@cache
def namespace() -> dict[str, Any]:
    """What a formula sees beside the columns. ``C``, ``i`` and ``Q`` are syntax, not functions."""
    from formulaic.transforms import TRANSFORMS

    theirs = {name: each for name, each in TRANSFORMS.items() if name not in ("C", "Q", "hashed")}
    return theirs | {"log": _log, "log1p": np.log1p, "expm1": np.expm1, "sqrt": np.sqrt}


def _log(x: Any, base: Any = None) -> Any:
    # NumPy would take R's second argument as the place to write to.
    return np.log(x) if base is None else np.log(x) / np.log(base)
