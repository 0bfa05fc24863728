"""A power of S = I - K_gg times some vectors, where K_gg is known only as an operator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_crse._inference.variances.numerics.powers import SATURATED, matrix_power
from sklearn_crse._utils.arrays import Array, transpose

Operator = Callable[[Array], Array]

_DIRECT_ROWS = 32  # up to this size, a cluster's own matrix is quicker than an iteration
_MAX_STEPS = 500
_TOLERANCE = 1e-11
_NO_WEIGHT = 1e-10  # a component this small of a unit vector is rounding


class Powered(NamedTuple):
    """The result for a stack of clusters."""

    vectors: Array  # (clusters, size, c) the Moore-Penrose power of S times the target
    null: Array  # (clusters, size, c) the part of the target that S takes to zero
    smallest: float  # the least other eigenvalue that matters; 0 if the iteration failed


def operator_power(operator: Operator, target: Array, exponent: float) -> Powered:
    """S^exponent times a (clusters, size, c) target."""
    n_clusters, size, c = target.shape
    if size > max(_DIRECT_ROWS, 4 * c):
        return _by_lanczos(operator, target, exponent)
    hat = operator(np.tile(np.eye(size), (n_clusters, 1, 1)))
    vectors, null = np.empty_like(target), np.zeros_like(target)
    large = (hat**2).sum(axis=(1, 2)) > 0.25
    if not large.all():
        vectors[~large] = matrix_power(hat[~large], exponent) @ target[~large]
    leverages, directions = np.linalg.eigh(hat[large])
    gaps, parts = 1 - leverages[:, :, None], transpose(directions) @ target[large]
    vectors[large] = directions @ (_power(gaps, exponent) * parts)
    null[large] = directions @ ((gaps <= SATURATED) * parts)
    return Powered(vectors, null, gaps[gaps > SATURATED].min(initial=0.5))


def _power(values: Array, exponent: float) -> Array:
    return np.where(values > SATURATED, values, np.inf) ** exponent


def _by_lanczos(operator: Operator, target: Array, exponent: float) -> Powered:
    """One run of Lanczos's iteration for each cluster and column, all in step.

    S has a few eigenvalues far from one and many near it, so few steps reach full accuracy. With
    the basis Q of the Krylov space and T = Q'S Q, the result is Q T^exponent Q' target.
    """
    n_clusters, size, c = target.shape
    current = np.ascontiguousarray(transpose(target))
    lengths = norms = np.linalg.norm(current, axis=2)
    basis, diagonal, beside = np.empty((n_clusters, c, 8, size)), [], []
    last, check = min(size, _MAX_STEPS), 4
    for step in range(1, last + 1):
        if step > basis.shape[2]:
            basis = np.concatenate([basis, np.empty_like(basis)], axis=2)
        known = basis[:, :, :step]
        known[:, :, -1] = current / np.where(norms > 0, norms, np.inf)[:, :, None]
        current = -transpose(operator(np.ascontiguousarray(transpose(known[:, :, -1]))))
        current, overlap = np.ascontiguousarray(current), np.zeros((n_clusters, c))
        for part in (known[:, :, -2:], known):  # the recurrence, and then full orthogonality
            found = part @ current[..., None]
            current -= (transpose(found) @ part)[:, :, 0]
            overlap += found[:, :, -1, 0]
        norms = np.linalg.norm(current, axis=2)
        norms[norms < 1e-2 * _TOLERANCE] = 0.0
        diagonal.append(1 + overlap)
        beside.append(norms)
        if step not in (check, last):
            continue
        values, vectors = _ritz(diagonal, beside)
        starts, ends = vectors[:, :, 0], norms[:, :, None] * vectors[:, :, -1]
        is_null = values <= SATURATED
        misfit = np.abs((starts * ends * _power(values, -1.0)).sum(axis=2))
        misfit += np.abs(starts * ends * is_null).sum(axis=2)
        if has_converged := misfit.max() < _TOLERANCE or step == size:
            break
        check += 1 + step // 4

    def combine(function: Array) -> Array:
        coefficients = vectors @ (lengths[:, :, None] * function * starts)[..., None]
        return transpose((transpose(coefficients) @ known)[:, :, 0])

    smallest = values[~is_null & (np.abs(starts) > _NO_WEIGHT)].min(initial=0.5)
    return Powered(combine(_power(values, exponent)), combine(is_null), smallest * has_converged)


def _ritz(diagonal: list[Array], beside: list[Array]) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of each tridiagonal T."""
    steps = np.arange(len(diagonal))
    lower = np.zeros((*diagonal[0].shape, len(steps), len(steps)))
    lower[:, :, steps, steps] = np.stack(diagonal, axis=2)
    lower[:, :, steps[1:], steps[:-1]] = np.stack(beside, axis=2)[:, :, :-1]
    return np.linalg.eigh(lower)
