"""Levels with so few rows that their own parameters bias a logit's other estimates.

A level of n rows inflates what it says of a regressor by about 1 / n. So the size that matters is
the harmonic mean of the levels' sizes, each weighted by the regressor's variation within it. If
that is spread evenly over the rows, it is the plain mean size.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_crse._inputs.data.labels import positions
from sklearn_crse._inputs.schema.merging import column_map
from sklearn_crse._models.likelihood.parameters import Space
from sklearn_crse._models.likelihood.passes import Part, Rows, Visit
from sklearn_crse._models.likelihood.totals import Survey
from sklearn_crse._utils.arrays import Array, chunks, sum_by

SMALL = 10  # the rows in a level below which the bias is warned of
_RARE = 30  # a dummy with fewer rows than this is taken for a level
_FEWEST = 5  # levels; fewer are no more than ordinary covariates
_BLOCK_VALUES = 2**18

SmallLevels = tuple[tuple[str, ...], float]  # the columns that give the levels, and their size


def find_small(rows: Rows, survey: Survey) -> tuple[SmallLevels, ...]:
    """Dummies with small levels, and effects whose small levels hide behind some large ones."""
    space, schema = survey.space, survey.space.stored
    found: list[SmallLevels] = []
    for factor, (counts, *_) in enumerate(survey.by_level):
        used = counts[counts > 0]
        if np.sum(used < SMALL) >= _FEWEST and survey.n_obs >= SMALL * len(used):
            sums = _total(rows, partial(_by_effect, space, factor))
            found.append(((schema.names[schema.factors[factor]],), _size(sums)))
    if schema.width > _FEWEST and (schema.has_dummies or len(survey.binary) >= _FEWEST):
        ones, others = _total(rows, partial(_count_values, space))
        is_rare = (others == 0) & (ones > 0) & (ones < min(_RARE, survey.n_obs / 4))
        if is_rare.sum() >= _FEWEST:
            sums = _total(rows, partial(_by_dummy, space, is_rare))
            names = (schema.names[c] for c, span in schema.spans.items() if is_rare[span].any())
            found.append((tuple(names), _size(sums)))
    return tuple((names, size) for names, size in found if size < SMALL)


def _total(rows: Rows, visit: Visit) -> Array:
    return np.sum(rows.visit(visit).notes, axis=0)


def _size(sums: Array) -> float:
    """The least over the regressors, from (powers, levels, columns) sums; the first counts rows."""
    totals, squares = sums[:, sums[0, :, 0] > 0]
    counts = totals[:, :1]
    within = squares - totals**2 / counts
    within[within <= 1e-9 * squares] = 0.0
    # A regressor that varies in only a few levels is noisy rather than biased.
    is_spread = within.sum(axis=0) ** 2 > _FEWEST * (within**2).sum(axis=0)
    weights = np.column_stack([counts, within[:, is_spread]])
    return float((weights.sum(axis=0) / (weights / counts).sum(axis=0)).min())


def _blocks(space: Space, part: Part) -> Iterator[tuple[slice, Array, Array]]:
    """Some rows at a time of [1, variables] as they are stored, with how many each stands for."""
    features, counts = part.sample.features, part.sample.counts
    to_stored = None
    if features.schema is not space.stored:
        to_stored = column_map(features.schema, space.stored)[:-1, :-1]
    for block in chunks(features.n_rows, _BLOCK_VALUES // space.stored.width):
        values = features.take(block)[:, :-1]
        copies = np.ones(len(values)) if counts is None else counts[block]
        yield block, values if to_stored is None else values @ to_stored, copies


def _count_values(space: Space, part: Part) -> tuple[None, Array]:
    """For each column, the rows in which it is 1, and those in which it is neither 0 nor 1."""
    total = np.zeros((2, space.stored.width - 1))
    for _, values, copies in _blocks(space, part):
        total += copies @ (values == 1), copies @ (values * (values - 1) != 0)
    return None, total


def _sums(codes: Array, n_codes: int, values: Array, copies: Array) -> Array:
    adder = sum_by(codes, n_codes, copies)
    return np.array([adder @ values, adder @ values**2])


def _by_effect(space: Space, factor: int, part: Part) -> tuple[None, Array]:
    own, levels = part.sample.features.factors[factor], space.levels[factor]
    codes = positions(own.levels, levels)[own.codes]
    total = np.zeros((2, len(levels), space.stored.width - 1))
    for block, values, copies in _blocks(space, part):
        total += _sums(codes[block], len(levels), values - space.stored_origin, copies)
    return None, total


def _by_dummy(space: Space, is_rare: Array, part: Part) -> tuple[None, Array]:
    """A row's level is the first rare dummy that is 1 in it. The other rows make one more."""
    n_levels = is_rare.sum() + 1
    total = np.zeros((2, n_levels, np.sum(~is_rare)))
    for _, values, copies in _blocks(space, part):
        codes = np.column_stack([values[:, is_rare], copies > 0]).argmax(axis=1)
        total += _sums(codes, n_levels, (values - space.stored_origin)[:, ~is_rare], copies)
    return None, total
