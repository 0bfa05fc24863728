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
from sklearn_crse._utils.arrays import Array, chunks

_BLOCK_ROWS = 2**14  # the vectors of so many rows stay in the processor's cache
# A row that is fitted hopelessly badly has a huge response and a tiny weight. This bound on the
# response keeps their product, which is the score, and changes the information by next to nothing.
_LARGEST_RESPONSE = 1e8


class Working(NamedTuple):
    """One pass at a linear predictor."""

    summary: Summary  # of sqrt(w v) [1, X, (y - mu) / v], divided by ``unit``
    unit: float  # it makes the squares of the first column add up to N, as they do without weights
    deviance: float
    least_margin: float  # the least of side x eta, which is positive if every row is separated
    least_variance: float
    largest_move: float  # of a row's linear predictor, in the step that led here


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

    def at(
        self, rows: Rows, vector: Array | None, *, by_cluster: bool, step: Array | None = None
    ) -> Working:
        """The working regression. With no vector, it is a start whose fit is the first vector."""
        found = rows.visit(partial(self._visit, vector, step, by_cluster))
        assert found.summary is not None
        summary, unit = self.normalised(found.summary)
        deviances, margins, variances, moves = np.array(found.notes).T
        return Working(summary, unit, deviances.sum(), margins.min(), variances.min(), moves.max())

    def _visit(
        self, vector: Array | None, step: Array | None, by_cluster: bool, part: Part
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

        def fill(block: slice) -> tuple[float, float, float]:
            residuals, variances, deviances = self.family.moments(y[block], eta[block])
            least = variances.min()
            variances = np.maximum(variances, np.abs(residuals) / _LARGEST_RESPONSE)
            np.divide(residuals, variances, out=response[block])
            if part.weights is not None:
                weights = part.weights[block] / self.mean_weight
                variances, deviances = variances * weights, deviances * weights
            np.sqrt(variances, out=scales[block])
            return deviances.sum(), (part.sides[block] * eta[block]).min(), least

        blocks = np.array([fill(block) for block in chunks(len(y), _BLOCK_ROWS)])
        if vector is None:
            response += eta - offset
        move = np.inf if step is None else np.abs(self.space.evaluate(step, features)).max()
        note = [blocks[:, 0].sum(), blocks[:, 1].min(), blocks[:, 2].min(), move]
        return part.summarise(response, scales, by_cluster=by_cluster), note

    def normalised(self, summary: Summary) -> tuple[Summary, float]:
        """A summary on the columns of all the rows, and what it was divided by."""
        summary = convert(summary, self.space.stored)
        ones = summary.rows[0, :, 0]
        unit = float(np.sqrt(ones @ ones / summary.counts.sum()))
        return replace(summary, rows=summary.rows / unit), unit

    def regress(self, summary: Summary) -> Fit:
        """Least squares on a normalised summary."""
        return OLS(self.fit_intercept, "identity").fit(finish(summary))
