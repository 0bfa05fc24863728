"""Labels as arrays and built-in types, for a pickle that any version of pandas can open."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor, as_index
from sklearn_crse._utils.arrays import Array

# How dateutil prints a zone, and how it and pytz print a fixed offset.
_ZONE_FILE = re.compile(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.+)'\)")
_FIXED = re.compile(r"tzoffset\(.*, (?P<seconds>-?\d+)\)|pytz\.FixedOffset\((?P<minutes>-?\d+)\)")
_LACKING = (ImportError, KeyError, NotImplementedError, OSError, TypeError, ValueError)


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
            "offsets": _offsets(levels),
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
        return _in_zone(levels.tz_localize("UTC"), saved["zone"], saved.get("offsets"))
    try:
        return levels.astype(saved["dtype"]) if kind == "extension" else levels
    except _LACKING:  # labels compare equal without their extension type
        return levels


def _offsets(times: pd.DatetimeIndex) -> Array:
    """How many seconds each time's clock is ahead of UTC."""
    return (times.tz_localize(None) - times.tz_convert(None)).total_seconds().to_numpy()


def _in_zone(times: pd.DatetimeIndex, zone: str, offsets: Array | None) -> pd.Index:
    """Times as the clock showed them when they were saved, which is how terms are named.

    If the zone is unknown here, or has other rules, each time gets its own offset. Formats 1 and 2
    saved no offsets.
    """
    with suppress(AttributeError, *_LACKING):
        # For a zone that it lacks, dateutil gives none, and then there are no offsets to find.
        own = _offsets(local := times.tz_convert(_read_zone(zone)))
        if offsets is None or np.array_equal(own, offsets, equal_nan=True):
            return local
    if offsets is None:
        return times
    zones = [_fixed_zone(seconds) for seconds in offsets]
    if len(set(zones)) == 1:
        return times.tz_convert(zones[0])
    return pd.Index([t.tz_convert(z) for t, z in zip(times, zones, strict=True)], dtype=object)


def _read_zone(printed: str) -> str | datetime.tzinfo:
    if match := _ZONE_FILE.fullmatch(printed):
        return f"dateutil/{match[1]}"
    if match := _FIXED.fullmatch(printed):
        return _fixed_zone(int(match["seconds"] or 60 * int(match["minutes"])))
    return printed


def _fixed_zone(seconds: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(seconds=float(seconds)))
