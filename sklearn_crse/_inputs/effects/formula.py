"""The variables of a model with a formula: the columns of the frame that it reads."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.effects.derivatives import Derivatives, RowFunction, differentiate
from sklearn_crse._inputs.effects.variables import (
    EXPOSURE,
    Change,
    Columns,
    DirectVariables,
    Step,
    constant_like,
    level_steps,
)
from sklearn_crse._inputs.formula.categories import options_of
from sklearn_crse._inputs.formula.columns import Column
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.evaluation import Evaluator
from sklearn_crse._inputs.formula.matching import listed
from sklearn_crse._inputs.formula.parsed import Variable
from sklearn_crse._inputs.formula.products import Product
from sklearn_crse._inputs.formula.variables import Numbers
from sklearn_crse._inputs.schema.new_rows import NewFormulaRows
from sklearn_crse._utils.arrays import Array

_MOST_DECIMALS = 10_000  # distinct values in single precision that are read as they were typed


class FormulaVariables(DirectVariables):
    """Only the expressions that read a column are run again when it changes."""

    knows_binary = True

    def __init__(self, rows: NewFormulaRows) -> None:
        self._recipe, self._rows, self._values = rows.schema.recipe, rows.evaluator, rows.values
        self._used, self._absorbed = rows.variables()

    def names(self) -> list[str]:
        """The columns that the terms, the effects or the exposure read."""
        return list(dict.fromkeys([*self._used, *self._absorbed, *self._rows.data]))

    def is_absorbed(self, name: str) -> bool:
        """Whether an effect reads a column."""
        return name in self._absorbed

    def _variables(self, names: Collection[str]) -> list[Variable]:
        """The formula's variables that read any of some columns."""
        known = (v for v in self._recipe.formula.variables if v.key in self._values)
        return [
            v for v in known if not set(names).isdisjoint(v.expression.columns(self._recipe.given))
        ]

    def _built(self, variables: list[Variable]) -> dict[str | None, Column]:
        """The terms, and any exposure, that have one of some variables as a factor."""
        keys = {variable.key for variable in variables}
        return {
            EXPOSURE if column.role == "exposure" else column.name: column
            for column in self._recipe.columns
            if column.role != "instrument"
            and any(key in keys for key, _ in column.numbers + column.weights)
        }

    def terms_of(self, names: Collection[str]) -> list[str]:
        """The names of the columns that are built from any of some of the frame's."""
        return [name for name in self._built(self._variables(names)) if name is not None]

    def steps(self, name: str) -> list[Step]:
        """From 0 to 1, or from the reference of the first category that is this very column."""
        recipe = self._recipe
        if name in recipe.binary:
            return [Step(name, 0, 1)]
        coded = [v for v in self._variables([name]) if v.key in recipe.levels]
        if (variable := next((v for v in coded if v.expression.column), None)) is None:
            return []
        levels, bins = recipe.levels[variable.key].used, options_of(variable).bin
        own = [d for d in recipe.dummies if d.variable == name and d.levels == list(levels)]
        reference = next((d.references[0] for d in own if d.references), 0)

        def member(level: Any) -> Any:
            """A value of the column that has this level, which may be the name of a bin."""
            if level not in bins:
                return level
            value = listed(bins[level], levels)[0]
            return pd.Timestamp(value) if self._rows.data[name].dtype.kind == "M" else value

        steps = level_steps(name, levels, reference)
        return [Step(label, member(low), member(high)) for label, low, high in steps]

    def terms_at(self, values: Mapping[str, Any]) -> Columns:
        """The columns that are built from the changed ones, but for dummies that are all zero."""
        data, recipe, variables = self._rows.data, self._recipe, self._variables(values)
        changed = {
            name: value if isinstance(value, pd.Series) else constant_like(data[name], value)
            for name, value in values.items()
            if name in data
        }
        rows = replace(self._rows, data={**data, **changed})
        found = {variable.key: rows.follow(recipe, variable) for variable in variables}
        present = {key: set(np.unique(own)) for key, own in found.items() if key in recipe.levels}
        return {
            name: Product(column, {**self._values, **found})[:]
            for name, column in self._built(variables).items()
            if not any(k in present and present[k].isdisjoint(w) for k, w in column.weights)
        }

    def derivative(self, name: str) -> Change:
        """The product rule. A dummy is flat wherever it has a derivative."""
        total: dict[str | None, Array] = {}
        is_numeric = self._rows.data[name].infer_objects().dtype.kind in "biuf"
        is_rounded = False
        for variable in self._variables([name]) if is_numeric else []:
            if variable.key not in self._recipe.levels:
                found = self._slopes(name, variable)
                flat = dict.fromkeys(self._values[variable.key], np.zeros(self._rows.n_rows))
                values = {**self._values, variable.key: flat | found.slopes}
                is_rounded |= found.is_rounded
                for term, column in self._built([variable]).items():
                    total[term] = total.get(term, 0.0) + Product(column, values)[:]
        return Change(name, total, is_rounded=is_rounded)

    def _slopes(self, name: str, variable: Variable) -> Derivatives:
        rows, expression = self._rows, variable.expression
        if expression.column:
            return Derivatives({"": np.ones(rows.n_rows)}, False)
        others = [each for each in expression.columns(self._recipe.given) if each != name]

        def call(some: Array, x: Array) -> Numbers:
            data = {each: rows.data[each].take(some).reset_index(drop=True) for each in others}
            columns = Evaluator(data | {name: pd.Series(x)}, len(x), rows.states).columns(
                expression
            )
            return {suffix: own.to_numpy(dtype=np.float64) for suffix, own in columns.items()}

        has_bounds = any("lower_bound" in state for state in rows.states.get(expression.code, ()))
        found = differentiate(RowFunction(call, None, has_bounds), _in_double(rows.data[name]))
        if not all(np.isfinite(own).all() for own in found.slopes.values()):
            raise refuse(
                variable.label,
                f"has no derivative in {name!r} at some rows of X. Leave those rows out, or ask "
                f"for a step with variables={{{name!r}: (from, to)}}",
            )
        return found


def _in_double(values: pd.Series) -> Array:
    """A single-precision 0.08 becomes 0.08, so that it stays on its side of that threshold."""
    if values.dtype == np.float32:
        codes, distinct = pd.factorize(values.to_numpy())
        if len(distinct) <= _MOST_DECIMALS:
            return distinct.astype(str).astype(np.float64)[codes]
    return values.to_numpy(dtype=np.float64)
