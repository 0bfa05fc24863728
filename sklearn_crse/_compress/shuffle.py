"""Read a block of a sample's rows in another order, a part at a time."""

import threading

import numpy as np

from sklearn_crse._inputs.sample import Sample
from sklearn_crse._utils.arrays import Array

_LARGEST_BLOCK = 2**21  # numbers; a larger block would not stay in the cache


class Shuffler(threading.local):
    """Reading memory in order, and then shuffling in the cache, is several times quicker.

    Each thread keeps its two buffers. Where freed memory goes straight back to the system, as on
    Dask's workers, new arrays would cost more than all the arithmetic.
    """

    def __init__(self, sample: Sample) -> None:
        self._sample, self._width = sample, sample.features.schema.width
        self._block, self._source, self._target = slice(0), np.empty(0), np.empty(0)

    def take(self, block: slice, rows: Array) -> Array:
        """[1, variables, y] at positions counted from the block's start, until the next call."""
        sample, width, n_rows = self._sample, self._width, block.stop - block.start
        if sample.features.is_expanded or n_rows * width > _LARGEST_BLOCK:
            return sample.take(rows + block.start)
        if len(self._target) < len(rows) * width:
            self._target = np.empty(len(rows) * width)
        out = self._target[: len(rows) * width]
        # The mode "wrap" is the quickest, and the only positions are valid ones.
        if not sample.features.by_columns:
            return self._load(block).take(rows, 0, out.reshape(-1, width), "wrap")
        out = out.reshape(width, -1)
        out[0] = 1.0
        for target, column in zip(out[1:], self._columns(block), strict=True):
            column.take(rows, out=target, mode="wrap")
        return out.T

    def _load(self, block: slice) -> Array:
        n_rows = block.stop - block.start
        if len(self._source) < n_rows:
            self._source = np.ones((n_rows, self._width))
        if block != self._block:
            self._block = block
            self._source[:n_rows, 1:-1] = self._sample.features.matrix[block]
            self._source[:n_rows, -1] = self._sample.y[block]
        return self._source

    def _columns(self, block: slice) -> list[Array]:
        if block != self._block:
            features, self._block = self._sample.features, block
            if features.matrix is None:  # a row follows the spans, and not the order of the dict
                columns = [features.columns[column] for column in features.schema.spans]
            else:
                columns = features.matrix.T
            self._parts = [
                np.ascontiguousarray(column[block], np.float64)
                for column in (*columns, self._sample.y)
            ]
        return self._parts
