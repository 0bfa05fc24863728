"""The outcome of a formula: its left-hand side, or the ``y`` that is passed beside it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.companions import require_y
from sklearn_crse._inputs.data.labels import factorize, sort_order
from sklearn_crse._inputs.formula.evaluation import Evaluator
from sklearn_crse._inputs.formula.expressions import Expression
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted


def read_response(
    evaluator: Evaluator, side: Expression | None, y: Array | None, *, labels: bool
) -> Array:
    """The formula's left-hand side, which any ``y`` must equal; without one, ``y``."""
    if side is None:
        if y is None:
            raise require_y()
        return y
    response = evaluator.classes(side) if labels else evaluator.numbers(side)
    if y is None or not (differs := _differs(y, response, labels)).any():
        return response
    if labels and _encodes(y, response):
        return y
    raise ValueError(
        f"y differs from the formula's left-hand side, {side.label!r}, in "
        f"{counted(differs.sum(), 'row')}. Leave y out, or write the formula without "
        "that side, as '~ x'."
    )


def _differs(y: Array, response: Array, labels: bool) -> Array:
    if labels:
        return y.astype(object) != response
    # The user may have worked the same outcome out in single precision.
    wide = response.astype(np.float64)
    finite = wide[np.isfinite(wide)]
    return ~np.isclose(y, wide, rtol=2e-7, atol=1e-6 * np.ptp(finite) if len(finite) else 0)


def _encodes(y: Array, response: Array) -> bool:
    """Whether y numbers the sorted classes from 0, as ``cross_val_predict`` has them."""
    classes = factorize(response, "The formula's left-hand side")
    ranks = np.argsort(sort_order(classes.levels))
    return y.dtype.kind in "iu" and np.array_equal(y, ranks[classes.codes])


def is_shuffled(evaluator: Evaluator, side: Expression, y: Array, *, labels: bool) -> bool:
    """Whether y differs from the left-hand side as it would if a column of X had been shuffled.

    ``permutation_importance`` shuffles each column in turn, the outcome's too, and scores against
    the y that it was given. The evaluator's rows may be incomplete.
    """
    complete = ~np.any([column.isna() for column in evaluator.data.values()], axis=0)
    rows = Evaluator(_take(evaluator.data, complete), int(complete.sum()), evaluator.states)
    values = next(iter(rows.columns(side, labels=labels).values()))
    present = pd.notna(values).to_numpy()
    paired = y[complete][present]
    own = values[present].to_numpy(dtype=object if labels else np.float64)
    if not (pd.isna(paired).any() or _differs(paired, own, labels).any()):
        return False
    if len(evaluator.data) == 1:
        return _same_values(y, own, labels)
    # Shuffling one of several columns gives new values. So all that can be told is the likeliest
    # slip, which is to pass one of those columns as y.
    columns = (each.to_numpy() for each in evaluator.data.values() if each.dtype.kind in "biuf")
    return not any(_same_values(y, column, labels) for column in columns)


def _take(data: Mapping[str, pd.Series], chosen: Array) -> dict[str, pd.Series]:
    return {name: column[chosen].reset_index(drop=True) for name, column in data.items()}


def _same_values(a: Array, b: Array, labels: bool) -> bool:
    """Whether two columns hold the same values in some order, missing ones aside."""
    a, b = a[pd.notna(a)], b[pd.notna(b)]
    if len(a) != len(b):
        return False
    if labels:
        return pd.Series(a).value_counts().to_dict() == pd.Series(b).value_counts().to_dict()
    return not _differs(np.sort(a), np.sort(b), False).any()
