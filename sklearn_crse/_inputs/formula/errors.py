"""Errors that quote the part of a formula at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from sklearn_crse._utils.messages import listing


class WrongTypeError(ValueError, TypeError):
    """A formula gives values of a type that cannot be used. The fault may be in either."""


def refuse(part: str, problem: str, kind: type[ValueError] = ValueError) -> ValueError:
    """The error for one part of a formula. ``problem`` ends the sentence that names the part."""
    stop = "" if problem.endswith(("?", ".")) else "."
    return kind(f"In the formula, {listing([part])} {problem}{stop}")


@contextmanager
def reading_values() -> Iterator[None]:
    """Let a ``TypeError`` about a formula's values be caught as a ``ValueError`` too."""
    try:
        yield
    except TypeError as error:
        raise WrongTypeError(str(error)) from None
