"""Short text for the values of parameters, in which different values never look the same."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

_SCALARS = (str, Number, np.bool_)
_LONGEST = 1000  # a longer list is data, and is not worth reading through
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def is_scalar(value: Any) -> bool:
    """Whether a value can stand in a table as it is."""
    return value is None or isinstance(value, _SCALARS)


def is_estimator(value: Any) -> bool:
    """Whether a value is an estimator, and not a class of them."""
    return hasattr(value, "get_params") and not isinstance(value, type)


def identity(value: Any) -> Hashable:
    """What equal values share. Anything but a scalar or a short list of them equals only itself."""
    if is_scalar(value):  # as text, since 1 and 1.0 are different things to some parameters
        return isinstance(value, str), str(value)
    if isinstance(value, Mapping):
        return Mapping, identity(list(value.items()))
    if isinstance(value, list | tuple) and len(value) <= _LONGEST:
        return type(value), tuple(map(identity, value))
    return id(value)


def spell(value: Any) -> str:
    """A value on one line: a column or a function by its name, and an estimator as it prints."""
    if is_scalar(value):
        text = str(value)
    elif isinstance(value, list | tuple):
        items = ", ".join([*map(spell, value[:20]), *["..."] * (len(value) > 20)])
        text = f"[{items}]" if isinstance(value, list) else f"({items})"
    elif hasattr(value, "columns"):
        text = spell(list(value.columns))
    elif hasattr(value, "shape") and not isinstance(value, type):
        name = getattr(value, "name", None)
        is_short = isinstance(value, np.ndarray) and value.size <= 5
        text = name if isinstance(name, str) else spell(value.tolist()) if is_short else "array"
    else:
        text = getattr(value, "__name__", None) or _ADDRESS.sub("", repr(value))
    return " ".join(text.split())


def numbered(texts: Sequence[str]) -> list[str]:
    """The texts, with ``#1``, ``#2`` and so on after any that occur more than once."""
    counts, taken, distinct = Counter(texts), set(texts), []
    for text in texts:
        number = 1
        while counts[text] > 1 and f"{text} #{number}" in taken:
            number += 1
        distinct.append(f"{text} #{number}" if counts[text] > 1 else text)
        taken.add(distinct[-1])
    return distinct


def spell_apart(values: Sequence[Any]) -> list[str]:
    """The text of each value. Different values that would read alike are numbered."""
    keys = list(map(identity, values))
    distinct = dict(zip(keys, values, strict=True))
    texts = dict(zip(distinct, numbered(list(map(spell, distinct.values()))), strict=True))
    return [texts[key] for key in keys]
