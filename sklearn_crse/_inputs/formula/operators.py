"""The terms that a tree of regressors expands to. formulaic does each operation."""

from functools import cache
from typing import Any

from sklearn_crse._inputs.formula.categories import read_operand
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.parsed import Operand, Term
from sklearn_crse._inputs.formula.tree import Atom, Chain, Node, links, summands
from sklearn_crse.exceptions import LimitError

MAX_TERMS = 10_000
_MAX_WORK = 300_000  # factors multiplied in all, many of which give a term that is already there


def expand(node: Node, role: str) -> tuple[list[Term], bool]:
    """The terms other than the intercept, lowest degree first, and whether that is among them."""
    expander = _Expander(node.text)
    terms: dict[frozenset[Operand], Term] = {}
    for product in expander.add(node, with_intercept=True):
        scale, operands = 1.0, []
        for meaning in (expander.meanings[factor.expr] for factor in product.factors):
            if isinstance(meaning, Operand):
                operands.append(meaning)
            else:
                scale *= meaning
        if frozenset(operands) in terms or (product.factors and not operands):
            raise refuse(
                node.text,
                "has a number as a term. Arithmetic goes inside I(), as I(2 * x), and a column "
                "that is named by a number goes in backticks",
            )
        terms[frozenset(operands)] = Term(tuple(operands), scale, role)
    has_intercept = terms.pop(frozenset(), None) is not None
    return sorted(terms.values(), key=lambda term: len(term.operands)), has_intercept


class _Expander:
    """Sets of formulaic's terms. It is given keys for the atoms, and never sees their text."""

    def __init__(self, text: str) -> None:
        from formulaic.parser import types

        self.text, self.types, self.work = text, types, 0
        self.meanings: dict[str, Operand | float] = {}
        self.keys: dict[Operand | float, str] = {}

    def add(self, node: Node, *, with_intercept: bool = False) -> list[Any]:
        """The terms of a sum. The intercept is the term without factors."""
        one = self.types.Term([])
        total = dict.fromkeys([one] * with_intercept)
        for sign, operand in summands(node):
            is_zero = operand.text == "0"  # adding 0 takes 1 away
            terms = [one] if is_zero else self._multiply(operand)
            if (sign == "+") != is_zero:
                total.update(dict.fromkeys(terms))
            else:
                for term in terms:
                    total.pop(term, None)
            self._check(len(total))
        return list(total)

    def _multiply(self, node: Node) -> list[Any]:
        if isinstance(node, Atom):
            return self.add(node.inside) if node.is_grouping else [self._term(node)]
        terms = self._multiply(node.operands[0])
        if node.operators[1] in ("**", "^"):
            base = terms
            # The powers stop growing once they hold the product of all the terms.
            for _ in range(min(_exponent(node), len(base)) - 1):
                terms = self._apply(":", terms, base)
            return terms
        for sign, operand in links(node)[1:]:
            others = self._multiply(operand)
            if not (terms and others) and sign in ("/", "%in%"):
                raise refuse(node.text, f"has no terms on one side of its {sign}")
            terms = self._apply(sign, terms, others)
        return terms

    def _apply(self, sign: str, left: list[Any], right: list[Any]) -> list[Any]:
        sizes = [sum(len(term.factors) for term in side) for side in (left, right)]
        self.work += sizes[0] * len(right) + sizes[1] * len(left)
        self._check(0)
        terms = list(_operator(sign).to_terms(*map(self.types.OrderedSet, (left, right))))
        self._check(len(terms))
        return terms

    def _check(self, n_terms: int) -> None:
        if n_terms > MAX_TERMS or self.work > _MAX_WORK:
            raise refuse(
                self.text,
                f"has too many terms or products; the limit is {MAX_TERMS:,} terms. For the "
                "products of pairs alone, write (a + b + c)**2",
                LimitError,
            )

    def _term(self, atom: Atom) -> Any:
        if atom.text == "1":
            return self.types.Term([])
        meaning = float(atom.text) if atom.is_number else read_operand(atom)
        key = self.keys.setdefault(meaning, f"v{len(self.keys)}")
        self.meanings.setdefault(key, meaning)
        return self.types.Term([self.types.Factor(key)])


def _exponent(node: Chain) -> int:
    digits = node.operands[1].text
    if len(node.operands) > 2 or not (digits.isdecimal() and len(digits) < 10 and int(digits)):
        raise refuse(node.text, "needs a positive whole number as its power, as in (a + b + c)**2")
    return int(digits)


@cache
def _operator(sign: str) -> Any:
    from formulaic.parser import DefaultOperatorResolver

    return DefaultOperatorResolver().operator_table[sign.strip("%")][0]
