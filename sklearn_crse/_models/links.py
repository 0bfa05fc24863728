"""How the mean of y follows from a model's linear predictor eta."""

from typing import Protocol

import numpy as np

from sklearn_crse._utils.arrays import Array


class Link(Protocol):
    """The inverse of a link function, which must increase, with two derivatives."""

    def mean(self, eta: Array) -> Array:
        """mu, given eta."""

    def slope(self, eta: Array) -> Array:
        """The derivative of mu."""

    def curvature(self, eta: Array) -> Array:
        """The second derivative of mu."""


class _Identity:
    def mean(self, eta: Array) -> Array:
        return eta

    def slope(self, eta: Array) -> Array:
        return np.ones(len(eta))

    def curvature(self, eta: Array) -> Array:
        return np.zeros(len(eta))


IDENTITY: Link = _Identity()
