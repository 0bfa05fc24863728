"""Summaries of separate chunks as the summary of them all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_crse._compress.summary import Summary, pool_inert, recompress, view_factors
from sklearn_crse._inputs.data.labels import Factor, unify
from sklearn_crse._inputs.schema.merging import (
    check_same_columns,
    column_map,
    merge_schemas,
    reported,
)
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing


def check_compatible(earlier: Summary, later: Summary) -> None:
    """Raise unless two chunks can belong to one data set."""
    check_same_columns(earlier.schema, later.schema)
    for name, field in (("sample_weight", "weight_unit"), ("groups", "dimensions")):
        had, has = (getattr(summary, field) is not None for summary in (earlier, later))
        if had != has:
            raise ValueError(
                f"{name} is {'given' if has else 'missing'} in this chunk, but earlier chunks "
                f"had {'it' if had else 'none'}. Pass it with every chunk, or with none."
            )
    if earlier.covariances:
        raise ValueError(
            "working_model changed since the earlier chunks, whose summary cannot serve the new "
            "model. Start again with fit, or with a clone."
        )
    before, now = list(earlier.dimensions or ()), list(later.dimensions or ())
    if len(before) != len(now) or (len(now) > 1 and before != now):
        raise ValueError(
            f"The columns of groups changed from {listing(before)} to {listing(now)}. "
            "Every chunk needs the same columns in the same order."
        )


def merge(summaries: Sequence[Summary]) -> Summary:
    """One summary for the rows of them all."""
    if len(summaries) == 1:
        return summaries[0]
    summaries = [summary.rotatable() for summary in summaries]
    first = summaries[0]
    for other in summaries[1:]:
        check_compatible(first, other)
    schema = merge_schemas([summary.schema for summary in summaries])
    maps = [column_map(summary.schema, schema) for summary in summaries]
    shift = _convert_shift(first, maps[0])
    if schema.has_dummies:
        limits.check_memory(
            sum(len(s.counts) for s in summaries) * len(first.rows) * schema.width,
            f"The clusters' summaries, with {schema.width - 2:,} columns and dummies,",
            limits.WITHOUT_DUMMIES,
            limits.count_copies(
                first.weight_unit is not None and len(first.rows) == 1, len(first.dimensions or ())
            ),
        )
    dimensions = None
    if first.dimensions is not None:
        columns = zip(*((s.dimensions or {}).values() for s in summaries), strict=True)
        dimensions = dict(zip(first.dimensions, map(_stack, columns), strict=True))
    histograms = [s.magnitudes for s in summaries if s.magnitudes is not None]
    stacked = replace(
        first,
        schema=schema,
        rows=np.concatenate(
            [_convert(s, m, shift, first) for s, m in zip(summaries, maps, strict=True)], axis=1
        ),
        counts=np.concatenate([summary.counts for summary in summaries]),
        shift=shift,
        grades=np.max(list(map(_convert_grades, summaries, maps)), axis=0),
        magnitudes=np.sum(histograms, axis=0) if histograms else None,
        dimensions=dimensions,
        factors=[_stack(f) for f in zip(*(s.factors for s in summaries), strict=True)],
    )
    return pool_inert(recompress(stacked, *stacked.cells(by_effects=True)))


def finish(summary: Summary) -> Summary:
    """The summary of all the rows, on the columns that are fitted and reported."""
    return convert(summary, reported(summary.schema))


def convert(summary: Summary, schema: Schema) -> Summary:
    """The summary on the columns of a schema that its own was merged into, or reported as."""
    if schema is summary.schema:
        return summary
    matrix = column_map(summary.schema, schema)
    if np.array_equal(matrix, np.eye(len(matrix))):
        return replace(summary, schema=schema)
    shift = _convert_shift(summary, matrix)
    rows, grades = _convert(summary, matrix, shift, summary), _convert_grades(summary, matrix)
    return replace(summary, schema=schema, rows=rows, shift=shift, grades=grades)


def push(stack: Sequence[Summary], summary: Summary) -> tuple[Summary, ...]:
    """Add a chunk to a list of summaries whose sizes at least halve along it.

    A chunk is merged only with summaries of about its own size, so over a stream its cost does
    not depend on how much came before, and the list holds under twice the rows of its first.
    """
    if stack:
        check_compatible(stack[0], summary)
    earlier = list(stack)
    while earlier and len(earlier[-1].counts) <= 2 * len(summary.counts):
        summary = merge([earlier.pop(), summary])
    return (*earlier, summary)


def _stack(factors: Sequence[Factor]) -> Factor:
    positions, levels = unify([factor.levels for factor in factors])
    codes = [position[factor.codes] for position, factor in zip(positions, factors, strict=True)]
    return Factor(np.concatenate(codes), levels)


def _convert_shift(summary: Summary, matrix: Array) -> Array:
    return np.append(0.0, (_raw_origin(summary) @ matrix)[1:])


def _convert_grades(summary: Summary, matrix: Array) -> Array:
    """The grades of a summary's columns, in their places among the merged ones."""
    return (summary.grades[:, None] * (matrix != 0)).max(axis=0)


def _raw_origin(summary: Summary) -> Array:
    """The unshifted row that the summary's zero stands for."""
    return np.append(1.0, summary.shift[1:])


def _convert(summary: Summary, matrix: Array, shift: Array, first: Summary) -> Any:
    """The rows of a summary in the merged columns, shift and unit of weight."""
    rows = summary.rows @ np.vstack([_raw_origin(summary) @ matrix - shift, matrix[1:]])
    if summary.weight_unit and first.weight_unit:
        rows *= view_factors(summary.weight_unit / first.weight_unit, len(rows))[:, None, None]
    return rows
