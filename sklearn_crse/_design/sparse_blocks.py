"""Each cluster's block K_gg of a sparse hat matrix, as a matrix or as an operator."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_crse._design.sparse import SparseHat, sparse_rows
from sklearn_crse._regression.effect_columns import by_rows
from sklearn_crse._utils import tiny
from sklearn_crse._utils.arrays import Array, dense_codes, multiply, transpose

_BATCH_VALUES = 2**17
_CACHE_VALUES = 2**20  # what the processor's last cache holds
_SHARING = 16  # the vectors with which a product is no longer bound by reading its matrix
_CALL_COST = 1e7  # the operations that NumPy's and SciPy's overhead on one product is worth


class Stack(NamedTuple):
    """Some clusters. One with fewer rows than the others is padded with rows of zeros."""

    codes: Array  # (clusters,)
    rows: Array  # (clusters, size) positions in the summary
    present: Array | None  # (clusters, size) false for the padding; None if there is none

    def of(self, array: Array) -> Array:
        """These clusters' part of a (rows, ...) array, as a new (clusters, size, ...) one."""
        # ``take`` would first copy the whole of an array that is not contiguous.
        part = array.take(self.rows, axis=0) if array.flags.c_contiguous else array[self.rows]
        if self.present is not None:
            part[~self.present] = 0
        return part

    def store(self, values: Array, out: Array) -> None:
        """The inverse of ``of``."""
        if self.present is None:
            out[self.rows] = values
        else:
            out[self.rows[self.present]] = values[self.present]

    def select(self, which: Array | slice) -> "Stack":
        """Some of the clusters."""
        present = None if self.present is None else self.present[which]
        return Stack(self.codes[which], self.rows[which], present)


def gathered_blocks(hat: SparseHat, stack: Stack) -> Array:
    """(clusters, size, size) K_gg, on the vectors orthogonal to the largest effect.

    That effect must be nested. Sweeping it out of Y is then the same as sweeping it out of each
    side of the block, whose entries are a few of M's.
    """
    blocks = hat.unswept_blocks(*map(stack.of, (hat.dense, hat.positions, hat.values)))
    left, right = map(stack.of, hat.sweeping)
    codes = hat.codes.take(stack.rows)
    sweep = np.einsum("gie,gje->gij", left, -right)
    sweep *= codes[:, :, None] == codes[:, None]
    sweep += np.eye(codes.shape[1])
    sweep = tiny.packed(sweep)
    return tiny.times(tiny.times(sweep, blocks), sweep)


