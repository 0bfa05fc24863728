"""Solve for very many effects whose levels form a long chain.

Conjugate gradients crawl along a chain. But its Schur complement has a narrow band, whose Cholesky
factor is cheap. With a slight ridge that factor always exists, and it makes the columns so nearly
orthonormal that least squares on the rows takes only a few iterations.
"""

from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, lsqr

from sklearn_crse._regression.schur import Complement
from sklearn_crse._utils.arrays import Array

_MOST_VALUES = 3 * 10**7  # in the complement, and in its band
_RIDGE = 1e-12
_TOLERANCE = 1e-9  # what rounding leaves of a null direction, over the root of the ridge, is less
_MAX_ITERATIONS = 1000


class Band:
    """R with R'R = S + ridge, once the columns are put in an order that keeps the band narrow."""

    def __init__(self, complement: Complement, order: Array, factor: Array) -> None:
        self._complement, self._order, self._factor = complement, order, factor

    @classmethod
    def of(cls, complement: Complement) -> Self | None:
        """None if the band is too wide."""
        if complement.most_entries > _MOST_VALUES:
            return None
        matrix = sparse.csr_array(complement.matrix())
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        upper = sparse.triu(matrix[order][:, order], format="coo")
        reach = int((upper.col - upper.row).max(initial=0))
        if (reach + 1) * len(order) > _MOST_VALUES:
            return None
        band = np.zeros((reach + 1, len(order)), order="F")
        band[reach + upper.row - upper.col, upper.col] = upper.data
        band[reach] += _RIDGE
        factor, failed = lapack.dpbtrf(band, overwrite_ab=True)
        return None if failed else cls(complement, order, factor)

    def _coefficients(self, vector: Array) -> Array:
        coefficients = np.empty((len(vector), 1))
        coefficients[self._order] = lapack.dtbtrs(self._factor, vector[:, None])[0]
        return coefficients

    def _rows(self, vector: Array) -> Array:
        return self._complement.rows(self._coefficients(vector))

    def _sums(self, rows: Array) -> Array:
        sums = self._complement.sums(rows[:, None])[self._order]
        return lapack.dtbtrs(self._factor, sums, trans="T")[0]

    def solve(self, column: Array) -> tuple[Array, bool]:
        """The other effects' coefficients for one column of rows, and whether they converged."""
        shape = len(column), len(self._order)
        columns = LinearOperator(shape, self._rows, self._sums, dtype=np.float64)
        solution, left = np.zeros(shape[1]), self._complement.swept(column[:, None])[:, 0]
        # The second round starts from the residuals, so its tolerance is relative to them.
        for _ in range(2):
            change, _, n_iter = lsqr(columns, left, 0, _TOLERANCE, 0, 0, _MAX_ITERATIONS)[:3]
            solution, left = solution + change, left - columns @ change
        return self._coefficients(solution)[:, 0], n_iter < _MAX_ITERATIONS
