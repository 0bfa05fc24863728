"""All that is needed to build a formula's columns again, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Levels, merge_levels, positions
from sklearn_crse._inputs.formula.columns import Block, Cell, Column, Expansion
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.expressions import States
from sklearn_crse._inputs.formula.findings import Findings
from sklearn_crse._inputs.formula.parsed import WITHOUT_TERMS, Formula, Variable
from sklearn_crse._inputs.formula.syntax import parse
from sklearn_crse._inputs.schema.dummies import Dummies
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True)
class Recipe:
    """A formula, and what it has learnt from the rows. Variables go by their keys."""

    text: str
    effects: str  # fixed_effects, in a formula's spelling
    has_constant: bool  # whether an intercept or the effects span one
    given: tuple[str, ...]  # the names of all the frame's columns
    named: bool  # whether those are the user's own
    states: Mapping[str, States]  # by the code of each expression
    suffixes: Mapping[str, tuple[str, ...]]  # of each numeric variable's columns
    levels: Mapping[str, Levels]  # of each category
    binary: tuple[str, ...]  # the columns of the frame that held only 0 and 1
    category_slopes: tuple[str, ...]  # the slopes that had the category dtype
    exposure: str = ""  # the name of its column
    partial: tuple[str, ...] = ()  # the categories of which i() leaves some levels out
    findings: Findings = field(default_factory=Findings)

    @property
    def formula(self) -> Formula:
        """The parsed text."""
        return parse(self.text, self.effects, self.exposure)

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self.formula, self.has_constant, self.suffixes, self.levels, self.partial)

    def least_columns(self) -> int:
        """A lower bound on the number of reported columns, which builds none of them."""
        return self._expansion.least_columns()

    def labels(self) -> list[tuple[str, pd.Index]]:
        """The levels of each category, with what a message calls it."""
        coded = [variable for variable in self.formula.variables if variable.key in self.levels]
        found = {variable.expression.label: self.levels[variable.key].used for variable in coded}
        return [(f"The formula's {label!r}", used) for label, used in found.items()]

    @cached_property
    def _blocks(self) -> list[tuple[Block, list[Column]]]:
        self.findings.check(self.formula.variables, self.levels)
        return [(block, self._expansion.columns(block)) for block in self._expansion.blocks()]

    @cached_property
    def columns(self) -> list[Column]:
        """The columns that are reported."""
        return [each for _, columns in self._blocks for each in columns if not each.is_reference]

    @cached_property
    def _cells(self) -> tuple[list[Cell], list[Cell]]:
        return self._expansion.cells()

    @cached_property
    def cell_columns(self) -> list[Column]:
        """The columns on which rows are summarised."""
        labels = {variable.key: variable.label for variable in self.formula.variables}
        return [
            Column(
                ":".join(
                    [f"{key}[{j}]" for key, j in cell.levels]
                    + [labels[key] + suffix for key, suffix in cell.numbers]
                ),
                cell.role,
                cell.numbers,
                tuple((key, {j: 1.0}) for key, j in cell.levels),
            )
            for cell in self._cells[0]
        ]

    def express(self, columns: Sequence[Column], owner: "Recipe") -> Array:
        """The (1 + cells, columns) matrix that makes a recipe's columns from [1, our cells].

        The ``owner`` of the columns is this recipe, or one that it has been merged into.
        """
        moves = {k: positions(ours.used, owner.levels[k].used) for k, ours in self.levels.items()}
        stored, implied = (
            [
                cell._replace(levels=tuple((k, int(moves[k][j])) for k, j in cell.levels))
                for cell in cells
            ]
            for cells in self._cells
        )
        sources = {cell: {1 + row: 1.0} for row, cell in enumerate(stored)}
        for cell in implied:
            key = cell.levels[0][0]
            others = [cell._replace(levels=((key, int(j)),)) for j in moves[key][1:]]
            sources[cell] = {0: 1.0} | {row: -1.0 for other in others for row in sources[other]}
        matrix = np.zeros((1 + len(stored), len(columns)))
        for j, column in enumerate(columns):
            for cell, weight in column.cells():
                # A cell that we lack has a level that none of our rows has.
                for row, sign in sources.get(cell, {}).items():
                    matrix[row, j] += sign * weight
        return matrix

    @cached_property
    def families(self) -> dict[str, list[str]]:
        """The terms for which one name stands: a term of the formula, or a category.

        A category stands for its own dummies, or if it has none, for their products.
        """
        families: dict[str, list[str]] = {}
        products: dict[str, list[str]] = {}
        for block, columns in self._blocks:
            names = [c.name for c in columns if not c.is_reference and c.role not in WITHOUT_TERMS]
            if block.term.role == "exposure":
                continue
            families.setdefault(block.term.text, []).extend(names)
            for variable in block.variables:
                label = variable.expression.label
                if variable.key in self.levels and label != block.term.text:
                    home = families if len(block.variables) == 1 else products
                    home.setdefault(label, []).extend(names)
        taken = {column.name for column in self.columns}
        return {name: terms for name, terms in (products | families).items() if name not in taken}

    @cached_property
    def dummies(self) -> list[Dummies]:
        """Each block that has one column for each level of one category."""
        found = []
        for block, columns in self._blocks:
            categories = [variable for variable in block.variables if variable.key in self.levels]
            if len(categories) != 1 or block.term.role in WITHOUT_TERMS:
                continue
            key = categories[0].key
            levels = list(self.levels[key].used)
            if [c.weights for c in columns] == [((key, {j: 1.0}),) for j in range(len(levels))]:
                references = [j for j, column in enumerate(columns) if column.is_reference]
                label, names = categories[0].expression.label, [column.name for column in columns]
                found.append(Dummies(label, block.term.text, levels, names, references))
        return found

    def check_compatible(self, later: "Recipe") -> None:
        """Raise unless two chunks were read in the same way."""
        if (self.formula, self.has_constant) != (later.formula, later.has_constant):
            raise ValueError(
                "formula, fixed_effects or fit_intercept changed since the earlier chunks, whose "
                "summary cannot serve the new model. Start again with fit, or with a clone."
            )
        for variable in self.formula.variables:
            if self.suffixes.get(variable.key) != later.suffixes.get(variable.key):
                raise refuse(
                    variable.label,
                    "is a category in some chunks and numbers in others, or gives other columns "
                    "in each. Give it one dtype in all, and write C() round a category",
                )
        self.findings.check_alike(later.findings)
        if self.partial != later.partial and self._layout() != later._layout():
            raise ValueError(
                f"This model was saved by a release that built other columns for {self.text!r}, "
                "so it cannot take more chunks. Start again with fit, or with a clone."
            )

    def _layout(self) -> list[list[Variable]]:
        return [block.variables for block in self._expansion.blocks()]


def merge_recipes(recipes: Sequence[Recipe]) -> Recipe:
    """The recipe that one fit would learn from the rows of them all."""
    first = recipes[0]
    levels = {key: merge_levels([recipe.levels[key] for recipe in recipes]) for key in first.levels}
    binary = tuple(name for name in first.binary if all(name in each.binary for each in recipes))
    slopes = tuple(dict.fromkeys(name for each in recipes for name in each.category_slopes))
    findings = Findings.merged([recipe.findings for recipe in recipes])
    return replace(first, levels=levels, binary=binary, category_slopes=slopes, findings=findings)
