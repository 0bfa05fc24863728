"""Traces of the terms' covariance C and of its square, at O(G k^2), summed batch by batch."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.references.traces.term_covariance import LowRank, TermCovariance
from sklearn_crse._inference.variances.leverages import leverage_bounds, leverages
from sklearn_crse._utils.arrays import Array, chunks, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

_FEW = 32  # up to this many clusters, C itself is the quickest way
_WORKSPACE = 2**22  # numbers held at once, which sets how many contrasts share a pass


def direct_clusters(terms: TermCovariance) -> Array:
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
    direct = direct_clusters(terms)
    (p, c), n_direct = contrasts.shape, int(np.count_nonzero(direct))
    each = n_direct * (n_direct + 2 * rank) + rank**2 * (n_direct < design.n_clusters)
    runs, sum_clusters = design.layout.runs(2 * rank), _sum_clusters
    if c > max(p * rank // 2, p) and design.n_clusters > 1000 * n_direct + 10 * p * rank:
        runs, sum_clusters = [], partial(_sum_from_polynomials, _Polynomials(terms, p, direct))
    for run in runs:
        each = max(each, (run[-1].clusters.stop - run[0].clusters.start) * max(rank, run[-1].size))

    def work(part: slice) -> tuple[Array, Array]:
        some = np.ascontiguousarray(contrasts[:, part])
        return _finish(terms, sum_clusters(terms, runs, direct, some))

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
        own = direct[run[0].clusters.start : run[-1].clusters.stop]
        return _partial_sums(terms, terms.blocks(run, contrasts), own)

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
    ordinary = _Sums(monomials @ sums.trace, product, grams, None)
    return [ordinary, *_sum_clusters(terms, singles, direct, contrasts)]


@dataclass
class _Sums:
    """Some clusters' part of tr(C) and tr(C C)."""

    trace: Array  # (c,)
    product: Array  # (c,) from the diagonal, less what the Gram matrix will add for it
    gram: Array | None  # (c, rank, rank) mirror(factor)' factor over the ordinary clusters
    direct: Array | None  # (c, clusters, rank) the factor of the direct clusters


def _partial_sums(terms: TermCovariance, block: LowRank, direct: Array) -> _Sums:
    factor, set_aside = block.factor, None
    own = terms.overlap(factor, factor)
    diagonal = block.diagonal - own
    product = np.einsum("cg,cg->c", diagonal, diagonal)
    if direct.all():
        return _Sums(diagonal.sum(axis=1), product, None, factor)
    if direct.any():
        set_aside, factor, own = factor[:, direct], factor[:, ~direct], own[:, ~direct]
    product -= np.einsum("cg,cg->c", own, own)
    gram = transpose(terms.mirror(transpose(factor) @ factor))
    return _Sums(diagonal.sum(axis=1), product, gram, set_aside)


def _finish(terms: TermCovariance, parts: Iterable[_Sums]) -> tuple[Array, Array]:
    trace: Any = 0.0
    product: Any = 0.0
    gram, direct = None, []
    for part in parts:
        trace, product = trace + part.trace, product + part.product
        if part.gram is not None:
            gram = part.gram if gram is None else gram + part.gram
        if part.direct is not None:
            direct.append(part.direct)
    if gram is not None:
        product += np.einsum("cij,cji->c", gram, gram)
    if direct:
        left = np.hstack(direct)
        right = terms.mirror(left)
        off_diagonal = left @ transpose(right)
        np.einsum("cgg->cg", off_diagonal)[...] = 0.0
        product += np.einsum("cgh,chg->c", off_diagonal, off_diagonal)
        if gram is not None:
            product += 2 * np.einsum("cgr,cgr->c", left @ gram, right)
    return trace, product
