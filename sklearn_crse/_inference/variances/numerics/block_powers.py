"""A power of S = I - K_gg times some vectors, for a sparse hat matrix K."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_crse._inference.variances import routes
from sklearn_crse._inference.variances.numerics.powers import matrix_power
from sklearn_crse._utils import tiny
from sklearn_crse._utils.arrays import Array, multiply, transpose

Operator = Callable[[Array], Array]  # of (c, clusters, size) vectors

_MAX_STEPS = 500
_TOLERANCE = 1e-11
_NO_WEIGHT = 1e-10  # a component this small of a unit vector is rounding


class Powered(NamedTuple):
    """The result for a stack of clusters."""

    vectors: Array  # (clusters, size, c) the Moore-Penrose power of S times the target
    null: Array | None  # the same shape: the part of the target that S takes to zero, if any
    smallest: float  # the least other eigenvalue that matters; 0 if the iteration failed


def explicit_power(blocks: Array, target: Array, exponent: float) -> Powered:
    """S^exponent times a (clusters, size, c) target, for blocks that are small enough to hold."""
    large = np.einsum("gij,gij->g", blocks, blocks) > 0.25
    if not large.any():
        return Powered(tiny.times(matrix_power(blocks, exponent), target), None, 0.5)
    vectors, null = np.empty_like(target), np.zeros_like(target)
    if not large.all():
        powers = matrix_power(tiny.packed(blocks[~large]), exponent)
        vectors[~large] = tiny.times(powers, target[~large])
    leverages, directions = np.linalg.eigh(blocks[large])
    gaps, parts = 1 - leverages[:, :, None], transpose(directions) @ target[large]
    vectors[large] = directions @ (_power(gaps, exponent) * parts)
    null[large] = directions @ ((gaps <= routes.SATURATED) * parts)
    return Powered(vectors, null, gaps[~(gaps <= routes.SATURATED)].min(initial=0.5))


def _power(values: Array, exponent: float) -> Array:
    return np.where(values > routes.SATURATED, values, np.inf) ** exponent


def lanczos_power(operator: Operator, target: Array, exponent: float) -> Powered:
    """The same by one run of Lanczos's iteration for each cluster and column, all in step.

    S has a few eigenvalues far from one and many near it, so few steps reach full accuracy. With
    the basis Q of the Krylov space and T = Q'S Q, the result is Q T^exponent Q' target.
    """
    current = np.ascontiguousarray(target.transpose(2, 0, 1))
    lengths = norms = _norms(current)
    basis, diagonal, beside = np.empty((8, *current.shape)), [], []
    size, check = target.shape[1], 8
    # The residual of the solve S x = target, by the recurrence of T's Cholesky factor.
    residuals, pivots = np.ones_like(norms), np.full_like(norms, np.inf)
    for step in range(1, (last := min(size, _MAX_STEPS)) + 1):
        if step > len(basis):
            basis = np.concatenate([basis, np.empty_like(basis)])
        np.multiply(current, 1 / np.where(norms > 0, norms, np.inf)[..., None], basis[step - 1])
        known = basis[:step].transpose(1, 2, 0, 3)
        current, overlap = operator(basis[step - 1]), np.zeros_like(norms)
        for part in (known[:, :, -2:], known):  # the recurrence, and then full orthogonality
            found = part @ current[..., None]
            current -= multiply(transpose(found), part)[:, :, 0]
            overlap += found[:, :, -1, 0]
        pivots = np.maximum(1 - overlap - norms**2 / pivots, 1e-30)
        norms = _norms(current)
        norms[norms < 1e-2 * _TOLERANCE] = 0.0
        residuals = np.minimum(residuals * norms / pivots, 1e30)
        diagonal.append(1 - overlap)
        beside.append(-norms)
        if step not in (check, last) and residuals.max() > _TOLERANCE:
            continue
        values, vectors = _ritz(diagonal, beside)
        starts, ends = vectors[:, :, 0], norms[:, :, None] * vectors[:, :, -1]
        is_null = values <= routes.SATURATED
        misfit = np.abs((starts * ends * _power(values, -1.0)).sum(axis=2))
        misfit += np.abs(starts * ends * is_null).sum(axis=2)
        if has_converged := misfit.max() < _TOLERANCE or step == size:
            break
        check = step + 1 + step // 4

    def combine(function: Array) -> Array:
        coefficients = vectors @ (lengths[:, :, None] * function * starts)[..., None]
        return (transpose(coefficients) @ known)[:, :, 0].transpose(1, 2, 0)

    smallest = values[~is_null & (np.abs(starts) > _NO_WEIGHT)].min(initial=0.5)
    null = combine(is_null) if is_null.any() else None
    return Powered(combine(_power(values, exponent)), null, smallest * has_converged)


def _norms(vectors: Array) -> Array:
    return np.sqrt((vectors[..., None, :] @ vectors[..., None])[..., 0, 0])


def _ritz(diagonal: list[Array], beside: list[Array]) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of each tridiagonal T."""
    steps = np.arange(len(diagonal))
    lower = np.zeros((*diagonal[0].shape, len(steps), len(steps)))
    lower[:, :, steps, steps] = np.stack(diagonal, axis=2)
    lower[:, :, steps[1:], steps[:-1]] = np.stack(beside, axis=2)[:, :, :-1]
    return np.linalg.eigh(lower)
