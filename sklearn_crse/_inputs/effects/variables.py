"""The columns of X as variables that can be moved, and the changes that are asked of them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs import options
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import NoDerivativeWarning

# Each row's value of some terms, by name; zero for the others. An exposure is under ``EXPOSURE``.
Columns = Mapping[str | None, Array]
EXPOSURE = None


class Step(NamedTuple):
    """A variable goes from one value to another, in every row."""

    label: str
    low: Any
    high: Any


class Change(NamedTuple):
    """What one effect does to the terms."""

    label: str
    high: Columns  # the derivatives, or the values after a step
    low: Columns | None = None  # the values before a step
    replaced: Collection[str] = ()  # the terms that a step sets
    rows: Array | None = None  # a mask of the rows to average over, if not all
    is_rounded: bool = False  # whether the derivatives leave out a column that is rounded

    @property
    def moves(self) -> bool:
        """Whether any term changes."""
        high, low = self.high, self.low or {}
        terms = {*high, *low} - {EXPOSURE}
        return any(np.any(high.get(term, 0.0) != low.get(term, 0.0)) for term in terms)


class Variables:
    """The columns of some rows of X, and how a fitted model's terms follow from them."""

    def names(self) -> Sequence[str]:
        """The columns that may reach the model."""
        raise NotImplementedError

    def is_used(self, name: str) -> bool:
        """Whether a column reaches a term."""
        raise NotImplementedError

    def is_absorbed(self, name: str) -> bool:
        """Whether it reaches an absorbed effect."""
        raise NotImplementedError

    def steps(self, name: str) -> list[Step]:
        """A step from the reference to each other level, if it has levels."""
        raise NotImplementedError

    def step(self, name: str, step: Step) -> Change:
        """The terms at both ends of a step."""
        raise NotImplementedError

    def derivative(self, name: str) -> Change:
        """The terms' derivatives, which are zero if the column is not numeric."""
        raise NotImplementedError


class DirectVariables(Variables):
    """Columns that the estimator reads itself, so that it can set several at once."""

    knows_binary = False  # whether it has a record of every column that held only 0 and 1

    def terms_of(self, names: Collection[str]) -> list[str]:
        """The terms that depend on any of some columns."""
        raise NotImplementedError

    def terms_at(self, values: Mapping[str, Any]) -> Columns:
        """Those terms, with each column set to a Series, or to one value in every row."""
        raise NotImplementedError

    def is_used(self, name: str) -> bool:
        """Whether a column reaches a term."""
        return bool(self.terms_of([name]))

    def step(self, name: str, step: Step) -> Change:
        """The terms at both ends of a step."""
        high, low = (self.terms_at({name: value}) for value in (step.high, step.low))
        return Change(step.label, high, low, self.terms_of([name]))


def level_steps(name: str, levels: Sequence[Any], reference: int = 0) -> list[Step]:
    """A step from one level to each of the others."""
    others = (level for j, level in enumerate(levels) if j != reference)
    return [Step(f"{name}[{level}]", levels[reference], level) for level in others]


def constant_like(values: pd.Series, value: Any) -> pd.Series:
    """One value in every row. A category keeps its dtype, and so the order of its levels."""
    dtype = values.dtype
    is_level = isinstance(dtype, pd.CategoricalDtype) and value in dtype.categories
    if values.dtype.kind == "b" and value in (0, 1):
        value = bool(value)
    if values.dtype.kind == "M" and isinstance(value, str):
        value = pd.Timestamp(value, tz=getattr(dtype, "tz", None))
    single = pd.Series([value], dtype=dtype if is_level else None)
    return single.repeat(len(values)).reset_index(drop=True)


def without_derivative(names: Sequence[str]) -> str:
    """What to say of variables that reach the model, but that no term follows smoothly."""
    return (
        f"No term changes smoothly with {listing(names)} at the rows of X, as when a variable "
        "is a date, or enters only through bins, rounding, trees or thresholds, so it has no "
        f"derivative. For a step between two of its values, pass variables={{{names[0]!r}: "
        "(from, to)}."
    )


def read_changes(variables: Variables, asked: Any, left_out: list[str]) -> Iterator[Change]:
    """Each effect that was asked for. By default, those with no derivative go to ``left_out``."""
    if isinstance(asked, Mapping):
        steps = [(_check(variables, name), _read_step(name, ends)) for name, ends in asked.items()]
        yield from (variables.step(name, step) for name, step in steps)
        return
    if asked is None:
        names = [name for name in variables.names() if _has_effect(variables, name)]
    else:
        names = [_check(variables, name) for name in options.as_list(asked)]
    for name in names:
        if levels := variables.steps(name):
            changes: Any = (variables.step(name, step) for step in levels)
        else:
            changes = [variables.derivative(name)]
        count = 0
        for change in (change for change in changes if change.moves):
            count += 1
            _warn_if_rounded(change)
            yield change
        if not count and asked is not None:
            raise ValueError(without_derivative([name]))
        left_out += [] if count else [name]


def _warn_if_rounded(change: Change) -> None:
    if change.is_rounded:
        warn(
            f"Part of the effect of {change.label!r} passes through a step that rounds. That makes "
            "jumps, which add nothing to a derivative, so this effect leaves that part out. Remove "
            f"the rounding, or ask for a step with variables={{{change.label!r}: (from, to)}}.",
            NoDerivativeWarning,
        )


def names_in(asked: Any) -> list[Any]:
    """The names in a ``variables`` argument."""
    return list(asked) if isinstance(asked, Mapping) else options.as_list(asked)


def _has_effect(variables: Variables, name: str) -> bool:
    return variables.is_used(name) and not variables.is_absorbed(name)


def _check(variables: Variables, name: Any) -> str:
    is_column = isinstance(name, str) and name in variables.names()
    if is_column and variables.is_absorbed(name):
        raise ValueError(
            f"{name!r} is in the absorbed effects, whose estimates have no standard errors. "
            "Enter it as dummies instead, with C() or the category dtype."
        )
    if not (is_column and variables.is_used(name)):
        known = [each for each in variables.names() if _has_effect(variables, each)]
        raise ValueError(
            f"variables has {name!r}, which is not a column that the regressors use."
            f"{options.near(str(name), known)} They use {listing(known, 40)}."
        )
    return name


def _read_step(name: str, ends: Any) -> Step:
    is_pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
    if not (is_pair and all(pd.api.types.is_scalar(end) and pd.notna(end) for end in ends)):
        raise ValueError(
            f"variables must give {name!r} a pair of values, (from, to); got {ends!r}."
        )
    if ends[0] == ends[1] or any(options.is_number(end) and np.isinf(end) for end in ends):
        raise ValueError(f"The two values of {name!r} must be finite, and differ; got {ends!r}.")
    return Step(f"{name}[{ends[0]} to {ends[1]}]", *ends)
