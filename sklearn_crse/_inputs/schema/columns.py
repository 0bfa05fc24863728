"""The two ways from the user's X to features: its columns as they are, or a formula's."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._inputs.data.missing import Used
from sklearn_crse._inputs.formula.categories import options_of
from sklearn_crse._inputs.formula.evaluation import Evaluator
from sklearn_crse._inputs.formula.expressions import quote
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.formula.parsed import Formula
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._inputs.formula.response import read_response
from sklearn_crse._inputs.formula.syntax import parse
from sklearn_crse._inputs.formula.table import make_features, make_schema
from sklearn_crse._inputs.schema.features import Features, get_column, read_features, take_rows
from sklearn_crse._inputs.schema.roles import Schema, read_effects, read_role
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse.exceptions import LimitError


class Columns(Protocol):
    """What a fit needs of X."""

    @property
    def has_response(self) -> bool:
        """Whether y comes from X."""

    @property
    def is_lazy(self) -> bool:
        """Whether NaN may be left for the fit's sums to show, which saves a pass."""

    def used(self) -> list[Used]:
        """The columns that must be complete."""

    def build(
        self, rows: Array | None, y: Array | None, repeats: Array | None
    ) -> tuple[Features, Array]:
        """The features and the response of some rows, or of all. ``y`` is on those rows."""


@dataclass(frozen=True)
class PlainColumns:
    """Every column of X is used as it is."""

    table: Any
    schema: Schema
    needs_leverages: bool = False  # whether the fit is held to the limit on columns
    has_response = False
    is_lazy = True

    def used(self, columns: Any = None) -> list[Used]:
        """All the columns, or those at some positions."""
        schema, table = self.schema, self.table
        labels = {part for factor in schema.factors for part in schema.parts(factor)}
        columns = range(len(schema.given)) if columns is None else columns
        if sparse.issparse(table):  # only the columns that can be at fault are made dense
            columns = np.intersect1d(columns, table.indices[~np.isfinite(table.data)])
        return [
            Used(f"The fixed effect {schema.names[c]!r}", get_column(table, c), True)
            if c in labels
            else Used(schema.describe(c), get_column(table, c))
            for c in columns
        ]

    def build(
        self, rows: Array | None, y: Array | None, repeats: Array | None
    ) -> tuple[Features, Array]:
        """The columns of some rows."""
        assert y is not None
        table = self.table if rows is None else take_rows(self.table, rows)
        features = read_features(table, self.schema)
        if self.needs_leverages and (schema := features.schema).has_dummies:
            spans = [schema.spans[column] for column in schema.regressors]
            _check_width(sum(span.stop - span.start for span in spans), schema.labels())
        return features, y


@dataclass(frozen=True)
class FormulaColumns:
    """The columns that a formula builds from those that it names."""

    frame: Frame
    text: str
    effects: str
    fit_intercept: bool
    given: tuple[str, ...]  # the user's columns, of which ``frame`` may hold only some
    exposure: str  # the name of its column; empty for none
    reads_labels: bool  # whether y holds classes
    needs_leverages: bool = False
    is_lazy = False  # a transform could hide a missing value

    @property
    def formula(self) -> Formula:
        """The parsed text."""
        return parse(self.text, self.effects, self.exposure)

    @property
    def has_response(self) -> bool:
        """Whether the formula has a left-hand side."""
        return self.formula.response is not None

    @cached_property
    def _data(self) -> dict[str, pd.Series]:
        names = self.frame.needed(self.formula.expressions())
        return {name: self.frame.column(name) for name in names}

    def used(self) -> list[Used]:
        """The columns that the formula names."""
        return describe_used(self._data, self.formula)

    def build(
        self, rows: Array | None, y: Array | None, repeats: Array | None
    ) -> tuple[Features, Array]:
        """Learn the levels, means and knots from some rows, and build their cells."""
        formula, data, n_rows = self.formula, self._data, self.frame.table.shape[0]
        if rows is not None:
            data, n_rows = {name: self.frame.column(name, rows) for name in data}, len(rows)
        evaluator = Evaluator(data, n_rows, repeats=repeats)
        response = read_response(evaluator, formula.response, y, labels=self.reads_labels)
        learnt = evaluator.learn(formula)
        effects = evaluator.effects(formula)
        slopes = [name for name in effects[1] if name in data]
        recipe = Recipe(
            self.text,
            self.effects,
            self.fit_intercept or bool(formula.effects),
            self.given,
            self.frame.named,
            evaluator.states,
            learnt.suffixes,
            learnt.levels,
            evaluator.binary_columns(),
            tuple(name for name in slopes if isinstance(data[name].dtype, pd.CategoricalDtype)),
            self.exposure,
            tuple(v.key for v in formula.variables if options_of(v).names_omitted(False)),
            learnt.findings,
        )
        if self.needs_leverages:
            _check_width(recipe.least_columns(), recipe.labels())
        return make_features(make_schema(recipe), n_rows, learnt.values, effects), response


def _check_width(count: int, categories: list[tuple[str, pd.Index]]) -> None:
    """Refuse too many columns before any is built."""
    if count <= limits.MAX_COLUMNS:
        return
    remedy = "Leave some terms out"
    if categories:
        name, levels = max(categories, key=lambda each: len(each[1]))
        remedy = (
            f"{name} has {len(levels):,} levels. Absorb large categories, as in "
            "'y ~ x | category' or with fixed_effects"
        )
    raise LimitError(
        f"This needs the leverages of {count:,} columns or more, past the limit of "
        f"{limits.MAX_COLUMNS:,}. {remedy}, or use method='CR1S' with dof='clusters'."
    )


def describe_used(data: dict[str, pd.Series], formula: Formula) -> list[Used]:
    """The columns that a formula reads, with their names."""
    # Infinity is a level like any other, so it is let into a column that only labels rows.
    coded = [variable.expression for variable in formula.variables if variable.is_category]
    coded += [part for effect in formula.effects for part in effect.factors]
    numeric = [formula.response, *(effect.slope for effect in formula.effects)]
    numeric += [variable.expression for variable in formula.variables if not variable.is_category]
    labels = {name for each in coded for name in each.columns(data)}
    labels -= {each.column for each in numeric if each}
    return [Used(f"X column {name!r}", values, name in labels) for name, values in data.items()]


def spell_exposure(exposure: Any, frame: Frame) -> str:
    """The name of the column that ``exposure`` stands for; empty if there is none."""
    if exposure is None:
        return ""
    (column,) = read_role(frame.table, frame.names, frame.named, "exposure", exposure)
    return frame.names[column]


def spell_effects(fixed_effects: Any, frame: Frame) -> str:
    """``fixed_effects`` as a formula would have them."""
    if fixed_effects is None:
        return ""
    schema = read_effects(frame.table, frame.names, frame.named, fixed_effects)
    return " + ".join(
        "^".join(quote(schema.names[part]) for part in schema.parts(effect.factor))
        + ("" if effect.slope is None else f"[{quote(schema.names[effect.slope])}]")
        for effect in schema.effects
    )
