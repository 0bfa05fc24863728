"""Least squares on a summary: the rank, the estimates and an orthonormal basis."""

from dataclasses import dataclass

import numpy as np

from sklearn_crse._compress.precision import IS_EXACT, ROUNDING
from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._inputs.schema.roles import Terms
from sklearn_crse._regression.absorb import Absorber
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, invert_upper, squared_norms, upper_factor

# A column is dropped when its residual on the earlier ones is this small beside the terms that
# make it up. Shifted and polynomial columns score above 1e-11, and collinear ones below 1e-13.
# A column that was stored in single precision adds its own rounding to this bound.
_COLLINEAR = 1e-12
_COLLINEAR_ITERATIVE = 1e-7  # the iterative solver leaves more than rounding behind
_CLEAR = 1e-4  # the same ratio, above which a column needs no direct solution to tell
_NEARLY = 1e-6  # the same ratio, for centred columns, at which a kept column is warned of


@dataclass(frozen=True)
class Solution:
    """The fitted regression, with p terms kept."""

    kept: Array  # (terms,) bool
    fragile: Array  # (terms,) bool: kept, but nearly collinear with earlier terms or the effects
    estimates: Array  # (terms,) zero where dropped
    loadings: Array  # (terms, p): term j is the contrast loadings[j] in the basis
    aliases: Array  # (terms, dropped): the combinations of terms that are zero in every row
    basis: Array  # (views, rows, p + 2): orthonormal regressors, residuals, ones
    residual_norm: float
    noise: float  # the part of residual_norm that rounding alone could explain
    spreads: Array  # (terms,) the norm of each shifted column; zero for the intercept
    absorbed: Array | None = None  # the coefficients of the absorber's columns, in least squares

    @property
    def n_terms(self) -> int:
        """p."""
        return self.loadings.shape[1]

    @property
    def residuals(self) -> Array:
        """(rows,) sqrt(w) e."""
        return self.basis[0, :, -2]

    @property
    def is_well_conditioned(self) -> bool:
        """Whether no term is anywhere near collinear."""
        return bool(self.kept.all() and (self.spreads @ np.abs(self.loadings) < 100).all())

    def identifies(self, weights: Array) -> Array:
        """Whether each row of (c, terms) weights is free of which collinear terms were dropped."""
        return ~(np.abs(weights @ self.aliases) > 1).any(axis=1)


def solve(
    rows: Array, shift: Array, grades: Array, terms: Terms, absorber: Absorber | None
) -> Solution:
    """Regress y on the terms. ``rows`` is a summary's, with weights of mean one."""
    width, n_terms = len(shift), len(terms.names)
    select = np.zeros((width, n_terms + 1))
    select[:, :-1], select[-1, -1] = terms.matrix(width), 1.0
    offsets = shift @ select
    has_intercept = n_terms > 0 and terms.columns[0] < 0
    columns = select.copy()  # from a row of the summary to [terms, y]
    if absorber is None:
        swept, removed, is_rough = rows, np.zeros((0, width)), False
        factor = triangular_factor(rows[0])
        norms = np.sqrt(squared_norms(factor))
        if not has_intercept:
            columns[0] += offsets  # with no constant to take it up, the shift must be undone
    else:
        first = int(terms.variables.min(initial=width - 1))
        norms = np.sqrt(squared_norms(rows[0]))
        swept, removed, factor, is_rough = _sweep(absorber, rows, first, norms)
    if not has_intercept or n_terms + 1 < width:
        factor = upper_factor(factor @ columns)
    sizes = np.abs(select)
    spreads = norms @ (sizes if has_intercept else np.abs(columns))
    magnitudes = (norms + np.abs(shift) * norms[0]) @ sizes
    thresholds = (_COLLINEAR + ROUNDING[grades[terms.variables]]) * magnitudes[:-1]
    if is_rough:
        thresholds += _COLLINEAR_ITERATIVE * spreads[:-1]
    elif absorber is not None:
        # Weakly linked effects can have large coefficients, which cancel only to rounding.
        thresholds += 2e-15 * np.sqrt(squared_norms(removed)) @ sizes[:, :-1]
    to_raw = np.eye(n_terms)  # from coefficients of shifted columns to those of raw ones
    if has_intercept:
        to_raw[0] -= offsets[:-1]

    kept, factor, inverse, aliases = _drop_collinear(factor, to_raw, thresholds)
    if aliases.size:
        # A row may stray from a collinearity by far more than the rounding of a typical row.
        aliases /= np.maximum(1e4 * (thresholds @ np.abs(aliases)) / norms[0], 1e-100)
    p = len(inverse)
    fragile = kept.copy()
    fragile[kept] = is_small = np.abs(factor.diagonal()[:p]) < 1e-3 * spreads[:-1][kept]
    if np.count_nonzero(is_small):
        # An inexact column can hide rounding that its digits do not show, as after standardising.
        doubts = _NEARLY * np.sqrt(squared_norms(factor[int(has_intercept) :, :p]))
        doubts += _COLLINEAR_ITERATIVE * spreads[:-1][kept] * (absorber is not None)
        doubts *= ~IS_EXACT[grades[terms.variables[kept]]]
        fragile[kept] &= doubts @ np.abs(inverse) > 1
    slopes = np.zeros(n_terms)
    slopes[kept] = inverse @ factor[:p, p]
    estimates = to_raw @ slopes
    if has_intercept:
        estimates[0] += offsets[-1]
    residual = np.empty(n_terms + 1)
    residual[:-1], residual[-1] = -slopes, 1.0
    to_basis = np.zeros((width, p + 2))
    to_basis[:, :p] = columns.compress(kept, 1) @ inverse
    to_basis[:, p], to_basis[0, p + 1] = columns @ residual, 1.0
    # Our sums err in proportion to the shifted columns, and the data in proportion to the raw.
    arithmetic = 1e-9 if is_rough else 1e-13
    noise = np.abs(residual) @ (arithmetic * spreads + 1e-15 * magnitudes)
    return Solution(
        kept=kept,
        fragile=fragile,
        estimates=estimates,
        loadings=to_raw.compress(kept, 1) @ inverse,
        aliases=aliases,
        basis=tall.times(swept, to_basis),
        residual_norm=abs(float(factor[p, p])) if len(factor) > p else 0.0,
        noise=float(noise),
        spreads=spreads[:-1] * (terms.columns >= 0),
        absorbed=None if absorber is None else removed @ (select @ residual),
    )


