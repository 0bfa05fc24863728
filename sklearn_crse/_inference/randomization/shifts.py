"""An inverse square root as a short sum of shifted inverses."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sklearn_crse._utils.arrays import Array

_WIDEST = 32  # the spectrum is cut off at 2^-32 of its top, where an eigenvalue counts as zero


class Shifts(NamedTuple):
    """x^(-1/2) is sum_j weights_j / (x + shifts_j), to about 12 digits over some range of x."""

    shifts: Array
    weights: Array


def inverse_root_shifts(low: float, high: float) -> Shifts:
    """The rule for x from ``low`` to ``high``. It stays finite below that range, down to zero."""
    octaves = _WIDEST if low <= high * 2.0**-_WIDEST else max(math.ceil(math.log2(high / low)), 1)
    shifts, weights = _rule(octaves)
    return Shifts(shifts * high, weights * math.sqrt(high))


@lru_cache
def _rule(octaves: int) -> Shifts:
    """Method 3 of Hale, Higham and Trefethen (2008), for x from 2^-octaves to 1."""
    low = 2.0**-octaves
    half = math.ceil((math.log(1 / low) + 3) * 0.75)
    step = special.ellipkm1(low) / (2 * half)
    sn, cn, dn, _ = special.ellipj(step * (np.arange(half) + 0.5), 1 - low)
    shifts, weights = low * (sn / cn) ** 2, 2 / np.pi * step * math.sqrt(low) * dn / cn**2
    # The upper nodes mirror the lower ones, whose elliptic functions are the more accurate.
    return Shifts(np.append(shifts, low / shifts), np.append(weights, weights * low**0.5 / shifts))
