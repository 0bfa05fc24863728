"""Traces of the terms' covariance C, from a sparse hat matrix.

With K = P A' + Y M Y' as in ``SparseHat``, let the rows of P~, A~ and Y~ be the sums a_g' P_g,
a_g' A_g and a_g' Y_g. Then C = diag(a_g' a_g) - P~ A~' - Y~ M Y~', and its traces are sums over
products of sparse matrices.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_crse._inference.variances.sparse_adjustment import SparseAdjustment
from sklearn_crse._regression.absorb import to_dense
from sklearn_crse._utils.arrays import Array, sum_by
from sklearn_crse._utils.caching import memoized

_FEW_CLUSTERS = 1000  # up to this many, C itself is the quickest way


class _Sums(NamedTuple):
    """One contrast's vectors a, and its P~, A~ and Y~."""

    vectors: Array
    paired: sparse.csr_array
    largest: sparse.csr_array
    columns: Any


def _inner(a: Any, b: Any) -> float:
    """The sum of the products of two matrices' entries; either may be sparse."""
    a, b = (b, a) if sparse.issparse(b) else (a, b)
    return float(a.multiply(b).sum() if sparse.issparse(a) else np.vdot(a, b))


class SparseJointTraces:
    """Traces of the covariances C_st between the terms of several contrasts."""

    def __init__(self, adjustment: SparseAdjustment, contrasts: Array) -> None:
        hat, self._partition = adjustment.hat, adjustment.partition
        self._middle, self._sums = hat.middle, []
        largest, paired = hat.largest_matrix(hat.largest), hat.largest_matrix(hat.paired)
        for vectors in (adjustment.vectors @ contrasts).T:
            summing = sum_by(self._partition.codes, self._partition.n_clusters, vectors)
            others = summing @ hat.others
            own = mate = sparse.csr_array((summing.shape[0], 0))
            if not adjustment.drops_out:
                own, mate = summing @ largest, summing @ paired
                others = sparse.csr_array(others - own @ hat.projection)
            columns = sparse.hstack([sparse.csr_array(summing @ hat.dense), others], format="csr")
            is_full = columns.nnz > 0.1 * columns.shape[0] * columns.shape[1]
            self._sums.append(_Sums(vectors, mate, own, columns.toarray() if is_full else columns))

    def _diagonal(self, s: int, t: int) -> Array:
        return np.bincount(self._partition.codes, self._sums[s].vectors * self._sums[t].vectors)

    def _weighted_trace(self, weights: Array, s: int, t: int) -> float:
        """tr(diag(weights) (P~ A~' + Y~ M Y~'))."""
        first, second, scale = self._sums[s], self._sums[t], sparse.diags_array(weights)
        low_rank = _inner(first.columns.T @ (scale @ second.columns), self._middle)
        return low_rank + _inner(scale @ first.paired, second.largest)

    @memoized
    def _matrix(self, s: int, t: int) -> Array:
        first, second = self._sums[s], self._sums[t]
        low_rank = (second.columns @ (first.columns @ self._middle).T).T
        return np.diag(self._diagonal(s, t)) - to_dense(first.paired @ second.largest.T) - low_rank

    def means(self) -> Array:
        """The matrix of tr(C_st)."""
        ones, each = np.ones(self._partition.n_clusters), range(len(self._sums))
        return np.array(
            [
                [self._diagonal(s, t).sum() - self._weighted_trace(ones, s, t) for t in each]
                for s in each
            ]
        )

    def of_product(self, s: int, t: int, u: int, v: int) -> float:
        """tr(C_st C_uv)."""
        if self._partition.n_clusters <= _FEW_CLUSTERS:
            return _inner(self._matrix(s, t), self._matrix(u, v).T)
        first, second, middle = self._diagonal(s, t), self._diagonal(u, v), self._middle
        total = (
            first @ second - self._weighted_trace(first, u, v) - self._weighted_trace(second, s, t)
        )
        a, b, c, d = (self._sums[j] for j in (s, t, u, v))
        total += _inner((b.columns.T @ c.columns) @ middle, ((d.columns.T @ a.columns) @ middle).T)
        total += _inner((b.largest.T @ c.columns).T @ (a.paired.T @ d.columns), middle)
        total += _inner((d.largest.T @ a.columns).T @ (c.paired.T @ b.columns), middle)
        # The largest effect's own part, from the side on which the product is sparser.
        if (np.diff(a.largest.indptr) ** 2.0).sum() < (np.bincount(a.largest.indices) ** 2.0).sum():
            return total + _inner(b.largest.T @ c.paired, a.paired.T @ d.largest)
        return total + _inner(a.paired @ b.largest.T, d.largest @ c.paired.T)


class SparseMoments:
    """The moments of an adjustment's terms under the identity working model."""

    def __init__(self, adjustment: SparseAdjustment) -> None:
        self._adjustment = adjustment

    def true_variances(self, contrasts: Array) -> Array:
        """The variance of the estimate of each of (p, c) contrasts."""
        return ((self._adjustment.hat.influence @ contrasts) ** 2).sum(axis=0)

    def joint_mean(self, contrasts: Array) -> Array:
        """The mean of the estimated covariance of (p, q) contrasts."""
        return SparseJointTraces(self._adjustment, contrasts).means()

    def total_variance(self, contrasts: Array) -> float:
        """The sum of the variances of its entries."""
        trace = SparseJointTraces(self._adjustment, contrasts).of_product
        pairs = [(s, t) for s in range(contrasts.shape[1]) for t in range(s + 1)]
        return sum((trace(s, t, s, t) + trace(s, s, t, t)) * (1 + (s > t)) for s, t in pairs)

    def traces(self, contrasts: Array) -> tuple[Array, Array]:
        """tr(C) and tr(C C) for each of (p, c) contrasts."""
        each = (SparseJointTraces(self._adjustment, contrast[:, None]) for contrast in contrasts.T)
        first, second = np.array([(j.means()[0, 0], j.of_product(0, 0, 0, 0)) for j in each]).T
        return first, second
