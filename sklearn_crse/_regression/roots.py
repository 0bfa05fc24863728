"""Make columns orthonormal from their cross-products, without losing a weak direction.

Cross-products square the condition number, so they cannot tell a direction whose norm is 1e-8 from
one that is zero. Such *doubtful* directions are therefore measured again on the rows themselves.
The cross-products may fall into blocks, and blocks of one size are handled together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from sklearn_crse._utils.arrays import Array, transpose
from sklearn_crse._utils.threads import one_thread_if_brief

_DOUBTFUL = 1e-6  # an eigenvalue or pivot below which the cross-products are not relied on
# Measured on the rows, an eigenvalue errs by 1e-16 of the largest norm beside it. It counts as real
# once it is this many times that norm, so no direction with a norm below this counts at all.
_MEASURABLE = 1e-11
_ALWAYS_REAL = 1e-10  # an eigenvalue that is not put down to how coarsely a column was stored
_LARGEST_BATCHED = 40  # the size of block up to which one call for all beats a call for each


class Columns(Protocol):
    """Columns A of about unit norm, which can be applied to (columns, k) vectors."""

    def products(self, vectors: Array) -> Array:
        """A'(A vectors), by way of the rows."""

    def rounding(self, vectors: Array) -> Array:
        """E'E vectors, for a bound E on the error with which A itself was stored."""


@dataclass(eq=False)
class Blocks:
    """Some blocks of equal size. A column of ``roots`` or ``doubtful`` may be all zeros."""

    members: Array  # (blocks, size) the columns of A
    roots: Array  # (blocks, size, any) T, with T' A'A T = I
    doubtful: Array  # (blocks, size, any) orthonormal; once resolved, the null space
    ranks: Array  # (blocks,) the number of roots
    n_triangular: int = 0  # of a single block's first roots, which form an upper triangle

    def inverses(self) -> Array:
        """T T'."""
        count, others = self.n_triangular, self.roots[:, :, self.n_triangular :]
        with one_thread_if_brief(others.size * others.shape[1]):
            inverses = others @ transpose(others)
        if count:
            with one_thread_if_brief(count**3):
                upper = lapack.dlauum(self.roots[0, :count, :count])[0]
            corner = inverses[0, :count, :count]
            corner += upper.T
            np.fill_diagonal(upper, 0.0)
            corner += upper
        return inverses


def factor_blocks(members: Array, grams: Array) -> list[Blocks]:
    """The roots and the doubtful directions of a stack of cross-products, which is overwritten."""
    if members.shape[1] > _LARGEST_BATCHED:
        with one_thread_if_brief(members.shape[1] ** 3):
            return [_by_cholesky(own, gram) for own, gram in zip(members, grams, strict=True)]
    values, vectors = np.linalg.eigh(grams)
    is_clear = values > _DOUBTFUL
    doubtful = (vectors * ~is_clear[:, None])[:, :, : (~is_clear).sum(axis=1).max()]
    return [Blocks(members, _scaled(vectors, values, is_clear), doubtful, is_clear.sum(axis=1))]


def _scaled(vectors: Array, values: Array, chosen: Array) -> Array:
    return vectors * (chosen / np.sqrt(np.where(chosen, values, 1.0)))[:, None]


def _by_cholesky(members: Array, gram: Array) -> Blocks:
    """With pivoting, which leaves the doubtful columns to the last."""
    # LAPACK takes the first pivot whatever the tolerance.
    is_clear = gram.diagonal().max() > _DOUBTFUL
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=_DOUBTFUL, overwrite_a=True)
    rank, size = rank * is_clear, len(members)
    # Completed by an identity, the factor's inverse holds the roots and then the other directions.
    factor[rank:, rank:] = np.eye(size - rank)
    factor.T[~np.tri(size, dtype=bool)] = 0.0
    roots, doubtful = np.hsplit(lapack.dtrtri(factor, overwrite_c=True)[0], [rank])
    doubtful = linalg.qr(doubtful, mode="economic")[0] if rank < size else doubtful
    return Blocks(members[None, pivots - 1], roots[None], doubtful[None], np.array([rank]), rank)


