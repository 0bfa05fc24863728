"""The other effects' columns once the largest effect is swept out of them.

Their cross-products are the Schur complement S of the normal equations.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklearn_crse._regression.roots import Roots, factor_blocks
from sklearn_crse._utils.arrays import Array, chunks, stable_order
from sklearn_crse._utils.caching import cached_property

_BLOCK_VALUES = 2**22  # the most numbers in the rows that are made at once
_DENSE = 0.05  # the share of nonzero values from which a dense product is the quicker


class Complement:
    """``others`` net of the orthonormal columns ``largest``, which is never formed.

    Attributes
    ----------
    cross : the products of the largest effect's columns with the others.
    gram : the products of the others with themselves.
    components : for each of the others, its block of S.
    """

    def __init__(self, largest: sparse.csr_array, others: sparse.csr_array, errors: Array) -> None:
        self._largest, self._others, self.width = largest, others, others.shape[1]
        self._squared_errors = np.split(errors[:, None] ** 2, [largest.shape[1]])
        turned = others.T.tocsr()
        self.cross_t, self.gram = turned @ largest, turned @ others
        self.cross = self.cross_t.T.tocsr()
        self.components = self._find_components()
        self.sizes = np.bincount(self.components)

    def _find_components(self) -> Array:
        """Two columns are linked if they share a row, or a level of the largest effect."""
        cross, gram, split = self.cross, self.gram, self.cross.shape[0]
        pointers = np.append(cross.indptr, cross.nnz + gram.indptr[1:])
        ends = np.append(cross.indices, gram.indices) + split
        links = sparse.csr_array((np.ones(len(ends)), ends, pointers), (split + self.width,) * 2)
        return connected_components(links, directed=False)[1][split:]

    def times(self, vectors: Array) -> Array:
        """S vectors, from the cross-products."""
        return self.gram @ vectors - self.cross_t @ (self.cross @ vectors)

    @cached_property
    def diagonal(self) -> Array:
        """That of S."""
        return self.gram.diagonal() - self.cross_t.power(2).sum(axis=1)

    def products(self, vectors: Array) -> Array:
        """S vectors by way of the rows, whose error is small where the result is."""
        products = np.empty(vectors.shape)
        for some in chunks(vectors.shape[1], _BLOCK_VALUES // self._others.shape[0]):
            rows = self._others @ vectors[:, some] - self._largest @ (self.cross @ vectors[:, some])
            rows -= self._largest @ (self._largest.T @ rows)
            products[:, some] = self._others.T @ rows
        return products

    def rounding(self, vectors: Array) -> Array:
        """See ``roots.Columns``. Only slopes are stored with any error."""
        largest, others = self._squared_errors
        return others * vectors + self.cross_t @ (largest * (self.cross @ vectors))

    def matrix(self) -> Any:
        """S: dense if the cross-products are, and otherwise sparse."""
        if self.cross.nnz > _DENSE * self.cross.shape[0] * self.width:
            cross = self.cross.toarray()
            return self.gram - cross.T @ cross
        return self.gram - self.cross_t @ self.cross

    def factor(self, rank: int | None) -> Roots:
        """The roots of S, whose rank may be known."""
        matrix, blocks = self.matrix(), []
        order = stable_order(self.components, len(self.sizes))
        for size in np.unique(self.sizes[self.sizes > 0]):
            members = order[self.sizes[self.components[order]] == size].reshape(-1, size)
            blocks += factor_blocks(members, _diagonal_blocks(matrix, members))
        return Roots(self.width, blocks, self, rank)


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
