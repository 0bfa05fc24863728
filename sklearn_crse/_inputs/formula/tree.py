"""The grammar: ``y ~ regressors | effects | endogenous ~ instruments`` as a tree.

From the loosest to the tightest, the operators are ``+ -``, then ``* / %in%``, then ``:``, then
``** ^``. They join atoms: a name, a number, a piece of Python, or more of the same in brackets.
What an operator means depends on the part that it is in, and is left to ``syntax``.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.spellings import advise_on_signs
from sklearn_crse._inputs.formula.tokens import Kind, Tokens, spell, split, tokenise
from sklearn_crse._utils.caching import cached_property

_PRODUCTS = (("*", "/", "%in%"), (":",), ("**", "^"))
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")


@dataclass(frozen=True, eq=False)
class Atom:
    """One token, with any calls, subscripts and attributes that follow it."""

    tokens: Tokens

    @property
    def text(self) -> str:
        """The atom as it was written."""
        return spell(self.tokens)

    @property
    def name(self) -> str | None:
        """The word or the quoted name, if the atom is nothing else."""
        names = {Kind.WORD: self.text, Kind.QUOTED: self.text[1:-1]}
        return names.get(self.tokens[0].kind) if len(self.tokens) == 1 else None

    @property
    def is_number(self) -> bool:
        """Whether it is a number. In backticks, digits are a name."""
        return bool(_NUMBER.fullmatch(self.text))

    @property
    def bracket(self) -> str:
        """The opening bracket, if the atom is one group and nothing else."""
        return self.tokens[0].bracket if len(self.tokens) == 1 else ""

    @property
    def is_grouping(self) -> bool:
        """Whether it is in the brackets that group terms. Braces hold Python."""
        return self.bracket in ("(", "[")

    @cached_property
    def inside(self) -> "Node":
        """What its brackets group. This is read on demand, since an outcome's hold Python."""
        return read_node(self.tokens[0].inner, self.text)


@dataclass(frozen=True, eq=False)
class Chain:
    """Nodes joined by operators of one precedence."""

    text: str
    operands: tuple["Node", ...]
    operators: tuple[str, ...]  # the one before each operand; a product's first is empty

    @property
    def is_sum(self) -> bool:
        """Whether its operators are plus and minus."""
        return bool(self.operators[0])


Node = Atom | Chain


class Tree(NamedTuple):
    """The parts of a formula."""

    source: str
    response: Node | None
    regressors: Node
    effects: Node | None
    first_stage: tuple[Node, Node] | None  # the endogenous terms and the instruments


@lru_cache(maxsize=128)
def read_tree(text: str) -> Tree:
    """The tree of a whole formula."""
    source = " ".join(text.splitlines())
    main, *others = (split(part, ("~",))[0] for part in split(tokenise(source), ("|",))[0])
    *left, right = main
    shape = [len(part) for part in others]
    if len(left) > 1 or shape not in ([], [1], [2], [1, 2]):
        raise refuse(source, "is not of the form 'y ~ x | effects | endogenous ~ instruments'")
    if not right:
        raise refuse(source, "has no regressors. For a mean alone, write 'y ~ 1'")
    parts = [[read_node(side, source) for side in part] for part in others]
    return Tree(
        source,
        read_node(left[0], source) if left and left[0] else None,
        read_node(right, source),
        parts[0][0] if 1 in shape else None,
        (parts[-1][0], parts[-1][1]) if 2 in shape else None,
    )


def read_node(tokens: Tokens, around: str) -> Node:
    """A sum of products. ``around`` is the text to quote if there are no tokens."""
    if not tokens:
        raise refuse(around, "has an empty part")
    text, (runs, signs) = spell(tokens), split(tokens, ("+", "-"))
    if not signs:
        return _read_product(tokens, _PRODUCTS)
    if not runs[-1]:
        raise refuse(text, f"cannot be read: nothing follows its last {signs[-1]!r}")
    operands, operators, is_negative = [], [], False
    for sign, run in zip(["+", *signs], runs, strict=True):
        is_negative ^= sign == "-"  # signs in a row count as one
        if run:
            operands.append(_read_product(run, _PRODUCTS))
            operators.append("-" if is_negative else "+")
            is_negative = False
    return Chain(text, tuple(operands), tuple(operators))


def _read_product(tokens: Tokens, precedences: tuple[tuple[str, ...], ...]) -> Node:
    if not precedences:
        return _read_atom(tokens)
    runs, signs = split(tokens, precedences[0])
    if not all(runs):
        raise refuse(spell(tokens), "cannot be read: each operator needs a term on either side")
    operands = tuple(_read_product(run, precedences[1:]) for run in runs)
    return Chain(spell(tokens), operands, ("", *signs)) if signs else operands[0]


def _read_atom(tokens: Tokens) -> Atom:
    first, *others = tokens
    if first.operator or not all(each.text[0] in "([." for each in others):
        text, has_operator = spell(tokens), any(token.operator for token in tokens)
        advice = f"Arithmetic goes inside I(), as I({text}), and an odd name in backticks"
        if not has_operator:
            advice = f"Join terms with +, and put a name with spaces in backticks, as `{text}`"
        raise refuse(text, f"cannot be read. {advise_on_signs(tokens) or advice}")
    return Atom(tokens)


def walk(node: Node) -> Iterator[Node]:
    """A node of terms and all that it holds, within any brackets that group them."""
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        if isinstance(node, Chain):
            waiting += reversed(node.operands)
        elif node.is_grouping:
            waiting.append(node.inside)


def links(node: Node) -> list[tuple[str, Node]]:
    """Each operand of a chain, after its operator."""
    return list(zip(node.operators, node.operands, strict=True)) if isinstance(node, Chain) else []


def summands(node: Node) -> list[tuple[str, Node]]:
    """Each part of a sum, after its sign. Any other node is a sum of one part."""
    return links(node) if isinstance(node, Chain) and node.is_sum else [("+", node)]


def atoms(node: Node) -> list[Atom]:
    """The atoms of a node from left to right, with its brackets left shut."""
    if isinstance(node, Atom):
        return [node]
    return [atom for operand in node.operands for atom in atoms(operand)]
