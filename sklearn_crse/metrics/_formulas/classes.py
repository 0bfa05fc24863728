"""Class labels as positions among the sorted classes, which is how scikit-learn orders them."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import factorize, unify
from sklearn_crse._utils.arrays import Array


def encode(*columns: Any) -> tuple[list[Array], list[Any]] | None:
    """Each column's codes, and the sorted classes. None unless all are text, or whole numbers."""
    columns = tuple(np.asarray(column) for column in columns)
    if any(column.ndim != 1 for column in columns):
        return None
    factors = [factorize(column, "A class") for column in columns]
    kinds = {_kind(factor.levels) for factor in factors}
    if kinds not in ({"text"}, {"whole"}):
        return None
    places, classes = unify([factor.levels for factor in factors])
    order = classes.argsort()
    ranks = np.argsort(order)
    codes = [ranks[place][factor.codes] for place, factor in zip(places, factors, strict=True)]
    return codes, classes[order].tolist()


def encode_truth(truth: Array, labels: Any) -> tuple[Array, list[Any]] | None:
    """The true classes' codes among ``labels``, which must be sorted and complete, if given."""
    encoded = encode(truth) if labels is None else encode(truth, labels)
    if encoded is None or (labels is not None and list(labels) != encoded[1]):
        return None
    return encoded[0][0], encoded[1]


def _kind(levels: pd.Index) -> str:
    if levels.inferred_type == "string":
        return "text"
    kind = levels.dtype.kind
    return "whole" if kind in "biu" or (kind == "f" and not (levels % 1).any()) else "other"
