"""The columns that a formula's terms stand for, given the levels of its categories.

Which level is the reference, and what a contrast's weights are, can change when a later chunk
brings a new level. So rows are summarised on *cells*, each a product of numbers and of plain
dummies, and the columns that are reported are sums of those.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Levels
from sklearn_crse._inputs.formula.expressions import refuse
from sklearn_crse._inputs.formula.syntax import Formula, Operand, Term, Variable
from sklearn_crse._inputs.formula.variables import option
from sklearn_crse._utils import limits
from sklearn_crse._utils.messages import listing


class Cell(NamedTuple):
    """A product of numeric columns, in the rows that have one level of each of some categories."""

    role: str
    numbers: tuple[tuple[str, str], ...]  # a variable's key, and the suffix of one of its columns
    levels: tuple[tuple[str, int], ...]  # a variable's key, and a position among its levels


@dataclass(frozen=True)
class Column:
    """A product of numeric columns, and of a weight for each level of some categories."""

    name: str
    role: str = "regressor"
    numbers: tuple[tuple[str, str], ...] = ()
    weights: tuple[tuple[str, Mapping[int, float]], ...] = ()
    scale: float = 1.0
    is_reference: bool = False  # a dummy that is left out, and is listed only for its name

    def times(self, other: "Column") -> "Column":
        """The product of two columns."""
        return replace(
            self,
            name=f"{self.name}:{other.name}" if self.name else other.name,
            numbers=self.numbers + other.numbers,
            weights=self.weights + other.weights,
            is_reference=self.is_reference or other.is_reference,
        )

    def cells(self) -> Iterator[tuple[Cell, float]]:
        """The cells that add up to it, with their weights."""
        keys = [key for key, _ in self.weights]
        for chosen in product(*(weights.items() for _, weights in self.weights)):
            levels = tuple(zip(keys, (position for position, _ in chosen), strict=True))
            weight = self.scale * math.prod(weight for _, weight in chosen)
            yield Cell(self.role, self.numbers, levels), weight


class Block(NamedTuple):
    """Some operands of a term, and whether each leaves out a level that earlier blocks span."""

    term: Term
    operands: tuple[tuple[Operand, bool], ...]

    @property
    def variables(self) -> list[Variable]:
        """The variables of its operands."""
        return [variable for operand, _ in self.operands for variable in operand.variables]


@dataclass(frozen=True)
class Expansion:
    """A formula with what is known of its variables: the numeric ones' columns, or the levels."""

    formula: Formula
    has_constant: bool
    suffixes: Mapping[str, Sequence[str]]
    levels: Mapping[str, Levels]

    def blocks(self) -> list[Block]:
        """The blocks that give the terms their full rank, by formulaic's rules."""
        terms = self.formula.terms
        blocks = self._blocks([term for term in terms if term.role != "instrument"])
        first_stage = self._blocks([term for term in terms if term.role != "endogenous"])
        return blocks + [block for block in first_stage if block.term.role == "instrument"]

    def _blocks(self, terms: list[Term]) -> list[Block]:
        operands = list(dict.fromkeys(operand for term in terms for operand in term.operands))
        spans = tuple(all(v.key in self.levels for v in each.variables) for each in operands)
        shape = tuple(tuple(map(operands.index, term.operands)) for term in terms)
        return [
            Block(terms[j], tuple((operands[k], reduced) for k, reduced in parts))
            for j, parts in _reductions(shape, spans, self.has_constant)
        ]

    def columns(self, block: Block) -> list[Column]:
        """A block's columns in the order of the table, with its references among them."""
        columns = [Column("", block.term.role, scale=block.term.scale)]
        for operand, reduced in block.operands:
            others = self._operand(operand, reduced)
            columns = [column.times(other) for other in others for column in columns]
        return columns

    def _operand(self, operand: Operand, reduced: bool) -> list[Column]:
        if len(operand.variables) == 1:
            return self._variable(operand.variables[0], reduced)
        first, second = (self._variable(variable, False) for variable in operand.variables)
        columns = [a.times(b) for a in first for b in second]
        if reduced and not any(column.is_reference for column in columns):
            columns[0] = replace(columns[0], is_reference=True)
        return columns

    def _variable(self, variable: Variable, reduced: bool) -> list[Column]:
        key, label = variable.key, variable.label
        if key not in self.levels:
            return [Column(label + end, numbers=((key, end),)) for end in self.suffixes[key]]
        levels, contrasts = self.levels[key].used, _contrasts(variable)
        if contrasts is not None:
            return _coded(variable, contrasts, levels, reduced)
        given = _references(variable, reduced)
        left_out = [_find(reference, levels) for reference in given] or [0] * reduced
        if None in left_out:
            raise refuse(
                key,
                f"has the reference {given[left_out.index(None)]!r}, which is not among the levels "
                f"of the rows used: {listing(levels)}",
            )
        pattern = "{}::{}" if variable.function == "i" else "{}[T.{}]" if reduced else "{}[{}]"
        return [
            Column(
                pattern.format(label, level), weights=((key, {j: 1.0}),), is_reference=j in left_out
            )
            for j, level in enumerate(levels)
        ]

    def cells(self) -> tuple[list[Cell], list[Cell]]:
        """The cells to summarise, and those that are implied: one minus their category's others."""
        stored: dict[Cell, None] = {}
        implied = []
        for block in self.blocks():
            numbers, levels, complete = [], [], True
            for operand, reduced in block.operands:
                for variable in operand.variables:
                    key = variable.key
                    if key not in self.levels:
                        numbers.append([(key, end) for end in self.suffixes[key]])
                        continue
                    used, given = self.levels[key].used, _references(variable, reduced)
                    never = [_find(reference, used) for reference in given]
                    levels.append([(key, j) for j in range(len(used)) if j not in never])
                    complete = complete and not given
            count = len(stored) + math.prod(map(len, numbers + levels))
            limits.check_memory(
                count**2,
                f"The cross-products of the formula's {count:,} columns",
                "Absorb a category with many levels, as in 'y ~ x | category'.",
            )
            # As in the table, the first operand changes fastest.
            cells = [
                Cell(block.term.role, some[::-1], where[::-1])
                for some in product(*numbers[::-1])
                for where in product(*levels[::-1])
            ]
            if complete and len(levels) == 1 and not numbers:
                implied.append(cells.pop(0))
            stored.update(dict.fromkeys(cells))
        return list(stored), implied


