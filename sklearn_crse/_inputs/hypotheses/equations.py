"""Linear constraints written as text, such as ``"a + 2 * b = 1, c = d"``. No code is run."""

import re
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._utils.arrays import Array

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.:])")
_SYMBOL = re.compile(r"==?|[-+*/(),]")
_CONTINUES = re.compile(r"[\w.:\[(]")  # what cannot follow a whole name


class Equation(NamedTuple):
    """``weights @ terms = constant``."""

    weights: Array
    constant: float
    is_stated: bool  # whether it was written with an equals sign


class _Name(NamedTuple):
    text: str


def read_equations(
    text: str, names: Collection[str], n_terms: int, find: Callable[[str], list[int]]
) -> list[Equation]:
    """The constraints in a text. ``find`` gives the terms behind a name, or raises."""
    try:
        with np.errstate(all="ignore"):
            equations = _Parser(text, _tokens(text, names), n_terms, find).equations()
    except RecursionError:
        raise ValueError(f"hypothesis {text!r:.80} nests too many brackets or signs.") from None
    if not all(np.isfinite([*each.weights, each.constant]).all() for each in equations):
        raise ValueError(f"hypothesis {text!r} has a number that is too large.")
    return equations


def _tokens(text: str, names: Collection[str]) -> list[Any]:
    """Names, numbers and symbols. The longest name wins, since names hold - and + themselves."""
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    tokens: list[Any] = []
    token: Any
    rest = text.strip()
    while rest:
        whole = (
            n for n in longest_first if rest.startswith(n) and not _CONTINUES.match(rest, len(n))
        )
        if name := next(whole, None):
            token, length = _Name(name), len(name)
        elif quoted := re.match("`([^`]*)`", rest):
            token, length = _Name(quoted[1]), quoted.end()
        elif match := _NUMBER.match(rest) or _SYMBOL.match(rest):
            token, length = (float(match[0]) if match.re is _NUMBER else match[0][0]), match.end()
        elif rest[0] in "<>!":
            raise ValueError(
                f"hypothesis {text!r} has an inequality. Write it with =, and pass "
                "alternative='greater' or 'less'."
            )
        else:
            length = _length_of_name(rest)
            token = _Name(rest[:length])
        tokens.append(token)
        rest = rest[length:].lstrip()
    return tokens


def _length_of_name(text: str) -> int:
    """Where a name that is not known ends, or one that is spelt with other spaces."""
    depth = 0
    for j, character in enumerate(text):
        is_sign = character == "-" and text[:j].endswith("::")
        if j and not depth and not is_sign and (character.isspace() or character in "+-*/=,)<>"):
            return j
        depth += (character in "([") - (character in ")]")
    return len(text)


class _Parser:
    """Each value is a (rows, terms + 1) array of weights and a constant.

    It has several rows only for a name that stands for several terms.
    """

    def __init__(
        self, text: str, tokens: list[Any], n_terms: int, find: Callable[[str], list[int]]
    ) -> None:
        self.text, self.tokens, self.n_terms, self.find = text, tokens[::-1], n_terms, find

    def equations(self) -> list[Equation]:
        equations = []
        while True:
            sides = [self._sum()]
            while self._take("="):
                sides.append(self._sum())
            differences = [self._add(a, -b) for a, b in pairwise(sides)]
            for row in np.concatenate(differences or sides):
                equations.append(Equation(row[:-1] + 0.0, 0.0 - row[-1], bool(differences)))
            if not self.tokens:
                return equations
            if not self._take(","):
                raise self._error(f"needs an operator before {self._next()}")

    def _sum(self) -> Array:
        total = self._product()
        while sign := self._take("+", "-"):
            total = self._add(total, self._product() * (1 if sign == "+" else -1))
        return total

    def _product(self) -> Array:
        total = self._operand()
        while operator := self._take("*", "/"):
            other = self._operand()
            if operator == "*" and _is_constant(total):
                total, other = other, total
            if not _is_constant(other):
                remedy = "use ratio_test" if operator == "/" else "an interaction is named a:b"
                raise self._error(f"is not linear in the terms: {remedy}")
            if operator == "/" and not other[0, -1]:
                raise self._error("divides by zero")
            total = total * other[0, -1] if operator == "*" else total / other[0, -1]
        return total

    def _operand(self) -> Array:
        if sign := self._take("+", "-"):
            return self._operand() * (1 if sign == "+" else -1)
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                raise self._error(f"needs ')' before {self._next()}")
            return inner
        if not self.tokens or isinstance(self.tokens[-1], str):
            raise self._error(f"needs a term or a number before {self._next()}")
        token = self.tokens.pop()
        positions = self.find(token.text) if isinstance(token, _Name) else [self.n_terms]
        rows = np.zeros((len(positions), self.n_terms + 1))
        rows[np.arange(len(positions)), positions] = 1.0 if isinstance(token, _Name) else token
        return rows

    def _add(self, a: Array, b: Array) -> Array:
        if max(len(a), len(b)) > 1 and not (_is_constant(a) or _is_constant(b)):
            raise self._error("combines a name that stands for several terms. Name each of them")
        return a + b

    def _take(self, *symbols: str) -> str:
        is_next = self.tokens and isinstance(self.tokens[-1], str) and self.tokens[-1] in symbols
        return self.tokens.pop() if is_next else ""

    def _next(self) -> str:
        return repr(getattr(self.tokens[-1], "text", self.tokens[-1])) if self.tokens else "its end"

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"hypothesis {self.text!r} {problem}.")


def _is_constant(value: Array) -> bool:
    return len(value) == 1 and not value[0, :-1].any()
