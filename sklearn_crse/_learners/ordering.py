"""An order of the rows that depends on what they hold, and not on how they came.

Many learners subsample rows, or set some aside, by position. So a seed alone does not make their
predictions independent of the order of the data.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._inputs.schema.features import get_column
from sklearn_crse._utils.arrays import Array, dense_codes, stable_order


def canonical_order(clusters: Array, columns: Iterable[Any]) -> Array:
    """The rows cluster by cluster, and within a cluster in a fixed shuffle of their sorted order.

    ``clusters`` holds codes from 0. Only the columns' ranks count, so rescaling one, or rounding
    it differently, changes nothing. The shuffle keeps a learner that splits rows by position from
    splitting them by value.
    """
    ranks = clusters
    for column in columns:
        tied = np.flatnonzero(np.bincount(ranks)[ranks] > 1)
        if not len(tied):
            break
        keys = ranks.astype(np.int64) * (len(ranks) + 1)
        keys[tied] += value_ranks(column.take(tied)) + 1
        ranks = dense_codes(keys)[0]
    order = np.random.default_rng(0).permutation(stable_order(ranks, len(ranks)))
    return order[stable_order(clusters[order], clusters.max() + 1)]


def sort_keys(table: Any, rows: Array) -> Iterator[Any]:
    """Columns that tell some rows of a table apart, read only as they are needed."""
    if sparse.issparse(table):  # there may be too many to read in turn
        yield (table @ np.random.default_rng(0).random(table.shape[1]))[rows]
    for column in range(min(table.shape[1], 50) if sparse.issparse(table) else table.shape[1]):
        yield get_column(table, column).take(rows)


def value_ranks(values: Any) -> Array:
    """Each value's place among the distinct ones, of whatever type; -1 for a missing one."""
    values = np.asarray(values)
    if values.dtype.kind in "biuf" and not np.isnan(values).any():
        return np.unique(values, return_inverse=True)[1]
    try:
        return pd.factorize(values, sort=True)[0]
    except TypeError:  # values that cannot be compared or hashed, such as lists
        return pd.factorize(pd.Series(values).map(repr, na_action="ignore"), sort=True)[0]
