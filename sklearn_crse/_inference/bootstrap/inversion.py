"""Bootstrap p-values at any null value, from one set of draws, and the values not rejected."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_crse._utils.arrays import Array

_TIE = 1e-9
# The observed statistics at which the confidence set is first sought, out to where the
# bootstrap distribution no longer changes with the null value.
_SEARCH = np.concatenate([np.arange(0, 6, 0.2), np.geomspace(6, 1e3, 30), [1e4, 1e5, 1e6]])
_SEARCH = np.concatenate([-_SEARCH[:0:-1], _SEARCH])


class Curves(NamedTuple):
    """Each draw's statistic as a function of the observed t: (a + b t) / sqrt(c + d t + e t^2)."""

    a: Array
    b: Array
    c: Array
    d: Array
    e: Array

    @staticmethod
    def coefficients(numerators: Array, variances: Array, unit: Array | float) -> Array:
        """(..., 5) from (..., j) numerators and (..., j, j) covariances; see ``scheme_residuals``.

        ``unit`` is the observed standard error.
        """
        out = np.zeros((*numerators.shape[:-1], 5))
        out[..., 0], out[..., 2] = numerators[..., 0] / unit, variances[..., 0, 0] / unit**2
        if numerators.shape[-1] > 1:
            out[..., 1], out[..., 3] = numerators[..., 1], 2 * variances[..., 0, 1] / unit
            out[..., 4] = variances[..., 1, 1]
        return out

    def numerators(self, t: Array | float) -> Array:
        """The draws' estimates, less their centre, in observed standard errors."""
        return self.a + self.b * t

    def at(self, t: Array | float) -> Array:
        """The draws' statistics; NaN where the variance is not positive."""
        variances = self.c + t * (self.d + self.e * t)
        return self.numerators(t) / np.sqrt(np.where(variances > 0, variances, np.nan))


def extreme_share(
    draws: Array, statistic: Array | float, alternative: str, probabilities: Array | None
) -> Array:
    """The p-value over the last axis. Ties and undefined draws count as extreme."""
    if alternative == "two-sided":
        draws, statistic = np.abs(draws), np.abs(statistic)
    elif alternative == "less":
        draws, statistic = -draws, -statistic
    extreme = ~(draws < statistic - _TIE * np.abs(statistic) - 1e-13)
    if probabilities is None:
        return (np.count_nonzero(extreme, axis=-1) + 1) / (draws.shape[-1] + 1)
    return np.minimum(extreme @ probabilities, 1.0)


def rejects(pvalue: Array | float, alpha: float) -> Array:
    """Whether p <= alpha. A p-value is a count's share, so it can equal alpha but for rounding."""
    return np.less_equal(pvalue, alpha * (1 + 1e-12))


def invert(
    curves: Curves,
    alternative: str,
    probabilities: Array | None,
    alpha: float,
    remedy: str = "a larger alpha",
) -> tuple[float, float, list[str]]:
    """The least and greatest observed statistic that the test accepts, and what to warn of."""

    def accepts(t: float) -> bool:
        return not rejects(extreme_share(curves.at(t), t, alternative, probabilities), alpha)

    accepted = np.array([accepts(t) for t in _SEARCH]).nonzero()[0]
    if not len(accepted):
        note = "The test rejects every null value, so the interval is NaN. Use a smaller alpha."
        return np.nan, np.nan, [note]
    ends, notes = [], []
    if len(accepted) <= accepted[-1] - accepted[0]:
        notes.append(
            "The confidence set is not an interval, so conf_int is the smallest interval that "
            "holds it. Test any value inside it that matters to you."
        )
    for index, step, open_for in ((accepted[0], -1, "greater"), (accepted[-1], 1, "less")):
        if 0 <= index + step < len(_SEARCH):
            ends.append(_bisect(accepts, _SEARCH[index], _SEARCH[index + step]))
            continue
        ends.append(step * np.inf)
        if alternative != open_for:
            notes.append(
                "The confidence set is unbounded: the clusters or the draws are too few to rule "
                f"out any value on one side or both. Use {remedy}."
            )
    return ends[0], ends[1], notes


def _bisect(accepts: Callable[[float], bool], inside: float, outside: float) -> float:
    while abs(inside - outside) > 1e-11 * max(abs(inside), 1.0):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if accepts(middle) else (inside, middle)
    return inside