class Roots:
    """T with T' A'A T = I, whose columns are as many as A's rank.

    ``rank`` is that of A if it is known, which saves measuring the directions that must be null.
    """

    def __init__(
        self, width: int, blocks: Sequence[Blocks], columns: Columns, rank: int | None = None
    ) -> None:
        self.width, self.blocks = width, blocks
        while self.rank != rank and self._has_weak(columns) and self._add_weak(columns):
            pass
        squares = (np.einsum("bij,bij->bj", each.roots, each.roots) for each in blocks)
        self.condition = max(float(each.max(initial=1.0)) for each in squares)

    @property
    def rank(self) -> int:
        """The rank of A."""
        return sum(int(each.ranks.sum()) for each in self.blocks)

    def solve(self, right: Array) -> Array:
        """The solution of least norm to A'A x = right."""
        solution = self._solve(right)
        for each in self.blocks:
            null = each.doubtful
            solution[each.members] -= null @ (transpose(null) @ solution[each.members])
        return solution

    def _solve(self, right: Array) -> Array:
        solution = np.zeros_like(right)
        with one_thread_if_brief(sum(each.roots.size for each in self.blocks) * right.shape[1]):
            for each in self.blocks:
                solution[each.members] = each.roots @ (transpose(each.roots) @ right[each.members])
        return solution

    def matrix(self) -> Array:
        """T, as (width, rank)."""
        matrix, start = np.zeros((self.width, self.rank)), 0
        for each in self.blocks:
            block, column = np.nonzero(each.roots.any(axis=1))
            places = start + np.arange(len(block))[:, None]
            matrix[each.members[block], places] = each.roots[block, :, column]
            start += len(block)
        return matrix

    def inverse(self) -> Array:
        """T T', a generalized inverse of A'A."""
        if self.blocks[0].members.shape[1] == self.width:  # one block, which is quicker to permute
            order = self.blocks[0].members[0].argsort()
            return self.blocks[0].inverses()[0].take(order, 0).take(order, 1)
        inverse = np.zeros((self.width, self.width))
        for each in self.blocks:
            inverse[each.members[:, :, None], each.members[:, None]] = each.inverses()
        return inverse

    def _doubtful(self) -> Array:
        """(width, k): each column holds one doubtful direction of every block."""
        vectors = np.zeros((self.width, max(each.doubtful.shape[2] for each in self.blocks)))
        for each in self.blocks:
            vectors[each.members, : each.doubtful.shape[2]] = each.doubtful
        return vectors

    def _measure(self, vectors: Array, columns: Columns) -> tuple[Array, Array]:
        """The vectors less any trace of the roots that rounding left in them, and A'A of those."""
        for _ in range(2):
            vectors = vectors - self._solve(columns.products(vectors))
        return vectors, columns.products(vectors)

    def _has_weak(self, columns: Columns) -> bool:
        """Nearly always they are all null, which one random mixture of them shows."""
        vectors = self._doubtful()
        mixture = vectors @ np.random.default_rng(0).uniform(1, 2, (vectors.shape[1], 1))
        if np.vdot(mixture, columns.products(mixture)) < _MEASURABLE**2:
            return False
        return bool(np.vdot(*self._measure(mixture, columns)) >= _MEASURABLE**2)

    def _add_weak(self, columns: Columns) -> bool:
        """Move the largest of the doubtful directions among the roots; False if none is real."""
        vectors, products = self._measure(self._doubtful(), columns)
        rounding, before = columns.rounding(vectors), self.rank
        for each in self.blocks:
            place = each.members, slice(each.doubtful.shape[2])
            own = transpose(vectors[place])
            values, turn = np.linalg.eigh(own @ products[place])
            stored = (turn * (own @ rounding[place] @ turn)).sum(axis=1).clip(max=_ALWAYS_REAL)
            largest = np.sqrt(values[:, -1:].clip(_MEASURABLE**2))
            is_real, turned = values > _MEASURABLE * largest + stored, vectors[place] @ turn
            each.roots = np.concatenate([each.roots, _scaled(turned, values, is_real)], axis=2)
            each.doubtful, each.ranks = turned * ~is_real[:, None], each.ranks + is_real.sum(axis=1)
        return self.rank > before
