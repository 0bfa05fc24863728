"""Which level a constant in a formula names. Text may name a date or a number."""

import datetime
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import comparable


def listed(given: Any, levels: pd.Index) -> list[Any]:
    """One label, or any container of them, as a list. Among tuples, a tuple is one label."""
    if given is None:
        return []
    is_cell = isinstance(given, tuple) and len(levels) and isinstance(levels[0], tuple)
    return [given] if is_cell or not pd.api.types.is_list_like(given) else list(given)


def find_levels(given: Any, levels: pd.Index) -> list[int]:
    """The position of the level that each label names; -1 for none."""
    labels = listed(given, levels)
    if not labels:
        return []
    is_single = str(levels.dtype).lower().startswith(("float32", "float["))
    known = {name: j for j, level in enumerate(levels) for name in _other_names(level, is_single)}
    known |= {comparable(level): j for j, level in enumerate(levels)}
    return [
        next((known[reading] for reading in _readings(label) if reading in known), -1)
        for label in labels
    ]


def _other_names(level: Any, is_single: bool) -> Iterator[Any]:
    """What else a user may write for a level. ``is_single`` is for single precision."""
    yield str(level)
    if isinstance(level, datetime.datetime):
        yield pd.Timestamp(level).tz_localize(None)  # as a clock in its own zone shows it
    elif isinstance(level, Decimal):
        yield float(level)
    elif is_single:
        yield float(str(np.float32(level)))  # 0.08, and not 0.07999999821


def _readings(label: Any) -> Iterator[Any]:
    """The label as it is, and then as what it may spell."""
    yield comparable(label)
    if isinstance(label, str):
        for read in (Decimal, float, datetime.datetime.fromisoformat):
            with suppress(ValueError, ArithmeticError):
                value = read(label)
                if value == value:  # a signalling NaN cannot be hashed
                    yield comparable(value)
