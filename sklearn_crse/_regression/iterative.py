"""Solve with the effects' Schur complement by conjugate gradients, without forming it.

There are three reasons to: it is too large to factorise, iterating to rounding is cheaper, or the
solution is one of a series that need only be close.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_crse._regression.banded import Band
from sklearn_crse._regression.effect_columns import to_dense
from sklearn_crse._regression.schur import Complement
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, squared_norms
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import ConvergenceWarning

_MAX_DIRECT_ENTRIES = 5 * 10**7
_MAX_ITERATIONS = 10_000
_PATIENCE = 1_000  # the iterations after which a band is looked for
FEWEST_ITERATIONS = 25  # for each column; if a factorisation costs less, iterating is not tried
_TOLERANCE, _ROUNDING = 1e-12, 1e-14  # of what is left to solve, over the column's norm
_LOOSE = 1e-6  # the same, over what there was to solve
# Costs in floating-point operations of a dense product, as measured on one core.
_PER_ENTRY, _PER_ITERATION, _PER_BLOCK_VALUE = 40, 2e6, 1000


def affordable_iterations(complement: Complement) -> float:
    """How many iterations cost as much as a factorisation; infinite if that is past the limits."""
    sizes = complement.sizes.astype(float)
    if sizes.max() > limits.MAX_COLUMNS or sizes @ sizes > _MAX_DIRECT_ENTRIES:
        return np.inf
    direct = (2 / 3 * sizes**3 + _PER_BLOCK_VALUE * sizes**2).sum()
    return direct / (_PER_ENTRY * complement.n_entries + _PER_ITERATION)


class LargeSolver:
    """For a complement that is too large to factorise."""

    def __init__(self, complement: Complement) -> None:
        self._complement = complement

    @cached_property
    def _band(self) -> Band | None:
        return Band.of(self._complement)

    def solve(self, right: Array, norms: Array, columns: Any = None) -> Array:
        """By conjugate gradients, unless they are slow and the levels form a chain.

        A chain is solved on the rows, so it needs the ``columns`` whose sums are ``right``.
        """
        complement, tolerances = self._complement, _TOLERANCE * norms
        rest, has_converged = _iterate(complement, right, tolerances, _PATIENCE)
        if has_converged:
            return rest
        if columns is None or self._band is None:
            found = [
                _iterate(complement, right[:, [j]], tolerances[[j]], _MAX_ITERATIONS, rest)
                for j in range(len(norms))
            ]
        else:
            found = [self._band.solve(to_dense(columns[:, [j]])[:, 0]) for j in range(len(norms))]
        solutions, endings = zip(*found, strict=True)
        if not all(endings):
            warn(
                "The solver for the fixed effects did not converge, so every result may be "
                "inaccurate. Too few rows, or rows of too little weight, link the effects' levels: "
                "keep a well-connected subset, or use coarser levels.",
                ConvergenceWarning,
            )
        return np.column_stack(solutions)


def solve_to_rounding(
    complement: Complement, right: Array, norms: Array, most: float
) -> Array | None:
    """The solutions, or None if some column needs more than ``most`` iterations."""
    rest, has_converged = _iterate(complement, right, _ROUNDING * norms, int(most))
    return rest if has_converged else None


@dataclass
class Series:
    """Regressions that differ only in their weights, each of which starts from the last.

    Their solutions need only be close. So they iterate for as long as that is the cheaper way.
    """

    is_exact: bool = False  # whether they have given up iterating
    has_iterated: bool = False
    is_loose: bool = False  # whether no term is near to collinear, so that few digits will do
    affordable: float | None = None  # the first one's ``affordable_iterations``
    by_rows: bool = False  # and whether its complement ``suits_rows``
    _last: Array | None = None  # the latest solutions, as coefficients of the unscaled columns

    def solve(
        self, complement: Complement, right: Array, norms: Array, most: float, scales: Array
    ) -> Array | None:
        """As ``solve_to_rounding``. The effects' columns are their variables times ``scales``."""
        near, scales = None, scales[:, None]
        if self._last is not None and len(self._last) == len(right):
            near = np.divide(self._last, scales, np.zeros(self._last.shape), where=scales > 0)
        tolerances = _TOLERANCE * norms + self.is_loose * _LOOSE * np.sqrt(squared_norms(right))
        most = int(min(most, _MAX_ITERATIONS))
        rest, has_converged = _iterate(complement, right, tolerances, most, near)
        self._last, self.has_iterated, self.is_exact = rest * scales, True, not has_converged
        return rest if has_converged else None


def _iterate(
    complement: Complement, right: Array, tolerances: Array, most: int, near: Array | None = None
) -> tuple[Array, bool]:
    """The solutions, and whether all converged. It stops at one that fails in ``most`` iterations.

    Each solution starts from the best combination of the vectors ``near``.
    """
    # A level that the first effect spans has a zero diagonal, and nothing to solve for.
    scales = 1 / np.where(complement.diagonal > 1e-10, complement.diagonal, 1.0)
    shape = (complement.width,) * 2
    schur = LinearOperator(shape, matvec=complement.times, dtype=np.float64)
    jacobi = LinearOperator(shape, matvec=scales.__mul__, dtype=np.float64)
    solution = np.zeros_like(right) if near is None else _best_within(complement, right, near)
    # SciPy asks for a definite matrix. This one is singular, but `right` lies in its range,
    # where conjugate gradients converge, and its null space does not change the residuals.
    for j, tolerance in enumerate(tolerances):
        solution[:, j], status = cg(
            schur, right[:, j], solution[:, j], rtol=0, atol=tolerance, maxiter=most, M=jacobi
        )
        if status:
            return solution, False
    return solution, True


def _best_within(complement: Complement, right: Array, near: Array) -> Array:
    near = np.linalg.qr(near)[0]
    values, vectors = np.linalg.eigh(near.T @ complement.times(near))
    near = near @ (vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8]))
    return near @ (near.T @ right)
