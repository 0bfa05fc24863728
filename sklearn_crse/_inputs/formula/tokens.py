"""The tokeniser: text as words, quoted names, strings, operators and bracketed groups."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse.exceptions import LimitError

MAX_TOKENS = 100_000
MAX_BRACKETS = 100  # one inside another

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""
      (?P<QUOTED> `[^`]*` )
    | (?P<STRING> '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" )
    | (?P<WORD> (?:[\w.]|[^\x00-\x7f\s])+ )
    | (?P<OPERATOR> %in% | \*\* | // | << | >> | [<>=!]= | && | \|\| | \S )
    """,
    re.VERBOSE,
)


class Kind(Enum):
    """What a token is."""

    WORD = "a name or a number, with any dots"
    QUOTED = "a name in backticks"
    STRING = "text in quotes"
    OPERATOR = "any other sign"
    GROUP = "a pair of brackets, with the tokens between them"


@dataclass(frozen=True, eq=False)
class Token:
    """A stretch of the source."""

    kind: Kind
    source: str
    start: int
    end: int
    inner: tuple["Token", ...] = ()

    @property
    def text(self) -> str:
        """The token as it was written."""
        return self.source[self.start : self.end]

    @property
    def operator(self) -> str:
        """Its sign, if it is an operator; otherwise empty."""
        return self.text if self.kind is Kind.OPERATOR else ""

    @property
    def bracket(self) -> str:
        """Its opening bracket, if it is a group; otherwise empty."""
        return self.source[self.start] if self.kind is Kind.GROUP else ""


Tokens = Sequence[Token]


def tokenise(source: str) -> Tokens:
    """The outermost tokens of some text."""
    levels: list[list[Token]] = [[]]
    opened: list[Token] = []
    for count, match in enumerate(_TOKEN.finditer(source)):
        if count == MAX_TOKENS:
            raise refuse(source, f"has more than {MAX_TOKENS:,} names and signs", LimitError)
        token = Token(Kind[str(match.lastgroup)], source, *match.span())
        sign = token.operator
        if sign in _CLOSERS:
            opened.append(token)
            levels.append([])
            if len(opened) > MAX_BRACKETS:
                raise refuse(source, f"nests more than {MAX_BRACKETS} brackets", LimitError)
        elif sign in _CLOSERS.values():
            if not opened or _CLOSERS[opened[-1].text] != sign:
                raise refuse(source[: token.end], f"has a {sign!r} that closes nothing")
            inner = tuple(levels.pop())
            levels[-1].append(Token(Kind.GROUP, source, opened.pop().start, token.end, inner))
        elif sign in ("`", "'", '"'):
            raise refuse(source[token.start :], "has a quote that is never closed")
        else:
            levels[-1].append(token)
    if opened:
        raise refuse(source[opened[-1].start :], "has a bracket that is never closed")
    return levels[0]


def spell(tokens: Tokens) -> str:
    """Consecutive tokens as they were written."""
    return tokens[0].source[tokens[0].start : tokens[-1].end] if tokens else ""


def split(tokens: Tokens, signs: Collection[str]) -> tuple[list[Tokens], list[str]]:
    """The runs of tokens between some operators, which may be empty, and those operators."""
    cuts = [j for j, token in enumerate(tokens) if token.operator in signs]
    runs = [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]
    return runs, [tokens[j].text for j in cuts]


def every_level(tokens: Tokens) -> Iterator[Tokens]:
    """The tokens themselves, then those of each group, however deep."""
    waiting = [tokens]
    while waiting:
        level = waiting.pop()
        yield level
        waiting += [token.inner for token in level if token.inner]
