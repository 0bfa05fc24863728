"""The hat matrix of a design with many levels, which never turns the largest effect into columns.

Let F be that effect, and Y the terms and the other effects once F is swept out of them. Then the
hat matrix is F F' + Y (Y'Y)^+ Y'. Y stays sparse, and only the middle matrix is dense.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sklearn_crse._regression.absorb import Absorber, by_rows, stack_effects, to_dense
from sklearn_crse._utils.arrays import Array, chunks, multiply, stable_order, transpose

_BATCH_VALUES = 2**18
_SHARED_WIDTH = 256  # with more columns than this, a batch is kept small so that it uses few
_OWN_BATCH = 384  # rows from which a cluster with many columns is a batch of its own


@dataclass(frozen=True, eq=False)
class SparseHat:
    """K = P A' + Y M Y', where I - K is the covariance of the residuals of white errors.

    A holds the largest effect, and Y = [dense, others - A projection]. Without weights K is the
    hat matrix, and P = A.
    """

    codes: Array  # (rows,) the level of the largest effect
    largest: Array  # (rows, e) the values of A, in the e columns of that level
    paired: Array  # (rows, e) the values of P
    dense: Array  # (rows, d)
    others: sparse.csr_array  # (rows, m)
    projection: Any  # (levels x e, m), dense or sparse
    middle: Array  # (d + m, d + m) M
    influence: Array  # (rows, p) the estimates' errors are its products with the white errors
    residuals: Array  # (rows,)

    def largest_matrix(self, values: Array) -> sparse.csr_array:
        """A or P, as a matrix."""
        each = values.shape[1]
        positions = self.codes[:, None] * each + np.arange(each)
        return by_rows(values, positions, self.projection.shape[0])

    def batches(self, clusters: Array, n_clusters: int) -> list[Array]:
        """The rows of some clusters of equal size, as (clusters, size), for each batch."""
        sizes, key = np.bincount(clusters, minlength=n_clusters), np.zeros(n_clusters, np.intp)
        if self.others.nnz:  # clusters that share a level go together, and so use fewer columns
            key[clusters] = self.others.indices[self.others.indptr[:-1]]
        order = np.lexsort((key, sizes))
        rows = stable_order(np.argsort(order)[clusters], n_clusters)
        is_narrow = len(self.middle) <= _SHARED_WIDTH
        batches, start = [], 0
        for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
            block = rows[start : (start := start + size * count)].reshape(count, size)
            n_rows = _BATCH_VALUES // len(self.middle) if is_narrow else _OWN_BATCH
            batches += [block[part] for part in chunks(count, n_rows // size)]
        return batches


def symmetric_hat(basis: Array, absorber: Absorber) -> SparseHat:
    """The hat matrix of the weighted rows."""
    largest, regressors = absorber.effects[0], basis[0, :, :-2]
    others = _other_effects(absorber)[0]
    middle = linalg.block_diag(np.eye(regressors.shape[1]), absorber.schur_inverse())
    parts = largest.values[0], largest.values[0], regressors, others, _packed(absorber.cross)
    return SparseHat(largest.codes, *parts, middle, regressors, basis[0, :, -2])


def oblique_hat(basis: Array, absorber: Absorber) -> SparseHat:
    """K = I - (I - H)(I - H)' for weighted least squares, where H = L R' and R = W L."""
    largest, cross, others = absorber.effects[0], absorber.cross, _other_effects(absorber)
    values, p, m = largest.values, basis.shape[2] - 2, cross.shape[1]
    if len(basis) == 1:  # then no row was rotated, and the column of ones is sqrt(w)
        factors = basis[:, :, -1:] ** np.array([-1, 1])[:, None, None]
        basis, values = basis * factors, values * factors
        others = [sparse.diags_array(factor[:, 0]) @ others[0] for factor in factors]
    (rows, weighted_rows), (left, right), (plain, weighted) = basis[-2:], values[-2:], others[-2:]
    influence = weighted_rows[:, :p]
    f_left, f_right = (by_rows(view, largest.positions, largest.width) for view in (left, right))
    squares, mixed, sums = (f_right.T @ part for part in (f_right, weighted, influence))
    # R'R for the terms and the other effects, once the largest is swept out of both.
    remainder = sparse.csr_array(mixed - squares @ cross)
    corner = weighted.T @ influence - cross.T @ sums
    inner = to_dense(weighted.T @ weighted - mixed.T @ cross - cross.T @ remainder)
    inverse = linalg.block_diag(np.eye(p), absorber.schur_inverse())
    spread = inverse @ np.block([[influence.T @ influence, corner.T], [corner, inner]]) @ inverse
    middle = np.block([[-spread, inverse], [inverse, np.zeros_like(inverse)]])
    order = np.r_[:p, p + m : 2 * p + m, p : p + m, 2 * p + m : 2 * (p + m)]
    projection = sparse.block_array([[cross, remainder], [None, cross]], format="csr")
    by_level = np.arange(2 * largest.width).reshape(2, largest.n_levels, -1).swapaxes(0, 1).ravel()
    turned = np.take_along_axis(
        _by_level(squares, largest.n_levels), largest.codes[:, None, None], 0
    )
    return SparseHat(
        largest.codes,
        np.hstack([left, right]),
        np.hstack([right - (left[:, None] @ turned)[:, 0], left]),
        np.hstack([rows[:, :p], influence - f_left @ sums]),
        sparse.hstack([plain, weighted], format="csr"),
        _packed(projection[by_level]),
        middle[np.ix_(order, order)],
        influence,
        rows[:, p],
    )


def _other_effects(absorber: Absorber) -> list[sparse.csr_array]:
    if len(absorber.effects) > 1:
        return stack_effects(absorber.effects[1:])
    return [sparse.csr_array((matrix.shape[0], 0)) for matrix in absorber.matrices]


def _packed(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if matrix.nnz >= 0.1 * matrix.shape[0] * matrix.shape[1] else matrix


def _by_level(matrix: Any, n_levels: int) -> Array:
    """The blocks of a block diagonal matrix, as a stack."""
    entries, each = sparse.coo_array(matrix), matrix.shape[0] // n_levels
    blocks = np.zeros((matrix.shape[0], each))
    blocks[entries.row, entries.col % each] = entries.data
    return blocks.reshape(n_levels, each, each)


class DiagonalBlocks:
    """The blocks K_gg of one batch of clusters, as an operator.

    If the largest effect ``drops_out``, the operator is K_gg only on vectors orthogonal to it.
    """

    def __init__(self, hat: SparseHat, rows: Array, drops_out: bool) -> None:
        (n_clusters, size), each, flat = rows.shape, hat.largest.shape[1], rows.ravel()
        owners, n_levels = np.arange(n_clusters).repeat(size), hat.projection.shape[0] // each
        # Each cluster gets its own copy of the levels that it meets.
        pairs, number = np.unique(owners * n_levels + hat.codes[flat], return_inverse=True)
        first = np.searchsorted(pairs, np.arange(n_clusters + 1) * n_levels)
        most = int(np.diff(first).max())
        slots = owners * most + number - first[owners]
        levels = np.zeros(n_clusters * most, np.intp)
        levels[slots] = hat.codes[flat]
        positions, width = slots[:, None] * each + np.arange(each), len(levels) * each
        self._largest = by_rows(hat.largest[flat], positions, width)
        self._paired = None if drops_out else by_rows(hat.paired[flat], positions, width)
        projection = hat.projection[(levels[:, None] * each + np.arange(each)).ravel()]
        others, used = hat.others[flat], np.arange(hat.others.shape[1])
        if sparse.issparse(projection):
            used = np.union1d(projection.indices, others.indices)
            projection = projection[:, used]
        if n_clusters > 1 or not sparse.issparse(projection):
            projection = to_dense(projection).reshape(n_clusters, most * each, len(used))
        offsets = len(used) * owners.repeat(np.diff(others.indptr))
        columns = offsets + used.searchsorted(others.indices)
        shape = len(flat), n_clusters * len(used)
        self._others = sparse.csr_array((others.data, columns, others.indptr), shape)
        self._projection, self._dense = projection, hat.dense[rows]
        used = np.append(np.arange(hat.dense.shape[1]), hat.dense.shape[1] + used)
        self._middle = (
            hat.middle if len(used) == len(hat.middle) else hat.middle[np.ix_(used, used)]
        )

    def __call__(self, vectors: Array) -> Array:
        """K_gg times (clusters, size, c) vectors."""
        (n_clusters, _, c), d = vectors.shape, self._dense.shape[2]
        flat, n_used = vectors.reshape(-1, c), len(self._middle) - d
        by_level = self._largest.T @ flat
        sums = (self._others.T @ flat).reshape(n_clusters, n_used, c)
        if self._projection.ndim == 2:
            sums -= self._projection.T @ by_level
        else:
            sums -= multiply(transpose(self._projection), by_level.reshape(n_clusters, -1, c))
        sums = np.concatenate([transpose(vectors) @ self._dense, transpose(sums)], axis=2)
        fitted = (sums.reshape(n_clusters * c, -1) @ self._middle).reshape(n_clusters, c, -1)
        own, shared = transpose(fitted[:, :, :d]), transpose(fitted[:, :, d:])
        swept = self._projection @ (shared[0] if self._projection.ndim == 2 else shared)
        out = self._others @ shared.reshape(-1, c) - self._largest @ swept.reshape(-1, c)
        if self._paired is not None:
            out += self._paired @ by_level
        return out.reshape(vectors.shape) + self._dense @ own
