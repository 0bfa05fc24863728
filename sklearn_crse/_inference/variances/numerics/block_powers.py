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
    unreached: Array | None = None  # the part of the target that is left out, unless it is `null`


class Krylov(NamedTuple):
    """For each of c vectors in each cluster, a space in which S is as good as T = Q'S Q."""

    basis: Array  # (c, clusters, steps, size) Q', whose first row is the vector at unit length
    lengths: Array  # (c, clusters) of the vectors
    values: Array  # (c, clusters, steps) T's eigenvalues, which rise
    vectors: Array  # (c, clusters, steps, steps) its eigenvectors
    has_converged: bool

    @property
    def smallest(self) -> float:
        """As in ``Powered``."""
        matters = ~(self.values <= routes.SATURATED) & (np.abs(self.vectors[:, :, 0]) > _NO_WEIGHT)
        return float(self.values[matters].min(initial=0.5) * self.has_converged)

    def times(self, function: Array) -> Array:
        """(clusters, size, c) a function of S times the vectors, given it at T's eigenvalues."""
        weights = self.lengths[:, :, None] * function * self.vectors[:, :, 0]
        coefficients = self.vectors @ weights[..., None]
        return (transpose(coefficients) @ self.basis)[:, :, 0].transpose(1, 2, 0)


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
    """The same from each column's Krylov space: Q T^exponent Q' target."""
    space = krylov_spaces(operator, target)
    is_null = space.values <= routes.SATURATED
    null = space.times(is_null) if is_null.any() else None
    return Powered(space.times(_power(space.values, exponent)), null, space.smallest)


def krylov_spaces(operator: Operator, target: Array) -> Krylov:
    """One run of Lanczos's iteration for each cluster and column of a target, all in step.

    S has a few eigenvalues far from one and many near it, so few steps reach full accuracy.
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
    return Krylov(known, lengths, values, vectors, has_converged)


def _norms(vectors: Array) -> Array:
    return np.sqrt((vectors[..., None, :] @ vectors[..., None])[..., 0, 0])


def _ritz(diagonal: list[Array], beside: list[Array]) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of each tridiagonal T."""
    steps = np.arange(len(diagonal))
    lower = np.zeros((*diagonal[0].shape, len(steps), len(steps)))
    lower[:, :, steps, steps] = np.stack(diagonal, axis=2)
    lower[:, :, steps[1:], steps[:-1]] = np.stack(beside, axis=2)[:, :, :-1]
    return np.linalg.eigh(lower)