class BlockOperator:
    """The blocks K_gg of some clusters, known only by their products with vectors.

    If the largest effect ``drops_out``, this is K_gg only on the vectors orthogonal to it.
    """

    def __init__(self, hat: SparseHat, stack: Stack, drops_out: bool) -> None:
        self._n_clusters, self._drops_out = len(stack.codes), drops_out
        self._sweeps_first = hat.is_swept_on_both_sides
        self._dense, d = stack.of(hat.dense), hat.dense.shape[1]
        codes, levels = _levels_used(hat, stack)
        codes, positions = codes.reshape(*stack.rows.shape, 1), hat.positions.take(stack.rows, 0)
        each = hat.n_variables if drops_out else hat.largest.shape[1]
        codes, width = codes * each + np.arange(each), len(levels) * each
        used = np.zeros(len(hat.middle) - d, bool)
        used[positions] = True
        if drops_out:
            shape = stack.rows.size, each
            views = hat.sweeping if hat.paired is not hat.largest else [hat.largest]
            matrices = [by_rows(stack.of(view).reshape(shape), codes, width) for view in views]
            self._left, right = matrices[0], matrices[-1]
            self._right = right.T
        else:
            self._projection = hat.projection_of(levels)
            used[self._projection.indices if sparse.issparse(self._projection) else ...] = True
            self._projection = self._projection if used.all() else self._projection[:, used]
            self._largest = self._own_copies(stack.of(hat.largest), codes, width)
            self._paired = None
            if hat.paired is not hat.largest:
                self._paired = self._own_copies(stack.of(hat.paired), codes, width)
        if not used.all():
            positions = (used.cumsum() - 1)[positions]
        self._others = self._own_copies(stack.of(hat.values), positions, int(used.sum()))
        kept = np.append(np.ones(d, bool), used)
        self._middle = hat.middle if used.all() else hat.middle[np.ix_(kept, kept)]

    def _own_copies(self, values: Array, positions: Array, width: int) -> sparse.csr_array:
        """The rows as a sparse matrix in which each cluster has its own copy of the columns."""
        n_clusters, size, each = values.shape
        positions = positions + width * np.arange(n_clusters)[:, None, None]
        return sparse_rows(values.reshape(n_clusters * size, each), positions, n_clusters * width)

    def _sums(self, matrix: sparse.csr_array, flat: Array) -> Array:
        """(c x clusters, columns) from (c, rows) vectors."""
        return _apply(matrix.T, flat).reshape(len(flat) * self._n_clusters, -1)

    def __call__(self, vectors: Array) -> Array:
        """K_gg times (c, clusters, size) vectors."""
        return self._times(self._swept(vectors) if self._sweeps_first else vectors)

    def _swept(self, vectors: Array) -> Array:
        flat = vectors.reshape(len(vectors), -1)
        return (flat - _apply(self._left, _apply(self._right, flat))).reshape(vectors.shape)

    def _times(self, vectors: Array) -> Array:
        c, d = len(vectors), self._dense.shape[2]
        flat = vectors.reshape(c, -1)
        sums = self._sums(self._others, flat)
        if not self._drops_out:
            by_level = self._sums(self._largest, flat)
            sums -= by_level @ self._projection
        own = (vectors.swapaxes(0, 1) @ self._dense).swapaxes(0, 1).reshape(len(sums), d)
        own, shared = np.split(np.hstack([own, sums]) @ self._middle, [d], axis=1)
        out = _apply(self._others, shared.reshape(c, -1))
        own = multiply(own.reshape(c, self._n_clusters, d).swapaxes(0, 1), transpose(self._dense))
        out.reshape(vectors.shape)[...] += own.swapaxes(0, 1)
        if self._drops_out:
            out -= _apply(self._left, _apply(self._right, out))
        elif self._paired is None:
            out += _apply(self._largest, (by_level - shared @ self._projection.T).reshape(c, -1))
        else:
            out -= _apply(self._largest, (shared @ self._projection.T).reshape(c, -1))
            out += _apply(self._paired, by_level.reshape(c, -1))
        return out.reshape(vectors.shape)

    def matrices(self) -> Array:
        """(clusters, size, size) the blocks themselves."""
        n_clusters, size, _ = self._dense.shape
        vectors = np.tile(np.eye(size), n_clusters).reshape(size, n_clusters, size)
        vectors = self._swept(vectors) if self._drops_out else vectors
        return self._times(vectors).transpose(1, 2, 0).copy()


def _levels_used(hat: SparseHat, stack: Stack) -> tuple[Array, Array]:
    """Codes and values of the largest effect's levels in some clusters, or of all if it has most.

    Carrying a few idle levels costs less than a copy of the projection without them.
    """
    own, n_levels = hat.codes.take(stack.rows).ravel(), hat.n_levels
    codes, levels = dense_codes(own)
    return (own, np.arange(n_levels)) if len(levels) > 0.7 * n_levels else (codes, levels)


def _apply(matrix: Any, vectors: Array) -> Array:
    """A sparse matrix times each row. SciPy is quicker on one vector than on a few at once."""
    if len(vectors) > 6:
        return np.ascontiguousarray((matrix @ vectors.T).T)
    if len(vectors) == 1:
        return (matrix @ vectors[0])[None]
    return np.array([matrix @ vector for vector in vectors])


def operator_batch(hat: SparseHat, size: int, n_vectors: int, drops_out: bool) -> int:
    """The number of clusters at which a ``BlockOperator`` costs least for each.

    A larger batch shares the overhead, but each of its clusters pays for the levels of them all.
    """
    values = size * n_vectors
    most = max(_BATCH_VALUES // values, 1)
    if not (drops_out or sparse.issparse(hat.projection)) and hat.projection.size > _CACHE_VALUES:
        # Each product then reads the projection from memory, which several vectors should share.
        most = max(most, min(_SHARING // n_vectors, _CACHE_VALUES // values))
    counts = np.geomspace(1, most, 12).round()
    rows, (n_columns, m) = counts * size, hat.projection.shape
    levels = np.minimum(rows * hat.largest.shape[1], n_columns) * (not drops_out)
    links = hat.projection.nnz / n_columns if sparse.issparse(hat.projection) else m
    used = np.minimum(rows * hat.positions.shape[1] + levels * links, m)
    projecting = levels * (50 + links * (10 if sparse.issparse(hat.projection) else 2))
    work = (counts * n_vectors + 20) * (projecting + used**2)
    return int(counts[np.argmin((_CALL_COST + work) / counts)])


def gathered_batch(size: int) -> int:
    """The number of clusters whose blocks fit the cache."""
    return max(_BATCH_VALUES // (2 * size**2), 1)
