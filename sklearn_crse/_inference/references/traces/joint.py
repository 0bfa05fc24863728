"""The mean and total variance of the estimated covariance of q contrasts, from a design.

Let P_gh be the q x q covariance between the terms of clusters g and h. For normal errors, the sum
of the terms' outer products has the mean sum_g P_gg, and its entries' variances add up to

    sum_gh spread(P_gh),    where spread(P) = tr(P P) + tr(P)^2.

Between two clusters, P_gh = -L_g mirror(L_h)' for (q, rank) factors L. So the sum is either taken
pair by pair, or read from the cross-products of the factors, whose size does not grow with G.
"""

from itertools import combinations_with_replacement

import numpy as np

from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.references.traces.dense import direct_clusters
from sklearn_crse._inference.references.traces.pairs import Tile, spreads, sum_over_pairs
from sklearn_crse._inference.references.traces.term_covariance import TermCovariance
from sklearn_crse._utils.arrays import Array, chunks, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

_GRAM_SIDE = 1024  # the most factor columns whose cross-products are held at once
_GRAM_OVERHEAD = 200  # the clusters that the other work on the cross-products is worth
_PAIR_COST = 4000  # the operations that NumPy's overhead on two small matrices is worth


def _tile(terms: TermCovariance, batch: Batch, contrasts: Array) -> tuple[Tile, Array]:
    """A batch's tile, and the (clusters, m, m) N_g with P_gg = vectors' N_g vectors - L_g L_g'."""
    if batch.size < contrasts.shape[1] and terms.has_row_factors:
        vectors, (noise, factor) = terms.vectors(batch, contrasts), terms.row_block(batch)
        tile = Tile(np.ascontiguousarray(factor.swapaxes(0, 1)), vectors)
    else:
        noise, factor = terms.joint_block(batch, contrasts)
        tile = Tile(np.ascontiguousarray(factor.swapaxes(0, 1)), None)
    return tile, noise.transpose(2, 0, 1)


def _overlaps(terms: TermCovariance, tile: Tile) -> Array:
    # A matrix times its own transpose would take a routine that is slow on small ones.
    return tile.factor @ transpose(terms.mirror(tile.factor)).copy()


def joint_mean(terms: TermCovariance, contrasts: Array) -> Array:
    """(q, q): the sum of P_gg, for (p, q) contrasts."""
    design, q = terms.design, contrasts.shape[1]

    def work(batch: Batch) -> Array:
        if batch.size >= q:  # then no product need be taken cluster by cluster
            return terms.summed_block(batch, contrasts)
        tile, noise = _tile(terms, batch, contrasts)
        own = noise - _overlaps(terms, tile)
        if tile.vectors is None:
            return own.sum(axis=0)
        return tile.vectors.reshape(-1, q).T @ (own @ tile.vectors).reshape(-1, q)

    return sum(ordered_map(work, design.layout.batches, q * design.weighted.size), np.zeros((q, q)))


def total_variance(terms: TermCovariance, contrasts: Array) -> float:
    """The sum of spread(P_gh) over all g and h, for (p, q) contrasts."""
    design, q = terms.design, contrasts.shape[1]
    batches, work = design.layout.batches, q * design.weighted.size
    paired = _paired_clusters(terms, q)
    is_mixed = paired.any() and not paired.all()

    def own_part(batch: Batch) -> tuple[float, Tile, Tile]:
        (tile, noise), which = _tile(terms, batch, contrasts), paired[batch.clusters]
        overlaps = _overlaps(terms, tile)
        both = [noise - overlaps, overlaps]
        if tile.vectors is not None:
            both = [part @ (tile.vectors @ transpose(tile.vectors)) for part in both]
        # The cross-products will count each of their clusters with itself.
        total = spreads(both[0]).sum() - spreads(both[1])[~which].sum()
        return total, tile.select(which), tile.select(~which & is_mixed)

    own, firsts, others = zip(*ordered_map(own_part, batches, work), strict=True)
    total = sum(own) + sum_over_pairs(terms, contrasts, firsts, others)
    return float(total if paired.all() else total + _by_cross_products(terms, contrasts, ~paired))


def _paired_clusters(terms: TermCovariance, q: int) -> Array:
    """The clusters to take pair by pair: all if that costs less, or those of high leverage."""
    sizes, rank = terms.design.layout.sizes, terms.rank
    rows = np.minimum(sizes, q).sum() if terms.has_row_factors else q * len(sizes)
    by_pairs = float(rows) ** 2 * (rank + q + 64) + _PAIR_COST * len(sizes) ** 2
    if by_pairs < (len(sizes) + _GRAM_OVERHEAD) * (q * rank) ** 2:
        return np.ones(len(sizes), bool)
    return direct_clusters(terms)


def _by_cross_products(terms: TermCovariance, contrasts: Array, kept: Array) -> float:
    """The sum of spread(L_g mirror(L_h)') over all the ``kept`` g and h, equal or not.

    With T_st = sum_g L_g[s]' L_g[t], and T*_st the same for the mirror images, it is the sum over
    the contrasts s and t of tr((T_st + T_st') T*_st).
    """
    design, rank = terms.design, terms.rank
    blocks = chunks(contrasts.shape[1], _GRAM_SIDE // rank)
    runs = design.layout.runs(min(rank * blocks[0].stop, _GRAM_SIDE))

    def factors(run: list[Batch], block: slice) -> Array:
        factor = terms.blocks(run, np.ascontiguousarray(contrasts[:, block])).factor.swapaxes(0, 1)
        which = kept[run[0].clusters.start : run[-1].clusters.stop]
        return (factor if which.all() else factor[which]).reshape(-1, factor.shape[1] * rank)

    def block_sum(pair: tuple[slice, slice]) -> float:
        def work(run: list[Batch]) -> Array:
            left = factors(run, pair[0])
            return left.T @ (left if pair[0] == pair[1] else factors(run, pair[1]))

        parts = ordered_map(work, runs, design.weighted.size * blocks[0].stop)
        gram = sum(parts, next(parts))
        gram = gram.reshape(len(gram) // rank, rank, -1, rank).swapaxes(1, 2)
        mirrored = terms.mirror(transpose(terms.mirror(gram)))
        return float(((gram + transpose(gram)) * mirrored).sum()) * (1 + (pair[0] != pair[1]))

    pairs = list(combinations_with_replacement(blocks, 2))
    return sum(with_progress(map(block_sum, pairs), len(pairs), "blocks"))
