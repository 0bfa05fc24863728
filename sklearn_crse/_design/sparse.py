"""The hat matrix of a design with many levels, which never turns the largest effect into columns.

Let F be that effect, and Y the terms and the other effects once F is swept out of them. Then the
hat matrix is F F' + Y (Y'Y)^+ Y'. Y stays sparse, and only the middle matrix is dense.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sklearn_crse._regression.absorb import Absorber
from sklearn_crse._regression.effect_columns import by_rows, side_by_side, to_dense
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, chunks, dense_codes, stable_order, transpose
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.threads import run_all

_PANEL_VALUES = 2**16
_BLOCK_ROWS = 2**15
_BLOCK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Summing:
    """Each cluster's products of c vectors with some columns, as (c x clusters, columns)."""

    codes: Array  # (rows,)
    n_clusters: int
    vectors: Array  # (rows, c)

    @cached_property
    def _matrix(self) -> sparse.csc_array:
        c = self.vectors.shape[1]
        targets = self.codes[:, None] + self.n_clusters * np.arange(c)
        return by_rows(self.vectors, targets, c * self.n_clusters).T

    def of_dense(self, columns: Array) -> Array:
        """For (rows, any) columns."""
        if columns.shape[1] == self.vectors.shape[1] == 1:
            return np.bincount(self.codes, (columns * self.vectors).ravel(), self.n_clusters)[
                :, None
            ]
        return self._matrix @ columns

    def of_sparse(self, values: Array, positions: Array, width: int) -> sparse.csr_array:
        """For columns with (rows, w) values at these positions."""
        size = self.n_clusters * width
        if not 0 < size <= values.size:
            return self._matrix.tocsr() @ sparse_rows(values, positions, width)
        cells = (self.codes[:, None] * width + positions).ravel()
        sums = [np.bincount(cells, (values * v[:, None]).ravel(), size) for v in self.vectors.T]
        return sparse.csr_array(np.reshape(sums, (-1, width)))


class ClusterSums(NamedTuple):
    """The products of each cluster's part of c vectors with the pieces of a ``SparseHat``.

    Each has a row for each cluster under the first vector, then under the second, and so on.
    """

    dense: Array
    others: sparse.csr_array
    largest: sparse.csr_array
    paired: sparse.csr_array


