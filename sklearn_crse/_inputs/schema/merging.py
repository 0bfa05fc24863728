"""The schemas of separate chunks as one, and the maps between their columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_crse._inputs.data.labels import Levels, merge_levels, positions
from sklearn_crse._inputs.formula.recipe import merge_recipes
from sklearn_crse._inputs.formula.table import FormulaSchema, make_schema
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing


def check_same_columns(a: Schema, b: Schema) -> None:
    """Raise unless an earlier and a later chunk have the same columns in the same roles."""
    if isinstance(a, FormulaSchema) and isinstance(b, FormulaSchema):
        a.recipe.check_compatible(b.recipe)
        return
    is_plain = type(a) is type(b)
    if is_plain and len(a.given) != len(b.given):
        raise ValueError(
            f"X has {len(b.given)} features, but earlier chunks had {len(a.given)}. "
            "Every chunk needs the same columns."
        )
    if is_plain and a.given != b.given:
        raise ValueError(
            f"The columns of X changed from {listing(a.given)} to {listing(b.given)}. "
            "Every chunk needs the same columns in the same order."
        )
    if not is_plain or (a.effects, a.roles) != (b.effects, b.roles):
        raise ValueError(
            "formula, fixed_effects or working_model changed since the earlier chunks, whose "
            "summary cannot serve the new model. Start again with fit, or with a clone."
        )
    changed = set(a.categories) ^ set(b.categories)
    if changed:
        raise ValueError(
            f"{a.describe(min(changed))} has the category dtype in some chunks and not in "
            "others. Give it one dtype in all of them."
        )


def merge_schemas(schemas: Sequence[Any]) -> Schema:
    """The schema that one fit would find in the rows of them all."""
    first = schemas[0]
    if isinstance(first, FormulaSchema):
        return make_schema(merge_recipes([schema.recipe for schema in schemas]))
    categories = {}
    declared = {column: levels for s in schemas for column, levels in s.declared.items()}
    for column in first.categories:
        chunks = [Levels(schema.categories[column], schema.declared[column]) for schema in schemas]
        categories[column], declared[column] = merge_levels(chunks)
    ones = first.ones if all(schema.ones == first.ones for schema in schemas) else None
    return replace(first, categories=categories, declared=declared, ones=ones)


def reported(schema: Schema) -> Schema:
    """The columns to fit, once all the rows are in. A formula's are sums of its cells."""
    return (
        make_schema(schema.recipe, reported=True) if isinstance(schema, FormulaSchema) else schema
    )


def column_map(old: Schema, new: Schema) -> Array:
    """The matrix that turns an unshifted row of [1, variables, y] into the new schema's."""
    matrix = np.zeros((old.width, new.width))
    matrix[0, 0] = matrix[-1, -1] = 1.0
    if isinstance(old, FormulaSchema) and isinstance(new, FormulaSchema):
        for column in old.slopes:
            matrix[old.spans[column], new.spans[column]] = 1.0
        built = old.recipe.express(new.built, new.recipe)
        matrix[np.ix_([0, *_built_variables(old)], _built_variables(new))] = built
        return matrix
    if old.ones is not None and new.ones is None:  # other chunks had other values in that column
        matrix[0, new.spans[old.ones].start] = 1.0
    for column, span in old.spans.items():
        target = new.spans[column]
        if column not in old.categories:
            matrix[span.start, target.start] = 1.0
            continue
        first, *others = positions(old.categories[column], new.categories[column])
        dummies = np.zeros((old.width, len(new.categories[column])))
        dummies[np.arange(span.start, span.stop), others] = 1.0
        dummies[0, first], dummies[span, first] = 1.0, -1.0
        matrix[:, target] = dummies[:, 1:]
    return matrix


def _built_variables(schema: FormulaSchema) -> list[int]:
    first = len(schema.names) - len(schema.built)
    return [schema.spans[column].start for column in range(first, len(schema.names))]
