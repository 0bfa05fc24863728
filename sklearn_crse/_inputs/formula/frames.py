"""The columns of the user's frame, by name."""

import ast
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.crossing import cross_columns, crossed_names
from sklearn_crse._inputs.data.missing import Used, incomplete_rows
from sklearn_crse._inputs.formula.code import dotted_name
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.expressions import Expression, quote
from sklearn_crse._inputs.formula.spellings import CONSTANTS
from sklearn_crse._inputs.options import near
from sklearn_crse._inputs.schema.features import get_column
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import listing

_MOST_NAMES = 8  # a longer list of text as groups is a label for each row
_SEVERAL = " Write ['a', 'b'] for two-way clustering, or 'a^b' for a cluster for each cell."


@dataclass(frozen=True)
class Frame:
    """A table, of which only the columns that are asked for are ever read."""

    table: Any

    @cached_property
    def named(self) -> bool:
        """Whether the columns have names. If not they are x0, x1 and so on."""
        return any(isinstance(label, str) for label in getattr(self.table, "columns", ()))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each column."""
        if self.named:
            return tuple(map(str, self.table.columns.tolist()))
        return tuple(f"x{j}" for j in range(self.table.shape[1]))

    def needed(self, expressions: Iterable[Expression], known: Sequence[str] = ()) -> list[str]:
        """The columns that some expressions read. ``known`` were columns when they were fitted."""
        needed, own = [], set(self.names)
        available = set(known) or own
        for expression in expressions:
            _check_dots(expression, available)
            names = expression.columns(available)
            for name in expression.unknown(available) + names:
                if name not in own:
                    subject = "is" if expression.column else f"uses {name!r}, which is"
                    advice = f". Write {CONSTANTS[name]}" if name in CONSTANTS else ""
                    raise refuse(expression.label, f"{subject} {self._absent(name)}{advice}")
            needed += names
        return list(dict.fromkeys(needed))

    def _absent(self, name: str) -> str:
        hint = ""
        if isinstance(self.table, pd.DataFrame) and name in self.table.index.names:
            hint = f". It is in the index: call .reset_index({name!r})"
        elif any(each.endswith(f"__{name}") for each in self.names):
            hint = ". A ColumnTransformer renames columns unless verbose_feature_names_out=False"
        elif not self.named:
            hint = ". In a pipeline, set_output(transform='pandas') keeps the names"
        return (
            f"not a column of X.{near(name, self.names)} The columns are "
            f"{listing(self.names, 20)}{hint}"
        )

    def column(self, name: str, rows: Array | None = None) -> pd.Series:
        """One column, or some of its rows, under a default index."""
        if self.names.count(name) > 1:
            raise ValueError(f"X has several columns named {name!r}. Rename or drop all but one.")
        values = get_column(self.table, self.names.index(name))
        if isinstance(values, pd.Series):
            values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
        return pd.Series(
            values if rows is None else values.take(rows), dtype=values.dtype, copy=False
        )

    def names_in(self, inputs: dict[str, Any]) -> dict[str, list[str]]:
        """The names that ``groups`` and ``sample_weight`` hold, if they are names."""
        found = {}
        for argument in ("groups", "sample_weight"):
            value = inputs.get(argument)
            names: Any = [value] if isinstance(value, str) else value
            is_short = isinstance(names, list | tuple) and 0 < len(names) <= _MOST_NAMES
            if not (is_short and all(isinstance(name, str) for name in names)):
                continue
            parts = self.parts(names) if argument == "groups" else names
            absent = [name for name in parts if name not in self.names]
            if absent and not isinstance(value, str) and self._has_rows(len(names)):
                continue  # a label for each row of a very short chunk
            if absent:
                hint = _SEVERAL if argument == "groups" and set(absent[0]) & set("+:*,") else ""
                raise ValueError(
                    f"{argument} has {absent[0]!r}, which is {self._absent(absent[0])}.{hint}"
                )
            found[argument] = list(dict.fromkeys(names))
        return found

    def parts(self, names: Iterable[str]) -> list[str]:
        """The columns behind some names, of which one such as ``"a^b"`` stands for several."""
        return [part for name in names for part in crossed_names(name, self.names)]

    def _labels(self, name: str, drops_missing: bool) -> pd.Series:
        columns = [self.column(part) for part in self.parts([name])]
        if len(columns) == 1:
            return columns[0]
        if drops_missing:
            incomplete = incomplete_rows([Used(name, each) for each in columns], len(columns[0]))
        else:
            incomplete = np.any([each.isna() for each in columns], axis=0)
        return cross_columns(columns, incomplete)

    def _has_rows(self, count: int) -> bool:
        return isinstance(n_rows := self.table.shape[0], int) and n_rows == count

    def resolve(self, inputs: dict[str, Any], drops_missing: bool = False) -> dict[str, Any]:
        """The arguments of a call, with columns in the place of their names."""
        inputs = dict(inputs)
        for argument, names in self.names_in(inputs).items():
            columns = pd.DataFrame({n: self._labels(n, drops_missing) for n in names}, copy=False)
            if isinstance(self.table, pd.DataFrame):
                columns.index = self.table.index
            inputs[argument] = columns if len(names) > 1 else columns.iloc[:, 0]
        return inputs


def _check_dots(expression: Expression, names: Collection[str]) -> None:
    """Refuse a column such as ``pop.size`` in code, where Python would read an attribute."""
    methods = {call.func for call in expression.calls}
    for node in expression.nodes:
        if isinstance(node, ast.Attribute) and node not in methods and dotted_name(node) in names:
            raise refuse(
                expression.code,
                "has a column with a dot in its name, which Python takes as an attribute. Put it "
                f"in backticks, as {quote(dotted_name(node))}",
            )
