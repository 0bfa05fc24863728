"""Counts and totals of the rows, overall and by the levels of each absorbed effect."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._compress.precision import count_magnitudes
from sklearn_crse._inputs.data.labels import positions, unify
from sklearn_crse._inputs.data.outcomes import binary_columns
from sklearn_crse._inputs.schema.merging import (
    check_same_columns,
    column_map,
    merge_schemas,
)
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.likelihood.parameters import Space, typical_row
from sklearn_crse._models.likelihood.passes import Part, Rows
from sklearn_crse._utils.arrays import Array

_PUSHED = 1e-3  # on the scale of eta; what rounding adds to a push is far less


class _Note(NamedTuple):
    schema: Schema
    centre: Array
    levels: list[pd.Index]
    totals: Array  # the first four fields of a survey
    by_level: list[Array]
    magnitudes: Array | None
    binary: set[str]


@dataclass(frozen=True)
class Survey:
    """Sums over some rows."""

    n_obs: int
    weight: float
    outcome: float  # weighted
    exposure: float  # weighted; each row's is 1 if the model has none
    # For each factor, (3 + slopes, levels): rows, sides, weights and weighted slope columns.
    by_level: list[Array]
    magnitudes: Array | None  # a histogram of the sample weights
    binary: list[str]  # the regressors that hold only 0 and 1
    space: Space

    @property
    def mean_weight(self) -> float:
        """What the weights are divided by. For frequencies it is 1."""
        return self.weight / self.n_obs

    @property
    def rate(self) -> float:
        """The mean of y for a unit of exposure."""
        return self.outcome / self.exposure

    def pushed_levels(self, whole: "Survey", push: Array) -> list[Array]:
        """For each factor, the levels of these rows whose effects a push made infinite.

        They lost some of the ``whole``'s rows, and were moved away from the levels that lost none.
        """
        pushed = [np.zeros(len(levels), bool) for levels in self.space.levels]
        for owner, table in zip(self.space.schema.owners, self.space.split(push)[1], strict=True):
            counts, before = self.by_level[owner][0], whole.by_level[owner][0]
            is_cut, is_whole = (counts > 0) & (counts < before), counts == before
            usual = np.quantile(
                table[is_whole if is_whole.any() else is_cut], 0.5, 0, method="lower"
            )
            pushed[owner] |= is_cut & (np.abs(table - usual) > _PUSHED).any(axis=1)
        return pushed

    def centre(self, vector: Array, left_out: list[Array] | None = None) -> Array:
        """The same linear predictor, with each effect at a weighted mean of zero on these rows.

        The means leave out any levels that are marked, for each factor, in ``left_out``.
        """
        space, schema, vector = self.space, self.space.schema, vector.copy()
        coefficients, tables = space.split(vector)
        for effect, owner, table in zip(schema.effects, schema.owners, tables, strict=True):
            sums = self.by_level[owner] * (1 if left_out is None else ~left_out[owner])
            weights, slopes = sums[2], sums[3:]
            mean = weights @ table[:, 0]
            if effect.slope is not None:
                totals = slopes[schema.slopes.index(effect.slope)]
                mean += (totals - weights * space.slope_origin(effect.slope)) @ table[:, 1]
            table[:, 0] -= mean / weights.sum()
            coefficients[0] += mean / weights.sum()
        return vector


def take_survey(rows: Rows, space: Space | None = None) -> Survey | None:
    """One light pass; None if there are no rows. The first survey also finds the space."""
    notes: list[_Note] = rows.visit(_note).notes
    if not notes:
        return None
    space = space or _find_space(notes)
    by_level = [np.zeros((3 + len(space.schema.slopes), len(known))) for known in space.levels]
    for note in notes:
        for total, known, levels, sums in zip(
            by_level, space.levels, note.levels, note.by_level, strict=True
        ):
            total[:, positions(levels, known)] += sums
    n_obs, weight, outcome, exposure = np.sum([note.totals for note in notes], axis=0)
    histograms = [note.magnitudes for note in notes if note.magnitudes is not None]
    magnitudes = np.sum(histograms, axis=0) if histograms else None
    binary = sorted(set.intersection(*(note.binary for note in notes)))
    return Survey(int(n_obs), weight, outcome, exposure, by_level, magnitudes, binary, space)


def _note(part: Part) -> tuple[None, _Note]:
    sample, features, weights = part.sample, part.sample.features, part.weights

    def weighted(values: Array) -> Array:
        return values if weights is None else weights * values

    weight = len(sample.y) if weights is None else weights.sum()
    totals = [
        len(sample.y) if sample.counts is None else sample.counts.sum(),
        weight,
        weighted(sample.y).sum(),
        weight if part.offset is None else weighted(np.exp(part.offset)).sum(),
    ]
    columns = [None, part.sides, weights]
    columns += [weighted(features.values(slope)) for slope in features.schema.slopes]
    return None, _Note(
        features.schema,
        typical_row(features),
        [factor.levels for factor in features.factors],
        np.array(totals, np.float64),
        [np.array([np.bincount(f.codes, column) for column in columns]) for f in features.factors],
        None if sample.weights is None else count_magnitudes(sample.weights),
        binary_columns(features),
    )


def _find_space(notes: list[_Note]) -> Space:
    first = notes[0]
    for note in notes[1:]:
        check_same_columns(first.schema, note.schema)
    stored = merge_schemas([note.schema for note in notes]) if notes[1:] else first.schema
    origin = (first.centre @ column_map(first.schema, stored))[:-1]
    origin[0] = 0.0
    levels = [unify(each)[1] for each in zip(*(note.levels for note in notes), strict=True)]
    return Space(stored, origin, levels)
