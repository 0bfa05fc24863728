"""The sum of spread(P_gh) over pairs of different clusters, a tile of them at a time.

See ``joint`` for the notation. A cluster's factor is L_g = V_g' F_g, where both have m rows. The
spread does not change when factors are taken in cyclic order. So it is that of the product of the
two small matrices F_g mirror(F_h)' and V_h V_g'.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.design import OrdinaryDesign
from sklearn_crse._inference.references.traces.term_covariance import TermCovariance
from sklearn_crse._utils.arrays import Array, chunks, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

_TILE_ROWS = 512  # the products of two tiles of this many rows stay in the cache
_ROUNDING = 1e-14  # a mix of rows with this share of both factors changes L_g by as little
_PARALLEL = 1e-12  # how far V may be from a multiple of part of F, over its norm
_TINY = 9  # up to this side, loops over whole tiles beat a matrix product for each pair
_MANY = 16  # the contrasts from which it pays to share their products between V and F


class Tile(NamedTuple):
    """Some clusters, with L_g = vectors_g' factor_g. A cluster of few rows has a short factor."""

    factor: Array  # (clusters, m, rank)
    vectors: Array | None  # (clusters, m, q); None for the identity

    def select(self, which: Array | slice) -> "Tile":
        """Some of the clusters."""
        return Tile(self.factor[which], None if self.vectors is None else self.vectors[which])


def spreads(matrices: Array) -> Array:
    """tr(P P) + tr(P)^2 for each P of a stack."""
    return np.einsum("...ij,...ji->...", matrices, matrices) + np.einsum("...ii", matrices) ** 2


def sum_over_pairs(
    terms: TermCovariance, contrasts: Array, tiles: Sequence[Tile], others: Sequence[Tile]
) -> float:
    """The sum over the pairs of different clusters of which one at least is in ``tiles``."""
    tiles, others = ([tile for tile in some if len(tile.factor)] for some in (tiles, others))
    if not others and (split := _split_all(terms, contrasts, tiles)):
        return _add_up(_pieces(split), [], _split_spreads)
    tiles, others = (
        _pieces([part for tile in some for part in _shortened(tile)]) for some in (tiles, others)
    )
    return _add_up(tiles, others, partial(_general_spreads, terms))


def _add_up(tiles: list[Tile], others: list[Tile], of: Callable[[Tile, Tile], Array]) -> float:
    def work(position: int) -> float:
        tile = tiles[position]
        within = of(tile, tile)
        np.fill_diagonal(within, 0.0)
        rest = sum(of(other, tile).sum() for other in tiles[:position] + others)
        return float(within.sum() + 2 * rest)

    size = sum(part.size for tile in tiles for part in tile if part is not None) * len(
        tiles + others
    )
    longest_first = range(len(tiles))[::-1]
    return sum(with_progress(ordered_map(work, longest_first, 8 * size), len(tiles), "blocks"))


