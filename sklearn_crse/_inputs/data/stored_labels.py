"""Labels as arrays and built-in types, for a pickle that any version of pandas can open."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor, as_index


def dump_factor(factor: Factor) -> dict[str, Any]:
    """A factor's codes and levels."""
    return {"codes": factor.codes, "levels": dump_labels(factor.levels)}


def load_factor(saved: dict[str, Any]) -> Factor:
    """The inverse of ``dump_factor``."""
    return Factor(saved["codes"], load_labels(saved["levels"]))


def dump_labels(levels: pd.Index) -> dict[str, Any]:
    """An index's values, with whatever its type needs beside them."""
    if isinstance(levels, pd.IntervalIndex):
        ends = {"left": dump_labels(levels.left), "right": dump_labels(levels.right)}
        return {"kind": "interval", "closed": levels.closed, **ends}
    if isinstance(levels, pd.PeriodIndex):
        return {"kind": "period", "values": levels.asi8, "frequency": levels.freqstr}
    if isinstance(levels, pd.DatetimeIndex) and levels.tz is not None:
        return {
            "kind": "zoned",
            "values": levels.tz_convert(None).to_numpy(),
            "zone": str(levels.tz),
        }
    if isinstance(levels.dtype, np.dtype):
        return {"kind": "array", "values": levels.to_numpy()}
    return {
        "kind": "extension",
        "values": levels.to_numpy(dtype=object),
        "dtype": str(levels.dtype),
    }


def load_labels(saved: dict[str, Any]) -> pd.Index:
    """The inverse of ``dump_labels``."""
    kind = saved["kind"]
    if kind == "interval":
        left, right = load_labels(saved["left"]), load_labels(saved["right"])
        return pd.IntervalIndex.from_arrays(left, right, closed=saved["closed"])
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(np.array(saved["values"]), freq=saved["frequency"])
    levels = as_index(saved["values"])
    if kind == "zoned":
        levels = levels.tz_localize("UTC")
    # Labels compare equal without their time zone or extension type, if this pandas lacks it.
    try:
        if kind == "zoned":
            return levels.tz_convert(saved["zone"])
        return levels.astype(saved["dtype"]) if kind == "extension" else levels
    except (ImportError, KeyError, NotImplementedError, TypeError, ValueError):
        return levels
