"""The table of mean marginal effects, for every model and link."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inference.mean_effects import Averages
from sklearn_crse._inputs import options
from sklearn_crse._inputs.formula.changes import Change
from sklearn_crse._inputs.options import near
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._inputs.schema.new_rows import NewRows
from sklearn_crse._models.links import IDENTITY
from sklearn_crse._results import tables
from sklearn_crse._results.base import Results
from sklearn_crse._utils.arrays import Array, chunks, fill_nan
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import CollinearityWarning


def marginal_effects(
    results: Results, rows: NewRows, variables: Any, name: Any, dof: Any, alpha: Any
) -> pd.DataFrame:
    """See ``marginal_effects``. The delta method takes each effect's gradient as a contrast."""
    results.require("", "marginal_effects")
    fit, averages, found = results.fit, _averages(results, rows), {}
    positions = {term: j for j, term in enumerate(fit.terms.names)}

    def by_position(columns: Mapping[str, Array] | None) -> dict[int, Array]:
        # A reference level has no term.
        return {positions[k]: v for k, v in (columns or {}).items() if k in positions}

    for variable, change in changes(rows, variables, fit.binary):
        high, low = by_position(change.high), by_position(change.low)
        if change.low is None:
            effect = averages.derivative(high, _of_offset(rows.features, variable))
        else:
            replaced = np.isin(fit.terms.names, rows.terms_of(variable))
            effect = averages.step(replaced, high, low, np.zeros(2))
        found[change.label] = *effect, averages.direction(high, low)
    effects, gradients, directions = map(np.array, zip(*found.values(), strict=True))
    index = pd.Index(list(found), name="term")
    present = fit.is_identified(gradients) & fit.is_finite(directions)
    if not present.all():
        cause = ", or that has no finite estimate" * bool(fit.n_separated)
        warn(
            f"The marginal effect of {listing(index[~present])} depends on a term that fit dropped "
            f"as collinear{cause}, so it is NaN.",
            CollinearityWarning,
        )
    gaps = (gradients @ fit.solution.estimates - effects)[present] * (results.link is not IDENTITY)
    result = tables.test_some(results, gradients[present], present, index, name, dof, alpha, gaps)
    ends = ["estimate", "ci_low", "ci_high"]
    result[ends] = result[ends].to_numpy() - fill_nan(gaps, present)[:, None]
    return result


def _averages(results: Results, rows: NewRows) -> Averages:
    weights, features, link = averaging_weights(rows), rows.features, results.link
    n_rows, width = features.n_rows, features.schema.width
    to_terms = results.fit.terms.matrix(width)[:-1]

    def totals(factors: Array) -> Array:
        blocks = chunks(n_rows, 2**17 // width)
        return sum(factors[b] @ features.take(b)[:, :-1] for b in blocks) @ to_terms

    return Averages(
        link.mean,
        link.slope,
        link.curvature,
        results.fit.solution.estimates,
        # A linear model's effects do not depend on eta, nor so on the levels of its effects.
        np.zeros(n_rows) if link is IDENTITY else results.predictor.values(features),
        np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum(),
        lambda coefficients: features.dot(to_terms @ coefficients),
        totals,
    )


def _of_offset(features: Features, variable: str) -> Any:
    """The derivative of the offset, which is not zero if a formula also reads the exposure."""
    schema = features.schema
    own = [c for c in schema.roles.get("exposure", []) if schema.names[c] == variable]
    return 1 / features.values(own[0]) if own else 0.0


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
