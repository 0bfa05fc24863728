"""The null distributions of c t statistics. Each is symmetric about zero."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, betaln, ndtr, ndtri, stdtr, stdtrit

from sklearn_crse._inference.references.tails.probabilities import HUGE, Tail
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map


@dataclass(frozen=True)
class Student:
    """Student's t."""

    dof: Array  # (c,)
    bias: Array | float = 1.0  # by which the variance is to be divided

    @property
    def _is_normal(self) -> bool:
        return all(map(math.isinf, self.dof.flat))

    def two_sided(self, size: Array) -> Array:
        """P(|T| > size)."""
        if self._is_normal:
            return 2 * ndtr(-size)
        if not np.count_nonzero(size > HUGE):
            return 2 * stdtr(self.dof, -size)
        beyond = (HUGE / np.maximum(size, HUGE)) ** self.dof
        return 2 * stdtr(self.dof, -np.minimum(size, HUGE)) * beyond

    def quantile(self, upper: float) -> Array:
        """The t with P(T > t) = upper."""
        if self._is_normal:
            return np.full(len(self.dof), -ndtri(upper))
        return _student_quantile(self.dof, upper)


@dataclass(frozen=True)
class Tails:
    """A distribution known by each contrast's tail function. Its quantiles need a search."""

    tails: Sequence[Tail]
    bias: Array | float = 1.0

    @property
    def dof(self) -> Array:
        """There are none."""
        return np.full(len(self.tails), np.nan)

    def two_sided(self, size: Array) -> Array:
        """P(|T| > size)."""
        return self._each(lambda j: self.tails[j](size[j]))

    def quantile(self, upper: float) -> Array:
        """The t with P(T > t) = upper."""
        sizes = self._each(lambda j: self._critical(j, 2 * min(upper, 1 - upper)))
        return np.copysign(sizes, 0.5 - upper)

    def _critical(self, j: int, probability: float) -> float:
        return invert_tail(self.tails[j], probability)

    @property
    def _work(self) -> int:
        """The array elements that a pass over the tails touches. Too few here for threads."""
        return 0

    def _each(self, function: Callable[[int], float]) -> Array:
        found = ordered_map(function, range(len(self.tails)), self._work)
        return np.array(list(with_progress(found, len(self.tails), "contrasts")))


Distribution = Student | Tails


def _student_quantile(dof: Array, upper: float) -> Array:
    """The t with P(T > t) = upper. SciPy's own function fails far out in the tail."""
    if upper > 1e-15:
        return -stdtrit(dof, upper)
    # With x = dof / (dof + t^2) the tail is half of I_x(dof / 2, 1 / 2), a power of x near zero.
    log_x = (np.log(upper) + np.log(dof) + betaln(dof / 2, 0.5)) * 2 / dof
    with np.errstate(over="ignore", divide="ignore"):
        x = betaincinv(dof / 2, 0.5, 2 * upper)
        odds = np.where(log_x < -35, np.exp(-log_x / 2), np.sqrt((1 - x) / x))
        return np.where(dof > 1e7, -stdtrit(dof, upper), np.sqrt(dof) * odds)


def invert_tail(tail: Tail, probability: float) -> float:
    """The t at which a two-sided tail has the given probability."""
    if probability >= 1 - 1e-10:
        return 0.0

    def excess(log_t: float) -> float:
        return np.log(max(tail(np.exp(log_t)), 5e-324)) - np.log(probability)

    start = float(np.log(_student_quantile(np.array(8.0), probability / 2)))
    step = 0.5 if excess(start) > 0 else -0.5
    while excess(end := min(start + step, 700.0)) * step > 0:
        if end == 700.0:
            return np.inf
        start, step = end, 2 * step
    return float(np.exp(brentq(excess, start, end, xtol=1e-13)))
