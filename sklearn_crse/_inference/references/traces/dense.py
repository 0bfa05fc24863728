"""Traces of the terms' covariance C and of its products, at O(G k^2), summed batch by batch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.references.traces.term_covariance import TermCovariance
from sklearn_crse._inference.variances.leverages import leverage_bounds, leverages
from sklearn_crse._utils.arrays import Array, chunks, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

_FEW = 32  # up to this many clusters, C itself is the quickest way
_WORKSPACE = 2**22  # numbers held at once, which sets how many contrasts share a pass


def _direct_clusters(terms: TermCovariance) -> Array:
    """Expanding a norm cancels for clusters of high leverage, of which there are at most 2k."""
    design = terms.design
    if design.n_clusters <= max(terms.rank, _FEW):
        return np.ones(design.n_clusters, bool)
    direct = leverages(design) > 0.5
    if np.count_nonzero(direct) > _FEW:  # with many columns, small eigenvalues can add up to that
        direct &= leverage_bounds(design) > 0.5
    return direct


def traces(terms: TermCovariance, contrasts: Array) -> tuple[Array, Array]:
    """tr(C) and tr(C C) for each of (p, c) contrasts."""
    design, rank = terms.design, terms.rank
    if (
        design.n_clusters <= _FEW
        and (design.weighted.size + _FEW**2) * contrasts.shape[1] <= _WORKSPACE // 4
    ):
        diagonal, factor = terms.blocks(design.layout.batches, contrasts)
        # This is -C, row after row.
        negated = (factor @ transpose(terms.mirror(factor))).reshape(len(factor), -1)
        own = negated[:, :: design.n_clusters + 1]
        own -= diagonal
        return -own.sum(axis=1), (negated * negated).sum(axis=1)
    direct = _direct_clusters(terms)
    (p, c), n_direct = contrasts.shape, int(np.count_nonzero(direct))
    each = n_direct * (n_direct + 2 * rank) + rank**2 * (n_direct < design.n_clusters)
    runs, sum_clusters = design.layout.runs(2 * rank), _sum_clusters
    if c > max(p * rank // 2, p) and design.n_clusters > 1000 * n_direct + 10 * p * rank:
        runs, sum_clusters = [], partial(_sum_from_polynomials, _Polynomials(terms, p, direct))
    for run in runs:
        each = max(each, (run[-1].clusters.stop - run[0].clusters.start) * max(rank, run[-1].size))

    def work(part: slice) -> tuple[Array, Array]:
        some = np.ascontiguousarray(contrasts[:, part])
        return _finish(sum_clusters(terms, runs, direct, some))

    parts = chunks(c, _WORKSPACE // each)
    if len(parts) == 1:
        return work(parts[0])
    found = ordered_map(work, parts, design.weighted.size * c)
    first, second = np.hstack(list(with_progress(found, c, "contrasts", lambda r: len(r[0]))))
    return first, second


def _sum_clusters(
    terms: TermCovariance, runs: list[list[Batch]], direct: Array, contrasts: Array
) -> Iterable["_Sums"]:
    def work(run: list[Batch]) -> _Sums:
        diagonal, factor = terms.blocks(run, contrasts)
        block = _Block(diagonal, factor, factor)
        own = direct[run[0].clusters.start : run[-1].clusters.stop]
        return _partial_sums(terms, block, block, own)

    return ordered_map(work, runs, terms.design.weighted.size * contrasts.shape[1])


class _Polynomials:
    """The sums over the ordinary clusters, as polynomials in a contrast's p weights.

    They take one pass over the clusters, after which a contrast's cost does not grow with G.
    """

    def __init__(self, terms: TermCovariance, p: int, direct: Array) -> None:
        self.pairs = rows, columns = np.triu_indices(p)
        upper, lower = rows * p + columns, columns * p + rows

        def work(batch: Batch) -> list[Array]:
            diagonal, factor = terms.joint_block(batch, np.eye(p))
            kept = ~direct[batch.clusters] if direct[batch.clusters].any() else slice(None)
            left = np.ascontiguousarray(factor[:, kept].swapaxes(0, 1))
            # A matrix times its own transpose would take a routine that is slow on small ones.
            own = (left @ transpose(terms.mirror(left).copy())).reshape(len(left), p * p)
            own = own.take(upper, 1) + own.take(lower, 1)
            whole = diagonal.transpose(2, 0, 1)[kept].reshape(len(left), p * p).take(upper, 1)
            whole += whole - own
            flat = left.reshape(len(left), p * terms.rank)
            return [whole.sum(axis=0), whole.T @ whole - own.T @ own, flat.T @ flat]

        parts = ordered_map(work, terms.design.layout.batches, terms.design.weighted.size * p)
        self.trace, self.product, gram = reduce(lambda a, b: list(map(np.add, a, b)), parts)
        self.gram = terms.mirror(gram.reshape(p, terms.rank, p, terms.rank).transpose(0, 2, 3, 1))


def _sum_from_polynomials(
    sums: _Polynomials, terms: TermCovariance, _: Any, direct: Array, contrasts: Array
) -> Iterable["_Sums"]:
    (rows, columns), p = sums.pairs, len(contrasts)
    monomials = contrasts[rows].T * contrasts[columns].T * np.where(rows == columns, 0.5, 1.0)
    outer = (contrasts.T[:, :, None] * contrasts.T[:, None]).reshape(-1, p * p)
    grams = transpose((outer @ sums.gram.reshape(p * p, -1)).reshape(-1, terms.rank, terms.rank))
    product = np.einsum("ci,ci->c", monomials @ sums.product, monomials)
    singles = [[terms.design.layout.single(cluster)] for cluster in direct.nonzero()[0].tolist()]
    ordinary = _Sums(monomials @ sums.trace, product, (grams, grams), [])
    return [ordinary, *_sum_clusters(terms, singles, direct, contrasts)]


class JointTraces:
    """Traces of the covariances C_st between the terms of several contrasts."""

    def __init__(self, terms: TermCovariance, contrasts: Array) -> None:
        self._terms, self._direct = terms, _direct_clusters(terms)
        self._diagonal, self._factor = terms.joint(contrasts)

    def means(self) -> Array:
        """The matrix of tr(C_st)."""
        left, right = self._factor, self._terms.mirror(self._factor)
        low_rank = left.reshape(len(left), -1) @ right.reshape(len(left), -1).T
        return self._diagonal.sum(axis=2) - low_rank

    def _block(self, s: int, t: int) -> "_Block":
        return _Block(self._diagonal[s, t, None], self._factor[s, None], self._factor[t, None])

    def of_product(self, s: int, t: int, u: int, v: int) -> float:
        """tr(C_st C_uv)."""
        first = self._block(s, t)
        second = first if (s, t) == (u, v) else self._block(u, v)
        return float(_finish([_partial_sums(self._terms, first, second, self._direct)])[1][0])


class _Block(NamedTuple):
    """Some clusters' rows of diag(diagonal) - left mirror(right)'."""

    diagonal: Array
    left: Array
    right: Array


@dataclass
class _Sums:
    """Some clusters' part of tr(A) and tr(A B)."""

    trace: Array  # (c,)
    product: Array  # (c,) from the diagonals, less what the Gram matrices will add for them
    grams: tuple[Any, Any] | None  # b.right'a.left and a.right'b.left over the ordinary clusters
    direct: Sequence[Array]  # a.left, a.right, b.left, b.right for the direct clusters


