"""The columns that a formula's terms stand for, given the levels of its categories.

Which level is the reference, and what a contrast's weights are, can change when a later chunk
brings a new level. So rows are summarised on *cells*, each a product of numbers and of plain
dummies, and the columns that are reported are sums of those.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from sklearn_crse._inputs.data.labels import Levels
from sklearn_crse._inputs.formula.categories import options_of
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.parsed import WITHOUT_TERMS, Formula, Operand, Term, Variable
from sklearn_crse._utils import limits
from sklearn_crse._utils.messages import listing

_Reductions = list[tuple[int, list[tuple[int, bool]]]]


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
    term: str = ""  # the text of the formula's term that it comes from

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
    partial: Collection[str]  # the categories that i() leaves some levels of out

    def least_columns(self) -> int:
        """A lower bound on the number of reported columns, which builds none of them."""
        terms = [term for term in self.formula.terms if term.role not in WITHOUT_TERMS]
        own = sum(math.prod(map(self._least_width, term.variables)) for term in terms)
        # With the terms of lower order, a term spans all its cells, less the constant.
        plain = [t for t in terms if not any(options_of(v).contrasts for v in t.variables)]
        return max([own, *(math.prod(map(self._width, term.variables)) - 1 for term in plain)])

    def _width(self, variable: Variable) -> int:
        """The number of a variable's cells."""
        if variable.key not in self.levels:
            return len(self.suffixes[variable.key])
        levels = self.levels[variable.key].used
        return len(levels) - len(options_of(variable).omitted(levels, False))

    def _least_width(self, variable: Variable) -> int:
        """The fewest columns that a variable may have."""
        if variable.key not in self.levels:
            return self._width(variable)
        is_custom = hasattr(options_of(variable).contrasts, "contrasts")  # a matrix of any width
        return min(
            1 if is_custom else self._width(variable), len(self.levels[variable.key].used) - 1
        )

    def _check_size(self) -> None:
        # A category counts as two cells at least, since it doubles the blocks to be considered.
        sizes = {
            term.text: math.prod(
                max(self._width(v), 1 + (v.key in self.levels)) for v in term.variables
            )
            for term in self.formula.terms
        }
        count = min(sum(sizes.values()), 10**15)
        limits.check_memory(
            count**2,
            f"In the formula, {listing([max(sizes, key=sizes.__getitem__, default='')])} is too "
            f"large: the cross-products of {count:,} columns",
            "Absorb a category with many levels, as in 'y ~ x | category'.",
        )

    def blocks(self) -> list[Block]:
        """The blocks that give the terms their full rank, by formulaic's rules."""
        self._check_size()
        terms = self.formula.terms
        blocks = self._blocks([term for term in terms if term.role != "instrument"])
        first_stage = self._blocks([term for term in terms if term.role != "endogenous"])
        instruments = [block for block in first_stage if block.term.role == "instrument"]
        return blocks + [block for block in instruments if not self._is_absorbed(block)]

    def _is_absorbed(self, block: Block) -> bool:
        """Whether it is dummies that an interaction brings along, and that an effect spans."""
        is_brought = len(block.operands) < len(block.term.operands)
        columns = {v.expression.label if v.key in self.levels else None for v in block.variables}
        effects = ({part.label for part in effect.factors} for effect in self.formula.effects)
        return is_brought and any(columns <= factors for factors in effects)

    def _blocks(self, terms: list[Term]) -> list[Block]:
        operands = list(dict.fromkeys(operand for term in terms for operand in term.operands))
        numbers = {operand: k for k, operand in enumerate(operands)}
        shape = tuple(tuple(numbers[each] for each in term.operands) for term in terms)
        spans = tuple(all(v.key in self.levels for v in each.variables) for each in operands)
        partial = {
            k for each, k in numbers.items() if any(v.key in self.partial for v in each.variables)
        }
        found = _reductions(shape, spans, self.has_constant)
        while partial and (false := _relied_on(found, shape, spans) & partial):
            spans = tuple(span and k not in false for k, span in enumerate(spans))
            found = _reductions(shape, spans, self.has_constant)
        return [
            Block(terms[j], tuple((operands[k], reduced) for k, reduced in parts))
            for j, parts in found
        ]

    def columns(self, block: Block) -> list[Column]:
        """A block's columns in the order of the table, with its references among them."""
        columns = [Column("", block.term.role, scale=block.term.scale, term=block.term.text)]
        for operand, reduced in block.operands:
            others = self._operand(operand, reduced)
            columns = [column.times(other) for other in others for column in columns]
        return columns

    def _operand(self, operand: Operand, reduced: bool) -> list[Column]:
        if len(operand.variables) == 1:
            return self._variable(operand.variables[0], reduced)
        first, second = (self._variable(variable, False) for variable in operand.variables)
        columns = [a.times(b) for a in first for b in second]
        if reduced and columns and not any(column.is_reference for column in columns):
            columns[0] = replace(columns[0], is_reference=True)
        return columns

    def _variable(self, variable: Variable, reduced: bool) -> list[Column]:
        key, label = variable.key, variable.label
        if key not in self.levels:
            return [Column(label + end, numbers=((key, end),)) for end in self.suffixes[key]]
        levels, options = self.levels[key].used, options_of(variable)
        if options.contrasts is not None:
            return _coded(variable, options.contrasts, levels, reduced)
        options.check_found(levels, reduced)
        left_out = options.omitted(levels, reduced) or ({0} if reduced else set())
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
                    used, options = self.levels[key].used, options_of(variable)
                    never = options.omitted(used, reduced)
                    levels.append([(key, j) for j in range(len(used)) if j not in never])
                    complete = complete and not options.names_omitted(reduced)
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
) -> _Reductions:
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


def _relied_on(
    found: _Reductions, terms: tuple[tuple[int, ...], ...], spans: tuple[bool, ...]
) -> set[int]:
    """The categories whose dummies a later term relies on to add up to one.

    In ``0 + a + b``, b loses a level because the dummies of a span the constant. That would be
    false if ``i()`` had left one of them out.
    """
    relied_on: set[int] = set()
    for j, parts in found:
        whole = {k for k, reduced in parts if spans[k] and not reduced}
        rest = {k for k, _ in parts} - whole
        later = terms[j + 1 :] if whole else ()
        if any(rest <= set(term) and all(spans[k] for k in set(term) - rest) for term in later):
            relied_on |= whole
    return relied_on


def _coded(variable: Variable, contrasts: Any, levels: pd.Index, reduced: bool) -> list[Column]:
    if reduced and len(levels) == 1:
        return []
    try:
        matrix = contrasts.get_coding_matrix(list(levels), reduced_rank=reduced).astype(float)
    except (ValueError, TypeError, LookupError) as error:
        raise refuse(variable.key, f"does not suit the levels {listing(levels)}: {error}") from None
    pattern = contrasts.get_factor_format(list(levels), reduced_rank=reduced)
    return [
        Column(
            pattern.format(name=variable.label, field=field),
            weights=((variable.key, {j: float(w) for j, w in enumerate(weights) if w}),),
        )
        for field, weights in matrix.items()
    ]
