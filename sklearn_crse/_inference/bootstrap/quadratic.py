"""The bootstrap's covariances as quadratic forms in the weights, built once for all the draws.

A term is own v - fitted d, for the weights v and the change d in the estimates. Multiplying out
the sum of its squares leaves matrices that do not grow with the cells of a multi-way clustering,
and that take one matrix product to apply to any number of clusters.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._inference.bootstrap.draws import Weights
from sklearn_crse._inference.bootstrap.statistics import Studentizer
from sklearn_crse._utils.arrays import Array, chunks
from sklearn_crse._utils.threads import ordered_map

_TILE_CLUSTERS = 2048  # the weights of this many are turned into numbers at a time


def _cross_products(a: Any, b: Any) -> Any:
    if a.nnz > 0.05 * a.shape[0] * a.shape[1]:
        return a.toarray().T @ b.toarray()
    return a.T @ b


class QuadraticForms:
    """The same as ``wild_statistics``, at a cost of O(G k), or O(G^2) if multi-way, a draw."""

    def __init__(
        self, scores: Array, contrasts: Array, studentizers: Sequence[Studentizer]
    ) -> None:
        (n_clusters, j, k), q = scores.shape, contrasts.shape[1]
        self._contrasts, self._shape = contrasts, (j, q, k)
        self._pairs = list(combinations_with_replacement(range(j * q), 2))
        mixed, self._fitted = np.zeros((n_clusters, j * q, q, k)), np.zeros((q, k, q, k))
        squares: list[Any] = [0] * len(self._pairs)
        for weight, own, fitted in studentizers:
            blocks = chunks(len(fitted), len(fitted) // q)
            maps = [matrix[rows] for matrix in own for rows in blocks]
            for s, t in product(range(j * q), range(q)):
                mixed[:, s, t] += weight * (maps[s].T @ fitted[blocks[t]])
            side_by_side = np.hstack([fitted[rows] for rows in blocks])
            self._fitted += weight * (side_by_side.T @ side_by_side).reshape(q, k, q, k)
            for n, (s, t) in enumerate(self._pairs):
                squares[n] = squares[n] + weight * _cross_products(maps[s], maps[t])
        self._linear = np.hstack([part.reshape(n_clusters, -1) for part in (scores, mixed)])
        # With one-way clustering each term has its own weight alone, and the forms are diagonal.
        is_diagonal = len(studentizers) == 1
        self._diagonals = np.zeros((n_clusters, len(squares)))
        if is_diagonal:
            self._diagonals = np.column_stack([square.diagonal() for square in squares])
        self._squares = [] if is_diagonal else [sparse.csr_array(s).toarray() for s in squares]

    def __call__(self, weights: Weights) -> tuple[Array, Array]:
        """Numerators (draws, j q) and covariances (draws, j q, j q)."""
        (j, q, k), n_draws = self._shape, len(weights.values)

        def work(clusters: slice) -> Array:
            tile = weights.of(clusters)
            linear = tile @ self._linear[clusters]
            tile = tile[:1] if weights.are_signs else tile  # all draws have the same squares
            squares = np.square(tile, out=tile) @ self._diagonals[clusters]
            return np.hstack([linear, np.broadcast_to(squares, (n_draws, squares.shape[1]))])

        def work_on_several(tiles: Sequence[slice]) -> Array:
            return np.sum([work(tile) for tile in tiles], axis=0)

        tiles = chunks(len(self._linear), _TILE_CLUSTERS)
        shares = [tiles[part] for part in chunks(len(tiles), -(-len(tiles) // 16))]
        sums = np.sum(list(ordered_map(work_on_several, shares, weights.values.size)), axis=0)
        changes, mixed, squares = np.split(sums, [j * k, self._linear.shape[1]], axis=1)
        changes, mixed = changes.reshape(n_draws, j, k), mixed.reshape(n_draws, j * q, q, k)
        for n, square in enumerate(self._squares):
            squares[:, n] = np.einsum("dg,dg->d", weights.of() @ square, weights.of())
        cross = np.einsum("dstk,dik->dsit", mixed, changes).reshape(n_draws, j * q, j * q)
        halfway = (changes @ self._fitted.swapaxes(0, 1).reshape(k, -1)).reshape(
            n_draws, j * q, q, k
        )
        variances = np.einsum("dstk,dik->dsit", halfway, changes).reshape(cross.shape)
        variances -= cross + cross.swapaxes(1, 2)
        for (s, t), square in zip(self._pairs, squares.T, strict=True):
            variances[:, s, t] = variances[:, t, s] = variances[:, s, t] + square
        numerators = changes[:, :, : len(self._contrasts)] @ self._contrasts
        return numerators.reshape(n_draws, j * q), variances
