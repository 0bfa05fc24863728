"""The arguments that both functions share, read as the estimators read theirs."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._inputs.data.companions import Companions
from sklearn_crse._inputs.data.containers import (
    as_labels,
    check_finite,
    library,
    to_native,
    to_numbers,
)
from sklearn_crse._inputs.data.labels import Factor, factorize
from sklearn_crse._inputs.data.suspects import warn_of_groups
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import NoClustersWarning
from sklearn_crse.metrics._known import Takes
from sklearn_crse.metrics._metric import Metric
from sklearn_crse.metrics._table import difference_label


def read_truth(values: Any, name: str, takes: Takes) -> Array:
    """The true values or classes."""
    return _in_double(_read_array(values, name, takes.true_numbers), takes.true_numbers)


def read_predicted(values: Any, name: str, takes: Takes) -> Array:
    """One model's predictions. Class scores keep their precision, which clips a log loss."""
    array = _read_array(values, name, takes.predicted_numbers)
    is_matrix = array.ndim > 1 and not takes.true_numbers
    return array if takes.class_scores or is_matrix else _in_double(array, takes.true_numbers)


def _in_double(array: Array, is_number: bool) -> Array:
    """Numbers in 64 bits, so that a metric's own arithmetic neither rounds them nor wraps round."""
    if is_number or array.dtype.kind == "f":
        return array.astype(np.float64, copy=False)
    is_narrow = array.dtype.kind in "iu" and array.max() < 2**63
    return array.astype(np.int64, copy=False) if is_narrow else array


def _read_array(values: Any, name: str, as_numbers: bool) -> Array:
    """A complete vector, or a matrix of numbers."""
    is_polars_matrix = library(values) == "polars" and hasattr(getattr(values, "dtype", 0), "size")
    values = values.to_numpy() if is_polars_matrix else to_native(values)
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse. Pass a dense array, as from .toarray().")
    if isinstance(values, list | tuple):
        # Through objects: NumPy alone would turn a NaN among text into the text "nan".
        values = np.array(values, dtype=object)
    elif not isinstance(values, pd.DataFrame | pd.Series | pd.api.extensions.ExtensionArray):
        values = np.asarray(values)
    if values.ndim not in (1, 2) or 0 in values.shape:
        raise ValueError(
            f"{name} must hold a value, or a row of values, for each row; got "
            f"{f'shape {values.shape}' if values.ndim else repr(values.item())}."
        )
    if values.ndim == 1:
        return _read_column(values, name, as_numbers)
    columns = [c for _, c in values.items()] if isinstance(values, pd.DataFrame) else values.T
    if len(columns) == 1:
        return _read_column(columns[0], name, as_numbers)
    return np.column_stack([_read_column(column, name, True) for column in columns])


def _read_column(values: Any, name: str, as_numbers: bool) -> Array:
    column = to_numbers(values, name) if as_numbers else as_labels(values)
    if column.dtype.kind in "OmM":
        factorize(column, name)  # for its error if a label is missing
        if pd.api.types.infer_dtype(column) != "string":
            column = np.asarray(pd.Series(column).infer_objects())
    if column.dtype.kind == "f":
        check_finite(column, name)
    return column


def read_clusters(companions: Companions, n_rows: int, metric: Metric) -> tuple[Factor, Array]:
    """The cluster of every row, and a mask of the rows of positive weight."""
    used = np.ones(n_rows, bool)
    if companions.weights is not None:
        metric.check_takes_weights()
        check_finite(companions.weights, "sample_weight")
        companions.check_weights()
        used = companions.weights > 0
        if not used.any():
            raise ValueError("sample_weight is zero in every row. At least two must be positive.")
    dimensions = companions.dimensions()
    if not dimensions:
        warn(
            "groups is None, so each row is its own cluster, and nothing is clustered. Pass each "
            "row's cluster, or numpy.arange(n) if the rows are independent.",
            NoClustersWarning,
        )
        dimensions = {None: factorize(np.arange(n_rows), "groups")}
    clusters, *others = dimensions.values()
    if others:
        raise ValueError(
            f"groups has {len(dimensions)} columns, but scores have no multi-way clustering. Pass "
            "one column at a time."
        )
    codes = clusters.codes if used.all() else clusters.codes[used]
    if codes.min() == codes.max():
        raise ValueError(
            f"groups has 1 cluster ({listing(clusters.levels[codes[:1]])}) in the rows that are "
            "used, and an interval needs at least two. Check groups and sample_weight."
        )
    warn_of_groups(clusters.distinct)
    return clusters, used


def check_names(names: Collection[Any], baseline: Any, argument: str) -> None:
    """Raise unless the baseline is one of the models, and each row would have a name of its own."""
    labels = list(names)
    if not labels:
        raise ValueError(f"{argument} is empty. Give it an entry for each model.")
    if baseline is not None:
        if not pd.api.types.is_hashable(baseline) or baseline not in labels:
            raise ValueError(
                f"baseline must be the name of a model in {argument} ({listing(labels)}); got "
                f"{baseline!r:.60}. Pass a dict with an entry for each model, the baseline too."
            )
        labels += [difference_label(name, baseline) for name in names if name != baseline]
    if repeated := [label for j, label in enumerate(labels) if label in labels[:j]]:
        raise ValueError(f"Two rows would be named {repeated[0]!r}. Rename one in {argument}.")
