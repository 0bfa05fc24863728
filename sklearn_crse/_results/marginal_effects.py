"""The table of mean marginal effects, for every model and link."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_crse._inference.mean_effects import Averages, Curve, MeanEffect
from sklearn_crse._inputs.data.outcomes import read_offset
from sklearn_crse._inputs.effects.formula import FormulaVariables
from sklearn_crse._inputs.effects.plain import PlainVariables
from sklearn_crse._inputs.effects.variables import (
    EXPOSURE,
    Change,
    Columns,
    DirectVariables,
    Variables,
    names_in,
    read_changes,
    without_derivative,
)
from sklearn_crse._inputs.schema.new_rows import NewFormulaRows, NewRows
from sklearn_crse._models.links import IDENTITY
from sklearn_crse._results import tables
from sklearn_crse._results.base import Results
from sklearn_crse._results.last_step import warn_if_outside, warn_of_siblings
from sklearn_crse._utils.arrays import Array, chunks, fill_nan
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import CollinearityWarning

_AT_THE_LIMIT = 1e-10  # of the mean slope of the link


class Margins:
    """The rows of X over which a model's effects are averaged.

    Attributes
    ----------
    rows : those rows, read as the fit's own were.
    variables : their columns.
    left_out : the variables that the last table left out for having no derivative.
    """

    def __init__(self, results: Results, table: Any, X: Any, sample_weight: Any) -> None:
        results.require("", "marginal_effects")
        self._results, self.rows = results, _read_rows(results, table, X, sample_weight)
        self._averages, self._offset = (
            _averages(results, self.rows),
            read_offset(self.rows.features),
        )
        self._positions = {term: j for j, term in enumerate(results.fit.terms.names)}
        self.left_out: list[str] = []
        self.variables: DirectVariables = (
            FormulaVariables(self.rows)
            if isinstance(self.rows, NewFormulaRows)
            else PlainVariables(self.rows, results.fit.binary)
        )

    def table(
        self, variables: Variables, asked: Any, method: Any, dof: Any, alpha: Any
    ) -> pd.DataFrame:
        """See ``marginal_effects``. The delta method takes each effect's gradient as a contrast."""
        results, fit, self.left_out = self._results, self._results.fit, []
        changes = read_changes(variables, asked, self.left_out)
        found = {change.label: self._effect(change) for change in changes}
        if not found:
            reason = without_derivative(self.left_out) if self.left_out else ""
            raise ValueError(f"The model has no variable with a marginal effect. {reason}".strip())
        effects, gradients, directions = map(np.array, zip(*found.values(), strict=True))
        index = pd.Index(list(found), name="term")
        present = fit.is_identified(gradients) & fit.is_finite(directions)
        if not present.all():
            cause = ", or that has no finite estimate" * bool(fit.n_separated)
            warn(
                f"The marginal effect of {listing(index[~present])} depends on a term that fit "
                f"dropped as collinear{cause}, so it is NaN.",
                CollinearityWarning,
            )
        if (is_nil := present & ~gradients.any(axis=1)).any():
            raise ValueError(
                f"{listing(index[is_nil])} leaves every term's mean as it was, so the effect is "
                "zero by construction. Choose values that the model tells apart."
            )
        # An effect is its contrast's estimate less a constant, which is zero in a linear model.
        gaps = (gradients @ fit.solution.estimates - effects)[present]
        gaps *= results.link is not IDENTITY
        table = tables.test_some(
            results, gradients[present], present, index, method, dof, alpha, gaps
        )
        ends = ["estimate", "ci_low", "ci_high"]
        table[ends] = table[ends].to_numpy() - fill_nan(gaps, present)[:, None]
        return table

    def warn_if_last_step(self, asked: Any) -> None:
        """Say so if X or its names suggest that the model ends a pipeline."""
        warn_if_outside(self._results.fit, self.rows, "marginal_effects")
        used = list(filter(self.variables.is_used, self.variables.names()))
        warn_of_siblings(used, used if asked is None else names_in(asked))

    def _effect(self, change: Change) -> MeanEffect:
        averages, offset = self._averages, cast(Array, self._offset)
        if change.rows is not None:
            shares = averages.shares * change.rows
            averages = replace(averages, shares=shares / shares.sum())
        high = self._by_position(change.high)
        if change.low is None:
            of_offset = change.high[EXPOSURE] / np.exp(offset) if EXPOSURE in change.high else 0.0
            return averages.derivative(high, of_offset)
        ends = (change.high, change.low)
        if any(EXPOSURE in end and not (end[EXPOSURE] > 0).all() for end in ends):
            raise ValueError(f"{change.label!r} sets the exposure to a value that is not positive.")
        offsets = [np.log(end[EXPOSURE]) - offset if EXPOSURE in end else 0.0 for end in ends]
        replaced = np.isin(list(self._positions), list(change.replaced))
        return averages.step(replaced, high, self._by_position(change.low), offsets)

    def _by_position(self, columns: Columns) -> dict[int, Array]:
        """The columns that are terms. A reference level has none."""
        return {self._positions[k]: v for k, v in columns.items() if k in self._positions}


def _read_rows(results: Results, table: Any, X: Any, sample_weight: Any) -> NewRows:
    """The rows of X. One that fit dropped for its outcome may hold a level that no other has.

    Only then are the rows that lack an outcome left out, as they were in the fit.
    """
    rows = results.predictor.read(table, X=X, sample_weight=sample_weight)
    if not (rows.drops_missing and isinstance(rows, NewFormulaRows) and rows.complete.any()):
        return rows
    try:
        rows.features  # noqa: B018
    except ValueError:
        response = rows.schema.recipe.formula.response
        if response is None or set(response.columns(rows.schema.given)) - set(table):
            raise
        return results.predictor.read(table, X=X, y=None, sample_weight=sample_weight)
    return rows


def _averages(results: Results, rows: NewRows) -> Averages:
    weights, features, link = _averaging_weights(rows), rows.features, results.link
    n_rows, width = features.n_rows, features.schema.width
    to_terms = results.fit.terms.matrix(width)[:-1]

    def totals(factors: Array) -> Array:
        blocks = chunks(n_rows, 2**17 // width)
        return sum(factors[b] @ features.take(b)[:, :-1] for b in blocks) @ to_terms

    # A linear model's effects do not depend on eta, nor so on the levels of its effects.
    eta = np.zeros(n_rows) if link is IDENTITY else results.predictor.values(features)
    least = _AT_THE_LIMIT * link.slope(eta).mean() * bool(results.fit.n_separated)

    def at_the_limit(curve: Curve) -> Curve:
        """A separated row's eta stands for infinity, where nothing moves its mean."""
        return lambda eta: curve(eta) * (link.slope(eta) >= least)

    return Averages(
        link.mean,
        at_the_limit(link.slope),
        at_the_limit(link.curvature),
        results.fit.solution.estimates,
        eta,
        np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum(),
        lambda coefficients: features.dot(to_terms @ coefficients),
        totals,
    )


def _averaging_weights(rows: NewRows) -> Array | None:
    """The weights of a mean over some rows, checked."""
    if not rows.complete.any():
        raise ValueError("Every row of X lacks a value, so there is nothing to average over.")
    rows.companions.check_weights()
    weights = rows.companions.weights
    if weights is not None and not weights.any():
        raise ValueError("sample_weight is zero in every row. At least one must be positive.")
    return weights
