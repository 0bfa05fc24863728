"""The mean of a loss, its root, and R squared."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_crse._utils.arrays import Array
from sklearn_crse.metrics._rows import Rows, Scored, dominates


@dataclass(frozen=True)
class Mean:
    """The formula for the weighted mean of a loss, which takes the loss's options.

    With m the mean, W the total weight and W_g a cluster's, the change without that cluster is its
    sum of w (loss - m), over W - W_g.
    """

    loss: Callable[..., Array | None]

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.loss)

    def __call__(self, rows: Rows, **options: Any) -> Scored | None:
        """The mean, and its change without each cluster."""
        losses = self.loss(rows.truth, rows.predicted, **options)
        if losses is None:
            return None
        weights = rows.weights
        mean, masses = _average(losses, weights), rows.totals(weights)
        changes = rows.totals(weights * (losses - mean)) / (masses.sum() - masses)
        return self._transform(mean, changes).mended(
            rows,
            lambda rest: self._transform(_average(losses[rest], weights[rest]), changes[:0]).score,
            dominates(masses) | dominates(rows.totals(weights * np.abs(losses))),
        )

    def _transform(self, mean: float, changes: Array) -> Scored:
        return Scored(mean, changes)


class RootMean(Mean):
    """The formula for the square root of such a mean."""

    def _transform(self, mean: float, changes: Array) -> Scored:
        root = np.sqrt(mean)
        return Scored(root, changes / (root + np.sqrt(mean - changes)) if mean else changes)


def r_squared(rows: Rows) -> Scored:
    """1 - SSE / SST, where SST is about the mean of the rows that remain.

    It is undefined for a constant y. With c the centred y, a cluster takes from SST its sum of
    w c^2, and also (its sum of w c)^2 / (W - W_g) for the move of the mean.
    """
    y, errors, weights = rows.truth, (rows.truth - rows.predicted) ** 2, rows.weights
    ratio = _unexplained(y, errors, weights)
    if np.isnan(ratio):
        return Scored.undefined(rows.n_clusters)
    centred, masses = _centred(y, weights), rows.totals(weights)
    squares = rows.totals(weights * centred**2)
    lost = squares + rows.totals(weights * centred) ** 2 / (masses.sum() - masses)
    changes = (ratio * lost - rows.totals(weights * errors)) / (squares.sum() - lost)
    mended = Scored(-ratio, changes).mended(
        rows,
        lambda rest: -_unexplained(y[rest], errors[rest], weights[rest]),
        dominates(masses) | dominates(lost, squares.sum()),
    )
    return Scored(1 - ratio, mended.changes)


def _unexplained(y: Array, errors: Array, weights: Array) -> float:
    if y.min() == y.max():
        return np.nan
    return _average(errors, weights) / _average(_centred(y, weights) ** 2, weights)


def _centred(y: Array, weights: Array) -> Array:
    once = y - _average(y, weights)
    return once - _average(once, weights)  # a huge mean is itself rounded


def _average(values: Array, weights: Array) -> float:
    return (weights * values).sum() / weights.sum()
