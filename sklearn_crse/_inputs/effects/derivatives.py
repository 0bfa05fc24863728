"""Each row's derivative of a function that can only be called.

No one step suits every row: a log needs a small one near zero, a column with a large offset needs
a large one, and a row beside a jump needs one that stops short of it. So the steps start large and
shrink, for the rows that have not yet settled. Most rows settle at once.

A jump adds nothing to a derivative. A row that sits on one takes the slope of the side that it
belongs to, and a row on a kink takes the mean of the two sides' slopes.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._inputs.effects.chords import NUDGE, Chords, Precision
from sklearn_crse._utils.arrays import Array, chunks

Columns = Mapping[Any, Array]
_DOUBLE, _SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
_SHRINK, _MOST_STEPS = 2.0**-5, 24
_BLOCK_ROWS = 2**14
_POINTS = np.array([[-2], [-1], [0], [1], [2], [NUDGE]])  # in steps from x


@dataclass(frozen=True)
class RowFunction:
    """Some columns as functions of one number in each row.

    Attributes
    ----------
    call : from the positions of some rows and their numbers, to those rows of each column. It may
        leave out a column that has its usual values, and may raise for numbers outside its domain.
    usual : the values of a column that ``call`` left out, in all the rows.
    has_flat_ends : whether it is held constant past the range of a fit, as a spline may be. A row
        at the end of that range then takes the slope of the inside.
    """

    call: Callable[[Array, Array], Columns]
    usual: Callable[[Any], Array] | None = None
    has_flat_ends: bool = False

    def at(self, rows: Array, points: Array) -> dict[Hashable, Array]:
        """(points, rows) values of each column that moves; NaN outside the domain."""
        rows = np.tile(rows, len(points))  # one call serves all the points
        with np.errstate(all="ignore"):
            parts = self._within_domain(rows, points.ravel())
        keys = dict.fromkeys(key for _, columns in parts for key in columns)
        values = {key: np.full(len(rows), np.nan) for key in keys}
        for (some, columns), (key, own) in product(parts, values.items()):
            if key in columns:
                own[some] = np.where(np.isinf(columns[key]), np.nan, columns[key])
            elif self.usual is not None:
                own[some] = self.usual(key)[rows[some]]
        return {key: own.reshape(points.shape) for key, own in values.items()}

    def _within_domain(self, rows: Array, x: Array) -> list[tuple[Any, Columns]]:
        """The columns on whichever parts of the rows the function accepts.

        The rows that it refuses lie mostly at the ends of the range, so a few splits find them.
        """
        try:
            return [(slice(None), self.call(rows, x))]
        except ValueError:
            parts, found = [np.argsort(x)], []
        for _ in range(100):
            if not parts:
                break
            part = parts.pop()
            if x[part[0]] == x[part[-1]]:
                continue
            middle = x[part[len(part) // 2]]
            is_low = x[part] < middle if x[part[0]] < middle else x[part] <= middle
            for half in (part[is_low], part[~is_low]):
                try:
                    found.append((half, self.call(rows[half], x[half])))
                except ValueError:
                    parts.append(half)
        return found


class Derivatives(NamedTuple):
    """The slopes of a function's columns."""

    slopes: dict[Any, Array]  # of each column that has one in some row; NaN where a row has none
    is_rounded: bool  # whether some column was left out for moving by many tiny jumps


def differentiate(function: RowFunction, x: Array) -> Derivatives:
    """Each row's derivatives. A row whose x is missing has zeros."""
    rows = np.flatnonzero(~np.isnan(x))
    found: dict[Any, Array] = {}
    rounded = set()
    if len(rows):
        scale, precision = _survey(function, rows, x[rows])
        for block in chunks(len(rows), _BLOCK_ROWS):
            own = rows[block]
            for key, column in _refine(function, own, x[own], scale, precision).items():
                found.setdefault(key, np.zeros(len(x)))[own] = column.slopes
                rounded.update([key] * column.is_rounded)
    # A staircase would pass for a slope in the rows where its treads happen to suit the steps.
    kept = {key: slopes for key, slopes in found.items() if slopes.any() and key not in rounded}
    return Derivatives(kept, bool(rounded))


