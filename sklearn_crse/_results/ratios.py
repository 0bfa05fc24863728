"""Ratios of two contrasts."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inference.tests.fieller import fieller_interval
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inputs import options
from sklearn_crse._inputs.hypotheses.contrasts import describe
from sklearn_crse._results import tables
from sklearn_crse._results.base import Results
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import UnboundedIntervalWarning


def ratio_test(
    results: Results, numerator: Any, denominator: Any, value: Any, name: Any, dof: Any, alpha: Any
) -> pd.DataFrame:
    """See ``ratio_test``."""
    (top, above), (bottom, below) = (
        _read_side(results, side, argument)
        for side, argument in ((numerator, "numerator"), (denominator, "denominator"))
    )
    if not (options.is_number(value) and np.isfinite(value)):
        raise ValueError(f"value must be a finite number; got {value!r}.")
    if np.linalg.matrix_rank([side[:-1] / np.abs(side[:-1]).max() for side in (top, bottom)]) < 2:
        raise ValueError("numerator and denominator are multiples of one contrast. Use t_test.")
    alpha, (method, reference) = options.read_alpha(alpha), results.choose(name, dof)

    def pvalues(ratios: Array) -> Array:
        rows = top - ratios[:, None] * bottom
        measured = results.covariance(method, reference).measure(rows[:, :-1])
        return t_tests(measured, reference, rows[:, -1]).pvalues()

    point = np.append(results.fit.solution.estimates, -1.0)
    divisor = bottom @ point
    estimate = top @ point / divisor if divisor else np.nan
    rows = np.array([top - value * bottom, top - np.nan_to_num(estimate) * bottom, bottom])
    measured = results.checked(
        method, rows[:, :-1], describe(rows[:, :-1], results.fit.terms), reference
    )
    pvalue, _, of_denominator = t_tests(measured, reference, rows[:, -1]).pvalues()
    low = high = np.nan
    if of_denominator >= alpha:
        low, high = -np.inf, np.inf
        warn(
            f"The denominator {below!r} cannot be told from zero (p = {of_denominator:.3g}), so "
            "the ratio's confidence set is unbounded, and its ends are infinite. The p-value "
            "still holds.",
            UnboundedIntervalWarning,
        )
    elif not measured.faults.undefined[1:].any():
        low, high = fieller_interval(
            pvalues, estimate, measured.std_errors[1] / abs(divisor), alpha
        )
    columns = ["estimate", "pvalue", "ci_low", "ci_high"]
    return pd.DataFrame(
        [[estimate, pvalue, low, high]],
        pd.Index([f"{above} / {below}"], name="term"),
        pd.Index(columns, name=tables.describe_test(method.name, reference.name)),
    )


def _read_side(results: Results, side: Any, argument: str) -> tuple[Array, str]:
    """The weights of the terms followed by a constant to subtract, and a label."""
    weights, value, label = results.one_contrast(side, 0, argument)
    if value:
        label += f" {'-' if value > 0 else '+'} {abs(value):g}"
    is_one_name = label in results.fit.terms.names
    return np.append(weights[0], value), label if is_one_name else f"({label})"
