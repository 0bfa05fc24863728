"""The role of each column of X, and the terms that follow from those roles."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.crossing import crossed_names
from sklearn_crse._inputs.options import as_list, is_integer
from sklearn_crse._inputs.schema.dummies import Dummies
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property, memoized
from sklearn_crse._utils.messages import listing

INTERCEPT = "Intercept"


class Roles(NamedTuple):
    """The columns of X that are not plain regressors, as the user named them."""

    fixed_effects: Any = None
    endogenous: Any = None
    instruments: Any = None
    exposure: Any = None


# The roles that a schema keeps as lists of columns, and whether such a column gives terms.
GIVES_TERMS = {"endogenous": True, "instruments": False, "exposure": False}


@dataclass(frozen=True)
class Effect:
    """One entry of ``fixed_effects``: as the user spelt it, and its columns' positions."""

    key: Any
    factor: int
    slope: int | None

    def label(self, names: Sequence[str]) -> str:
        """``state`` or ``state[year]``, given the names of the columns."""
        return names[self.factor] + ("" if self.slope is None else f"[{names[self.slope]}]")


@dataclass(frozen=True)
class Schema:
    """What X looked like at fit.

    The numeric *variables* are, in order: the slope columns, the regressors, then any instruments
    and exposure. A category stands for a dummy for each of its levels but the first.
    """

    names: tuple[str, ...]
    named: bool  # whether the names are the user's own
    effects: tuple[Effect, ...] = ()
    categories: Mapping[int, pd.Index] = field(default_factory=dict)  # the levels in use
    # All the dtype's levels, for each column of the category dtype; a slope may be one.
    declared: Mapping[int, pd.Index] = field(default_factory=dict)
    ones: int | None = None  # a column of ones named "Intercept", which is the intercept
    roles: Mapping[str, list[int]] = field(default_factory=dict)  # see GIVES_TERMS
    # An effect such as "a^b" is a column after those of X. This has the columns that it joins.
    crossed: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    @property
    def given(self) -> tuple[str, ...]:
        """The names of the columns of X."""
        return self.names[: len(self.names) - len(self.crossed)]

    @property
    def coefficient_columns(self) -> Sequence[int]:
        """The columns that have an entry in ``coef_``."""
        return range(len(self.given))

    @property
    def has_dummies(self) -> bool:
        """Whether some variables are dummies that X does not hold."""
        return bool(self.categories)

    @property
    def category_slopes(self) -> list[int]:
        """The slopes whose column had the category dtype."""
        return [column for column in self.slopes if column in self.declared]

    def parts(self, factor: int) -> tuple[int, ...]:
        """The columns of X that an absorbed factor is made of."""
        return self.crossed.get(factor, (factor,))

    def inputs_of(self, column: int) -> frozenset[str]:
        """The names of the columns of X that one of ``names`` reads."""
        return frozenset(self.names[part] for part in self.parts(column))

    def is_dummy(self, column: int) -> bool:
        """Whether a numeric column stands for the levels of a category."""
        return column in self.categories

    def source(self, column: int) -> Any:
        """What a column has in common with the other dummies of its category, and no others."""
        return column

    def labels(self) -> list[tuple[str, pd.Index]]:
        """The levels of each category, with what a message calls it."""
        return [(self.describe(column), levels) for column, levels in self.categories.items()]

    def groupings(self, terms: Collection[str]) -> tuple[dict[str, list[str]], list[Dummies]]:
        """The names that stand for several of the terms, and the sets of dummies among them."""
        families, dummies = {}, []
        for column in (column for column in self.regressors if column in self.categories):
            name, levels = self.names[column], list(self.categories[column])
            names = [f"{name}[{level}]" for level in levels]
            references = [] if names[0] in terms else [0]
            families[name] = names[len(references) :]
            dummies.append(Dummies(name, name, levels, names, references))
        return families, dummies

    @cached_property
    def factors(self) -> list[int]:
        """The columns whose levels are absorbed."""
        return list(dict.fromkeys(effect.factor for effect in self.effects))

    @cached_property
    def owners(self) -> list[int]:
        """The position of each effect's factor among ``factors``."""
        return [self.factors.index(effect.factor) for effect in self.effects]

    @cached_property
    def absorbed(self) -> list[int]:
        """The columns of X that the effects read."""
        return [part for factor in self.factors for part in self.parts(factor)] + self.slopes

    @cached_property
    def slopes(self) -> list[int]:
        """The columns that have a slope for each level of some factor."""
        return list(dict.fromkeys(e.slope for e in self.effects if e.slope is not None))

    @cached_property
    def regressors(self) -> list[int]:
        """The columns that give terms, but for the intercept."""
        others = {*self.factors, *self.slopes, *self.carried, self.ones}
        others.update(*self.crossed.values())
        return [column for column in range(len(self.names)) if column not in others]

    @cached_property
    def carried(self) -> list[int]:
        """The columns that are compressed with the regressors, but give no terms."""
        return [c for role, columns in self.roles.items() if not GIVES_TERMS[role] for c in columns]

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where each numeric column lies in a row of [1, variables, y]."""
        spans, start = {}, 1
        for column in self.slopes + self.regressors + self.carried:
            count = len(self.categories[column]) - 1 if column in self.categories else 1
            spans[column] = slice(start, start + count)
            start += count
        return spans

    @cached_property
    def width(self) -> int:
        """The length of a row of [1, variables, y]."""
        return max((span.stop for span in self.spans.values()), default=1) + 1

    def describe(self, column: int) -> str:
        """A column, for a message."""
        return f"X column {self.names[column]!r}"


class Term(NamedTuple):
    """One entry of ``Terms``."""

    name: str
    column: int
    variable: int


@dataclass(frozen=True)
class Terms:
    """The reported terms.

    Term j is variable ``variables[j]`` of [1, variables, y]. The exception is the first level
    of a category in a model with no constant, which is 1 minus the variables ``complement``.
    """

    names: list[str]
    columns: Array  # each term's column of X; -1 for the intercept
    variables: Array
    complement: slice | None
    families: dict[str, list[int]]  # the terms for which one name, such as a category's, stands
    dummies: list[Dummies]

    @classmethod
    def of(cls, terms: Sequence[Term], *others: Any) -> "Terms":
        """From a list, and then the fields that follow ``variables``."""
        columns, variables = np.array([term[1:] for term in terms], np.intp).reshape(-1, 2).T
        return cls([term.name for term in terms], columns, variables, *others)

    def matrix(self, width: int) -> Array:
        """The (width, terms) map from a row of [1, variables, y] to the terms."""
        matrix = np.zeros((width, len(self.names)))
        matrix[self.variables, np.arange(len(self.names))] = 1.0
        if self.complement is not None:
            matrix[self.complement, self.variables.argmin()] = -1.0
        return matrix


@memoized
def make_terms(schema: Schema, fit_intercept: bool) -> Terms:
    """Name the terms, and refuse a name that would stand twice."""
    terms = [Term(INTERCEPT, -1, 0)] if fit_intercept and not schema.effects else []
    has_constant = fit_intercept or bool(schema.effects)
    columns = schema.regressors
    if schema.ones is not None and not has_constant:
        columns, has_constant = sorted([*columns, schema.ones]), True
    others, complement = list_terms(schema, columns, has_constant)
    terms += others
    numbers = {term.name: j for j, term in enumerate(terms)}
    members, dummies = schema.groupings(numbers)
    _check_distinct([term.name for term in terms] + list(members))
    families = {family: [numbers[name] for name in each] for family, each in members.items()}
    return Terms.of(terms, complement, families, dummies)


def list_terms(
    schema: Schema, columns: Sequence[int], has_constant: bool
) -> tuple[list[Term], slice | None]:
    """Some columns' terms. With no constant, the first category keeps all its levels."""
    terms, complement = [], None
    for column in columns:
        if column == schema.ones:
            terms.append(Term(INTERCEPT, column, 0))
            continue
        name, span = schema.names[column], schema.spans[column]
        if column not in schema.categories:
            terms.append(Term(name, column, span.start))
            continue
        first, *others = (f"{name}[{level}]" for level in schema.categories[column])
        if not has_constant:
            terms.append(Term(first, column, 0))
            complement, has_constant = span, True
        terms += [Term(other, column, span.start + j) for j, other in enumerate(others)]
    return terms, complement


