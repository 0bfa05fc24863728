"""Traces of the terms' covariance C, from a sparse hat matrix.

With K = P A' + Y M Y' as in ``SparseHat``, let the rows of P~, A~ and Y~ be the sums a_g' P_g,
a_g' A_g and a_g' Y_g. Off its diagonal, C is minus P~ A~' + Y~ M Y~', which is called L here. The
adjustment gives the diagonal itself.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_crse._design.sparse import SparseHat, Summing
from sklearn_crse._inference.references.traces.pairs import spreads
from sklearn_crse._inference.variances.sparse_adjustment import SparseAdjustment
from sklearn_crse._regression.effect_columns import to_dense
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, chunks
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

_SIDE = 2048  # the most rows of L that are formed at once, unless one contrast has more


class _Sums(NamedTuple):
    """Y~ = [dense, others], A~ and P~, with G rows for each of some contrasts."""

    dense: Array
    others: Any
    largest: sparse.csr_array
    paired: sparse.csr_array

    def times(self, matrix: Array) -> Array:
        """Y~ matrix."""
        d = self.dense.shape[1]
        return self.dense @ matrix[:d] + self.others @ matrix[d:]

    def times_middle(self, hat: SparseHat, out: Array | None = None) -> Array:
        """Y~ M."""
        d = self.dense.shape[1]
        out = np.matmul(self.dense, hat.middle[:d], out=out)
        if not sparse.issparse(self.others):
            out += self.others @ hat.middle[d:]
            return out
        for columns, panel in hat.panels:
            out[:, columns] += self.others @ panel
        return out

    def against(self, columns: Any) -> list[Any]:
        """columns' Y~, in its two parts."""
        return [columns.T @ self.dense, columns.T @ self.others]


def _has_few_clusters(n_clusters: int, n_columns: int) -> bool:
    """Whether L itself is a quicker way than the cross-products of Y~'s columns."""
    return n_clusters <= max(n_columns, 200)


def _packed(matrix: Any) -> Any:
    if sparse.issparse(matrix) and matrix.nnz <= 0.05 * matrix.shape[0] * matrix.shape[1]:
        return matrix.tocsr()
    return to_dense(matrix)


def _inner(a: Any, b: Any) -> float:
    """The sum of the products of two matrices' entries; either may be sparse."""
    a, b = (b, a) if sparse.issparse(b) else (a, b)
    return float(a.multiply(b).sum() if sparse.issparse(a) else np.einsum("ij,ij->", a, b))


