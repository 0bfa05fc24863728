"""The cells of several factors as one factor, as ``region^year`` asks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._utils.arrays import intersect, some_member


def cross(factors: Sequence[Factor]) -> Factor:
    """A level for each combination that occurs, labelled by the tuple of its labels."""
    if len(factors) == 1:
        return factors[0]
    codes, count = intersect([(factor.codes, factor.n_levels) for factor in factors])
    members = some_member(codes, count, np.arange(count))
    parts = [factor.levels.to_numpy(dtype=object)[factor.codes[members]] for factor in factors]
    labels = np.fromiter(zip(*parts, strict=True), dtype=object, count=count)
    return Factor(codes, pd.Index(labels, dtype=object, tupleize_cols=False))
