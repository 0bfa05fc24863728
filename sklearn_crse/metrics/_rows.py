"""The rows to score, and what scoring them gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_crse._utils.arrays import Array


@dataclass(frozen=True)
class Rows:
    """One model's predictions on some rows. Each cluster has a row, and no weight is zero."""

    truth: Array  # (n,), or (n, outputs)
    predicted: Array  # (n,), or (n, classes or outputs)
    sample_weight: Array | None
    codes: Array  # (n,), each row's cluster
    n_clusters: int

    @property
    def weights(self) -> Array:
        """The weights, which are ones if none were given."""
        return np.ones(len(self.codes)) if self.sample_weight is None else self.sample_weight

    def totals(self, values: Array) -> Array:
        """The sum of some values in each cluster."""
        return np.bincount(self.codes, values, self.n_clusters)

    def rescaled(self) -> "Rows":
        """The same with weights of at most one, so that their products do not overflow."""
        if self.sample_weight is None:
            return self
        exponent = np.frexp(self.sample_weight.max())[1]
        return replace(self, sample_weight=np.ldexp(self.sample_weight, -exponent))


class Scored(NamedTuple):
    """A score, and that score less the score without each cluster. What is undefined is NaN."""

    score: float
    changes: Array  # (clusters,)

    @classmethod
    def undefined(cls, n_clusters: int) -> "Scored":
        """A score that has no value even on all the rows."""
        return cls(np.nan, np.full(n_clusters, np.nan))

    def mended(self, rows: Rows, score_on: Callable[[Array], float], dominant: Array) -> "Scored":
        """The same, scored afresh without each dominant cluster. ``score_on`` takes a mask of rows.

        A formula takes a cluster's part away from a total, which leaves only rounding if the part
        was nearly all of it. There are never more than a few such clusters.
        """
        changes = self.changes.copy()
        for cluster in np.flatnonzero(dominant):
            rest = rows.codes != cluster
            changes[cluster] = self.score - score_on(rest) if rest.any() else np.nan
        return Scored(self.score, changes)


def dominates(parts: Array, total: float | None = None) -> Array:
    """Whether each part is nearly all of a total, which by default is their sum."""
    return parts > 0.9 * (parts.sum() if total is None else total)


def sum_of_others(parts: Array) -> Array:
    """For each of some non-negative numbers the sum of the rest, right even beside a huge one."""
    others, largest = parts.sum() - parts, parts.argmax()
    others[largest] = np.delete(parts, largest).sum()
    return others
