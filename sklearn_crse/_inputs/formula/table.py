"""A formula's columns as an ordinary table: a schema with roles, and features to match."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.formula.columns import Column
from sklearn_crse._inputs.formula.products import Values, column_values
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._inputs.schema.dummies import Dummies
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._inputs.schema.roles import Effect, Schema
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property

_ROLES = {"endogenous": "endogenous", "instrument": "instruments", "exposure": "exposure"}


@dataclass(frozen=True, kw_only=True)
class FormulaSchema(Schema):
    """The columns that a formula builds: the effects' factors, their slopes, then ``built``."""

    recipe: Recipe
    is_reported: bool  # whether those are the recipe's reported columns, or its cells

    @cached_property
    def built(self) -> Sequence[Column]:
        """The columns. Finding them runs the formula's code, which opening a pickle must not."""
        built = self.recipe.columns if self.is_reported else self.recipe.cell_columns
        if self.names[len(self.factors) + len(self.slopes) :] != tuple(c.name for c in built):
            raise ValueError(
                f"This version of formulaic reads the formula {self.recipe.text!r} otherwise than "
                "the one that the model was fitted with. Install that one, or fit the model again."
            )
        return built

    @property
    def given(self) -> tuple[str, ...]:
        """The columns of the user's frame."""
        return self.recipe.given

    @property
    def coefficient_columns(self) -> Sequence[int]:
        """Each regressor that is built has an entry in ``coef_``."""
        return self.regressors

    @property
    def has_dummies(self) -> bool:
        """Whether the formula has a category."""
        return bool(self.recipe.levels)

    @property
    def category_slopes(self) -> list[int]:
        """The slopes whose column had the category dtype."""
        return [c for c in self.slopes if self.names[c] in self.recipe.category_slopes]

    def _built(self, column: int) -> Column:
        return self.built[column - len(self.names)]

    def inputs_of(self, column: int) -> frozenset[str]:
        """The names of the columns of X that a factor, a slope or a built column reads."""
        formula, name = self.recipe.formula, self.names[column]
        if column in self.factors:
            read = [part for e in formula.effects if e.name == name for part in e.factors]
        elif column in self.slopes:
            read = [e.slope for e in formula.effects if e.slope and e.slope.label == name]
        else:
            built = self._built(column)
            keys = {key for key, _ in (*built.numbers, *built.weights)}
            read = [variable.expression for variable in formula.variables if variable.key in keys]
        return frozenset(each for expression in read for each in expression.columns(self.given))

    def is_dummy(self, column: int) -> bool:
        """Whether a built column has a category among its factors."""
        return bool(self._built(column).weights)

    def source(self, column: int) -> Any:
        """The term that a built column comes from, whatever its levels."""
        built = self._built(column)
        return built.role, built.numbers, built.term

    def labels(self) -> list[tuple[str, pd.Index]]:
        """The levels of each category, with what a message calls it."""
        return self.recipe.labels()

    def groupings(self, terms: Collection[str]) -> tuple[dict[str, list[str]], list[Dummies]]:
        """The families and the dummies among the terms."""
        return (self.recipe.families, self.recipe.dummies) if self.is_reported else ({}, [])

    def describe(self, column: int) -> str:
        """A column, for a message."""
        return f"The formula's {self.names[column]!r}"


def make_schema(recipe: Recipe, *, reported: bool = False) -> FormulaSchema:
    """The schema of a recipe's cells, on which rows are summarised, or of its reported columns."""
    absorbed = recipe.formula.effects
    factors = list(dict.fromkeys(effect.name for effect in absorbed))
    slopes = list(dict.fromkeys(effect.slope.label for effect in absorbed if effect.slope))
    effects = [
        Effect(
            (e.name, e.slope.label),
            factors.index(e.name),
            len(factors) + slopes.index(e.slope.label),
        )
        if e.slope
        else Effect(e.name, factors.index(e.name), None)
        for e in absorbed
    ]
    built = recipe.columns if reported else recipe.cell_columns
    roles: dict[str, list[int]] = {}
    for position, column in enumerate(built, len(factors) + len(slopes)):
        if column.role in _ROLES:
            roles.setdefault(_ROLES[column.role], []).append(position)
    return FormulaSchema(
        (*factors, *slopes, *(column.name for column in built)),
        recipe.named,
        tuple(effects),
        roles=roles,
        recipe=recipe,
        is_reported=reported,
    )


def make_features(
    schema: FormulaSchema,
    n_rows: int,
    values: Values,
    effects: tuple[dict[str, Factor], dict[str, Array]],
) -> Features:
    """The columns of a schema on some rows. An instrument that is not in ``values`` is zero."""
    factors, slopes = effects
    columns: dict[int, Any] = {column: slopes[schema.names[column]] for column in schema.slopes}
    first = len(schema.names) - len(schema.built)
    for position in schema.regressors + schema.carried:
        column = schema.built[position - first]
        is_known = all(key in values for key, _ in column.numbers + column.weights)
        columns[position] = column_values(column, values) if is_known else np.zeros(n_rows)
    return Features(
        schema, n_rows, [factors[schema.names[c]] for c in schema.factors], None, columns
    )
