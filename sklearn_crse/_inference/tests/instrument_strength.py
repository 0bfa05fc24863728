"""How strongly instruments predict the endogenous terms.

Each function takes the coefficients p of q instruments that are orthonormal and net of the other
columns, measured in some regression on them. V is their covariance.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sklearn_crse._inference.tests.wald import SINGULAR, Constraints, wald_statistic
from sklearn_crse._inference.variances.covariance import Measured
from sklearn_crse._utils.arrays import Array


class Obstacle(Enum):
    """Why a measure of strength cannot be computed, or cannot be trusted."""

    NO_RESIDUALS = auto()
    SINGLE_CLUSTER = auto()
    INDEFINITE = auto()
    SINGULAR = auto()
    PAST_A_LIMIT = auto()


class Strength(NamedTuple):
    """An F statistic, which is infinite if the instruments predict the term exactly."""

    value: float
    obstacle: Obstacle | None = None


def effective_f(measured: Measured) -> Strength:
    """Montiel Olea and Pflueger's (2013) p'Qp / tr(VQ), in which Q is the identity here."""
    if settled := _without_variance(measured):
        return settled
    # A coefficient with no variance, as in an arm where nobody is treated, adds 0 to the trace.
    trace = np.where(measured.faults.vanishing, 0.0, np.square(measured.std_errors)).sum()
    if trace == 0:
        return Strength(np.nan, _obstacle(measured) or Obstacle.SINGULAR)
    return Strength(float(np.square(measured.estimates).sum() / trace), _obstacle(measured))


def conditional_mix(first_stages: Array, number: int) -> Array:
    """The weights of one endogenous term less its two-stage fit on the others.

    ``first_stages`` is (q, m), with the coefficients p for each of the m terms.
    """
    others = np.delete(first_stages, number, axis=1)
    lengths = np.linalg.norm(others, axis=0)
    slopes = np.linalg.lstsq(others / lengths, first_stages[:, number], rcond=None)[0] / lengths
    return np.insert(-slopes, number, 1.0)


def conditional_f(measured: Measured, n_endogenous: int) -> Strength:
    """Sanderson and Windmeijer's (2016) p' V^-1 p / (q - m + 1), for a ``conditional_mix``."""
    if settled := _without_variance(measured):
        return settled
    faults, obstacle = measured.faults, _obstacle(measured)
    if (faults.undefined & ~faults.vanishing).any():
        return Strength(np.nan, obstacle)
    kept = informative_directions(measured)
    constraints = Constraints(
        measured.contrasts @ kept.T, kept @ measured.estimates, np.arange(len(kept))
    )
    wald, reason = wald_statistic(measured.covariance, constraints)
    if reason:
        values = np.linalg.eigvalsh(measured.covariance.matrix(constraints.contrasts))
        is_indefinite = values[0] < -SINGULAR * abs(values[-1])
        cause = Obstacle.INDEFINITE if is_indefinite else Obstacle.SINGULAR
        return Strength(np.nan, obstacle or cause)
    return Strength(wald / max(len(kept) - n_endogenous + 1, 1), obstacle)


def informative_directions(measured: Measured) -> Array:
    """Orthonormal rows that span the coefficients, less any combination that is exactly zero.

    Such a combination has neither an estimate nor a variance, as when an instrument is zero
    wherever the term varies. A test that it is zero says nothing, and would spoil the joint one.
    """
    estimates, (vectors, is_null) = measured.estimates, _null_directions(measured)
    is_zero = np.linalg.norm(estimates @ vectors[:, is_null]) <= 1e-9 * np.linalg.norm(estimates)
    if is_zero and is_null.any() and not (is_null.all() or measured.faults.single.any()):
        return vectors[:, ~is_null].T
    return np.eye(len(estimates))


def is_singular(measured: Measured) -> bool:
    """Whether some combination has no variance, although no single cluster is to blame."""
    return bool(_null_directions(measured)[1].any() and not measured.faults.single.any())


def _null_directions(measured: Measured) -> tuple[Array, Array]:
    """The eigenvectors of V, and whether each has no variance."""
    values, vectors = np.linalg.eigh(measured.covariance.matrix(measured.contrasts))
    return vectors, np.abs(values) <= max(SINGULAR * values[-1], measured.covariance.floor)


def _without_variance(measured: Measured) -> Strength | None:
    """The strength of a first stage that has no residuals."""
    analysis = measured.covariance.analysis
    if analysis.n_obs <= analysis.rank:
        return Strength(np.nan, Obstacle.NO_RESIDUALS)
    return None if analysis.has_residuals else Strength(np.inf)


def _obstacle(measured: Measured) -> Obstacle | None:
    if measured.faults.single.any():
        return Obstacle.SINGLE_CLUSTER
    return Obstacle.INDEFINITE if measured.faults.negative.any() else None
