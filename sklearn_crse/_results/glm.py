"""The results of a model with a link function, on the scale of its mean."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inputs.data.outcomes import read_offset
from sklearn_crse._inputs.formula.changes import Change
from sklearn_crse._inputs.hypotheses.contrasts import describe, read_hypothesis
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._inputs.schema.new_rows import NewRows, row_labels
from sklearn_crse._models.glm import GLMFit
from sklearn_crse._results import derived, tables
from sklearn_crse._results.base import Results
from sklearn_crse._results.prediction import Predictor
from sklearn_crse._utils.arrays import Array, chunks, fill_nan
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import CollinearityWarning


class IndexPredictor(Predictor):
    """The linear predictor, with the log of any exposure."""

    def values(self, features: Features) -> Array:
        """Its value in each row."""
        offset = read_offset(features)
        return super().values(features) + (0.0 if offset is None else offset)


class GLMResults(Results):
    """The results of a generalized linear model."""

    fit: GLMFit

    @cached_property
    def predictor(self) -> Predictor:
        """What gives the linear predictor."""
        fit = self.fit
        return IndexPredictor.of(
            fit.summary.schema,
            fit.estimates,
            fit.factors,
            self.settings.drops_missing,
            fit.optimum.classes is not None,
        )

    def contrasts(self, hypothesis: Any, value: Any) -> tuple[Array, Array, list[str]]:
        """Terms that have no finite estimate may still have a finite difference."""
        weights, values = read_hypothesis(hypothesis, value, self.fit.terms, ~self.fit.collinear)
        labels, finite = describe(weights, self.fit.terms), self.fit.is_finite(weights)
        if not finite.all():
            raise ValueError(
                f"{listing(np.array(labels)[~finite])} has no finite estimate, because of the "
                "separated rows, so it cannot be tested. Leave it out, or merge rare categories."
            )
        return weights, values, labels

    def statistics(self, method: Method) -> dict[str, tuple[str, Any]]:
        """The separated rows, if there are any, and the deviance."""
        count = self.fit.n_separated
        separated = {"n_separated": ("Rows separated", f"{count:,}")} if count else {}
        return separated | {"deviance": ("Deviance", self.fit.optimum.deviance)}


def predict_mean(results: GLMResults, table: Any, name: Any, dof: Any, alpha: Any) -> pd.DataFrame:
    """See ``predict_mean``. The interval is the linear predictor's, through the link."""
    rows, weights, present = tables.mean_contrasts(results, table)
    offset = read_offset(rows.features) if rows.complete.any() else None
    offset = np.zeros(len(weights)) if offset is None else offset[present[rows.complete]]
    result = tables.test_some(
        results, weights, present, row_labels(table), name, dof, alpha, -offset
    )
    ends, family = ["estimate", "ci_low", "ci_high"], results.fit.model.family
    eta = result[ends].to_numpy() + fill_nan(offset, present)[:, None]
    result[ends] = family.mean(eta)
    result["std_error"] *= family.slope(eta[:, 0])
    return result


@dataclass(frozen=True)
class _Averages:
    """Weighted means over some rows, with their gradients in the coefficients."""

    fit: GLMFit
    features: Features
    eta: Array
    shares: Array  # the rows' weights, which add up to one

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.fit.terms.names)}

    @cached_property
    def _to_terms(self) -> Array:
        return self.fit.terms.matrix(self.features.schema.width)[:-1]

    def _own(self, columns: Mapping[str, Array]) -> dict[int, Array]:
        """Some columns by their terms' positions. A reference level has no term."""
        return {self._positions[k]: v for k, v in columns.items() if k in self._positions}

    def _totals(self, factors: Array) -> Array:
        """X' factors, a block of rows at a time."""
        blocks = chunks(len(factors), 2**17 // self.features.schema.width)
        return sum(factors[b] @ self.features.take(b)[:, :-1] for b in blocks) @ self._to_terms

    def direction(self, change: Change) -> Array:
        """The mean change in each term."""
        row = np.zeros(len(self._positions))
        for sign, columns in ((1, change.high), (-1, change.low or {})):
            for j, values in self._own(columns).items():
                row[j] += sign * (self.shares @ values)
        return row

    def derivative(self, columns: Mapping[str, Array], of_offset: Any) -> tuple[float, Array]:
        """The mean of mu'(eta) s, where s is the derivative of eta, given those of the terms."""
        family, own = self.fit.model.family, self._own(columns)
        speed = (
            sum(self.fit.solution.estimates[j] * values for j, values in own.items()) + of_offset
        )
        slopes = self.shares * family.slope(self.eta)
        gradient = self._totals(self.shares * family.curvature(self.eta) * speed)
        for j, values in own.items():
            gradient[j] += slopes @ values
        return float((slopes * speed).sum()), gradient

    def level(self, replaced: list[str], columns: Mapping[str, Array]) -> tuple[float, Array]:
        """The mean of mu, with some terms set to zero or to these values."""
        family, estimates = self.fit.model.family, self.fit.solution.estimates
        is_replaced, own = np.isin(self.fit.terms.names, replaced), self._own(columns)
        eta = self.eta - self.features.dot(self._to_terms @ (estimates * is_replaced))
        eta += sum(estimates[j] * values for j, values in own.items())
        slopes = self.shares * family.slope(eta)
        gradient = self._totals(slopes) * ~is_replaced
        for j, values in own.items():
            gradient[j] = slopes @ values
        return float(self.shares @ family.mean(eta)), gradient


def marginal_effects(
    results: GLMResults, rows: NewRows, variables: Any, name: Any, dof: Any, alpha: Any
) -> pd.DataFrame:
    """See ``marginal_effects``. The delta method takes each effect's gradient as a contrast."""
    results.require("", "marginal_effects")
    fit, weights = results.fit, derived.averaging_weights(rows)
    eta = results.predictor.values(rows.features)
    shares = np.full(len(eta), 1 / len(eta)) if weights is None else weights / weights.sum()
    averages, found = _Averages(fit, rows.features, eta, shares), {}
    for variable, change in derived.changes(rows, variables, fit.optimum.binary):
        if change.low is None:
            effect, gradient = averages.derivative(change.high, _of_offset(rows.features, variable))
        else:
            replaced = rows.terms_of(variable)
            high, low = (averages.level(replaced, side) for side in (change.high, change.low))
            effect, gradient = high[0] - low[0], high[1] - low[1]
        found[change.label] = effect, gradient, averages.direction(change)
    effects, gradients, directions = map(np.array, zip(*found.values(), strict=True))
    index = pd.Index(list(found), name="term")
    present = fit.is_identified(gradients) & fit.is_finite(directions)
    if not present.all():
        warn(
            f"The marginal effect of {listing(index[~present])} depends on a term that fit dropped "
            "as collinear, or that has no finite estimate, so it is NaN.",
            CollinearityWarning,
        )
    gaps = (gradients @ fit.solution.estimates - effects)[present]
    result = tables.test_some(results, gradients[present], present, index, name, dof, alpha, gaps)
    ends = ["estimate", "ci_low", "ci_high"]
    result[ends] = result[ends].to_numpy() - fill_nan(gaps, present)[:, None]
    return result


def _of_offset(features: Features, variable: str) -> Any:
    """The derivative of the offset, which is not zero if a formula also reads the exposure."""
    schema = features.schema
    own = [c for c in schema.roles.get("exposure", []) if schema.names[c] == variable]
    return 1 / features.values(own[0]) if own else 0.0
