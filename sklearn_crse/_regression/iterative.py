"""Solve with the effects' Schur complement by conjugate gradients, without forming it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_crse._regression.schur import Complement
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array

_MAX_DIRECT_ENTRIES = 5 * 10**7
# Costs in floating-point operations of a dense product, as measured on one core.
_PER_ENTRY, _PER_ITERATION, _PER_BLOCK_VALUE = 40, 2e6, 1000


@dataclass
class Series:
    """What one of a series of regressions, which differ only in their weights, leaves the next.

    Their solutions need only be close. So they iterate for as long as that is the cheaper way.
    """

    is_exact: bool = False  # whether they have given up iterating
    has_iterated: bool = False
    is_loose: bool = False  # whether no term is near to collinear, so that few digits will do
    affordable: float | None = None  # see ``affordable_iterations``
    last: Array | None = None  # the latest solutions, as coefficients of the unscaled columns


def affordable_iterations(complement: Complement) -> float:
    """How many iterations cost as much as a factorisation; infinite if that is past the limits."""
    sizes = complement.sizes.astype(float)
    if sizes.max() > limits.MAX_COLUMNS or sizes @ sizes > _MAX_DIRECT_ENTRIES:
        return np.inf
    direct = (2 / 3 * sizes**3 + _PER_BLOCK_VALUE * sizes**2).sum()
    entries = complement.gram.size + 2 * complement.cross.size
    return direct / (_PER_ENTRY * entries + _PER_ITERATION)


def iterate(
    complement: Complement, right: Array, tolerances: Array, most: int, near: Array | None = None
) -> tuple[Array, bool]:
    """The solutions after at most ``most`` iterations each, and whether all converged.

    Each solution starts from the best combination of the vectors ``near``.
    """
    # A level that the first effect spans has a zero diagonal, and nothing to solve for.
    scales = 1 / np.where(complement.diagonal > 1e-10, complement.diagonal, 1.0)
    shape = (complement.width,) * 2
    schur = LinearOperator(shape, matvec=complement.times, dtype=np.float64)
    jacobi = LinearOperator(shape, matvec=scales.__mul__, dtype=np.float64)
    solution = np.zeros_like(right) if near is None else _best_within(complement, right, near)
    failed = 0
    # SciPy asks for a definite matrix. This one is singular, but `right` lies in its range,
    # where conjugate gradients converge, and its null space does not change the residuals.
    for j, tolerance in enumerate(tolerances):
        solution[:, j], status = cg(
            schur, right[:, j], solution[:, j], rtol=0, atol=tolerance, maxiter=most, M=jacobi
        )
        failed += status != 0
    return solution, not failed


def _best_within(complement: Complement, right: Array, near: Array) -> Array:
    near = np.linalg.qr(near)[0]
    values, vectors = np.linalg.eigh(near.T @ complement.times(near))
    near = near @ (vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8]))
    return near @ (near.T @ right)
