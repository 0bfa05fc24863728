"""A summary's arrays in the least room that keeps every bit, for a pickle.

Dummies make the rows wide and nearly all zeros, so as they are they would dwarf the input.
"""

from typing import Any

import numpy as np

from sklearn_crse._utils.arrays import Array

_SPARSE = 0.6  # the share of nonzero values below which packing pays


def pack(array: Array) -> Any:
    """The array itself, or its nonzero values with the gaps between them."""
    if np.count_nonzero(array) >= _SPARSE * array.size:
        return array
    axes = np.argsort(array.strides, kind="stable")[::-1]  # the layout decides how sums round
    flat = array.transpose(axes).ravel()
    places = np.flatnonzero(flat != 0)
    gaps = narrowed(np.diff(places, prepend=0))
    return {"shape": array.shape, "axes": axes, "gaps": gaps, "values": flat[places]}


def unpack(saved: Any) -> Array:
    """The inverse of ``pack``."""
    if not isinstance(saved, dict):
        return saved
    array = np.zeros(np.take(saved["shape"], saved["axes"]))
    array.ravel()[saved["gaps"].cumsum(dtype=np.intp)] = saved["values"]
    return array.transpose(saved["axes"].argsort())


def narrowed(counts: Array) -> Array:
    """Whole numbers from zero up, in the narrowest type that holds them."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))
