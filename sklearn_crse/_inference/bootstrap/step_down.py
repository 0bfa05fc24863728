"""Romano and Wolf's step-down adjustment, from wild bootstraps that share their weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_crse._inference.bootstrap.draws import Draws, Weights
from sklearn_crse._inference.bootstrap.inversion import extreme_share
from sklearn_crse._inference.bootstrap.resampler import Resampler
from sklearn_crse._inference.bootstrap.run import Plan
from sklearn_crse._inference.variances.covariance import Measured
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.progress import with_progress


class Member:
    """One t-test of a family, with the means to draw its statistic under its own null.

    Parameters
    ----------
    measured, number, value : a model's contrasts, the one to test, and its null value.
    plan : the model's own bootstrap, but for its draws.
    columns : for each of the model's clusters, in the order of their labels, its place among the
        family's weights.
    """

    def __init__(
        self, measured: Measured, number: int, value: float, plan: Plan, columns: Array
    ) -> None:
        gap = (measured.estimates[[number]] - value) / measured.lengths[number]
        contrast, self.n_clusters = measured.contrasts[:, [number]], len(columns)
        self.statistic = float(gap[0] / np.sqrt(measured.variances[number]))
        self.resampler = Resampler(measured.covariance, plan.dimension, contrast, gap, plan.scheme)
        is_in_order = np.array_equal(columns, np.arange(len(columns)))
        self._columns = slice(len(columns)) if is_in_order else columns

    def __call__(self, weights: Weights) -> Array:
        """The statistic in some draws; NaN where its variance is not positive."""
        own = weights._replace(values=weights.values[:, self._columns])
        numerators, variances = (part.ravel() for part in self.resampler(own))
        return numerators / np.sqrt(np.where(variances > 0, variances, np.nan))

    def smallest_pvalue(self, draws: Draws) -> float:
        """Weights that are equal in all of this model's clusters reproduce the statistic's size."""
        ties = replace(draws, n_clusters=self.n_clusters).chance_of_equal(either_sign=True)
        return max(ties, 0.0 if draws.enumerated else 1 / (draws.count + 1))


class StepDown(NamedTuple):
    """The results for each member of a family."""

    pvalues: Array
    adjusted: Array
    n_undefined: Array  # the draws whose variance is not positive


def step_down(members: Sequence[Member], draws: Draws, generator: np.random.Generator) -> StepDown:
    """Each member's bootstrap p-value, alone and adjusted for the family (Romano and Wolf 2016).

    Sort the members by |t|, largest first. The adjusted p-value of the j-th is the share of draws
    in which the largest |t*| of the j-th and all later ones reaches its |t|, or an earlier member's
    adjusted p-value if that is larger. An undefined draw counts as extreme.
    """
    sizes = np.abs(_draw_statistics(members, draws, generator))
    statistics, probabilities = np.abs([m.statistic for m in members]), draws.probabilities()
    order = np.argsort(-statistics, kind="stable")
    largest = np.maximum.accumulate(sizes[order[::-1]])[::-1]
    steps = extreme_share(largest, statistics[order, None], "greater", probabilities)
    adjusted = np.empty(len(members))
    adjusted[order] = np.maximum.accumulate(steps)
    pvalues = extreme_share(sizes, statistics[:, None], "greater", probabilities)
    # Sums of probabilities round differently in each row.
    return StepDown(pvalues, np.maximum(adjusted, pvalues), np.isnan(sizes).sum(axis=1))


def _draw_statistics(
    members: Sequence[Member], draws: Draws, generator: np.random.Generator
) -> Array:
    """(members, draws). Each chunk of weights serves every member, and is then let go."""
    size = min(member.resampler.chunk_size for member in members)
    parts = (np.column_stack([m(w) for m in members]) for w in draws.generate(generator, size))
    return np.concatenate(list(with_progress(parts, draws.count, "draws", len))).T
