"""Run a formula on a frame: to learn a recipe from the rows of a fit, or to follow one."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.containers import as_labels
from sklearn_crse._inputs.data.crossing import cross
from sklearn_crse._inputs.data.labels import Factor, Levels, factorize
from sklearn_crse._inputs.formula import variables
from sklearn_crse._inputs.formula.expressions import Expression, States
from sklearn_crse._inputs.formula.locality import is_local, learns_from_rows
from sklearn_crse._inputs.formula.products import Values
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._inputs.formula.syntax import Formula, Variable
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, is_binary

_AS_CATEGORY = " To dummy-code it, write C() round it."
_AS_CELLS = " a[x] is a slope; for an effect in each cell, write 'a^b'."


@dataclass
class Evaluator:
    """The values of a formula's expressions on some complete rows."""

    data: Mapping[str, pd.Series]  # with a default index
    n_rows: int
    states: dict[str, States] = field(default_factory=dict)  # filled in where they are lacking
    repeats: Array | None = None  # how many rows each one stands for

    @classmethod
    def following(cls, recipe: Recipe, data: Mapping[str, pd.Series], n_rows: int) -> "Evaluator":
        """One that uses a fit's means and knots."""
        return cls(data, n_rows, copy.deepcopy(dict(recipe.states)))

    def columns(self, expression: Expression, *, labels: bool = False) -> dict[str, pd.Series]:
        """An expression's columns, unchecked."""
        states = []
        if expression.n_stateful:
            states = self.states.setdefault(
                expression.code, [{} for _ in range(expression.n_stateful)]
            )
        if self.repeats is None or (
            is_local(expression, self.data) and not learns_from_rows(expression)
        ):
            result = expression.evaluate(self.data, states, labels=labels)
            return variables.as_columns(result, expression, self.n_rows)
        # A mean or a knot must be that of the rows as they would be if they were repeated.
        names, total = expression.columns(self.data), int(self.repeats.sum())
        limits.check_memory(
            total * (len(names) + 2),
            f"The {total:,} repeated rows behind {expression.code!r}",
            "Write its constants out, as I(x - 40).",
        )
        data = {name: self.data[name].repeat(self.repeats).reset_index(drop=True) for name in names}
        columns = Evaluator(data, total, self.states).columns(expression, labels=labels)
        firsts = self.repeats.cumsum() - self.repeats
        return {suffix: values.iloc[firsts] for suffix, values in columns.items()}

    def numbers(self, expression: Expression, remedy: str = "") -> Array:
        """The one numeric column of an outcome or a slope."""
        columns = variables.read_numbers(self.columns(expression), expression, remedy)
        return variables.one_column(columns, expression)

    def classes(self, expression: Expression) -> Array:
        """The one column of an outcome that holds labels."""
        return as_labels(variables.one_column(self.columns(expression, labels=True), expression))

    def effects(self, formula: Formula) -> tuple[dict[str, Factor], dict[str, Array]]:
        """The factors and the slopes of the effects, by name."""
        factors, slopes = {}, {}
        for effect in formula.effects:
            if effect.name not in factors:
                factors[effect.name] = cross([self._factor(part) for part in effect.factors])
            if effect.slope is not None:
                slopes[effect.slope.label] = self.numbers(effect.slope, _AS_CELLS)
        return factors, slopes

    def _factor(self, expression: Expression) -> Factor:
        values = variables.one_column(self.columns(expression, labels=True), expression)
        return factorize(values, f"The fixed effect {expression.label!r}")

    def learn(self, formula: Formula) -> tuple[Values, dict[str, Any], dict[str, Levels]]:
        """The values of the terms' variables, the numeric ones' suffixes and the others' levels."""
        values: dict[str, Any] = {}
        suffixes, levels = {}, {}
        for variable in formula.variables:
            key, expression = variable.key, variable.expression
            columns = self.columns(expression, labels=variable.is_category)
            if variables.is_category(variable, columns):
                column = variables.one_column(columns, expression)
                factor = variables.read_factor(variable, column)
                levels[key] = variables.learn_levels(variable, column, factor)
                values[key] = variables.known_codes(variable, factor, levels[key])
            else:
                values[key] = variables.read_numbers(columns, expression, _AS_CATEGORY)
                suffixes[key] = tuple(columns)
        return values, suffixes, levels

    def follow(self, recipe: Recipe, variable: Variable) -> Any:
        """The values of one variable, with the levels of the fit."""
        expression = variable.expression
        columns = self.columns(expression, labels=variable.is_category)
        if variable.key not in recipe.levels:
            return variables.read_numbers(columns, expression)
        factor = variables.read_factor(variable, variables.one_column(columns, expression))
        return variables.known_codes(variable, factor, recipe.levels[variable.key])

    def binary_columns(self) -> tuple[str, ...]:
        """The columns that hold only 0 and 1."""
        numeric = {name: each for name, each in self.data.items() if each.dtype.kind in "biuf"}
        return tuple(name for name, values in numeric.items() if is_binary(np.asarray(values)))
