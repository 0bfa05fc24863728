"""Mean marginal effects, with their gradients in the coefficients for the delta method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_crse._utils.arrays import Array

Columns = Mapping[int, Array]  # each row's value of some terms, by position; zero for the others
Curve = Callable[[Array], Array]


class MeanEffect(NamedTuple):
    """One effect, averaged over the rows."""

    estimate: float
    gradient: Array  # (terms,)
    direction: Array  # (terms,) the mean change in each term


@dataclass(frozen=True)
class Averages:
    """Weighted means over some rows of a model whose mean is mu(eta), with eta = X b + offset."""

    mean: Curve  # mu
    slope: Curve  # mu'
    curvature: Curve  # mu''
    estimates: Array  # (terms,) b
    eta: Array  # (rows,)
    shares: Array  # (rows,) the weights, which add up to one
    times: Curve  # from coefficients c to X c
    totals: Curve  # from a factor f for each row to X' f

    def derivative(self, derivatives: Columns, of_offset: Array | float) -> MeanEffect:
        """The mean of mu'(eta) s, where s = D b + d, given the derivatives D of X, d of the offset.

        Its gradient is the mean of mu''(eta) s X + mu'(eta) D.
        """
        speeds = self._combine(derivatives) + of_offset
        slopes = self.shares * self.slope(self.eta)
        gradient = self._totals(self.shares * self.curvature(self.eta) * speeds)
        gradient += self._sums(slopes, derivatives)
        return MeanEffect(float(slopes @ speeds), gradient, self._sums(self.shares, derivatives))

    def step(
        self, replaced: Array, high: Columns, low: Columns, offsets: Sequence[Array | float]
    ) -> MeanEffect:
        """The mean of mu with the ``replaced`` terms at their high values, less that at the low.

        ``offsets`` holds what is added to the offset at the two ends.
        """
        rest = self.eta - self.times(self.estimates * replaced)
        above, below = (
            rest + self._combine(c) + o for c, o in zip((high, low), offsets, strict=True)
        )
        upper, lower = self.shares * self.slope(above), self.shares * self.slope(below)
        gradient = self._totals(upper - lower) * ~replaced
        gradient += self._sums(upper, high) - self._sums(lower, low)
        direction = self._sums(self.shares, high) - self._sums(self.shares, low)
        estimate = self.shares @ (self.mean(above) - self.mean(below))
        return MeanEffect(float(estimate), gradient, direction)

    def _combine(self, columns: Columns) -> Array:
        parts = (self.estimates[j] * values for j, values in columns.items())
        return sum(parts, np.zeros(len(self.eta)))

    def _sums(self, factors: Array, columns: Columns) -> Array:
        sums = np.zeros(len(self.estimates))
        sums[list(columns)] = [factors @ values for values in columns.values()]
        return sums

    def _totals(self, factors: Array) -> Array:
        # In a linear model every factor is zero, which saves a pass over the rows.
        return self.totals(factors) if factors.any() else np.zeros(len(self.estimates))