def _check_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        hint = ", or pass fit_intercept=False" if INTERCEPT in twice else ""
        raise ValueError(f"Duplicate term names: {listing(twice)}. Rename the columns of X{hint}.")


def read_schema(X: Any, roles: Roles) -> Schema:
    """The names and roles of the columns of a table, before its categories are read."""
    labels = X.columns.tolist() if isinstance(X, pd.DataFrame) else []
    n_named = sum(isinstance(label, str) for label in labels)
    if 0 < n_named < len(labels):
        raise TypeError(
            "X mixes string and other column names. Make them all strings, as with "
            "X.columns = X.columns.astype(str)."
        )
    schema = _plain_schema(tuple(map(str, labels)) if n_named else X.shape[1])
    if all(entries is None for entries in roles):
        return schema
    columns = {
        role: read_role(X, schema.names, schema.named, role, entries)
        for role in GIVES_TERMS
        if (entries := getattr(roles, role)) is not None
    }
    schema = read_effects(X, schema.names, schema.named, roles.fixed_effects)
    _check_roles(schema, columns)
    return replace(schema, roles=columns) if columns else schema


@lru_cache(maxsize=8)
def _plain_schema(columns: tuple[str, ...] | int) -> Schema:
    """The schema of regressors alone, by name or by count. Repeated fits share it and its terms."""
    if isinstance(columns, int):
        return Schema(tuple(f"x{j}" for j in range(columns)), False)
    _check_distinct(columns)
    return Schema(columns, True)


