"""Two-sided tail probabilities of a t statistic whose denominator is a weighted chi-square."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from sklearn_crse._inference.references.tails.spectrum import Spectrum
from sklearn_crse._utils.arrays import Array

Tail = Callable[[float], float]

_TINY = 1e-12  # below this statistic the tail probability is one to as many digits
HUGE = 1e60  # above this its powers overflow, and the tail falls as a power of the statistic
# Craig's integral after cot x = exp(u), where the trapezoid rule converges geometrically.
_STEP = 0.15
_GRID = np.arange(-32, 32, _STEP)
_COSECANTS = 1 + np.exp(2 * _GRID)
_WEIGHTS = _STEP / (np.pi * np.cosh(_GRID))


def imhof_tail(spectrum: Spectrum, scale: float) -> Tail:
    """The exact P(|T| > t) under normal errors, by Craig's formula.

    numerator^2 - t^2 variance is a quadratic form with one positive eigenvalue, the root of a
    secular equation. The product over the negative ones is a determinant, written here as sums
    and products of positive numbers, so that small probabilities keep their relative accuracy.
    """
    values = np.append(0.0, spectrum.values * scale / spectrum.variance)
    counts = np.append(0.0, spectrum.counts)
    loadings = spectrum.loadings / spectrum.variance
    loadings = np.append(max(1 - loadings.sum(), 1e-14), loadings)

    def tail(t: float) -> float:
        negative = t**2 * values

        def secular(log_root: float) -> float:
            return loadings @ (1 / (np.exp(log_root) + negative)) - 1

        root = np.exp(brentq(secular, np.log(loadings[0]) - 1, 1.0, xtol=1e-14))
        growth = np.multiply.outer(_COSECANTS / root, negative)
        logs = np.log1p(growth) @ counts + np.log(
            (1 / (1 + growth)) @ (loadings / (root + negative))
        )
        return min(float(_WEIGHTS @ np.exp(-np.maximum(logs, 0) / 2)), 1.0)

    return _everywhere(tail)


def saddlepoint_tail(spectrum: Spectrum) -> Tail:
    """McCaffrey and Bell's Lugannani-Rice approximation, which takes the variance as unbiased.

    The formula's r and q both vanish with the saddlepoint s, at t = 1. Here s is divided out of
    them, so nothing cancels there.
    """
    shares = spectrum.values / (spectrum.counts @ spectrum.values)
    counts = np.append(1.0, spectrum.counts)

    def tail(t: float) -> float:
        weights = np.append(1.0, -(t**2) * shares)

        def slope(s: float) -> float:
            return counts @ (weights / (1 - 2 * s * weights))

        # The shares add up to one, so a negative root lies above -1 / (2 t^2), short of any pole.
        low, high = (0.0, 0.5) if slope(0.0) < 0 else (-0.5 / t**2, 0.0)
        margin = 1 - 1e-14
        if slope(high * margin) < 0:
            return 0.0
        s = brentq(slope, low * margin, high * margin, xtol=1e-16, rtol=1e-15, maxiter=500)
        rates = 2 * weights / (1 - 2 * s * weights)
        q_squared = counts @ rates**2 / 2
        if np.abs(s * rates).max() < 0.5:
            excess = counts @ (rates**3 * _log_remainder(s * rates))  # (r^2 - q^2) / s^3
            r_squared = q_squared + s * excess
        else:
            r_squared = counts @ np.log1p(-2 * s * weights) / s**2
            excess = (r_squared - q_squared) / s
        q, r = np.sqrt(q_squared), np.sqrt(r_squared)
        density = np.exp(-((s * r) ** 2) / 2) / np.sqrt(2 * np.pi)
        return float(np.clip(ndtr(-s * r) + density * excess / (r * q * (r + q)), 0.0, 1.0))

    return _everywhere(tail)


def _everywhere(tail: Tail) -> Tail:
    """A tail, continued to the statistics at which its own formula fails."""

    def continued(t: float) -> float:
        if t <= HUGE:
            return 1.0 if t < _TINY else tail(t)
        last = tail(HUGE)
        return last and last * (last / tail(HUGE / 10)) ** np.log10(t / HUGE)

    return continued


def _log_remainder(u: Array) -> Array:
    """(u - u^2 / 2 - log(1 + u)) / u^3."""
    small = np.abs(u) < 0.01
    safe = np.where(small, 1.0, u)
    series = -1 / 3 + u * (1 / 4 - u * (1 / 5 - u * (1 / 6 - u * (1 / 7 - u / 8))))
    return np.where(small, series, (safe - safe**2 / 2 - np.log1p(safe)) / safe**3)
