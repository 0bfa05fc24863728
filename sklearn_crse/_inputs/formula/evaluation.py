"""Run a formula on a frame: to learn a recipe from the rows of a fit, or to follow one."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.containers import as_labels
from sklearn_crse._inputs.data.crossing import cross
from sklearn_crse._inputs.data.labels import Factor, Levels, factorize
from sklearn_crse._inputs.formula import variables
from sklearn_crse._inputs.formula.categories import options_of
from sklearn_crse._inputs.formula.errors import reading_values, refuse
from sklearn_crse._inputs.formula.expressions import Expression, States
from sklearn_crse._inputs.formula.findings import Findings, reads_as_number, spoilt_numbers
from sklearn_crse._inputs.formula.locality import is_local, learns_from_rows, writes_text
from sklearn_crse._inputs.formula.parsed import Formula, Variable
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, is_binary

_AS_CATEGORY = " To dummy-code it, write C() round it."
# Text with more distinct numbers than this is refused at once, without waiting for later chunks.
_MOST_NUMBERS = 100
_AS_CELLS = " a[x] is a slope; for an effect in each cell, write 'a^b'."


class Learnt(NamedTuple):
    """What some rows show of the terms' variables, by key. ``Recipe`` describes the fields."""

    values: dict[str, Any]
    suffixes: dict[str, tuple[str, ...]]
    levels: dict[str, Levels]
    findings: Findings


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
            is_local(expression, self.data) and not learns_from_rows(expression, self.data)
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
        with reading_values():
            return factorize(values, f"The fixed effect {expression.label!r}")

    def learn(self, formula: Formula) -> Learnt:
        """The values of the terms' variables, and what a recipe keeps of them."""
        written = [each for each in formula.expressions() if writes_text(each)]
        names = [name for each in written for name in each.columns(self.data)]
        kinds = {name: self.data[name].dtype.kind.replace("u", "i") for name in names}
        learnt = Learnt({}, {}, {}, Findings(written=kinds))
        for variable in formula.variables:
            key, expression = variable.key, variable.expression
            columns = self.columns(expression, labels=variable.is_category)
            if variables.is_category(variable, columns):
                self._learn_category(variable, variables.one_column(columns, expression), learnt)
            else:
                learnt.values[key] = variables.read_numbers(columns, expression, _AS_CATEGORY)
                learnt.suffixes[key] = tuple(columns)
        return learnt

    def _learn_category(self, variable: Variable, column: pd.Series, learnt: Learnt) -> None:
        key, options = variable.key, options_of(variable)
        factor = variables.read_factor(variable, column)
        if not variables.is_declared(variable, column):
            is_number = reads_as_number(factor.levels)
            votes = 2 * int(is_number[factor.codes].sum()) - len(factor.codes)
            if votes > 0 and is_number.sum() > _MOST_NUMBERS:
                raise spoilt_numbers(variable, factor.levels)
            learnt.findings.number_votes[key] = votes
        if options.bin:
            options.check_bins(factor.levels)
            learnt.findings.empty_bins[key] = options.empty_bins(factor.levels)
        factor = options.binned(factor)
        options.check_boolean(factor.levels)
        learnt.levels[key] = variables.learn_levels(variable, column, factor)
        learnt.values[key] = variables.known_codes(variable, factor, learnt.levels[key])

    def follow(self, recipe: Recipe, variable: Variable) -> Any:
        """The values of one variable, with the levels of the fit."""
        expression = variable.expression
        columns = self.columns(expression, labels=variable.is_category)
        if variable.key in recipe.levels:
            factor = variables.read_factor(variable, variables.one_column(columns, expression))
            factor = options_of(variable).binned(factor)
            return variables.known_codes(variable, factor, recipe.levels[variable.key])
        if set(columns) != set(recipe.suffixes[variable.key]):
            raise refuse(
                expression.code,
                "gives other columns on these rows than it did in fit. Make them columns of the "
                "data, or write C() round a category",
            )
        return variables.read_numbers(columns, expression)

    def binary_columns(self) -> tuple[str, ...]:
        """The columns that hold only 0 and 1. Booleans that had a missing value may be objects."""
        typed = {k: v.infer_objects() if v.dtype == object else v for k, v in self.data.items()}
        numeric = {name: each for name, each in typed.items() if each.dtype.kind in "biuf"}
        return tuple(name for name, values in numeric.items() if is_binary(np.asarray(values)))
