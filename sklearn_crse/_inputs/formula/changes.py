"""How a formula's columns change with one column of the frame: a derivative, or a step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs.formula.columns import Column
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.evaluation import Evaluator
from sklearn_crse._inputs.formula.parsed import WITHOUT_TERMS, Variable
from sklearn_crse._inputs.formula.products import Product, Values
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._inputs.formula.variables import Numbers
from sklearn_crse._utils.arrays import Array

_EPSILON = np.finfo(np.float64).eps
_STEP = _EPSILON ** (1 / 3)  # balances the two errors of a central difference


class Change(NamedTuple):
    """One effect. Each mapping takes a column's name to its value in each row."""

    label: str
    high: Mapping[str, Array]  # the derivatives, or the values after a step; zero if absent
    low: Mapping[str, Array] | None = None  # the values before a step


@dataclass(frozen=True)
class Changes:
    """The effects of the frame's columns on the columns that are built from them."""

    recipe: Recipe
    rows: Evaluator
    values: Values

    def variables(self, name: str) -> list[Variable]:
        """The variables of the regressors that read a column."""
        return [
            variable
            for variable in self.recipe.formula.variables
            if variable.key in self.values
            and name in variable.expression.columns(self.recipe.given)
        ]

    def of(self, name: str) -> Iterator[Change]:
        """The effect of one column: one for each level but the reference, if it is a category."""
        variables = self.variables(name)
        coded = [v for v in variables if v.key in self.recipe.levels and v.expression.column]
        if name in self.recipe.binary:
            kind = bool if self.rows.data[name].dtype.kind == "b" else int
            yield Change(name, self._at(name, kind(1)), self._at(name, kind(0)))
        elif coded:
            levels = list(self.recipe.levels[coded[0].key].used)
            own = [d for d in self.recipe.dummies if d.variable == name and d.levels == levels]
            reference = levels.pop(next((d.references[0] for d in own if d.references), 0))
            low = self._at(name, reference)
            for level in levels:
                yield Change(f"{name}[{level}]", self._at(name, level), low)
        elif (
            self.rows.data[name].dtype.kind in "biuf"
            or self.rows.data[name].infer_objects().dtype.kind in "biuf"
        ):
            yield Change(name, self._derivatives(name))
        else:
            yield Change(name, {})

    def terms(self, name: str) -> list[str]:
        """The names of the columns that depend on one of the frame's."""
        return [column.name for column in self._columns([v.key for v in self.variables(name)])]

    def _with(self, name: str, values: Any) -> Evaluator:
        return replace(self.rows, data={**self.rows.data, name: values})

    def _at(self, name: str, value: Any) -> dict[str, Array]:
        """The columns that depend on ``name``, with that set to one value in every row."""
        rows = self._with(name, pd.Series([value]).repeat(self.rows.n_rows).reset_index(drop=True))
        changed = {v.key: rows.follow(self.recipe, v) for v in self.variables(name)}
        # Most dummies are now zero in every row, and need no work.
        present = {k: set(np.unique(v)) for k, v in changed.items() if k in self.recipe.levels}
        return {
            column.name: Product(column, {**self.values, **changed})[:]
            for column in self._columns(changed)
            if not any(k in present and present[k].isdisjoint(w) for k, w in column.weights)
        }

    def _columns(self, keys: Any) -> list[Column]:
        return [
            column
            for column in self.recipe.columns
            if column.role not in WITHOUT_TERMS
            and any(key in keys for key, _ in column.numbers + column.weights)
        ]

    def _derivatives(self, name: str) -> dict[str, Array]:
        """The product rule. A dummy is flat wherever it has a derivative."""
        total: dict[str, Array] = {}
        for variable in self.variables(name):
            if variable.key not in self.recipe.levels:
                values = {**self.values, variable.key: self._derivative(name, variable)}
                for column in self._columns([variable.key]):
                    total[column.name] = total.get(column.name, 0.0) + Product(column, values)[:]
        return total

    def _derivative(self, name: str, variable: Variable) -> Numbers:
        if variable.expression.column:
            return {"": np.ones(self.rows.n_rows)}
        # A step must be large beside rounding, but small beside x near the edge of a log, and
        # beside its spread in a spline. So the larger is used where doubling it changes nothing.
        x = self.rows.data[name].to_numpy(dtype=np.float64)
        spread = x.std() or np.abs(x).max() or 1.0
        size = np.where(x == 0, spread, np.abs(x))
        small = np.maximum(_STEP * np.minimum(size, spread), 64 * _EPSILON * size)
        large = _STEP * np.maximum(size, spread)
        fine, coarse, coarser = (
            self._difference(name, variable, x, step) for step in (small, large, 2 * large)
        )
        derivatives = {}
        for suffix, values in coarse.items():
            is_settled = np.abs(coarser[suffix] - values) < 1e-8 * np.abs(values)
            derivatives[suffix] = np.where(is_settled, values, fine[suffix])
            if not np.isfinite(derivatives[suffix]).all():
                raise refuse(variable.label, f"has no derivative in {name!r} at some rows of X")
        return derivatives

    def _difference(self, name: str, variable: Variable, x: Array, step: Array) -> Numbers:
        expression, ends = variable.expression, [x - step, x + step]
        for state in self.recipe.states.get(expression.code, ()):
            bounds = state.get("lower_bound", -np.inf), state.get("upper_bound", np.inf)
            inside = (x >= bounds[0]) & (x <= bounds[1])
            if expression.as_call()[1][:1] and expression.as_call()[1][0].column:
                # A spline is not defined past its range.
                ends = [np.where(inside, end.clip(*bounds), end) for end in ends]
        low, high = (self._with(name, pd.Series(end)).columns(expression) for end in ends)
        differences = {}
        for suffix, values in self.values[variable.key].items():
            middle = values.astype(np.float64)
            below = middle - low[suffix].to_numpy(dtype=np.float64)
            above = high[suffix].to_numpy(dtype=np.float64) - middle
            # A row that sits on a jump, as in x > 5, takes the slope of the side that it is on.
            larger = np.maximum(np.abs(above), np.abs(below))
            jumps = (np.abs(above - below) > larger / 2) & (larger > 1e-3 * np.abs(middle).max())
            flatter = np.where(np.abs(above) < np.abs(below), above, below)
            differences[suffix] = np.where(jumps, 2 * flatter, above + below) / (ends[1] - ends[0])
        return differences
