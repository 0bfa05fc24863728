"""The mean and total variance of the estimated covariance of q contrasts, from a design.

Let P_gh be the q x q covariance between the terms of clusters g and h. For normal errors, the sum
of the terms' outer products has the mean sum_g P_gg, and its entries' variances add up to

    sum_gh spread(P_gh),    where spread(P) = tr(P P) + tr(P)^2.

Between two clusters, P_gh = -L_g mirror(L_h)' for (q, rank) factors L. So the sum is either taken
pair by pair, or read from the cross-products of the factors, whose size does not grow with G.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.references.traces.dense import direct_clusters
from sklearn_crse._inference.references.traces.term_covariance import TermCovariance
from sklearn_crse._utils.arrays import Array, chunks, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

_TILE_ROWS = 512  # the products of two tiles of this many rows stay in the cache
_GRAM_SIDE = 1024  # the most factor columns whose cross-products are held at once
_ROUNDING = 1e-14  # a mix of rows with this share of both factors changes L_g by as little
_PAIR_COST = 4000  # the operations that NumPy's overhead on two small matrices is worth


class _Tile(NamedTuple):
    """Some clusters, with L_g = vectors_g' factor_g. A cluster of few rows has a short factor."""

    factor: Array  # (clusters, m, rank)
    vectors: Array | None  # (clusters, m, q); None for the identity

    def select(self, which: Array | slice) -> "_Tile":
        return _Tile(self.factor[which], None if self.vectors is None else self.vectors[which])

    def shortened(self) -> list["_Tile"]:
        """The same clusters, by the rank of their rows. Dummies make it less than their number."""
        if self.vectors is None or not len(self.factor):
            return [self]
        grams = [part @ transpose(part) for part in (self.factor, self.vectors)]
        gram = sum(each / np.einsum("gii->g", each).clip(1e-300)[:, None, None] for each in grams)
        values, turns = np.linalg.eigh(gram)
        ranks, tiles = np.maximum((values > _ROUNDING).sum(axis=1), 1), []
        for rank in np.unique(ranks):
            turn = transpose(turns[ranks == rank, :, -rank:])
            tiles.append(
                _Tile(turn @ self.factor[ranks == rank], turn @ self.vectors[ranks == rank])
            )
        return tiles

    def pieces(self) -> list["_Tile"]:
        n_clusters, m, _ = self.factor.shape
        return [self.select(part) for part in chunks(n_clusters, _TILE_ROWS // m)]


def _tile(terms: TermCovariance, batch: Batch, contrasts: Array) -> tuple[_Tile, Array]:
    """A batch's tile, and the (clusters, m, m) N_g with P_gg = vectors' N_g vectors - L_g L_g'."""
    if batch.size < contrasts.shape[1] and terms.has_row_factors:
        vectors, (noise, factor) = terms.vectors(batch, contrasts), terms.row_block(batch)
        tile = _Tile(np.ascontiguousarray(factor.swapaxes(0, 1)), vectors)
    else:
        noise, factor = terms.joint_block(batch, contrasts)
        tile = _Tile(np.ascontiguousarray(factor.swapaxes(0, 1)), None)
    return tile, noise.transpose(2, 0, 1)


def _overlaps(terms: TermCovariance, tile: _Tile) -> Array:
    # A matrix times its own transpose would take a routine that is slow on small ones.
    return tile.factor @ transpose(terms.mirror(tile.factor)).copy()


def spreads(matrices: Array) -> Array:
    """tr(P P) + tr(P)^2 for each P of a stack."""
    return np.einsum("...ij,...ji->...", matrices, matrices) + np.einsum("...ii", matrices) ** 2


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

    def own_part(batch: Batch) -> tuple[float, _Tile, _Tile]:
        (tile, noise), which = _tile(terms, batch, contrasts), paired[batch.clusters]
        overlaps = _overlaps(terms, tile)
        both = [noise - overlaps, overlaps]
        if tile.vectors is not None:
            both = [part @ (tile.vectors @ transpose(tile.vectors)) for part in both]
        # The cross-products will count each of their clusters with itself.
        total = spreads(both[0]).sum() - spreads(both[1])[~which].sum()
        return total, tile.select(which), tile.select(~which & is_mixed)

    own, firsts, others = zip(*ordered_map(own_part, batches, work), strict=True)
    total = sum(own) + _by_pairs(terms, _pieces(firsts), _pieces(others))
    return float(total if paired.all() else total + _by_cross_products(terms, contrasts, ~paired))


def _paired_clusters(terms: TermCovariance, q: int) -> Array:
    """The clusters to take pair by pair: all if that costs less, or those of high leverage."""
    sizes, rank = terms.design.layout.sizes, terms.rank
    rows = np.minimum(sizes, q).sum() if terms.has_row_factors else q * len(sizes)
    by_pairs = float(rows) ** 2 * (rank + q + 64) + _PAIR_COST * len(sizes) ** 2
    if by_pairs < len(sizes) * (q * rank) ** 2:
        return np.ones(len(sizes), bool)
    return direct_clusters(terms)


def _pieces(tiles: tuple[_Tile, ...]) -> list[_Tile]:
    """The same clusters, in as few tiles of a bounded size as their shapes allow."""
    alike: dict[tuple[int, bool], list[_Tile]] = {}
    for tile in (each for whole in tiles for each in whole.shortened()):
        alike.setdefault((tile.factor.shape[1], tile.vectors is None), []).append(tile)
    pieces = []
    for (_, is_plain), some in alike.items():
        factors, vectors = zip(*some, strict=True)
        whole = _Tile(np.concatenate(factors), None if is_plain else np.concatenate(vectors))
        pieces += whole.pieces()
    return pieces


def _by_pairs(terms: TermCovariance, tiles: list[_Tile], others: list[_Tile]) -> float:
    """The sum over the pairs of different clusters of which one at least is in ``tiles``."""

    def work(position: int) -> float:
        tile = tiles[position]
        mirrored = tile._replace(factor=terms.mirror(tile.factor))
        within = _pair_spreads(tile, mirrored)
        np.fill_diagonal(within, 0.0)
        rest = sum(_pair_spreads(other, mirrored).sum() for other in tiles[:position] + others)
        return float(within.sum() + 2 * rest)

    size = sum(tile.factor.size for tile in tiles) * len(tiles + others)
    return sum(with_progress(ordered_map(work, range(len(tiles)), 8 * size), len(tiles), "blocks"))


def _products(a: Array, b: Array) -> Array:
    """(g, h, i, j): row i of each matrix of one stack times row j of each of another."""
    flat = a.reshape(-1, a.shape[2]) @ b.reshape(-1, b.shape[2]).T
    return flat.reshape(*a.shape[:2], *b.shape[:2]).swapaxes(1, 2)


def _pair_spreads(first: _Tile, second: _Tile) -> Array:
    """(g, h): spread(P_gh), which does not change when P's factors are taken in cyclic order."""
    products = _products(first.factor, second.factor)
    if first.vectors is not None and second.vectors is not None:
        products = products @ _products(second.vectors, first.vectors).swapaxes(0, 1)
    elif first.vectors is not None:
        products = products @ transpose(first.vectors)[:, None]
    elif second.vectors is not None:
        products = transpose(second.vectors) @ transpose(products)
    return spreads(products)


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
