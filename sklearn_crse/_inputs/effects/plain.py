"""The variables of a model that uses the columns of X as they are."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.containers import to_numbers
from sklearn_crse._inputs.effects.variables import (
    EXPOSURE,
    Change,
    Columns,
    DirectVariables,
    Step,
    level_steps,
)
from sklearn_crse._inputs.schema.features import known_codes
from sklearn_crse._inputs.schema.new_rows import NewRows
from sklearn_crse._utils.arrays import Array


class PlainVariables(DirectVariables):
    """Each numeric column is a term, and each category has a term for each level."""

    def __init__(self, rows: NewRows, binary: Collection[str]) -> None:
        """The ``binary`` columns held only 0 and 1 in the fit."""
        self._schema, self._n_rows, self._binary = rows.schema, rows.features.n_rows, binary
        self._columns = {name: j for j, name in enumerate(rows.schema.given)}
        self._regressors = set(rows.schema.regressors)
        self._exposure = rows.schema.roles.get("exposure", [])

    def names(self) -> list[str]:
        """Every column of X."""
        return list(self._columns)

    def is_absorbed(self, name: str) -> bool:
        """Whether a column is an absorbed factor, a part of one, or a slope."""
        return self._columns[name] in self._schema.absorbed

    def _levels(self, name: str) -> Any:
        return self._schema.categories.get(self._columns[name])

    def terms_of(self, names: Collection[str]) -> list[str]:
        """The terms of some columns, with any reference level among them."""
        terms = []
        for name in (name for name in names if self._columns[name] in self._regressors):
            levels = self._levels(name)
            terms += [name] if levels is None else [f"{name}[{level}]" for level in levels]
        return terms

    def steps(self, name: str) -> list[Step]:
        """From the first level of a category, or from 0 to 1."""
        if (levels := self._levels(name)) is not None:
            return level_steps(name, levels)
        return [Step(name, 0, 1)] if name in self._binary else []

    def terms_at(self, values: Mapping[str, Any]) -> Columns:
        """The columns as numbers, or as the dummies of the levels that they hold."""
        terms: dict[str | None, Array] = {}
        for name, value in values.items():
            column, levels = self._columns[name], self._levels(name)
            is_zero = isinstance(value, float) and value == 0 and levels is None
            if column not in self._exposure and (is_zero or column not in self._regressors):
                continue
            given = value if isinstance(value, pd.Series) else pd.Series([value])
            if levels is None:
                numbers = to_numbers(given, self._schema.describe(column)).astype(np.float64)
                terms[EXPOSURE if column in self._exposure else name] = numbers
            else:
                codes = known_codes(given, self._schema.describe(column), levels)
                terms |= {f"{name}[{levels[j]}]": 1.0 * (codes == j) for j in np.unique(codes)}
        return {term: np.broadcast_to(own, self._n_rows) for term, own in terms.items()}

    def derivative(self, name: str) -> Change:
        """One, for a numeric column."""
        is_numeric = self._levels(name) is None
        return Change(name, self.terms_at({name: 1.0}) if is_numeric else {})
