"""Coefficients and absorbed effects as one vector, which can be applied to any part of the rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import positions
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._inputs.schema.merging import column_map, reported
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.base import Fit
from sklearn_crse._models.estimates import EffectEstimates, estimate_effects
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property

_FAR = 1e3  # a part of the linear predictor that would cost three digits when it cancels


def typical_row(features: Features) -> Array:
    """[1, variables, 0], with the median of a few rows for each variable."""
    few = features.take(np.arange(0, features.n_rows, -(-features.n_rows // 31)))
    few[:, -1] = 0.0
    few.sort(axis=0)
    return few[len(few) // 2]


@dataclass(frozen=True)
class Space:
    """The linear predictors that a model can have.

    A vector holds the coefficients of [1, variables - origin], and then each effect's table of
    intercepts and slopes. Measured from the origin, a column far from zero costs no digits.
    """

    stored: Schema  # the columns on which the rows of all the partitions are summarised
    stored_origin: Array  # a typical row of those, without y and with 0 for the constant
    levels: list[pd.Index]  # of each of schema.factors, in all the rows

    @cached_property
    def schema(self) -> Schema:
        """The columns that are reported."""
        return reported(self.stored)

    @cached_property
    def origin(self) -> Array:
        """The same row on the reported columns."""
        row = np.concatenate([[1.0], self.stored_origin[1:], [0.0]])
        return np.append(0.0, (row @ column_map(self.stored, self.schema))[1:-1])

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        pairs = zip(self.schema.owners, self.schema.effects, strict=True)
        return [(len(self.levels[owner]), 1 + (e.slope is not None)) for owner, e in pairs]

    def zeros(self) -> Array:
        """The vector of a linear predictor that is zero."""
        return np.zeros(len(self.origin) + sum(a * b for a, b in self._shapes))

    def split(self, vector: Array) -> tuple[Array, list[Array]]:
        """Views of a vector's coefficients and of its tables."""
        ends = np.cumsum([len(self.origin), *(a * b for a, b in self._shapes)])
        coefficients, *tables = np.split(vector, ends[:-1])
        return coefficients, [t.reshape(s) for t, s in zip(tables, self._shapes, strict=True)]

    def slope_origin(self, column: int) -> float:
        """The origin of a column that has a slope for each level."""
        return self.origin[self.schema.spans[column].start]

    def evaluate(self, vector: Array, features: Features) -> Array:
        """The linear predictor in each row. The rows may have only some of the levels."""
        coefficients, tables = self.split(vector)
        total, schema = self._dot(coefficients, features), self.schema
        for effect, owner, table in zip(schema.effects, schema.owners, tables, strict=True):
            factor = features.factors[owner]
            own = table[positions(factor.levels, self.levels[owner])]
            total += own[:, 0].take(factor.codes)
            if effect.slope is not None:
                values = features.values(effect.slope) - self.slope_origin(effect.slope)
                total += own[:, 1].take(factor.codes) * values
        return total

    def _dot(self, coefficients: Array, features: Features) -> Array:
        if not coefficients.any():
            return np.zeros(features.n_rows)
        to_reported = column_map(features.schema, self.schema)[:-1, :-1]
        own, centre = to_reported @ coefficients, typical_row(features)[:-1]
        far = {
            column: span.start
            for column, span in features.schema.spans.items()
            if column not in features.schema.categories
            and abs(own[span.start] * centre[span.start]) > _FAR
        }
        near = own.copy()
        near[[0, *far.values()]] = 0.0
        near[0] = (centre @ to_reported - self.origin) @ coefficients - centre @ near
        total = features.dot(near)
        for column, variable in far.items():
            total += own[variable] * (features.values(column)[:] - centre[variable])
        return total

    def vector_of(self, fit: Fit) -> Array:
        """The fitted values of a regression. A level that its rows lack gets the average effect."""
        estimates, vector = estimate_effects(fit), self.zeros()
        coefficients, tables = self.split(vector)
        coefficients[:] = estimates.coefficients
        for owner, table, own in zip(self.schema.owners, tables, estimates.tables, strict=True):
            table[positions(fit.summary.factors[owner].levels, self.levels[owner])] = own
        return self._move_origin(vector, 1.0)

    def estimates(self, vector: Array) -> EffectEstimates:
        """A vector as the coefficients of the columns themselves."""
        return EffectEstimates(*self.split(self._move_origin(vector.copy(), -1.0)))

    def _move_origin(self, vector: Array, sign: float) -> Array:
        coefficients, tables = self.split(vector)
        coefficients[0] += sign * (self.origin @ coefficients)
        for effect, table in zip(self.schema.effects, tables, strict=True):
            if effect.slope is not None:
                table[:, 0] += sign * self.slope_origin(effect.slope) * table[:, 1]
        return vector
