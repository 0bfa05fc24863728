"""What the data allow in precision: how finely columns were stored, and how the weights spread.

Stata stores single precision, and files made from it keep those digits in float64 columns, or
print them to seven or more decimal digits. So the dtype does not tell.
"""

import math

import numpy as np

from sklearn_crse._utils.arrays import Array

# A column's grade is the largest of its values' grades, so the grades of chunks merge by maximum.
# A round integer, such as 7880599000, may be exact or printed to seven digits.
SHORT, ROUND_INTEGER, SEVEN_DIGITS, SINGLE, LONG_INTEGER, DOUBLE = range(6)
# The relative error that rounding has left in a column of each grade.
ROUNDING = np.array([0.0, 0.0, 3e-7, 6e-8, 0.0, 0.0])
IS_EXACT = np.array([True, False, False, False, True, False])
LOST = 1e-14  # a ratio of weights at which the lighter row is all but lost in a sum


def is_double(value: float) -> bool:
    """Whether one value alone shows that its column is in full double precision."""
    if not math.isfinite(value):
        return False
    fraction = math.frexp(value)[0] * 2**24  # whole, for a single-precision number
    return (
        abs(fraction - round(fraction)) > 1e-5 and float(f"{value:.11g}") != value and value % 1 > 0
    )


def grade_columns(values: Array) -> Array:
    """The grade of each column of some (rows, columns) values."""
    size = np.abs(values)
    with np.errstate(all="ignore"):
        single = size.astype(np.float32)
        unit = 10.0 ** (np.floor(np.log10(size)) - 8)  # of the ninth significant digit
        digits, gap = size / unit, np.abs(size - single)
        is_decimal = np.abs(digits - np.rint(digits)) < 1e-5
        is_whole, is_single = size == np.rint(size), gap <= 1e-13 * size
        spare = [is_decimal & (np.rint(digits) % 10**count == 0) for count in range(4)]
        is_printed = (spare[0] & (gap <= 0.501 * unit)) | (spare[1] & (gap <= 5.01 * unit))
    has_few_bits = (gap == 0) & (single.view(np.uint32) % 64 == 0)
    cases = {
        SHORT: spare[3] | (is_whole & (size < 2**24)) | (has_few_bits & ~is_whole),
        ROUND_INTEGER: spare[2] & is_whole,
        SEVEN_DIGITS: spare[2],
        SINGLE: is_printed | np.where(is_whole, gap == 0, is_single),
        LONG_INTEGER: is_whole,
    }
    return np.select(list(cases.values()), list(cases), DOUBLE).max(axis=0)


def count_magnitudes(weights: Array) -> Array:
    """How many of some positive weights lie in each power of four. Chunks merge by addition."""
    return np.bincount(np.ascontiguousarray(weights).view(np.int64) >> 53, minlength=1024)


def is_lopsided(magnitudes: Array | None) -> bool:
    """Whether some weights are lost in the rounding of others."""
    return magnitudes is not None and bool(0.25 ** np.ptp(magnitudes.nonzero()) < LOST)


def is_interpolated(magnitudes: Array, rank: int) -> bool:
    """Whether at most ``rank`` rows outweigh the others by about 1e10.

    The fit then passes through those rows, and their residuals have fewer than six correct digits.
    """
    heavier = magnitudes[::-1].cumsum()
    return bool((heavier > rank).argmax() - (heavier > 0).argmax() > 16)
