"""A schema, with any formula's recipe, as arrays and built-in types for a pickle."""

from dataclasses import fields, replace
from typing import Any

from sklearn_crse._inputs.data.labels import Levels
from sklearn_crse._inputs.data.stored_labels import dump_labels, load_labels
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._inputs.formula.table import FormulaSchema, make_schema
from sklearn_crse._inputs.schema.roles import Effect, Schema


def dump_schema(schema: Schema) -> dict[str, Any]:
    """The columns' names, roles and levels."""
    return {
        "names": list(schema.names),
        "named": schema.named,
        "effects": [(effect.key, effect.factor, effect.slope) for effect in schema.effects],
        "categories": {j: dump_labels(levels) for j, levels in schema.categories.items()},
        "declared": {j: dump_labels(levels) for j, levels in schema.declared.items()},
        "ones": schema.ones,
        "roles": dict(schema.roles),
        "crossed": dict(schema.crossed),
        "recipe": _dump_recipe(schema.recipe) if isinstance(schema, FormulaSchema) else None,
    }


def load_schema(saved: dict[str, Any]) -> Schema:
    """The inverse of ``dump_schema``."""
    if saved["recipe"] is None:
        return Schema(
            tuple(saved["names"]),
            saved["named"],
            tuple(Effect(*effect) for effect in saved["effects"]),
            {j: load_labels(levels) for j, levels in saved["categories"].items()},
            {j: load_labels(levels) for j, levels in saved["declared"].items()},
            saved["ones"],
            saved["roles"],
            saved["crossed"],
        )
    schema = make_schema(_load_recipe(saved["recipe"]))
    if list(schema.names) != saved["names"]:
        raise ValueError(
            f"This version of formulaic reads the formula {schema.recipe.text!r} otherwise than "
            "the one that the model was fitted with. Install that one, or fit the model again."
        )
    return schema


def _dump_recipe(recipe: Recipe) -> dict[str, Any]:
    levels = {key: list(map(dump_labels, each)) for key, each in recipe.levels.items()}
    saved = {field.name: getattr(recipe, field.name) for field in fields(recipe)}
    return saved | {"levels": levels}


def _load_recipe(saved: dict[str, Any]) -> Recipe:
    levels = {key: Levels(*map(load_labels, each)) for key, each in saved["levels"].items()}
    return replace(Recipe(**saved), levels=levels)
