"""The distributions of generalized linear models, each with its canonical link."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sklearn_crse._utils.arrays import Array

_LARGEST = 320.0  # an exponent that neither overflows nor underflows in the sums that follow


class Moments(NamedTuple):
    """What Newton's method needs of each row."""

    residuals: Array  # y - mu
    variances: Array  # v, which is also the derivative of mu in the linear predictor
    deviances: Array


class Family:
    """How the mean and the variance of y follow from the linear predictor eta."""

    is_biased_by_levels = False  # whether effects with few rows each bias the other estimates

    def link(self, mean: Array) -> Array:
        """eta, given the mean."""
        raise NotImplementedError

    def mean(self, eta: Array) -> Array:
        """mu, given eta."""
        raise NotImplementedError

    def slope(self, eta: Array) -> Array:
        """The derivative of mu."""
        raise NotImplementedError

    def curvature(self, eta: Array) -> Array:
        """The second derivative of mu."""
        raise NotImplementedError

    def moments(self, y: Array, eta: Array) -> Moments:
        """Each row's residual, variance and deviance."""
        raise NotImplementedError

    def sides(self, y: Array) -> Array:
        """1 or -1 where eta at that infinity fits a row perfectly, and otherwise 0."""
        raise NotImplementedError


class Binomial(Family):
    """y is 0 or 1, and eta is the log of the odds."""

    is_biased_by_levels = True

    def link(self, mean: Array) -> Array:
        """log(mu / (1 - mu))."""
        return special.logit(mean)

    def mean(self, eta: Array) -> Array:
        """1 / (1 + exp(-eta))."""
        return special.expit(eta)

    def slope(self, eta: Array) -> Array:
        """mu (1 - mu)."""
        return special.expit(eta) * special.expit(-eta)

    def curvature(self, eta: Array) -> Array:
        """mu (1 - mu) (1 - 2 mu)."""
        return -self.slope(eta) * np.tanh(eta / 2)

    def moments(self, y: Array, eta: Array) -> Moments:
        """From the odds against the observed class, which lose no digits near 0 or 1."""
        sides = self.sides(y)
        against = -sides * eta
        odds = np.exp(against.clip(-_LARGEST, _LARGEST))
        observed = 1 / (1 + odds)
        other = odds * observed
        return Moments(sides * other, other * observed, 2 * np.maximum(np.log1p(odds), against))

    def sides(self, y: Array) -> Array:
        """Every row is at an end of the range."""
        return 2.0 * y - 1.0


class Poisson(Family):
    """y is any number from 0 up, and eta is the log of its mean."""

    def link(self, mean: Array) -> Array:
        """log(mu)."""
        return np.log(mean)

    def mean(self, eta: Array) -> Array:
        """exp(eta), which is infinite past the range of floating point."""
        with np.errstate(over="ignore"):
            return np.exp(eta)

    slope = curvature = mean

    def moments(self, y: Array, eta: Array) -> Moments:
        """The variance is the mean."""
        mean = np.exp(eta.clip(-_LARGEST, _LARGEST))
        residuals = y - mean
        gaps = np.log(np.maximum(y, 1e-300)) - np.minimum(eta, _LARGEST)
        return Moments(residuals, mean, 2 * (y * gaps - residuals))

    def sides(self, y: Array) -> Array:
        """Only a zero can be fitted in the limit."""
        return np.where(y == 0, -1.0, 0.0)
