"""Replace the rows of each large group by a triangular factor with the same cross-products.

One pass of cross-products is enough for well-conditioned columns. Otherwise a second pass, in
the basis that the first one whitens, gives the accuracy of a QR decomposition (shifted
CholeskyQR2).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, chunks, stable_order, transpose, upper_factor
from sklearn_crse._utils.threads import ordered_map

# Given a block of rows, (tiles, length) positions in it and each tile's group, it returns those
# rows as a (tiles, length, width) array, which may be written to until its next call.
TileReader = Callable[[slice, Array, Array], Array]

_BLOCK_VALUES = 2**17  # a block of this many numbers stays in the processor's cache
_PART_VALUES = 2**24  # the most numbers in the factors that are made together
_TILE_ROWS = 4096
# One pass loses the reciprocal of the smallest eigenvalue of the correlation matrix, in
# relative accuracy. This bound keeps about eleven digits.
_WELL_CONDITIONED = 1e-4
_WHITENING_SHIFT = 1e-14  # bounds the condition number of the first factor near 1e7


@dataclass(frozen=True)
class LargeGroups:
    """The groups that compression would at least halve."""

    codes: Array  # (large,) their codes
    sizes: Array  # (all groups,) rows in each group
    slots: Array  # (rows,) each row's position in `codes`, or len(codes) if its group is small
    rest: Array  # the rows of the small groups

    def in_parts(self, width: int) -> Iterator["LargeGroups"]:
        """A few groups at a time, so that working copies of their factors stay small."""
        parts = chunks(len(self.codes), _PART_VALUES // width**2)
        if len(parts) == 1:
            yield self
            return
        for part in parts:
            is_own = (self.slots >= part.start) & (self.slots < part.stop)
            slots = np.where(is_own, self.slots.astype(np.intp), part.stop) - part.start
            yield replace(self, codes=self.codes[part], slots=slots)


def find_large(codes: Array, n_codes: int, width: int, *, never: bool = False) -> LargeGroups:
    """Split the rows by whether their group is worth compressing to ``width`` rows."""
    sizes = np.bincount(codes, minlength=n_codes)
    large = np.zeros(0, np.intp) if never else (sizes >= 2 * width).nonzero()[0]
    if len(large) == n_codes:
        return LargeGroups(large, sizes, codes, np.zeros(0, np.intp))
    if not len(large):
        return LargeGroups(large, sizes, large, np.arange(len(codes)))
    lookup = np.full(n_codes, len(large), np.min_scalar_type(len(large)))
    lookup[large] = np.arange(len(large))
    slots = lookup[codes]
    return LargeGroups(large, sizes, slots, (slots == len(large)).nonzero()[0])


def cross_products(read: TileReader, groups: LargeGroups, width: int) -> Array:
    """The (large groups, width, width) cross-products of each group's rows."""
    n_groups, n_rows = len(groups.codes), len(groups.slots)
    # A block must hold long runs of each group, or its matrix products are mostly overhead.
    block_rows = max(_BLOCK_VALUES // width, n_groups * max(512, 8 * width))
    n_blocks = -(-n_rows // block_rows)
    n_blocks += n_blocks % 2 if n_blocks > 1 else 0  # so that two threads finish together
    blocks = chunks(n_rows, -(-n_rows // n_blocks))

    def work(block: slice) -> Array:
        with np.errstate(all="ignore"):  # the caller looks for NaN and infinity in the result
            return _block_products(read, block, groups.slots[block], n_groups, width)

    results = ordered_map(work, blocks, n_rows * width)
    total = next(results)
    for result in results:
        with np.errstate(all="ignore"):
            total += result
    return total


def _block_products(
    read: TileReader, block: slice, slots: Array, n_groups: int, width: int
) -> Array:
    """Cut each group's rows into tiles of one length, so that one call multiplies them all."""
    total = np.zeros((n_groups, width, width))
    order = stable_order(slots, n_groups + 1)
    edges = slots.searchsorted(np.arange(n_groups + 1, dtype=slots.dtype), sorter=order)
    starts, stops = edges[:-1], edges[1:]
    counts = stops - starts
    n_rows, longest = int(edges[-1]), int(counts.max())
    if not n_rows:
        return total
    owners, length = np.arange(n_groups), longest
    if longest * n_groups > 1.2 * n_rows + 256:
        length = min(max(n_rows // (3 * n_groups), width), _TILE_ROWS)
    elif longest > _TILE_ROWS:
        length = -(-longest // -(-longest // _TILE_ROWS))
    if length < longest:
        n_tiles = -(-counts // length)
        owners = owners.repeat(n_tiles)
        starts = (starts - (n_tiles.cumsum() - n_tiles) * length)[owners]
        starts, stops = starts + np.arange(len(owners)) * length, stops[owners]
    # A tile is a window on the sorted rows. What it holds past its group's end is zeroed.
    # This is sliding_window_view without its checks, which a small fit would feel.
    order = np.concatenate([order, np.zeros(length, np.intp)])
    windows = np.ndarray((len(slots) + 1, length), order.dtype, order, strides=order.strides * 2)
    # Narrow rows are read in one go. Wide ones are read in parts that stay in the cache.
    load = _BLOCK_VALUES * (8 if width < 64 else 2)
    for part in chunks(len(owners), load // (length * width)):
        owner = owners[part]
        tiles = read(block, windows[starts[part]], owner)
        _clear_ends(tiles, stops[part] - starts[part])
        products, present = _grams(tiles), slice(owner[0], owner[-1] + 1)
        single = len(owner) == 1 or length >= longest
        if not single and len(owner) <= 16:
            for group, product in zip(owner, products, strict=True):
                total[group] += product
            continue
        total[present] += products if single else _sum_runs(products, owner - owner[0])
    return total


def _clear_ends(tiles: Array, filled: Array) -> None:
    """Zero what each tile holds past its ``filled`` rows."""
    short = (filled < tiles.shape[1]).nonzero()[0]
    if len(short) <= 64:
        for tile, start in zip(short.tolist(), filled[short].tolist(), strict=True):
            tiles[tile, start:] = 0.0
        return
    least = int(filled.min())
    tile, row = (np.arange(least, tiles.shape[1]) >= filled[short, None]).nonzero()
    tiles[:, least:][short[tile], row] = 0.0


def _grams(tiles: Array) -> Array:
    """Each tile's cross-products. On a few long columns, matrix-vector products are quickest."""
    columns = transpose(tiles)
    if tiles.shape[2] <= 6 and tiles.shape[1] >= 64 and tiles.strides[1] == tiles.itemsize:
        return (columns[:, None] @ columns[..., None])[..., 0]
    return columns @ tiles


def _sum_runs(stack: Array, codes: Array) -> Array:
    """Sum the matrices with each code; ``codes`` is sorted."""
    pointers = np.searchsorted(codes, np.arange(codes[-1] + 2))
    if stack.size < 2**15:
        return np.add.reduceat(stack, pointers[:-1]) * (pointers[1:] > pointers[:-1])[:, None, None]
    adder = sparse.csr_array((np.ones(len(codes)), np.arange(len(codes)), pointers))
    return (adder @ stack.reshape(len(stack), -1)).reshape(-1, *stack.shape[1:])


def cholesky(grams: Array, shift: float = 0.0) -> Array:
    """Upper factors of positive semidefinite matrices, singular ones included.

    The diagonal grows by the relative amount ``shift``, or by as much as rounding demands. A
    column of zeros stays exactly zero.
    """
    diagonal = grams.diagonal(axis1=-2, axis2=-1)
    while True:
        try:
            if not shift and np.count_nonzero(diagonal) == diagonal.size:
                return transpose(np.linalg.cholesky(grams))
            shifted, empty = grams.copy(), diagonal <= 0
            np.einsum("...ii->...i", shifted)[...] = diagonal * (1 + shift) + empty
            return transpose(np.linalg.cholesky(shifted)) * ~empty[..., None, :]
        except np.linalg.LinAlgError:
            if shift > 1e-8:
                raise ValueError(
                    "Some column of X or y is too small to square in floating point. Rescale it."
                ) from None
            shift = max(8 * shift, 1e-15)


def is_well_conditioned(gram: Array, constant: bool = False) -> bool:
    """Whether cross-products alone determine a regression on these columns accurately.

    With ``constant``, ``gram`` is a stack whose first column is the constant, and the regression
    may have a constant for each group. Columns of zeros are exact, so they do not count.
    """
    if constant:
        sums, total = gram[:, 0, 1:], gram.sum(axis=0)[1:, 1:]
        scales, shifted = total.diagonal(), total - sums.T @ (sums / gram[:, :1, 0])
    else:
        scales, shifted = gram.diagonal(), gram.copy()
    shifted.ravel()[:: len(shifted) + 1] += (scales == 0) - _WELL_CONDITIONED * scales
    return not lapack.dpotrf(shifted)[1]


def refine(grams: Array, whitened_products: Callable[[Array], Array]) -> Array:
    """Factors as accurate as QR's, given a way to get the cross-products of rows @ matrix."""
    first = cholesky(grams, _WHITENING_SHIFT)
    pivots = np.einsum("...ii->...i", first)
    inverse = np.linalg.inv(first + np.eye(first.shape[-1]) * (pivots == 0)[..., None])
    return cholesky(whitened_products(inverse)) @ first


def refine_groups(read: TileReader, groups: LargeGroups, grams: Array) -> Array:
    """``refine`` for each large group, by a second pass over its rows."""

    def whitened_products(inverses: Array) -> Array:
        def read_whitened(block: slice, rows: Array, owners: Array) -> Array:
            return read(block, rows, owners) @ inverses[owners]

        return cross_products(read_whitened, groups, grams.shape[-1])

    return refine(grams, whitened_products)


def triangular_factor(matrix: Array) -> Array:
    """The R of a QR decomposition, up to the signs of its rows, with at most as many rows."""
    n_rows, width = matrix.shape
    if not width:
        return np.zeros((0, 0))
    if n_rows <= max(1024, 4 * width):
        return upper_factor(matrix)
    gram = tall.gram(matrix)
    return cholesky(gram) if is_well_conditioned(gram) else refine(gram, partial(tall.gram, matrix))


def interleave(views: Array) -> Array:
    """(views, ..., columns) as (..., columns * views), with each column's views adjacent."""
    return np.moveaxis(views, 0, -1).reshape(*views.shape[1:-1], -1)


def separate(factors: Array, n_views: int) -> Array:
    """A stack of factors of interleaved columns as (views, rows, columns)."""
    return factors.reshape(-1, factors.shape[-1] // n_views, n_views).transpose(2, 0, 1)