def _partial_sums(terms: TermCovariance, a: _Block, b: _Block, direct: Array) -> _Sums:
    own_a = terms.overlap(a.left, a.right)
    own_b = own_a if b is a else terms.overlap(b.left, b.right)
    diagonal = a.diagonal - own_a
    product = np.einsum("cg,cg->c", diagonal, b.diagonal - own_b)
    factors, set_aside = [a.left, a.right, b.left, b.right], []
    if direct.any():
        set_aside = [factor[:, direct] for factor in factors]
        set_aside[1::2] = map(terms.mirror, set_aside[1::2])
        if direct.all():
            return _Sums(diagonal.sum(axis=1), product, None, set_aside)
        factors = [factor[:, ~direct] for factor in factors]
        own_a, own_b = own_a[:, ~direct], own_b[:, ~direct]
    first = transpose(terms.mirror(transpose(factors[0]) @ factors[3]))
    second = first if b is a else transpose(terms.mirror(transpose(factors[2]) @ factors[1]))
    product -= np.einsum("cg,cg->c", own_a, own_b)
    return _Sums(diagonal.sum(axis=1), product, (first, second), set_aside)


def _finish(parts: Iterable[_Sums]) -> tuple[Array, Array]:
    trace: Any = 0.0
    product: Any = 0.0
    grams: list[Array] = []
    direct = []
    for part in parts:
        trace, product = trace + part.trace, product + part.product
        if part.grams:
            grams = list(map(np.add, grams, part.grams)) if grams else list(part.grams)
        if len(part.direct):
            direct.append(part.direct)
    if grams:
        product += np.einsum("cij,cji->c", *grams)
    if direct:
        a_left, a_right, b_left, b_right = map(np.hstack, zip(*direct, strict=True))
        off_diagonal = a_left @ transpose(a_right)
        np.einsum("cgg->cg", off_diagonal)[...] = 0.0
        product += np.einsum("cgh,cgh->c", off_diagonal, b_right @ transpose(b_left))
        if grams:
            product += np.einsum("cgr,cgr->c", a_left @ grams[1], b_right)
            product += np.einsum("cgr,cgr->c", b_left @ grams[0], a_right)
    return trace, product
