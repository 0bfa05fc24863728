"""The fitted mean of each row, with its interval."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.outcomes import read_offset
from sklearn_crse._inputs.schema.new_rows import NewRows, row_labels
from sklearn_crse._results import tables
from sklearn_crse._results.base import Results
from sklearn_crse._utils.arrays import Array, fill_nan
from sklearn_crse._utils.messages import counted, warn
from sklearn_crse.exceptions import CollinearityWarning


def predict_mean(results: Results, rows: NewRows, name: Any, dof: Any, alpha: Any) -> pd.DataFrame:
    """See ``predict_mean``. The interval is the linear predictor's, through the link."""
    weights, present = _mean_contrasts(results, rows)
    offset = read_offset(rows.features) if rows.complete.any() else None
    offset = np.zeros(len(weights)) if offset is None else offset[present[rows.complete]]
    result = tables.test_some(
        results, weights, present, row_labels(rows.table), name, dof, alpha, -offset
    )
    ends, link = ["estimate", "ci_low", "ci_high"], results.link
    eta = result[ends].to_numpy() + fill_nan(offset, present)[:, None]
    result[ends] = link.mean(eta)
    result["std_error"] *= link.slope(eta[:, 0])
    return result


def _mean_contrasts(results: Results, rows: NewRows) -> tuple[Array, Array]:
    """The terms in each row whose mean has an estimate, and a mask of those."""
    results.require("", "predict_mean")
    terms = results.fit.terms
    present, weights = rows.complete.copy(), np.empty((0, len(terms.names)))
    if present.any():
        values = rows.features.take(slice(0, rows.features.n_rows))
        weights = values[:, :-1] @ terms.matrix(values.shape[1])[:-1]
    astray = ~results.fit.solution.identifies(weights)
    present[rows.complete] = ~astray
    if astray.any():
        end = "That is so in separated rows" if results.fit.n_separated else "Refit with such rows"
        warn(
            f"In {counted(astray.sum(), 'row')} of X the collinearity seen in fit does not "
            f"hold, so the mean depends on a dropped term and is NaN. {end}.",
            CollinearityWarning,
        )
    return weights[~astray], present
