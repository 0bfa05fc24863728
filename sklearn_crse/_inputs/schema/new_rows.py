"""Rows that are given to a fitted model, read as the fit's own were."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.companions import Companions, read_companions, require_y
from sklearn_crse._inputs.data.missing import (
    MissingLabelError,
    Used,
    check_complete,
    incomplete_rows,
)
from sklearn_crse._inputs.formula.evaluation import Evaluator
from sklearn_crse._inputs.formula.expressions import Expression
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.formula.locality import check_local
from sklearn_crse._inputs.formula.parsed import WITHOUT_TERMS
from sklearn_crse._inputs.formula.response import is_shuffled, read_response
from sklearn_crse._inputs.formula.table import FormulaSchema, make_features
from sklearn_crse._inputs.schema.columns import PlainColumns, describe_used
from sklearn_crse._inputs.schema.features import Features, read_features, take_rows
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True)
class NewRows:
    """X, and any y and weights, for a model that uses the columns of X as they are.

    All but ``complete`` describe only the rows that are used: those whose weight is not zero and,
    with ``drops_missing``, that lack no value.
    """

    table: Any
    schema: Any
    drops_missing: bool
    inputs: dict[str, Any]  # the user's arguments; y is among them only if it is wanted
    reads_labels: bool = False  # whether y holds classes

    @cached_property
    def _companions(self) -> Companions:
        if "y" in self.inputs and self.inputs["y"] is None:
            raise require_y()
        return read_companions(self.inputs, self.table.shape[0], labels=self.reads_labels)

    def _used(self) -> list[Used]:
        unused = self.schema.roles.get("instruments", [])
        columns = [column for column in range(len(self.schema.given)) if column not in unused]
        return PlainColumns(self.table, self.schema).used(columns) + self._companions.used()

    @cached_property
    def complete(self) -> Array:
        """Whether each row is used."""
        n_rows = self.table.shape[0]
        complete = ~incomplete_rows(self._used() if self.drops_missing else [], n_rows)
        weights = self._companions.weights
        return complete if weights is None else complete & (weights != 0)

    @cached_property
    def _rows(self) -> Array | None:
        return None if self.complete.all() else np.flatnonzero(self.complete)

    def _check_complete(self) -> None:
        check_complete(column.take(self._rows) for column in self._used())

    @cached_property
    def companions(self) -> Companions:
        """The outcome and the weights."""
        kept = self._companions if self._rows is None else self._companions.take(self._rows)
        check_complete(kept.used())
        return kept

    @cached_property
    def features(self) -> Features:
        """The columns of the fit."""
        table = self.table if self._rows is None else take_rows(self.table, self._rows)
        try:
            features = read_features(table, self.schema, fitted=True)
        except MissingLabelError:
            self._check_complete()
            raise
        if not features.is_finite():
            self._check_complete()
            features.check_finite()
        return features

    def needed(self) -> list[str] | None:
        """The columns to read; None if X must have all those of the fit, in their order."""
        return None


class NewFormulaRows(NewRows):
    """The same for a model with a formula, which needs only the columns that it names."""

    @cached_property
    def _frame(self) -> Frame:
        return Frame(self.table)

    @cached_property
    def _side(self) -> Expression | None:
        """The left-hand side, if an outcome is wanted. A y that is passed may stand in for it."""
        recipe = self.schema.recipe
        side = recipe.formula.response if "y" in self.inputs else None
        if side is None or self.inputs["y"] is None:
            return side
        return side if set(side.columns(recipe.given)) <= set(self._frame.names) else None

    @cached_property
    def _response(self) -> Expression | None:
        """The left-hand side, if it is the outcome."""
        recipe, side, y = self.schema.recipe, self._side, self._companions.y
        if side is None or y is None:
            return side
        data = {name: self._frame.column(name) for name in self._read([side])}
        rows = Evaluator.following(recipe, data, len(y))
        return None if is_shuffled(rows, side, y, labels=self.reads_labels) else side

    def _read(self, expressions: list[Expression]) -> list[str]:
        """The columns that some expressions read, once it is clear that they apply to new rows."""
        check_local(expressions, self.schema.recipe.given, "a prediction")
        return self._frame.needed(expressions, self.schema.recipe.given)

    def _columns(self, side: Expression | None) -> list[str]:
        expressions = self.schema.recipe.formula.expressions(predicting=True)
        return self._read([*expressions, side] if side else expressions)

    def needed(self) -> list[str]:
        """The columns to read."""
        return self._columns(self._side)

    @cached_property
    def _companions(self) -> Companions:
        inputs = self._frame.resolve(self.inputs)
        return read_companions(inputs, self.table.shape[0], labels=self.reads_labels)

    def _used(self) -> list[Used]:
        data = {name: self._frame.column(name) for name in self._columns(self._response)}
        others = self._companions.used(with_y=self._response is None)
        return describe_used(data, self.schema.recipe.formula) + others

    @cached_property
    def evaluator(self) -> Evaluator:
        """What runs the formula's expressions on the rows that are used."""
        self._check_complete()
        data = {
            name: self._frame.column(name, self._rows) for name in self._columns(self._response)
        }
        return Evaluator.following(self.schema.recipe, data, int(self.complete.sum()))

    @cached_property
    def values(self) -> dict[str, Any]:
        """The values of each variable that a prediction needs, by key."""
        recipe = self.schema.recipe
        terms = [term for term in recipe.formula.terms if term.role != "instrument"]
        variables = dict.fromkeys(variable for term in terms for variable in term.variables)
        return {variable.key: self.evaluator.follow(recipe, variable) for variable in variables}

    @cached_property
    def companions(self) -> Companions:
        """The outcome, from the formula if it has one, and the weights."""
        kept = self._companions if self._rows is None else self._companions.take(self._rows)
        evaluator, y = self.evaluator, None
        if "y" in self.inputs:
            y = read_response(evaluator, self._response, kept.y, labels=self.reads_labels)
        return Companions(y, kept.weights, None)

    @cached_property
    def features(self) -> Features:
        """The columns of the fit, with its levels, means and knots."""
        evaluator = self.evaluator
        effects = evaluator.effects(self.schema.recipe.formula)
        return make_features(self.schema, evaluator.n_rows, self.values, effects)

    def variables(self) -> tuple[list[str], list[str]]:
        """The columns of X that the terms read, and those that the effects do."""
        recipe = self.schema.recipe
        fitted = [term for term in recipe.formula.terms if term.role not in WITHOUT_TERMS]
        terms = [variable.expression for term in fitted for variable in term.variables]
        needed = self._frame.needed
        return needed(terms, recipe.given), needed(recipe.formula.absorbed, recipe.given)


def new_rows_kind(schema: Schema) -> type[NewRows]:
    """The class that reads new rows for a fitted schema."""
    return NewFormulaRows if isinstance(schema, FormulaSchema) else NewRows


def row_labels(table: Any) -> pd.Index:
    """The index for a result with one row for each of a table's."""
    return table.index.copy() if isinstance(table, pd.DataFrame) else pd.RangeIndex(table.shape[0])
