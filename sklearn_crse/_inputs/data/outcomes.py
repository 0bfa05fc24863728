"""Outcomes that are classes or counts, and the exposure of a count."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import sort_order, unify
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._utils.arrays import Array, is_binary
from sklearn_crse._utils.messages import counted, listing


def find_classes(found: Sequence[pd.Index]) -> pd.Index:
    """The two classes, sorted, from the labels of y in each part of the rows."""
    labels = unify(found)[1]
    labels = labels.infer_objects() if labels.inferred_type != "string" else labels
    labels = labels[sort_order(labels)]
    if len(labels) == 2:
        return labels
    if len(labels) == 1:
        raise ValueError(
            f"y has only one class ({listing(labels)}) in the rows that are used, and a logit "
            "needs two. Check y and sample_weight."
        )
    if labels.dtype.kind == "f" and (labels.to_numpy() % 1).any():
        raise ValueError(
            f"Unknown label type: y is continuous, with {len(labels):,} values such as "
            f"{listing(labels[:3])}, and a logit needs two classes. For a share, use ClusteredOLS "
            "or ClusteredPoisson; or compare y with a threshold."
        )
    raise ValueError(
        f"Only binary classification is supported. y has {len(labels):,} classes "
        f"({listing(labels, 5)}). Set one against the rest, as with y == {listing(labels[-1:])}."
    )


def check_counts(y: Array) -> None:
    """Raise for a negative outcome."""
    if y.min() < 0:
        raise ValueError(
            f"y is negative in {counted((y < 0).sum(), 'row')}, down to {y.min():g}. A Poisson "
            "model needs y >= 0: correct or drop those rows, or use ClusteredOLS."
        )


def read_offset(features: Features) -> Array | None:
    """The log of the exposure; None if the model has none."""
    schema, columns = features.schema, features.schema.roles.get("exposure")
    if columns is None:
        return None
    if len(columns) != 1 or schema.is_dummy(columns[0]):
        raise ValueError(
            "exposure must be one column of positive numbers, and not a category or several "
            "columns. Multiply several exposures into one."
        )
    values = np.asarray(features.values(columns[0]), np.float64)
    if values.min() <= 0:
        raise ValueError(
            f"The exposure {schema.names[columns[0]]!r} is zero or negative in "
            f"{counted((values <= 0).sum(), 'row')}, and must be positive. Drop those rows. If the "
            "column is already a log, pass its exp."
        )
    return np.log(values)


def binary_columns(features: Features) -> set[str]:
    """The numeric regressors that hold only 0 and 1."""
    schema = features.schema
    numeric = [column for column in schema.regressors if not schema.is_dummy(column)]
    if features.is_sparse:  # reading one column takes a pass over all, so the first rows sift them
        first = features.take(slice(0, min(features.n_rows, 64)))
        numeric = [column for column in numeric if is_binary(first[:, schema.spans[column].start])]
    return {schema.names[column] for column in numeric if is_binary(features.values(column))}
