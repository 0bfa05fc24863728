"""The cells of several factors as one factor, as ``region^year`` asks."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor, factorize
from sklearn_crse._utils.arrays import Array, intersect, some_member


def crossed_names(entry: str, names: Collection[str]) -> list[str]:
    """The columns that an argument such as ``"a^b"`` joins, unless a column has that very name."""
    return [entry] if entry in names or "^" not in entry else [p.strip() for p in entry.split("^")]


def cross_columns(columns: Sequence[pd.Series], incomplete: Array) -> pd.Series:
    """The cells of some columns as one category, which is missing in the ``incomplete`` rows."""
    codes, levels = np.full(len(incomplete), -1), pd.Index([])
    if not incomplete.all():
        cells = cross([factorize(column[~incomplete], "groups") for column in columns])
        codes[~incomplete], levels = cells.codes, cells.levels
    return pd.Series(pd.Categorical.from_codes(codes, levels))


def cross(factors: Sequence[Factor]) -> Factor:
    """A level for each combination that occurs, labelled by the tuple of its labels."""
    if len(factors) == 1:
        return factors[0]
    codes, count = intersect([(factor.codes, factor.n_levels) for factor in factors])
    members = some_member(codes, count, np.arange(count))
    parts = [factor.levels.to_numpy(dtype=object)[factor.codes[members]] for factor in factors]
    labels = np.fromiter(zip(*parts, strict=True), dtype=object, count=count)
    return Factor(codes, pd.Index(labels, dtype=object, tupleize_cols=False))