class SparseMoments:
    """The moments of an adjustment's terms under the identity working model."""

    def __init__(self, adjustment: SparseAdjustment) -> None:
        self._adjustment, self._hat = adjustment, adjustment.hat
        self._codes, self._n_clusters = adjustment.partition.codes, adjustment.partition.n_clusters

    def true_variances(self, contrasts: Array) -> Array:
        """The variance of the estimate of each of (p, c) contrasts."""
        return ((self._hat.influence @ contrasts) ** 2).sum(axis=0)

    def joint_mean(self, contrasts: Array) -> Array:
        """The mean of the estimated covariance of (p, q) contrasts."""
        return (self._hat.influence @ contrasts).T @ (self._adjustment.images @ contrasts)

    def traces(self, contrasts: Array) -> tuple[Array, Array]:
        """tr(C) and tr(C C) for each of (p, c) contrasts."""

        def work(contrast: Array) -> tuple[float, float]:
            mean, variance = self._mean_and_variance(contrast)
            return mean[0, 0], variance / 2

        each = list(contrasts.T[:, :, None])
        found = ordered_map(work, each, len(each) * (self._hat.middle.size + len(self._codes)))
        first, second = np.array(list(with_progress(found, len(each), "contrasts"))).T
        return first, second

    def total_variance(self, contrasts: Array) -> float:
        """The sum of the variances of that covariance's entries; see ``joint``."""
        return self._mean_and_variance(contrasts)[1]

    def _mean_and_variance(self, contrasts: Array) -> tuple[Array, float]:
        hat, adjustment = self._hat, self._adjustment
        parts = adjustment.vectors, hat.influence, adjustment.images
        vectors, influence, images = (tall.times(part, contrasts) for part in parts)
        own = self._by_cluster(influence, images)
        if _has_few_clusters(self._n_clusters, len(hat.middle)):
            others = self._off_the_diagonal(vectors)
        else:
            diagonal = spreads(self._by_cluster(vectors, vectors) - own).sum()
            others = self._from_cross_products(vectors) - diagonal
        return own.sum(axis=0), float(spreads(own).sum() + others)

    def _by_cluster(self, a: Array, b: Array) -> Array:
        """(clusters, q, q): each cluster's a'b."""
        sums = Summing(self._codes, self._n_clusters, a).of_dense(b)
        return sums.reshape(-1, self._n_clusters, b.shape[1]).swapaxes(0, 1)

    def _sums(self, vectors: Array) -> _Sums:
        hat, drops_out = self._hat, self._adjustment.drops_out
        dense, others, largest, paired = hat.sums(self._codes, self._n_clusters, vectors, drops_out)
        if not drops_out:
            others = others - largest @ hat.projection
        return _Sums(dense, _packed(others), largest, paired)

    def _off_the_diagonal(self, vectors: Array) -> float:
        """The sum over the pairs of different clusters, from L itself."""
        n, parts = self._n_clusters, chunks(vectors.shape[1], _SIDE // self._n_clusters)
        sums = [self._sums(np.ascontiguousarray(vectors[:, part])) for part in parts]
        total, traces = 0.0, np.zeros((n, n))
        for s, first in enumerate(with_progress(sums, len(sums), "blocks")):
            fitted = np.ascontiguousarray(first.times_middle(self._hat).T)
            for t, second in enumerate(sums[: s + 1]):
                block = second.times(fitted)
                if not self._adjustment.drops_out:
                    block += to_dense(_packed(second.paired) @ _packed(first.largest).T)
                block = block.reshape(len(block) // n, n, -1, n)
                np.einsum("tgsg->tsg", block)[...] = 0.0
                total += np.einsum("tgsh,thsg->", block, block) * (1 + (s > t))
                if s == t:
                    traces += np.einsum("sgsh->gh", block)
        return float(total + np.vdot(traces, traces))

    def _from_cross_products(self, vectors: Array) -> float:
        """The sum over s and t of tr(L_st L_st) + tr(L_ss L_tt), with no G x G matrix."""
        sums = [self._sums(np.ascontiguousarray(column[:, None])) for column in vectors.T]
        pairs = list(combinations_with_replacement(range(len(sums)), 2))

        def work(pair: tuple[int, int]) -> float:
            @cache
            def weighed(u: int, v: int) -> Array:
                """Y~_u' Y~_v M."""
                out = np.empty_like(self._hat.middle)
                halves = np.split(out, [sums[u].dense.shape[1]])
                for columns, half in zip(sums[u][:2], halves, strict=True):
                    dense, others = sums[v].against(columns)
                    rows = sums[v]._replace(dense=dense, others=_packed(others))
                    rows.times_middle(self._hat, half)
                return out

            def trace(*order: int) -> float:
                a, b, c, d = order
                low_rank = _inner(weighed(b, c), weighed(d, a).T)
                return low_rank + self._with_largest(*(sums[j] for j in order))

            s, t = pair
            return 2 * (trace(s, s, s, s) if s == t else trace(s, t, s, t) + trace(s, s, t, t))

        found = ordered_map(work, pairs, len(pairs) * self._hat.middle.size)
        return sum(with_progress(found, len(pairs), "blocks"))

    def _with_largest(self, a: _Sums, b: _Sums, c: _Sums, d: _Sums) -> float:
        """The parts of tr(L_ab L_cd) that involve the largest effect."""
        if self._adjustment.drops_out:
            return 0.0
        middle, total, width = self._hat.middle, 0.0, a.dense.shape[1]
        halves = slice(width), slice(width, None)
        for (w, x), (y, z) in (((b, c), (a, d)), ((d, a), (c, b))):
            for rows, left in zip(halves, x.against(w.largest), strict=True):
                for columns, right in zip(halves, z.against(y.paired), strict=True):
                    total += _inner(left.T @ right, middle[rows, columns])
        # The largest effect's own part, from the side on which the product is sparser.
        if (np.diff(a.largest.indptr) ** 2.0).sum() < (np.bincount(a.largest.indices) ** 2.0).sum():
            return total + _inner(b.largest.T @ c.paired, a.paired.T @ d.largest)
        return total + _inner(a.paired @ b.largest.T, d.largest @ c.paired.T)