def _pieces(tiles: list[Tile]) -> list[Tile]:
    """The same clusters, in as few tiles of a bounded size as their shapes allow."""
    alike: dict[tuple[int, bool], list[Tile]] = {}
    for tile in tiles:
        alike.setdefault((tile.factor.shape[1], tile.vectors is None), []).append(tile)
    pieces = []
    for (m, is_plain), some in alike.items():
        factors, vectors = zip(*some, strict=True)
        whole = Tile(np.concatenate(factors), None if is_plain else np.concatenate(vectors))
        pieces += [whole.select(part) for part in chunks(len(whole.factor), _TILE_ROWS // m)]
    return pieces


def _products(a: Array, b: Array) -> Array:
    """(g, h, i, j): row i of each matrix of one stack times row j of each of another."""
    if is_tiny := max(a.shape[1], b.shape[1]) <= _TINY:  # then the clusters go last in memory
        a, b = a.swapaxes(0, 1), b.swapaxes(0, 1)
    left, right = (part.reshape(len(part) * part.shape[1], part.shape[2]) for part in (a, b))
    products = (left @ right.T).reshape(*a.shape[:2], *b.shape[:2])
    return products.transpose((1, 3, 0, 2) if is_tiny else (0, 2, 1, 3))


def _times_transpose(a: Array, b: Array) -> Array:
    """a b' for two results of ``_products``. BLAS would take a lock for each tiny matrix."""
    if max(a.shape[2:]) > _TINY:
        return a @ transpose(b)
    views = (part.transpose(2, 0, 3, 1) for part in (a, b))
    return np.einsum("igjh,kgjh->ikgh", *views).transpose(2, 3, 0, 1)


def _shortened(tile: Tile) -> list[Tile]:
    """The same clusters, by the rank of their rows. Dummies make it less than their number."""
    if tile.vectors is None:
        return [tile]
    return _turned(tile.factor, tile.vectors, _unit_grams(tile.factor) + _unit_grams(tile.vectors))


def _unit_grams(stack: Array) -> Array:
    grams = stack @ transpose(stack)
    return grams / np.einsum("gii->g", grams).clip(1e-300)[:, None, None]


def _turned(factor: Array, vectors: Array, grams: Array) -> list[Tile]:
    """The rows in the eigenvectors of some Gram matrices, less those that are null."""
    values, turns = np.linalg.eigh(grams)
    ranks, tiles = np.maximum((values > _ROUNDING).sum(axis=1), 1), []
    for rank in np.unique(ranks):
        turn = transpose(turns[ranks == rank, :, -rank:])
        tiles.append(Tile(turn @ factor[ranks == rank], turn @ vectors[ranks == rank]))
    return tiles


def _general_spreads(terms: TermCovariance, first: Tile, second: Tile) -> Array:
    """(g, h): spread(P_gh)."""
    products = _products(first.factor, terms.mirror(second.factor))
    if first.vectors is not None and second.vectors is not None:
        products = _times_transpose(products, _products(first.vectors, second.vectors))
    elif first.vectors is not None:
        products = products @ transpose(first.vectors)[:, None]
    elif second.vectors is not None:
        products = transpose(second.vectors) @ transpose(products)
    return spreads(products)


def _split_all(terms: TermCovariance, contrasts: Array, tiles: list[Tile]) -> list[Tile] | None:
    """Tiles in which F = [vectors, factor], so that V's products are part of F's; or None.

    Without weights, V_g = A_g F_g C for the contrasts C and a function A_g of F_g F_g'. In that
    matrix's eigenvectors, each row of V_g is a multiple of the same row of F_g C. If C is
    orthonormal, as it is unless a leverage is one, then F_g C is part of F_g in some basis.
    """
    (p, q), design = contrasts.shape, terms.design
    if q < _MANY or not isinstance(design, OrdinaryDesign) or terms.rank != design.width:
        return None
    padded = np.eye(design.width, p) @ contrasts
    if np.abs(padded.T @ padded - np.eye(q)).max() > _PARALLEL:
        return None
    basis = np.hstack([padded, np.linalg.qr(padded, "complete")[0][:, q:]])
    split: list[Tile] = []
    for factor, vectors in tiles:
        if vectors is None:
            return None
        parts = [_split(part, q) for part in _turned(factor @ basis, vectors, _unit_grams(factor))]
        if not all(parts):
            return None
        split += filter(None, parts)
    return split


def _split(tile: Tile, q: int) -> Tile | None:
    """F and V share out each row's multiple, which leaves L_g as it is."""
    assert tile.vectors is not None
    own = tile.factor[:, :, :q]
    products, squares = (np.einsum("gis,gis->gi", own, part) for part in (tile.vectors, own))
    multiples = (products / squares.clip(1e-300)).clip(0)[:, :, None]
    misfit, size = (np.linalg.norm(v, axis=(1, 2)) for v in (multiples * own - tile.vectors, own))
    if (misfit > _PARALLEL * size).any():
        return None
    rows = tile.factor * np.sqrt(multiples)
    return Tile(rows[:, :, q:], rows[:, :, :q])


def _split_spreads(first: Tile, second: Tile) -> Array:
    """As ``_general_spreads``, for the tiles of ``_split_all``."""
    assert first.vectors is not None and second.vectors is not None
    shared, whole = _products(first.vectors, second.vectors), _products(first.factor, second.factor)
    whole += shared
    return spreads(_times_transpose(whole, shared))
