"""The other effects' columns once the largest effect is swept out of them.

Their cross-products are the Schur complement S of the normal equations.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklearn_crse._regression.roots import Roots, factor_blocks
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, chunks, squared_norms, stable_order
from sklearn_crse._utils.caching import cached_property

_BLOCK_VALUES = 2**22  # the most numbers in the rows that are made at once
_DENSE = 0.05  # the share of nonzero values from which a dense product is the quicker


def _products(left: sparse.csr_array, right: sparse.csr_array) -> Any:
    """left' right, for matrices with a fixed number of values a row; dense if that is no larger."""
    (n_rows, n_left), n_right = left.shape, right.shape[1]
    if n_left * n_right > 2 * n_rows or left.nnz * right.nnz > 4 * n_rows**2:
        return left.T.tocsr() @ right
    places = left.indices.reshape(n_rows, -1, 1) * np.intp(n_right)
    places = places + right.indices.reshape(n_rows, 1, -1)
    values = left.data.reshape(n_rows, -1, 1) * right.data.reshape(n_rows, 1, -1)
    return np.bincount(places.ravel(), values.ravel(), n_left * n_right).reshape(n_left, n_right)


class Complement:
    """``others`` net of the orthonormal columns ``largest``, which is never formed."""

    def __init__(self, largest: sparse.csr_array, others: sparse.csr_array, errors: Array) -> None:
        self._largest, self._others, self.width = largest, others, others.shape[1]
        self._squared_errors = np.split(errors[:, None] ** 2, [largest.shape[1]])
        self._largest_t, self._others_t = largest.T, others.T

    @cached_property
    def cross(self) -> Any:
        """The products of the largest effect's columns with the others, dense or sparse."""
        return _products(self._largest, self._others)

    @cached_property
    def _cross_t(self) -> Any:
        return self.cross.T

    @cached_property
    def gram(self) -> sparse.csr_array:
        """The products of the others with themselves."""
        others = self._others
        if others.nnz > others.shape[0]:
            return sparse.csr_array(_products(others, others))
        squares = np.bincount(others.indices, others.data**2, self.width)  # no two columns meet
        return sparse.diags_array(squares, format="csr")

    @property
    def n_entries(self) -> int:
        """The values that ``times`` reads."""
        return self.gram.size + 2 * self.cross.size

    @property
    def suits_rows(self) -> bool:
        """Whether ``ComplementByRows`` would serve, and read hardly more values."""
        has_slopes = self._largest.nnz > self._largest.shape[0] or self._squared_errors[1].any()
        return not has_slopes and 2 * (self._largest.nnz + self._others.nnz) < 1.2 * self.n_entries

    def to_largest(self, vectors: Array) -> Array:
        """``cross @ vectors``."""
        return self.cross @ vectors

    def from_largest(self, vectors: Array) -> Array:
        """``cross.T @ vectors``."""
        return self._cross_t @ vectors

    @cached_property
    def components(self) -> Array:
        """The block of each column. Two are linked if they share a row, or a largest level."""
        if not sparse.issparse(self.cross) and self.cross[self.cross[:, 0] != 0].any(axis=0).all():
            return np.zeros(self.width, np.intp)
        cross, gram, split = sparse.csr_array(self.cross), self.gram, self.cross.shape[0]
        pointers = np.append(cross.indptr, cross.nnz + gram.indptr[1:])
        ends = np.append(cross.indices, gram.indices) + split
        links = sparse.csr_array((np.ones(len(ends)), ends, pointers), (split + self.width,) * 2)
        return connected_components(links, directed=False)[1][split:]

    @property
    def sizes(self) -> Array:
        """The number of columns in each block; some are zero."""
        return np.bincount(self.components)

    def times(self, vectors: Array) -> Array:
        """S vectors, from the cross-products."""
        return self.gram @ vectors - self._cross_t @ (self.cross @ vectors)

    @cached_property
    def diagonal(self) -> Array:
        """That of S."""
        if not sparse.issparse(self.cross):
            return self.gram.diagonal() - squared_norms(self.cross)
        cross = self.cross
        return self.gram.diagonal() - np.bincount(cross.indices, cross.data**2, self.width)

    def swept(self, rows: Array) -> Array:
        """Some columns, net of the largest effect."""
        return rows - self._largest @ (self._largest_t @ rows)

    def rows(self, vectors: Array) -> Array:
        """The columns times some vectors."""
        return self._others @ vectors - self._largest @ (self.cross @ vectors)

    def sums(self, rows: Array) -> Array:
        """The columns' products with some others."""
        return self._others_t @ self.swept(rows)

    def products(self, vectors: Array) -> Array:
        """S vectors by way of the rows, whose error is small where the result is."""
        products = np.empty(vectors.shape)
        for some in chunks(vectors.shape[1], _BLOCK_VALUES // self._others.shape[0]):
            products[:, some] = self.sums(self.rows(vectors[:, some]))
        return products

    def rounding(self, vectors: Array) -> Array:
        """See ``roots.Columns``. Only slopes are stored with any error."""
        largest, others = self._squared_errors
        return others * vectors + self._cross_t @ (largest * (self.cross @ vectors))

    @property
    def most_entries(self) -> float:
        """A bound on the nonzero values of S."""
        if not sparse.issparse(self.cross):
            return float(self.width) ** 2
        return self.gram.nnz + np.square(np.diff(self.cross.indptr), dtype=float).sum()

    def matrix(self) -> Any:
        """S: dense if the cross-products are, and otherwise sparse."""
        cross = self.cross
        if sparse.issparse(cross) and cross.nnz > _DENSE * cross.shape[0] * self.width:
            cross = cross.toarray()
        if sparse.issparse(cross):
            return self.gram - cross.T.tocsr() @ cross
        return self.gram - tall.gram(cross)

    def factor(self, rank: int | None) -> Roots:
        """The roots of S, whose rank may be known."""
        matrix, sizes, blocks = self.matrix(), self.sizes, []
        order = stable_order(self.components, len(sizes))
        for size in np.unique(sizes[sizes > 0]):
            members = order[sizes[self.components[order]] == size].reshape(-1, size)
            blocks += factor_blocks(members, _diagonal_blocks(matrix, members))
        return Roots(self.width, blocks, self, rank)


class ComplementByRows(Complement):
    """The same for effects without slopes, iterated on without forming any cross-products."""

    def to_largest(self, vectors: Array) -> Array:
        """``cross @ vectors``."""
        return self._largest_t @ (self._others @ vectors)

    def from_largest(self, vectors: Array) -> Array:
        """``cross.T @ vectors``."""
        return self._others_t @ (self._largest @ vectors)

    def times(self, vectors: Array) -> Array:
        """S vectors."""
        return self.sums(self._others @ vectors)

    @cached_property
    def diagonal(self) -> Array:
        """That of S if no two rows share a pair of levels, which is near enough to precondition."""
        squares = self._others.data.reshape(self._others.shape[0], -1) ** 2
        left = squares * (1 - self._largest.data[:, None] ** 2)
        return np.bincount(self._others.indices, left.ravel(), self.width)


def _diagonal_blocks(matrix: Any, members: Array) -> Array:
    """The stack of a block diagonal matrix's blocks that have these (blocks, size) members."""
    size = members.shape[1]
    if size == matrix.shape[0]:
        return (matrix.toarray() if sparse.issparse(matrix) else matrix)[None]
    if not sparse.issparse(matrix):
        return matrix[members[:, :, None], members[:, None]]
    entries, places = matrix[members.ravel()].tocoo(), np.zeros(matrix.shape[0], np.intp)
    places[members] = np.arange(size)
    blocks = np.zeros((members.size, size))
    blocks[entries.row, places[entries.col]] = entries.data
    return blocks.reshape(-1, size, size)
