"""Where a column varies: within the clusters, beyond the fixed effects, and beyond others."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._compress.summary import summarise
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.features import get_column
from sklearn_crse._learners.ordering import value_ranks
from sklearn_crse._models.computed import with_columns
from sklearn_crse._models.double_ml.controls import as_floats, is_numeric
from sklearn_crse._models.double_ml.rows import Rows
from sklearn_crse._models.ols import OLS
from sklearn_crse._utils.arrays import Array, is_nested

_MOST_SUMMANDS = 500  # columns among which a sum is looked for
_EXACT = 1e-5  # a relative error that single precision can explain


def has_cluster_effects(rows: Rows) -> bool:
    """Whether the levels of some fixed effect each lie within one cluster."""
    factors = rows.sample.features.factors
    return any(is_nested(f.codes, f.n_levels, rows.clusters.codes) for f in factors)


def varies_within(values: Array, clusters: Factor) -> Array:
    """Whether each cluster, whose rows are consecutive, has two values. NaN is none."""
    starts = _starts(clusters)
    return np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)


def cluster_level(table: Any, columns: list[int], clusters: Factor) -> list[int]:
    """Those of some columns that differ between clusters, and within none."""
    if not sparse.issparse(table):
        return [c for c in columns if _is_cluster_level(get_column(table, c), clusters)]
    firsts = table[_starts(clusters)]
    within = (table != firsts[clusters.codes]).indices
    between = (firsts != firsts[np.zeros(clusters.n_levels, np.intp)]).indices
    return np.intersect1d(columns, np.setdiff1d(between, within)).tolist()


def _is_cluster_level(column: Any, clusters: Factor) -> bool:
    if is_numeric(column):
        values = as_floats(column)
    else:
        ranks = value_ranks(column)
        values = np.where(ranks < 0, np.nan, ranks)
    is_flat = not varies_within(values, clusters).any()
    return is_flat and bool(np.fmax.reduce(values) > np.fmin.reduce(values))


def _starts(clusters: Factor) -> Array:
    return np.searchsorted(clusters.codes, np.arange(clusters.n_levels))


def norm_within_effects(sample: Sample, values: Array) -> float:
    """The weighted norm of what the fixed effects leave of a column."""
    summary = summarise(replace(with_columns(sample, {}), y=values))
    return OLS(True, "identity").fit(summary).solution.residual_norm


def is_recoding(a: Array, b: Array) -> bool:
    """Whether one column rises, or falls, just where the other rises, as a copy or a log does."""
    for part in (slice(None, None, len(a) // 64 + 1), slice(None)):  # a few rows nearly always tell
        order = np.argsort(a[part])
        own, other = (np.sign(np.diff(values[part][order])) for values in (a, b))
        if not (np.array_equal(own, other) or np.array_equal(own, -other)):
            return False
    return bool(own.any())


def summands(values: Array, columns: Mapping[str, Array]) -> list[str]:
    """The columns of which, with a constant, ``values`` is an exact weighted sum; or none."""
    names = [name for name, each in columns.items() if 0 < np.ptp(each) < np.inf]
    if not (0 < len(names) <= min(_MOST_SUMMANDS, len(values) // 4) and np.ptp(values)):
        return []
    # A sum that holds in every row holds in a sample of them, which is quicker to solve.
    part = slice(None, None, len(values) // (10 * len(names) + 1000) + 1)
    X = np.column_stack([columns[name][part] for name in names])
    X -= X.mean(axis=0)
    scales = np.array([np.ptp(columns[name]) for name in names])
    weights = np.linalg.lstsq(X / scales, values[part] - values[part].mean(), rcond=_EXACT)[0]
    tolerance = _EXACT * np.ptp(values)
    if np.ptp(values[part] - X @ (weights / scales)) > tolerance:
        return []
    total = sum(weight * columns[n] for n, weight in zip(names, weights / scales, strict=True))
    is_used = (np.abs(weights) > tolerance) & (np.ptp(values - total) <= tolerance)
    return list(compress(names, is_used))
