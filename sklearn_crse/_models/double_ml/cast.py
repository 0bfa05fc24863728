"""The part that each column of X plays in double machine learning."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._inputs.data.containers import check_finite, to_numbers
from sklearn_crse._inputs.data.crossing import cross
from sklearn_crse._inputs.data.labels import Factor, factorize
from sklearn_crse._inputs.schema.features import get_column
from sklearn_crse._inputs.schema.roles import Schema, check_one_role, read_role
from sklearn_crse._utils.arrays import Array, is_binary
from sklearn_crse._utils.messages import counted, listing


class Cast(NamedTuple):
    """Positions of columns. The modifiers are controls too, and no other two parts overlap."""

    treatments: list[int]
    instruments: list[int]
    modifiers: list[int]
    propensity: list[int]  # one column, or none
    controls: list[int]

    @property
    def numeric(self) -> list[int]:
        """The columns that are read as numbers, and must be complete."""
        return self.treatments + self.instruments + self.modifiers + self.propensity


def read_cast(table: Any, schema: Schema, **given: Any) -> Cast:
    """The columns that the parameters name, which come in the order of ``Cast``'s fields."""
    roles = {
        role: [] if entries is None else read_role(table, schema.names, schema.named, role, entries)
        for role, entries in given.items()
    }
    if not roles["treatment"]:
        raise ValueError("treatment is an empty list. Name a column of X.")
    check_one_role(schema, roles)
    taken = {*schema.absorbed, *roles["treatment"], *roles["instruments"], *roles["propensity"]}
    controls = [column for column in range(len(schema.given)) if column not in taken]
    return Cast._make([*roles.values(), controls])


def read_numbers(table: Any, schema: Schema, columns: Iterable[int]) -> dict[int, Array]:
    """Some columns, which must hold finite numbers, by position."""
    values = {}
    for column in columns:
        name = schema.describe(column)
        values[column] = to_numbers(get_column(table, column), name).astype(np.float64, copy=False)
        check_finite(values[column], name)
    return values


def read_factors(table: Any, schema: Schema) -> list[Factor]:
    """The levels of each absorbed factor."""
    parts = {
        part: factorize(get_column(table, part), f"The fixed effect {schema.names[part]!r}")
        for factor in schema.factors
        for part in schema.parts(factor)
    }
    return [cross([parts[part] for part in schema.parts(factor)]) for factor in schema.factors]


def require_binary(values: Array, name: str, needing: str) -> None:
    """Raise unless a treatment holds only 0 and 1."""
    if not is_binary(values):
        others = np.setdiff1d(values, [0, 1])
        raise ValueError(
            f"{needing} needs a treatment of 0 and 1, but {name!r} also holds "
            f"{listing(others, 3)}. Code the treated rows as 1 and the rest as 0, or for a dose "
            "use estimand='slope' with no propensity."
        )


def check_probabilities(values: Array, name: str) -> None:
    """Raise for a known propensity outside (0, 1)."""
    if len(outside := values[(values <= 0) | (values >= 1)]):
        raise ValueError(
            f"A propensity must lie strictly between 0 and 1, but {name!r} does not in "
            f"{counted(len(outside), 'row')}, such as {outside[0]:g}. Give probabilities, and "
            "leave out the rows whose treatment was certain."
        )
