"""Quantities that are derived from the coefficients: ratios, and mean marginal effects."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inference.tests.fieller import fieller_interval
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inputs import options
from sklearn_crse._inputs.formula.changes import Change
from sklearn_crse._inputs.hypotheses.contrasts import describe
from sklearn_crse._inputs.options import near
from sklearn_crse._inputs.schema.new_rows import NewRows
from sklearn_crse._results import tables
from sklearn_crse._results.base import Results
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import CollinearityWarning, UnboundedIntervalWarning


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


def marginal_effects(
    results: Results, rows: NewRows, variables: Any, name: Any, dof: Any, alpha: Any
) -> pd.DataFrame:
    """See ``marginal_effects``."""
    weights = averaging_weights(rows)
    positions = {term: j for j, term in enumerate(results.fit.terms.names)}

    def means(columns: Mapping[str, Array] | None) -> Array:
        row = np.zeros(len(positions))
        for term, values in (columns or {}).items():
            if term in positions:  # a reference level has no term
                row[positions[term]] = np.average(values, weights=weights)
        return row

    contrasts = {
        each.label: means(each.high) - means(each.low) for _, each in changes(rows, variables)
    }
    matrix, index = np.array(list(contrasts.values())), pd.Index(list(contrasts), name="term")
    identified = results.fit.solution.identifies(matrix)
    if not identified.all():
        warn(
            f"The marginal effect of {listing(index[~identified])} depends on a term that fit "
            "dropped as collinear, so it is NaN.",
            CollinearityWarning,
        )
    return tables.test_some(results, matrix[identified], identified, index, name, dof, alpha)


def averaging_weights(rows: NewRows) -> Array | None:
    """The weights of a mean over some rows, checked."""
    if not rows.complete.any():
        raise ValueError("Every row of X lacks a value, so there is nothing to average over.")
    rows.companions.check_weights()
    weights = rows.companions.weights
    if weights is not None and not weights.any():
        raise ValueError("sample_weight is zero in every row. At least one must be positive.")
    return weights


def changes(
    rows: NewRows, variables: Any, binary: Collection[str] = ()
) -> Iterator[tuple[str, Change]]:
    """Each of the chosen variables, with each of its derivatives or steps that moves some term."""
    count = 0
    for variable in _read_variables(rows, variables):
        found = [change for change in rows.changes(variable, binary) if _moves(change)]
        if variables is not None and not found:
            raise ValueError(
                f"No term changes smoothly with {variable!r} at the rows of X, so it has no "
                "marginal effect. Test the terms of its steps with t_test."
            )
        count += len(found)
        yield from ((variable, change) for change in found)
    if not count:
        raise ValueError("The model has no variable with a marginal effect.")


def _moves(change: Change) -> bool:
    high, low = change.high, change.low or {}
    return any(np.any(high.get(term, 0.0) != low.get(term, 0.0)) for term in {*high, *low})


def _read_variables(rows: NewRows, variables: Any) -> list[str]:
    in_terms, absorbed = rows.variables()
    known = [name for name in in_terms if name not in absorbed]
    chosen = known if variables is None else options.as_list(variables)
    for name in chosen:
        if name in absorbed:
            raise ValueError(
                f"{name!r} is in the absorbed effects, whose estimates have no standard errors. "
                "Enter it as dummies instead, with C() or the category dtype."
            )
        if name not in known:
            raise ValueError(
                f"variables has {name!r}, which is not a column that the regressors use."
                f"{near(str(name), known)} They use {listing(known, 40)}."
            )
    return chosen