@lru_cache(maxsize=128)
def _reductions(
    terms: tuple[tuple[int, ...], ...], spans: tuple[bool, ...], has_constant: bool
) -> list[tuple[int, list[tuple[int, bool]]]]:
    """For each block, its term and its (operand, reduced) pairs. ``spans`` marks the dummies."""
    if not any(spans):
        return [(j, [(k, False) for k in term]) for j, term in enumerate(terms)]
    import formulaic

    # The answer does not depend on the levels, so two rows can stand for the data.
    trial = {
        f"v{k}": pd.Categorical([0, 1]) if span else [0.0, 1.0] for k, span in enumerate(spans)
    }
    text = " + ".join(
        ["1" if has_constant else "0", *(":".join(f"v{k}" for k in t) for t in terms)]
    )
    matrix: Any = formulaic.Formula(text, _ordering="none").get_model_matrix(pd.DataFrame(trial))
    positions = {frozenset(term): j for j, term in enumerate(terms)}
    return [
        (
            positions[frozenset(int(factor.expr[1:]) for factor in entry.term.factors)],
            [(int(each.factor.expr[1:]), each.reduced) for each in scoped.factors],
        )
        for entry in matrix.model_spec.structure
        for scoped in entry.scoped_terms
        if scoped.factors
    ]


def _given_contrasts(variable: Variable) -> Any:
    contrasts = option(variable, "contrasts")
    return contrasts() if isinstance(contrasts, type) else contrasts


def _contrasts(variable: Variable) -> Any:
    """The contrasts of ``C()``; None for plain dummies."""
    contrasts = _given_contrasts(variable)
    if contrasts is None:
        return None
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    if type(contrasts) is TreatmentContrasts:
        return None
    if isinstance(contrasts, Contrasts):
        return contrasts
    if not isinstance(contrasts, Mapping | list | np.ndarray):
        raise refuse(
            variable.key, "needs contrasts, such as contr.treatment(base=...) or contr.sum"
        )
    return CustomContrasts(contrasts)


def _references(variable: Variable, reduced: bool) -> list[Any]:
    """The levels that the formula itself names as left out."""
    if variable.function == "i":
        given = option(variable, "ref")
        return [] if given is None else given if isinstance(given, list) else [given]
    contrasts = _given_contrasts(variable)
    if not reduced or contrasts is None or _contrasts(variable) is not None:
        return []
    return [] if contrasts == type(contrasts)() else [contrasts.base]


def _find(reference: Any, levels: pd.Index) -> int | None:
    """The position of a level, given as itself or, like a date, as it is printed."""
    for j, level in enumerate(levels):
        if np.ndim(equal := level == reference) == 0 and equal:
            return j
    printed = [str(level).removesuffix(" 00:00:00") for level in levels]
    return printed.index(reference) if reference in printed else None


def _coded(variable: Variable, contrasts: Any, levels: pd.Index, reduced: bool) -> list[Column]:
    if reduced and len(levels) == 1:
        return []
    try:
        matrix = contrasts.get_coding_matrix(list(levels), reduced_rank=reduced)
    except ValueError as error:
        raise refuse(variable.key, f"does not suit the levels {listing(levels)}: {error}") from None
    pattern = contrasts.get_factor_format(list(levels), reduced_rank=reduced)
    return [
        Column(
            pattern.format(name=variable.label, field=field),
            weights=((variable.key, {j: float(w) for j, w in enumerate(weights) if w}),),
        )
        for field, weights in matrix.items()
    ]
