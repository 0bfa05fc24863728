"""How far rounding may have moved an estimate that rests on rows of little weight."""

import numpy as np

from sklearn_crse._regression.absorb import Absorber
from sklearn_crse._regression.least_squares import Solution
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array

_LIGHT = 1e-3  # a standard error, over that of a contrast whose rows have typical residuals
_HARMFUL = 1e-4  # an error, over the standard error
_EPSILON = 1e-16


def find_swamped(
    solution: Solution, absorber: Absorber | None, contrasts: Array, variances: Array
) -> Array:
    """Whether rounding in the heavy rows shows in each of (p, c) unit contrasts in the basis.

    The columns that make up such a contrast cancel in the heavy rows, but only to rounding. What is
    left meets those rows' residuals, which are large beside its own.
    """
    ones = solution.basis[0, :, -1]
    typical = solution.residual_norm / tall.sum_of_squares(ones) ** 0.5
    is_light = variances < (_LIGHT * typical) ** 2
    if not np.count_nonzero(is_light):
        return is_light
    errors = (
        _EPSILON
        * solution.residual_norm
        * (solution.spreads @ np.abs(solution.loadings @ contrasts))
    )
    if absorber is not None and len(absorber.effects) > 1:
        left = _left_by_sweeping(absorber, ones)[:, None] * solution.basis[0, :, :-2]
        errors[is_light] += typical * np.linalg.norm(left @ contrasts[:, is_light], axis=0)
    return is_light & ~(errors <= _HARMFUL * np.sqrt(variances))


def _left_by_sweeping(absorber: Absorber, ones: Array) -> Array:
    """The error in each row's residual, from two trial columns that differ only by some effects."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(len(ones))
    effects = sum(rng.standard_normal(e.n_levels)[e.codes] for e in absorber.effects)
    columns = np.zeros((len(absorber.matrices), len(ones), 2))
    columns[0] = ones[:, None] * np.column_stack([noise, noise + effects])
    absorber.sweep(columns, columns)
    return columns[0, :, 0] - columns[0, :, 1]
