"""What four chords around a point say of a function's slope there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property

NUDGE = 2.0**-14 * 0.7390851332151607  # of a step; it leaves no round numbers
_SMOOTH = 1e-6  # the chords' relative curvature at which a central estimate has about 12 digits
_STRAIGHT = 1e-4  # the relative gap between two chords at which a one-sided one has about 8


class Precision(NamedTuple):
    """The relative rounding of a function's values, and of x inside it."""

    values: float
    x: float


@dataclass(frozen=True)
class Chords:
    """One column's values at x - 2h, x - h, x, x + h and x + 2h, in each of some rows.

    Each estimate is NaN in the rows where the chords do not support it.
    """

    points: Array  # (5, rows)
    values: Array  # (5, rows); NaN outside the function's domain
    nudged: Array  # (rows,) the value at x + NUDGE h
    precision: Precision

    @cached_property
    def slopes(self) -> Array:
        """(4, rows) the chords' slopes, from left to right."""
        return np.diff(self.values, axis=0) / np.diff(self.points, axis=0)

    @cached_property
    def _true_size(self) -> Array:
        """The size of the steeper side's slope. Of a side's two chords, one may span a jump."""
        sizes = np.abs(self.slopes)
        return np.fmax(sizes[:2].min(axis=0), sizes[2:].min(axis=0))

    def _agree(self, gap: Array, chords: slice, tolerance: float) -> Array:
        """Whether a gap is small beside the slopes, or is explained by some chords' rounding."""
        values = np.abs(self.values[chords.start : chords.stop + 1]).max(axis=0)
        rounding = self.precision.values * values
        rounding += self.precision.x * np.abs(self.points[2]) * self._true_size
        step = self.points[3] - self.points[2]
        return np.abs(gap) <= tolerance * self._true_size + 8 * rounding / step

    @cached_property
    def central(self) -> Array:
        """The five-point estimate, where the slopes change evenly."""
        a, b, c, d = self.slopes
        bends = np.abs(a - 2 * b + c) + np.abs(b - 2 * c + d)
        estimate = (b + c) / 2 - ((a - b) + (d - c)) / 12
        return np.where(self._agree(bends, slice(0, 4), _SMOOTH), estimate, np.nan)

    @cached_property
    def left(self) -> Array:
        """The slope from the left, where the function is nearly straight on that side."""
        outer, inner = self.slopes[:2]
        is_straight = self._agree(inner - outer, slice(0, 2), _STRAIGHT)
        return np.where(is_straight, inner + (inner - outer) / 2, np.nan)

    @cached_property
    def right(self) -> Array:
        """The same from the right."""
        inner, outer = self.slopes[2:]
        is_straight = self._agree(inner - outer, slice(2, 4), _STRAIGHT)
        return np.where(is_straight, inner + (inner - outer) / 2, np.nan)

    @cached_property
    def beside(self) -> Array:
        """The slope beside x, which is all that there is if x alone has its value, as in x == 0."""
        left, right = self.slopes[[0, 3]]
        return np.where(np.isnan(left), right, np.where(np.isnan(right), left, (left + right) / 2))

    @property
    def is_rounded(self) -> bool:
        """Whether some row lies on a fine staircase, which rises evenly but is flat close to x."""
        slopes, step = self.slopes, self.points[3] - self.points[2]
        is_even = np.ptp(slopes, axis=0) < 0.3 * np.abs(slopes).min(axis=0)
        largest = np.nanmax(np.abs(self.values), initial=0)
        rounding = self.precision.values * largest
        rounding += self.precision.x * np.abs(self.points[2]) * self._true_size
        is_felt = self._true_size * step * NUDGE > 16 * rounding
        return bool((is_even & is_felt & (self.nudged == self.values[2])).any())

    @cached_property
    def is_kinked(self) -> Array:
        """Whether both sides have a slope, and those differ by more than either side bends."""
        a, b, c, d = self.slopes
        differ = np.abs(self.left - self.right) > 4 * (np.abs(a - b) + np.abs(c - d))
        return differ & np.isnan(self.central)

    @property
    def moving_sides(self) -> Array:
        """(2, rows) whether the row is on a kink whose left side, or right side, is not flat."""
        return self.is_kinked & (np.abs([self.left, self.right]) > _STRAIGHT * self._true_size)
