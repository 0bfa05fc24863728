"""Products of matrices with many rows, a block of rows at a time.

These use our own threads. After a call that BLAS spreads over its threads, they spin for a while,
and would take the processor from the batches that come next.
"""

import numpy as np

from sklearn_crse._utils.arrays import Array, chunks
from sklearn_crse._utils.threads import THREADED_PRODUCT, one_thread_if_brief, ordered_map, run_all

_BLOCK_VALUES = 2**18
_THREADED_DOT = 10_000  # the length from which OpenBLAS spreads a dot product over its threads


def _blocks(matrix: Array) -> list[slice]:
    width = max(matrix.shape[-1], 1)
    return chunks(matrix.shape[-2], max(_BLOCK_VALUES // width, 4 * width))


def times(tall: Array, small: Array) -> Array:
    """``tall @ small``, for (..., rows, columns)."""
    if tall.size * small.shape[1] <= THREADED_PRODUCT:
        return tall @ small
    if tall.size < _BLOCK_VALUES:
        with one_thread_if_brief(tall.size * small.shape[1]):
            return tall @ small
    out = np.empty((*tall.shape[:-1], small.shape[1]))

    def multiply(rows: slice) -> None:
        np.matmul(tall[..., rows, :], small, out=out[..., rows, :])

    run_all(multiply, _blocks(tall), 4 * tall.size)
    return out


def sum_of_squares(vector: Array) -> float:
    """``vector @ vector``."""
    if len(vector) < _THREADED_DOT:
        return float(vector @ vector)
    return float(np.einsum("i,i->", vector, vector))


def gram(tall: Array, turn: Array | None = None) -> Array:
    """The cross-products of the columns of ``tall``, or of ``tall @ turn``."""

    def product(rows: slice) -> Array:
        block = tall[rows] if turn is None else tall[rows] @ turn
        return block.T @ block

    if tall.size < _BLOCK_VALUES:
        with one_thread_if_brief(tall.size * tall.shape[1]):
            return product(slice(None))
    products = ordered_map(product, _blocks(tall), 4 * tall.size)
    return sum(products, next(products))
