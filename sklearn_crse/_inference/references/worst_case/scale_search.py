"""The search for the scales, from 1 to a ratio, at which P(|T| > t) is largest.

It works on log s. The tail can have several peaks, so the first climb is followed by others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from sklearn_crse._inference.references.tails.probabilities import Tail
from sklearn_crse._inference.references.worst_case.joint_law import ScaledLaw
from sklearn_crse._utils.arrays import Array

_RANGE = 1e-2, 1e4  # outside this range of t, the peak has stopped moving
_TOLERANCE = 1e-5  # a smaller gain in the log tail is not pursued
_N_LEADING = 4  # the clusters whose high and low scales are tried in turn
_VERY_FEW = 8  # up to this many scales, every corner is tried
_FEW = 32  # with more scales than this, single clusters matter too little to try them


class Peak(NamedTuple):
    """A local maximum."""

    law: ScaledLaw
    height: float  # the log tail
    position: Array  # log s

    def tail(self) -> Tail:
        """The exact tail at these scales."""
        return self.law.tail(np.exp(self.position))


def first_start(law: ScaledLaw, ratio: float) -> Array:
    """The most influential cluster high, and the rest low."""
    return np.log(ratio) * (np.arange(law.n_scales) == 0)


def contenders(laws: Sequence[ScaledLaw], t: float, ratio: float) -> list[Peak]:
    """The first peak of each shape, unless it is too far below the best for another to matter."""
    peaks = [climb(law, t, first_start(law, ratio), ratio) for law in laws]
    best = max(peak.height for peak in peaks)
    # With few clusters, one shape's peaks can differ widely.
    lowest = 1.1 * best - 0.5 if laws[0].n_scales <= _FEW else 1.02 * best - 0.1
    return [peak for peak in peaks if peak.height > lowest]


def explore(peak: Peak, t: float, ratio: float) -> Peak:
    """The highest of a peak and those reached from other starts.

    They are the centre, the peak's mirror image, and the best two of some corners.
    """
    law, top, t = peak.law, np.log(ratio), float(np.clip(t, *_RANGE))
    if not top:
        return peak
    corners = [x for x in _corners(peak.position, top) if np.abs(x - peak.position).max() > top / 4]
    corners.sort(key=lambda x: -law.log_tail(t, np.exp(x), gradient=False)[0])
    starts = [np.full(law.n_scales, top / 2), top - peak.position, *corners[:2]]
    return max([peak, *(climb(law, t, x, ratio) for x in starts)], key=lambda found: found.height)


def _corners(position: Array, top: float) -> Array:
    """(corners, scales): all if they are few, and otherwise those that leading clusters suggest."""
    ranks = np.arange(len(position))
    if len(ranks) > _FEW:
        return np.zeros((0, len(ranks)))
    if len(ranks) <= _VERY_FEW:
        return top * (np.arange(1, 2 ** len(ranks))[:, None] >> ranks & 1)
    corners = [top * (ranks < count) for count in np.geomspace(2, len(ranks), 5).round()]
    for rank in range(_N_LEADING):
        corners.append(top * (ranks == rank))
        corners.append(np.where(ranks == rank, top * (position < top / 2), position))
    return np.unique(corners, axis=0)


def climb(law: ScaledLaw, t: float, start: Array, ratio: float) -> Peak:
    """The peak that L-BFGS-B reaches from a start."""
    top, t = np.log(ratio), float(np.clip(t, *_RANGE))
    origin, slope = law.log_tail(t, np.exp(start))
    steepest = np.abs(slope[np.where(slope > 0, start < top, start > 0)]).max(initial=0)
    if steepest < _TOLERANCE / 10:
        return Peak(law, origin, start)
    unit = steepest / top  # the first step can then cross the box

    def objective(x: Array) -> tuple[float, Array]:
        value, gradient = (origin, slope) if (x == start).all() else law.log_tail(t, np.exp(x))
        return (origin - value) / unit, -gradient / unit

    options = {"ftol": min(_TOLERANCE / unit, 1e-2), "gtol": 1e-4, "maxfun": 200}
    bounds = [(0, top)] * len(start)
    found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Peak(law, origin - found.fun * unit, found.x)
