"""The working regression of a likelihood at one linear predictor."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_crse._compress.merge import convert, finish
from sklearn_crse._compress.summary import Summary
from sklearn_crse._inputs.schema.roles import make_terms
from sklearn_crse._models.base import Fit
from sklearn_crse._models.likelihood.families import Family
from sklearn_crse._models.likelihood.parameters import Space
from sklearn_crse._models.likelihood.passes import Part, Rows
from sklearn_crse._models.ols import OLS
from sklearn_crse._regression.effects import Effects
from sklearn_crse._regression.iterative import Series
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, chunks

_BLOCK_ROWS = 2**14  # the vectors of so many rows stay in the processor's cache
# A row that is fitted hopelessly badly has a huge response and a tiny weight. This bound on the
# response keeps their product, which is the score, and adds the score over the bound to the
# information. In a step that is harmless, and saves halvings. The pass by cluster gives the
# leverages, whose distance from one it can swamp, so there the bound is near that of rounding.
_LARGEST_RESPONSE = {False: 1e8, True: 1e14}  # by whether the pass is by cluster


class Working(NamedTuple):
    """One pass at a linear predictor."""

    summary: Summary  # of sqrt(w v) [1, X, (y - mu) / v], divided by ``unit``
    unit: float  # it makes the squares of the first column add up to N, as they do without weights
    deviance: float
    least_margin: float  # the least of side x eta, which is positive if every row is separated
    # Only a pass by cluster finds the least w v:
    least_weight: float  # among the rows whose y is at an end of its range
    least_inner_weight: float  # and among the others


@dataclass(frozen=True)
class Likelihood:
    """A family on a space of linear predictors. It is small enough to send to each Dask worker."""

    family: Family
    space: Space
    fit_intercept: bool
    mean_weight: float
    rate: float  # the mean of y for a unit of exposure

    @property
    def baseline(self) -> float:
        """The one linear predictor that fits all the rows best, apart from any offset."""
        return float(self.family.link(np.array(self.rate)))

    def constant(self) -> Array:
        """The vector of that baseline, or of zero if the model has no constant."""
        vector, schema = self.space.zeros(), self.space.schema
        if schema.effects or 0 in make_terms(schema, self.fit_intercept).variables:
            vector[0] = self.baseline
        return vector

    def at(self, rows: Rows, vector: Array | None, *, by_cluster: bool) -> Working:
        """The working regression. With no vector, it is a start whose fit is the first vector."""
        found = rows.visit(partial(self._visit, vector, by_cluster))
        assert found.summary is not None
        summary, unit = self.normalised(found.summary)
        notes = np.array(found.notes)
        return Working(summary, unit, notes[:, 0].sum(), *notes[:, 1:].min(axis=0))

    def largest_move(self, rows: Rows, step: Array) -> float:
        """The most that a step changes any row's linear predictor."""
        return float(np.max(rows.visit(partial(self._move, step)).notes))

    def _move(self, step: Array, part: Part) -> tuple[None, float]:
        return None, np.abs(self.space.evaluate(step, part.sample.features)).max()

    def weights(self, vector: Array, part: Part) -> Array:
        """w v in each row."""
        eta = self.space.evaluate(vector, part.sample.features)
        variances = self.family.slope(eta if part.offset is None else eta + part.offset)
        return variances if part.weights is None else variances * part.weights / self.mean_weight

    def _visit(
        self, vector: Array | None, by_cluster: bool, part: Part
    ) -> tuple[Summary, list[float]]:
        y, features = part.sample.y, part.sample.features
        offset = 0.0 if part.offset is None else part.offset
        if vector is None:
            # Halfway between y and its mean, no row's mean is at an end of its range.
            eta = self.family.link((y + self.rate * np.exp(offset)) / 2)
        else:
            eta = self.space.evaluate(vector, features)
            eta += offset
        response, scales = np.empty((2, len(y)))

        def fill(block: slice) -> tuple[float, ...]:
            residuals, variances, deviances = self.family.moments(y[block], eta[block])
            variances = np.maximum(variances, np.abs(residuals) / _LARGEST_RESPONSE[by_cluster])
            np.divide(residuals, variances, out=response[block])
            if part.weights is not None:
                weights = part.weights[block] / self.mean_weight
                variances, deviances = variances * weights, deviances * weights
            np.sqrt(variances, out=scales[block])
            sides = part.sides[block]
            least = [np.nan, np.nan]
            if by_cluster:
                least = [np.where(own, variances, np.inf).min() for own in (sides, sides == 0)]
            return deviances.sum(), (sides * eta[block]).min(), *least

        blocks = np.array([fill(block) for block in chunks(len(y), _BLOCK_ROWS)])
        if vector is None:
            response += eta - offset
        note = [blocks[:, 0].sum(), *blocks[:, 1:].min(axis=0)]
        return part.summarise(response, scales, by_cluster=by_cluster), note

    def normalised(self, summary: Summary) -> tuple[Summary, float]:
        """A summary on the columns of all the rows, and what it was divided by."""
        summary = convert(summary, self.space.stored)
        unit = float(np.sqrt(tall.sum_of_squares(summary.rows[0, :, 0]) / summary.counts.sum()))
        return replace(summary, rows=summary.rows / unit), unit

    def regress(self, summary: Summary, series: Series | None = None) -> Fit:
        """Least squares on a normalised summary. One of a series need only be close."""
        fit = OLS(self.fit_intercept, "identity").fit(finish(summary))
        fit.effects = Effects(fit.effects.columns, series)
        return fit
