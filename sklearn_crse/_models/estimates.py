"""The estimates of the absorbed effects, and the measures of fit."""

from dataclasses import dataclass

import numpy as np

from sklearn_crse._models.base import Fit
from sklearn_crse._utils.arrays import Array


@dataclass(frozen=True)
class EffectEstimates:
    """A fitted value is ``[1, variables] @ coefficients`` plus a row of each table."""

    coefficients: Array  # (width - 1,)
    tables: list[Array]  # for each of schema.effects: (levels, 1) intercepts, or with slopes


def estimate_effects(fit: Fit) -> EffectEstimates:
    """Gather the estimates, with each effect centred at a weighted mean of zero."""
    schema, shift = fit.summary.schema, fit.summary.shift
    coefficients = (fit.terms.matrix(schema.width) @ fit.solution.estimates)[:-1]
    if not fit.effects:
        return EffectEstimates(coefficients, [])
    coefficients[0] = shift[-1] - shift[:-1] @ coefficients
    by_factor = _by_factor(fit)
    ones = fit.rows[0, :, 0]
    tables = {}
    for columns in fit.effects.columns:
        entries = [e for e in schema.effects if e.factor == schema.factors[columns.factor]]
        estimates = by_factor[columns.factor]
        # The weighted total of the constant and of each shifted slope column, by level.
        sums = [np.bincount(columns.codes, ones * fit.rows[0, :, v]) for v in columns.variables]
        totals = np.column_stack(sums) / fit.clusters.n_obs
        means = totals.sum(axis=0)
        owner = next((entry for entry in entries if entry.slope is None), entries[0])
        for entry in entries:
            # The owner takes each level's value at the mean of the slope columns.
            intercepts = estimates @ means * (entry is owner)
            mean, slopes, centre = intercepts @ totals[:, 0], [], 0.0
            if entry.slope is not None:
                variable = schema.spans[entry.slope].start
                j = columns.variables.index(variable)
                slopes, centre = [estimates[:, j]], estimates[:, j] * (means[j] + shift[variable])
                mean += estimates[:, j] @ (totals[:, j] - means[j] * totals[:, 0])
            tables[entry] = np.column_stack([intercepts - centre - mean, *slopes])
            coefficients[0] += mean
    return EffectEstimates(coefficients, [tables[entry] for entry in schema.effects])


def _by_factor(fit: Fit) -> list[Array]:
    """Each factor's (levels, variables) coefficients; zeros for one that another spans."""
    absorber, to_terms = fit.effects.absorber, fit.terms.matrix(fit.summary.schema.width)
    assert absorber is not None
    absorbed = fit.solution.absorbed
    if absorbed is None or fit.solution is not fit.least_squares:
        # What is left of y after the terms and the residuals lies in the span of the effects.
        left = fit.rows[:, :, -1] - fit.rows @ (to_terms @ fit.solution.estimates)
        left = (left - fit.solution.basis[:, :, -2])[:, :, None]
        absorbed = absorber.sweep(left, left)[:, 0]
    estimates = [np.zeros(effect.transform.shape[:2]) for effect in fit.effects.columns]
    start = 0
    for effect in absorber.effects:
        part = absorbed[start : start + effect.width].reshape(effect.n_levels, -1)
        estimates[effect.factor] = np.einsum("lij,lj->li", effect.transform, part)
        start += effect.width
    return estimates


def r_squared(fit: Fit, *, within: bool = False) -> float:
    """The weighted share of variation explained; NaN if there is none to explain."""
    ones, y = fit.rows[0, :, 0], fit.rows[0, :, -1]
    if within and fit.effects.absorber:
        swept = np.empty((len(fit.rows), len(y), 1))
        fit.effects.absorber.sweep(fit.rows[:, :, -1:], swept)
        y = swept[0, :, 0]
    elif within:
        return np.nan
    elif has_constant(fit) or _spans_constant(fit):
        y = y - ones * (ones @ y) / fit.clusters.n_obs
    else:
        y = y + ones * fit.summary.shift[-1]
    unexplained, total = np.linalg.norm(fit.solution.residuals), np.linalg.norm(y)
    return float(1 - (unexplained / total) ** 2) if total > fit.least_squares.noise else np.nan


def has_constant(fit: Fit) -> bool:
    """Whether an intercept, the effects or a full set of dummies supplies a constant."""
    given = fit.model.fit_intercept or fit.terms.complement is not None
    return given or bool(fit.effects)


def _spans_constant(fit: Fit) -> bool:
    """Whether the user's own columns add up to a constant, to single precision."""
    basis = fit.least_squares.basis[0]
    regressors, ones = basis[:, :-2], basis[:, -1]
    return bool(
        np.linalg.norm(ones - regressors @ (ones @ regressors)) < 1e-6 * fit.clusters.n_obs**0.5
    )
