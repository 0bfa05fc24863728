"""The order in which a design's rows are stored, so that no loop visits each cluster."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sklearn_crse._utils.arrays import Array, chunks, multiply, transpose
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map, run_all

_BATCH_VALUES = 2**17
_LONG_WORK = 2**28  # from here, a map may take long enough to show its progress


class Batch(NamedTuple):
    """Consecutive clusters with the same number of rows."""

    clusters: slice
    rows: slice
    size: int

    def of(self, array: Array) -> Array:
        """This batch's part of a (rows, ...) array, as a (clusters, size, ...) view."""
        n_clusters = self.clusters.stop - self.clusters.start
        return array[self.rows].reshape(n_clusters, self.size, *array.shape[1:])


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows stored cluster by cluster, and clusters by size."""

    codes: Array  # (clusters,) the partition's code of each cluster, in stored order
    sizes: Array  # (clusters,) stored rows
    batches: list[Batch]
    source: Array | None  # (rows,) the summary's row behind each; None if some were rotated

    @classmethod
    def build(cls, codes: Array, sizes: Array, source: Array | None, width: int) -> "Layout":
        """Cut runs of equal size into batches that fit the cache."""
        edges = [0, *((sizes[1:] != sizes[:-1]).nonzero()[0] + 1).tolist(), len(sizes)]
        batches, row = [], 0
        for start, stop in pairwise(edges):
            size = int(sizes[start])
            for part in chunks(stop - start, _BATCH_VALUES // (max(size, width // 2) * width)):
                end = row + (part.stop - part.start) * size
                clusters = slice(start + part.start, start + part.stop)
                batches.append(Batch(clusters, slice(row, end), size))
                row = end
        return cls(codes, sizes, batches, source)

    @cached_property
    def starts(self) -> Array:
        """(clusters,) the first row of each."""
        return self.sizes.cumsum() - self.sizes

    def single(self, cluster: int) -> Batch:
        """One cluster as a batch."""
        start, size = int(self.starts[cluster]), int(self.sizes[cluster])
        return Batch(slice(cluster, cluster + 1), slice(start, start + size), size)

    def runs(self, least: int) -> list[list[Batch]]:
        """Consecutive batches, joined until they have so many clusters that their products pay."""
        runs: list[list[Batch]] = []
        for batch in self.batches:
            if not runs or batch.clusters.start - runs[-1][0].clusters.start >= least:
                runs.append([])
            runs[-1].append(batch)
        return runs

    def map(self, formula: Callable[[Batch], Array], width: int, work: int = 0) -> Array:
        """(rows, width) from a formula that gives each batch's (clusters, size, width).

        It runs on threads if ``work``, the count of numbers touched, pays for them.
        """
        out = np.empty((self.batches[-1].rows.stop, width))

        def fill(batch: Batch) -> None:
            np.copyto(batch.of(out), formula(batch))

        if work < _LONG_WORK:
            run_all(fill, self.batches, work)
        else:
            list(with_progress(ordered_map(fill, self.batches, work), len(self.batches), "batches"))
        return out

    def products(self, a: Array, b: Array) -> Array:
        """Each cluster's a'b: (clusters, columns of a, columns of b)."""
        out = np.empty((len(self.codes), a.shape[1], b.shape[1]))

        def work(batch: Batch) -> None:
            multiply(transpose(batch.of(a)), batch.of(b), out=out[batch.clusters])

        run_all(work, self.batches, b.size // 2)
        return out

    def sums(self, vector: Array, columns: Array) -> Array:
        """Each cluster's vector'columns: (clusters, columns)."""
        return self.products(vector[:, None], columns)[:, 0]

    def totals(self, values: Array) -> Array:
        """Each cluster's sum of a (rows, ...) array."""
        return np.add.reduceat(values, self.starts)

    def spread(self, values: Array) -> Array:
        """Each cluster's entry of ``values``, repeated for its rows."""
        return values.repeat(self.sizes, axis=0)

    def by_code(self, values: Array) -> Array:
        """Values for the clusters, from stored order to that of the partition's codes."""
        out = np.empty_like(values)
        out[self.codes] = values
        return out