@dataclass(frozen=True, eq=False)
class SparseHat:
    """K = P A' + Y M Y', where I - K is the covariance of the residuals of white errors.

    A holds the largest effect, and Y = [dense, others - A projection]. Without weights K is the
    hat matrix, and P = A.
    """

    codes: Array  # (rows,) the level of the largest effect
    n_variables: int  # that effect's constant and slopes
    largest: Array  # (rows, e) the values of A, in the e columns of that level
    paired: Array  # (rows, e) the values of P
    dense: Array  # (rows, d)
    positions: Array  # (rows, w) the columns, among m, in which a row of ``others`` has values
    values: Array  # (rows, w)
    projection: Any  # (levels x e, m), dense or sparse
    middle: Array  # (d + m, d + m) M
    influence: Array  # (rows, p) the estimates' errors are its products with the white errors
    residuals: Array  # (rows,)
    # Where the largest effect drops out, a vector is orthogonal to it and need not be swept.
    is_swept_on_both_sides: ClassVar[bool] = False

    @property
    def rounding(self) -> float:
        """The error of an entry of K. It is large where the effects are weakly linked."""
        return 2e-16 * float(np.abs(self.middle.diagonal()).max(initial=1.0))

    @property
    def n_levels(self) -> int:
        """The number of the largest effect's levels."""
        return int(self.projection.shape[0] // self.largest.shape[1])

    @property
    def sweeping(self) -> tuple[Array, Array]:
        """The values of L and R, where I - L R' sweeps out the largest effect."""
        return self.largest[:, : self.n_variables], self.largest[:, -self.n_variables :]

    def projection_of(self, levels: Array) -> Any:
        """The rows of ``projection`` for some levels, in increasing order."""
        each = self.largest.shape[1]
        if len(levels) == self.n_levels:
            return self.projection
        return self.projection[(levels[:, None] * each + np.arange(each)).ravel()]

    def unswept_blocks(self, dense: Array, positions: Array, values: Array) -> Array:
        """[dense, others] M [dense, others]' for each of a stack of sets of rows."""
        d, width = dense.shape[2], len(self.middle)
        positions, slots = positions + d, range(positions.shape[2])
        if self._has_coupling:
            half = dense @ (self.middle[:d, :d] / 2)
            for j in slots:
                half += values[..., j, None] * self.middle[positions[..., j], :d]
            blocks = half @ transpose(dense)
            blocks = blocks + transpose(blocks)
        elif dense.shape[1] == 1:
            blocks = np.einsum("gid,gid->gi", dense, dense)[:, None]
        else:
            blocks = dense @ transpose(dense).copy()
        for i, j in product(slots, slots):
            entries = self.middle.take(positions[:, :, None, i] * width + positions[:, None, :, j])
            entries *= values[:, :, None, i]
            entries *= values[:, None, :, j]
            blocks += entries
        return blocks

    @cached_property
    def _has_coupling(self) -> bool:
        """False if M's rows for the dense columns are those of the identity."""
        d = self.dense.shape[1]
        return not np.array_equal(self.middle[:d], np.eye(d, len(self.middle)))

    @cached_property
    def diagonal(self) -> Array:
        """(rows,) K's diagonal, from a few levels of the largest effect at a time."""
        n_rows, n_columns = len(self.codes), self.projection.shape[0]
        order, out = stable_order(self.codes, n_columns), np.empty(n_rows)

        def work(part: slice) -> None:
            out[order[part]] = self._diagonal_of(order[part])

        size = min(_BLOCK_VALUES * n_rows // (n_columns * len(self.middle)), _BLOCK_ROWS)
        run_all(work, chunks(n_rows, size), 16 * n_rows)
        return out

    def _diagonal_of(self, rows: Array) -> Array:
        parts = self.dense, self.positions, self.values, self.largest, self.paired
        dense, positions, values, largest, paired = (part.take(rows, 0) for part in parts)
        total = self.unswept_blocks(dense[:, None], positions[:, None], values[:, None]).ravel()
        codes, levels = dense_codes(self.codes.take(rows))
        (d, each), projection = (dense.shape[1], largest.shape[1]), self.projection_of(levels)
        fitted = np.ascontiguousarray(projection @ self.middle[d:])
        for i in range(each):
            own = codes * each + i
            mixed = fitted.take((own * fitted.shape[1] + d)[:, None] + positions)
            mixed = np.einsum("ij,ij->i", mixed, values)
            if self._has_coupling:
                mixed += np.einsum("ij,ij->i", fitted[own, :d], dense)
            factor = paired[:, i] - 2 * mixed
            for j in range(each):
                by_level = (projection[j::each] * fitted[i::each, d:]).sum(axis=1)
                factor += largest[:, j] * by_level.take(codes)
            total += largest[:, i] * factor
        return total

    @cached_property
    def panels(self) -> list[tuple[slice, Array]]:
        """M's rows for ``others``, a few columns at a time, which a sparse product keeps cached."""
        rows = self.middle[self.dense.shape[1] :]
        parts = chunks(rows.shape[1], max(_PANEL_VALUES // max(len(rows), 1), 32))
        return [(part, np.ascontiguousarray(rows[:, part])) for part in parts]

    def sums(self, codes: Array, n_clusters: int, vectors: Array, drops_out: bool) -> ClusterSums:
        """For (rows, c) vectors. The largest effect ``drops_out`` if its sums are known to be 0."""
        (n_columns, m), each = self.projection.shape, self.largest.shape[1]
        summing = Summing(codes, n_clusters, vectors)
        largest = paired = sparse.csr_array((vectors.shape[1] * n_clusters, n_columns))
        if not drops_out:
            places = self.codes[:, None] * each + np.arange(each)
            largest = paired = summing.of_sparse(self.largest, places, n_columns)
            if self.paired is not self.largest:
                paired = summing.of_sparse(self.paired, places, n_columns)
        others = summing.of_sparse(self.values, self.positions, m)
        return ClusterSums(summing.of_dense(self.dense), others, largest, paired)

    def _coefficients(self, sums: ClusterSums, weights: Array) -> tuple[Array, Array, Array]:
        """K times a mix of some vectors, as multiples of Y's two parts and of P."""
        d, by_level = self.dense.shape[1], sums.largest.T @ weights
        swept = sums.others.T @ weights - self.projection.T @ by_level
        own, shared = np.split(self.middle @ np.vstack([sums.dense.T @ weights, swept]), [d])
        return own, shared, by_level

    def fitted(self, sums: ClusterSums) -> Array:
        """(rows, clusters) K times each cluster's part of a vector. K must have P = A."""
        own, shared, by_level = self._coefficients(sums, np.eye(len(sums.dense)))
        each = self.largest.shape[1]
        largest = by_rows(self.largest, self.codes[:, None] * each + np.arange(each), len(by_level))
        out = sparse_rows(self.values, self.positions, len(shared)) @ shared
        out += largest @ (by_level - self.projection @ shared)
        return out + tall.times(self.dense, own)

    def between(self, left: ClusterSums, right: ClusterSums, weights: Array) -> Array:
        """The matrix of a_g' K r_h times some (clusters, c) weights, given the sums of a and r."""
        own, shared, by_level = self._coefficients(right, weights)
        out = left.dense @ own + left.others @ shared
        if left.largest.nnz:
            out += left.paired @ by_level - left.largest @ (self.projection @ shared)
        return out


def symmetric_hat(basis: Array, absorber: Absorber) -> SparseHat:
    """The hat matrix of the weighted rows."""
    largest, regressors = absorber.effects[0], np.ascontiguousarray(basis[0, :, :-2])
    own, (positions, values) = largest.values[0], _other_effects(absorber)
    return SparseHat(
        largest.codes,
        own.shape[1],
        own,
        own,
        regressors,
        positions,
        values[0],
        dense_if_full(absorber.cross),
        linalg.block_diag(np.eye(regressors.shape[1]), absorber.schur_inverse()),
        regressors,
        np.ascontiguousarray(basis[0, :, -2]),
    )


def oblique_hat(basis: Array, absorber: Absorber) -> SparseHat:
    """K = I - (I - H)(I - H)' for weighted least squares, where H = L R' and R = W L."""
    largest, cross = absorber.effects[0], sparse.csr_array(absorber.cross)
    positions, others = _other_effects(absorber)
    values, p, m = largest.values, basis.shape[2] - 2, cross.shape[1]
    if len(basis) == 1:  # then no row was rotated, and the column of ones is sqrt(w)
        factors = basis[:, :, -1:] ** np.array([-1, 1])[:, None, None]
        basis, values, others = basis * factors, values * factors, others * factors
    (rows, weighted_rows), (left, right) = basis[-2:], values[-2:]
    weighted = sparse_rows(others[-1], positions, m)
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
        left.shape[1],
        np.hstack([left, right]),
        np.hstack([right - (left[:, None] @ turned)[:, 0], left]),
        np.hstack([rows[:, :p], influence - f_left @ sums]),
        np.hstack([positions, positions + m]),
        np.hstack(list(others[-2:])),
        dense_if_full(projection[by_level]),
        middle[np.ix_(order, order)],
        np.ascontiguousarray(influence),
        np.ascontiguousarray(rows[:, p]),
    )


def _other_effects(absorber: Absorber) -> tuple[Array, Array]:
    """The (rows, w) positions and (views, rows, w) values of all but the largest effect."""
    largest, *others = absorber.effects
    return side_by_side(others) if others else (largest.positions[:, :0], largest.values[:, :, :0])


def sparse_rows(values: Array, positions: Array, width: int) -> sparse.csr_array:
    """As ``by_rows``, but the rows may have no values, as when there is only one effect."""
    if not values.size:
        return sparse.csr_array((len(values), width))
    return by_rows(values, positions, width)


def dense_if_full(matrix: Any) -> Any:
    """A projection as a dense matrix if it is full enough, and otherwise as a sparse one."""
    n_values = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    is_full = n_values >= 0.1 * matrix.shape[0] * matrix.shape[1]
    return to_dense(matrix) if is_full else sparse.csr_array(matrix)


def _by_level(matrix: Any, n_levels: int) -> Array:
    """The blocks of a block diagonal matrix, as a stack."""
    entries, each = sparse.coo_array(matrix), matrix.shape[0] // n_levels
    blocks = np.zeros((matrix.shape[0], each))
    blocks[entries.row, entries.col % each] = entries.data
    return blocks.reshape(n_levels, each, each)
