"""What a formula means: its outcome, terms and effects, before any data are seen."""

from dataclasses import dataclass
from itertools import chain

from sklearn_crse._inputs.formula.expressions import Expression

WITHOUT_TERMS = ("instrument", "exposure")  # the roles whose columns have no coefficient


@dataclass(frozen=True)
class Variable:
    """An expression in a term, which gives numbers or levels."""

    key: str  # its own among the formula's variables
    label: str  # what its columns are named after
    expression: Expression
    function: str = ""  # "C" or "i", if it is an argument of one
    is_category: bool = False  # whether it is one whatever its dtype
    options: tuple[tuple[str, Expression], ...] = ()


@dataclass(frozen=True)
class Operand:
    """What colons join in a term: one variable, or the two of ``i(a, x)``."""

    text: str
    variables: tuple[Variable, ...]


@dataclass(frozen=True)
class Term:
    """A product of operands."""

    operands: tuple[Operand, ...]
    scale: float = 1.0
    role: str = "regressor"  # or "endogenous", "instrument" or "exposure"

    @property
    def text(self) -> str:
        """The term as a formula would have it."""
        return ":".join(operand.text for operand in self.operands)

    @property
    def variables(self) -> list[Variable]:
        """The variables of all the operands."""
        return [variable for operand in self.operands for variable in operand.variables]


@dataclass(frozen=True)
class Absorbed:
    """An effect: the cells of one or more factors, with a slope or without."""

    factors: tuple[Expression, ...]
    slope: Expression | None = None

    @property
    def name(self) -> str:
        """The name of the cells, such as ``region^year``."""
        return "^".join(factor.label for factor in self.factors)


@dataclass(frozen=True)
class Formula:
    """A parsed formula."""

    response: Expression | None
    terms: tuple[Term, ...]  # the instruments or the exposure come last
    intercept: bool
    effects: tuple[Absorbed, ...]

    @property
    def variables(self) -> list[Variable]:
        """Each variable of the terms, once."""
        return list(dict.fromkeys(chain.from_iterable(term.variables for term in self.terms)))

    @property
    def absorbed(self) -> list[Expression]:
        """The factors and slopes of the effects."""
        return [part for e in self.effects for part in (*e.factors, e.slope) if part is not None]

    def expressions(self, *, predicting: bool = False) -> list[Expression]:
        """What a fit evaluates, or what a prediction does."""
        terms = [term for term in self.terms if not (predicting and term.role == "instrument")]
        found = [variable.expression for term in terms for variable in term.variables]
        first = [] if predicting or self.response is None else [self.response]
        return list(dict.fromkeys(first + found + self.absorbed))