def _survey(function: RowFunction, rows: Array, x: Array) -> tuple[float, Precision]:
    """A change in x that the function feels, and its precision, from a few of the rows."""
    spread = float(x.std() or np.abs(x).max() or 1.0)
    few = slice(None, None, -(-len(rows) // 64))
    rows, x = rows[few], x[few]
    for scale in spread * 2.0 ** np.arange(0, 64, 8):
        points = x + np.array([[0], [-NUDGE], [NUDGE]]) * 2**14 * scale / 64
        moved = []
        for middle, *sides in function.at(rows, points).values():
            is_felt = np.abs(sides - middle) > 1e-5 * np.abs(middle)
            moved.append(np.array(sides)[is_felt])
        if any(map(len, moved)):
            with np.errstate(over="ignore"):
                is_single = any(
                    (own.astype(np.float32) == own).all() and (own % 1).any() for own in moved
                )
            # A function that feels a change below single precision has not rounded x to that.
            rounds_x = is_single and scale / 64 > _SINGLE * np.abs(x).max()
            return float(scale), Precision(
                *(_SINGLE if s else _DOUBLE for s in (is_single, rounds_x))
            )
    return spread, Precision(_DOUBLE, _DOUBLE)


def _refine(
    function: RowFunction, rows: Array, x: Array, scale: float, precision: Precision
) -> dict[Any, "_Column"]:
    """Shrink the steps until each row's slopes settle, or until rounding would swamp them."""
    size = np.abs(x)
    fraction, least = 2.0**-13 if precision.values == _DOUBLE else 2.0**-6, 64 * precision.x * size
    steps = np.minimum(fraction * np.maximum(size, scale), np.maximum(scale / 4, 2.0**12 * least))
    steps = 2.0 ** np.ceil(np.log2(np.maximum(steps, least)))
    columns: dict[Any, _Column] = {}
    pending = np.arange(len(x))
    for number in range(_MOST_STEPS):
        points = x[pending] + _POINTS * steps[pending]
        values = function.at(rows[pending], points)
        chords = {
            key: Chords(points[:5], own[:5], own[5], precision) for key, own in values.items()
        }
        steps *= _SHRINK
        is_last = (steps[pending] < least[pending]) | (number == _MOST_STEPS - 1)
        share = _share_of_left(list(chords.values()), function.has_flat_ends)
        is_open = np.zeros(len(pending), bool)
        for key, column in columns.items():
            if key not in chords:  # it no longer moves at all
                column.close(pending)
        for key, own in chords.items():
            is_open |= columns.setdefault(key, _Column(len(x))).update(pending, own, share)
        if not len(pending := pending[is_open & ~is_last]):
            break
    return columns


def _share_of_left(chords: list[Chords], has_flat_ends: bool) -> Array | float:
    """The weight of the left slope at a kink: a half, unless one side lies past the range."""
    if not (has_flat_ends and chords):
        return 0.5
    moves_left, moves_right = np.any([each.moving_sides for each in chords], axis=0)
    return np.where(moves_left == moves_right, 0.5, moves_left)


class _Column:
    """What the steps so far have found of one column's slopes."""

    def __init__(self, n_rows: int) -> None:
        self.slopes, self._is_open = np.zeros(n_rows), np.ones(n_rows, bool)
        self.is_rounded, self._kink = False, np.full(n_rows, np.nan)
        # The first slope that was seen on one side alone, the first that was seen beside the point
        # at two steps running, and the last one beside it. They serve if no step settles the row.
        self._one_sided, self._steady, self._beside = np.full((3, n_rows), np.nan)

    def close(self, rows: Array) -> None:
        """Settle at zero those of the rows that are still open."""
        self.slopes[rows[self._is_open[rows]]] = 0.0
        self._is_open[rows] = False

    def update(self, rows: Array, chords: Chords, share: Array | float) -> Array:
        """Take in one step's chords, and say which of their rows could gain from a smaller step."""
        slopes = settled = chords.central
        self.is_rounded |= chords.is_rounded
        if np.isnan(settled).any():
            between = share * chords.left + (1 - share) * chords.right
            kink = np.where(chords.is_kinked, between, np.nan)
            # Two equal jumps on one side look like a kink, but not at two steps running.
            is_again = np.abs(kink - self._kink[rows]) <= 1e-3 * np.abs(chords.left - chords.right)
            settled, self._kink[rows] = np.where(is_again, self._kink[rows], settled), kink
            slopes = _first(settled, kink, self._unsettled(rows, chords))
        is_open = self._is_open[rows]
        self.slopes[rows[is_open]] = slopes[is_open]
        self._is_open[rows] = is_open = is_open & np.isnan(settled)
        return is_open

    def _unsettled(self, rows: Array, chords: Chords) -> Array:
        """The best slope so far of a row on a jump, at a bound, or at a point of no slope."""
        beside, earlier = chords.beside, self._beside[rows]
        is_steady = np.abs(beside - earlier) <= 1e-4 * np.abs(beside)
        self._one_sided[rows] = _first(self._one_sided[rows], chords.left, chords.right)
        self._steady[rows] = _first(self._steady[rows], np.where(is_steady, beside, np.nan))
        self._beside[rows] = beside
        # The chords of x^3 at zero never agree, but they fade. Those of a root grow without end.
        faded = np.where(np.abs(beside) < np.abs(earlier) / 2, 0.0, np.nan)
        return _first(self._one_sided[rows], self._steady[rows], faded)


def _first(*candidates: Array) -> Array:
    """In each row, the first of the candidates that is not NaN."""
    return reduce(lambda found, other: np.where(np.isnan(found), other, found), candidates)