def _sweep(
    absorber: Absorber, rows: Array, first: int, norms: Array
) -> tuple[Array, Array, Array, bool]:
    """Take the effects out of the columns from ``first`` on.

    It gives the rows, the effects' coefficients, the triangular factor of those columns, and
    whether they hold more error than rounding.
    """

    def widen(matrix: Array) -> Array:
        return np.hstack([np.zeros((len(matrix), first)), matrix])

    swept, some = np.empty(rows.shape), slice(first, None)
    if (removed := absorber.sweep_cheaply(rows, swept, some)) is not None:
        factor, is_rough = triangular_factor(swept[0, :, some]), absorber.series is not None
        if is_rough or (np.abs(factor.diagonal()) > _CLEAR * norms[some][: len(factor)]).all():
            return swept, widen(removed), widen(factor), is_rough
    removed = absorber.sweep(rows, swept, some)
    factor = triangular_factor(swept[0, :, some])
    return swept, widen(removed), widen(factor), absorber.is_iterative


def _drop_collinear(factor: Array, to_raw: Array, thresholds: Array) -> tuple[Array, ...]:
    """The kept terms, the factor of [kept terms, y], its leading block's inverse, null vectors."""
    n_terms = len(thresholds)
    kept = np.ones(n_terms, bool)
    if len(factor) >= n_terms and (np.abs(factor.diagonal()[:n_terms]) > thresholds).all():
        # Column j of the inverse is (-b, 1) / |residual| for the regression of j on those before.
        inverse = invert_upper(factor[:n_terms, :n_terms])
        if (thresholds @ np.abs(to_raw @ inverse) < 1).all():
            return kept, factor, inverse, np.zeros((n_terms, 0))
    basis, inverse = np.zeros((len(factor), n_terms)), np.zeros((n_terms, n_terms))
    combinations = np.eye(n_terms)
    for j in range(n_terms):
        residual, combination = factor[:, j].copy(), combinations[j]
        for _ in range(2):  # twice, for orthogonality to rounding
            overlap = residual @ basis[:, :j]
            residual -= basis[:, :j] @ overlap
            combination[:j] -= inverse[:j, :j] @ overlap
        norm = np.linalg.norm(residual)
        kept[j] = norm > thresholds @ np.abs(to_raw @ combination)
        if kept[j]:
            basis[:, j], inverse[:, j] = residual / norm, combination / norm
    factor = upper_factor(factor[:, np.append(kept, True)])
    p = kept.sum()
    return kept, factor, invert_upper(factor[:p, :p]), to_raw @ combinations[~kept].T
