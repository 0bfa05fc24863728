"""Which terms are the dummies of which category."""

from typing import Any, NamedTuple


class Dummies(NamedTuple):
    """A term for each level of one category: its dummy, or that times one number."""

    variable: str
    source: str  # what they are in the formula, such as "i(year, treated)"; else the variable
    levels: list[Any]
    names: list[str]  # for each level, even one that is left out
    references: list[int]  # the positions of the levels that are left out
    pooled: tuple[Any, Any] = (None, None)  # any levels that take in all those below, and above