def read_role(X: Any, names: tuple[str, ...], named: bool, argument: str, given: Any) -> list[int]:
    """The positions of the columns that a parameter names."""
    is_data = isinstance(given, pd.DataFrame) or np.asarray(given, object).ndim > 1
    if is_data or (isinstance(given, pd.Series | np.ndarray) and given.dtype.kind in "fb"):
        raise TypeError(
            f"{argument} must name columns of X; got the values themselves. Put them in X, and "
            "give their names or positions."
        )
    entries, position = as_list(given), _finder(X, names, named)
    if argument == "exposure" and len(entries) != 1:
        raise ValueError(
            f"exposure must be the name or position of one column of X; got {len(entries):,}."
        )
    return list(dict.fromkeys(position(entry, argument) for entry in entries))


def check_one_role(schema: Schema, roles: dict[str, list[int]]) -> None:
    """Raise for a column that has two of these roles, or one of them and a fixed effect's."""
    seen = dict.fromkeys(schema.absorbed, "fixed_effects")
    for role, columns in roles.items():
        for column in columns:
            if seen.setdefault(column, role) != role:
                raise ValueError(
                    f"{schema.describe(column)} has two roles: it is in {seen[column]} and in "
                    f"{role}. Name it once."
                )


def _check_roles(schema: Schema, roles: dict[str, list[int]]) -> None:
    check_one_role(schema, roles)
    if roles.get("instruments") and not roles.get("endogenous"):
        raise ValueError(
            "instruments is given, but endogenous is not. Name the columns of X that they "
            "instrument."
        )


def _finder(X: Any, names: tuple[str, ...], named: bool) -> Callable[..., int]:
    """A function from an entry of some argument to the position of its column."""

    def position(entry: Any, argument: str = "fixed_effects") -> int:
        is_frame = isinstance(X, pd.DataFrame)
        column = _position(entry, argument, names, X.index.names if is_frame else ())
        labels = X.columns.tolist() if is_frame else []
        if not named and column in labels and labels.index(column) != column:
            raise ValueError(
                f"{argument} has {column}, which is the position of one column of X and "
                "the name of another. Give X string column names, and use those."
            )
        return column

    return position


def read_effects(X: Any, names: tuple[str, ...], named: bool, fixed_effects: Any) -> Schema:
    """A schema for columns with these names, in which only the fixed effects have a role."""
    if fixed_effects is None:
        return Schema(names, named)
    if isinstance(fixed_effects, tuple):
        raise ValueError(
            f"fixed_effects={fixed_effects!r} is ambiguous. Write {list(fixed_effects)!r} for "
            f"separate effects, or {[fixed_effects]!r} for an intercept and a slope on the "
            "second column for each level of the first."
        )
    if isinstance(fixed_effects, str) or is_integer(fixed_effects):
        fixed_effects = [fixed_effects]
    if not isinstance(fixed_effects, list | range | np.ndarray | pd.Index):
        raise TypeError(
            "fixed_effects must be a list of the names or positions of columns of X; got "
            f"{type(fixed_effects).__name__}. Put the labels in X and name that column."
        )
    position = _finder(X, names, named)
    cells: dict[tuple[int, ...], int] = {}

    def find_factor(entry: Any) -> int:
        parts = tuple(
            map(position, crossed_names(entry, names) if isinstance(entry, str) else [entry])
        )
        return parts[0] if len(parts) == 1 else cells.setdefault(parts, len(names) + len(cells))

    effects: dict[tuple[int, int | None], Effect] = {}
    for entry in fixed_effects:
        if not isinstance(entry, tuple | list):
            effect = Effect(_plain(entry), find_factor(entry), None)
        elif len(entry) == 2:
            factor, slope = find_factor(entry[0]), position(entry[1])
            effect = Effect(tuple(map(_plain, entry)), factor, slope)
        else:
            raise ValueError(
                f"A pair in fixed_effects must be (factor, slope column); got {entry!r}."
            )
        effects.setdefault((effect.factor, effect.slope), effect)
    joined = ("^".join(names[part] for part in parts) for parts in cells)
    crossed = {column: parts for parts, column in cells.items()}
    return Schema((*names, *joined), named, tuple(effects.values()), crossed=crossed)


def _plain(entry: Any) -> Any:
    return entry.item() if isinstance(entry, np.generic) else entry


def _position(entry: Any, argument: str, names: tuple[str, ...], index: Sequence[Any]) -> int:
    if is_integer(entry) and -len(names) <= entry < len(names):
        return int(entry) % len(names)
    if isinstance(entry, str) and entry in names:
        return names.index(entry)
    hint = ""
    if isinstance(entry, str) and entry in index:
        hint = (
            f" It is in the index of X: call .reset_index({entry!r}) on the data, before taking "
            "X, y and groups from it."
        )
    elif any("__" in name for name in names):
        hint = " A ColumnTransformer renames columns unless verbose_feature_names_out=False."
    elif names[0] == "x0":
        hint = (
            " X has no column names: use positions, or in a pipeline "
            "set_output(transform='pandas') and verbose_feature_names_out=False."
        )
    raise ValueError(
        f"{argument} has {entry!r}, which is not a column of X. "
        f"The columns are {listing(names, 40)}.{hint}"
    )
