"""A schema, with any formula's recipe, as arrays and built-in types for a pickle."""

from dataclasses import asdict, fields, replace
from typing import Any

from sklearn_crse._inputs.data.labels import Levels
from sklearn_crse._inputs.data.stored_labels import dump_labels, load_labels
from sklearn_crse._inputs.formula.effects import groups_effects, without_slopes
from sklearn_crse._inputs.formula.findings import Findings
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._inputs.formula.table import FormulaSchema
from sklearn_crse._inputs.formula.tree import atoms, read_tree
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
    """The inverse of ``dump_schema``. It runs none of a formula's code."""
    common = (
        tuple(saved["names"]),
        saved["named"],
        tuple(Effect(*effect) for effect in saved["effects"]),
        {j: load_labels(levels) for j, levels in saved["categories"].items()},
        {j: load_labels(levels) for j, levels in saved["declared"].items()},
        saved["ones"],
        saved["roles"],
        saved["crossed"],
    )
    if saved["recipe"] is None:
        return Schema(*common)
    return FormulaSchema(*common, recipe=_load_recipe(saved["recipe"]), is_reported=False)


def _dump_recipe(recipe: Recipe) -> dict[str, Any]:
    levels = {key: list(map(dump_labels, each)) for key, each in recipe.levels.items()}
    saved = {field.name: getattr(recipe, field.name) for field in fields(recipe)}
    return saved | {"levels": levels, "findings": asdict(recipe.findings)}


def _load_recipe(saved: dict[str, Any]) -> Recipe:
    saved = saved if "findings" in saved else _from_format_2(saved)
    levels = {key: Levels(*map(load_labels, each)) for key, each in saved["levels"].items()}
    return replace(Recipe(**saved), levels=levels, findings=Findings(**saved["findings"]))


def _from_format_2(saved: dict[str, Any]) -> dict[str, Any]:
    """The recipe of the model that was fitted, where its text would now mean another.

    Brackets among the effects held Python then, as braces do. And every ``i()`` was taken to span
    the constant, as one that is not ``partial`` is.
    """
    tree, text = read_tree(saved["text"]), saved["text"]
    factors = [without_slopes(atom)[0] for atom in atoms(tree.effects)] if tree.effects else []
    for atom in reversed(factors):
        if groups_effects(atom):
            (token,), text = atom.tokens, " ".join(text.splitlines())
            text = f"{text[: token.start]}{{{token.text}}}{text[token.end :]}"
    return saved | {"text": text, "partial": (), "findings": {}}
