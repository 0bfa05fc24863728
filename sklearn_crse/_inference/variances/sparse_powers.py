"""A power of I - K_gg for every cluster of a sparse hat matrix, a batch of clusters at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sklearn_crse._design import sparse_blocks
from sklearn_crse._design.sparse import SparseHat
from sklearn_crse._design.sparse_blocks import BlockOperator, Stack
from sklearn_crse._inference.variances import routes
from sklearn_crse._inference.variances.numerics.block_powers import (
    Powered,
    explicit_power,
    lanczos_power,
)
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils.arrays import Array, chunks, stable_order
from sklearn_crse._utils.caching import memoized
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

Result = TypeVar("Result")

_PADDING = 1.15  # an iteration takes clusters together whose sizes differ by up to this factor


@memoized
def _sorted_rows(partition: Partition) -> tuple[Array, Array]:
    """Each cluster's number of rows, and the rows in the order of the clusters."""
    codes, n_clusters = partition.codes, partition.n_clusters
    return np.bincount(codes, minlength=n_clusters), stable_order(codes, n_clusters)


@dataclass(frozen=True)
class BlockPowers:
    """(I - K_gg)^exponent for the clusters of a partition."""

    hat: SparseHat
    partition: Partition
    drops_out: bool  # whether the largest effect is nested, and the targets are orthogonal to it
    exponent: float

    def times(self, stack: Stack, route: routes.Route[routes.Block], target: Array) -> Powered:
        """The powers of some clusters, times a (clusters, size, c) target."""
        if route is routes.LANCZOS:
            operator = BlockOperator(self.hat, stack, self.drops_out)
            return lanczos_power(operator, target, self.exponent)
        return explicit_power(self._blocks(stack, route), target, self.exponent)

    def fitted(self, stack: Stack, route: routes.Route[routes.Block], target: Array) -> Array:
        """K_gg itself times the target."""
        if route is routes.LANCZOS:
            vectors = np.ascontiguousarray(target.transpose(2, 0, 1))
            return BlockOperator(self.hat, stack, self.drops_out)(vectors).transpose(1, 2, 0)
        return self._blocks(stack, route) @ target

    def _blocks(self, stack: Stack, route: routes.Route[routes.Block]) -> Array:
        if route is routes.ONE_ROW:
            return self.hat.diagonal.take(stack.rows)[:, None]
        if route is routes.GATHERED:
            return sparse_blocks.gathered_blocks(self.hat, stack)
        return BlockOperator(self.hat, stack, self.drops_out).matrices()

    def map(
        self, work: Callable[[Stack, routes.Route[routes.Block]], Result], n_vectors: int
    ) -> list[Result]:
        """Call ``work`` on each batch of clusters, with the route that suits it."""
        batches = list(self._batches(n_vectors))
        if any(route is routes.ONE_ROW for _, route in batches):
            _ = self.hat.diagonal  # here, so that the threads do not each compute it
        size = 32 * n_vectors * len(self.partition.codes)
        results = ordered_map(lambda batch: work(*batch), batches, size)
        return list(with_progress(results, len(batches), "batches"))

    def _batches(self, n_vectors: int) -> Iterator[tuple[Stack, routes.Route[routes.Block]]]:
        hat, n_clusters = self.hat, self.partition.n_clusters
        if n_clusters == len(self.partition.codes):  # each is one row, so nothing need be sorted
            for part in chunks(n_clusters, sparse_blocks.gathered_batch(1)):
                places = np.arange(part.start, part.stop)[:, None]
                stack = Stack(self.partition.codes[part], places, None)
                yield stack, routes.choose(routes.BLOCK, routes.Block(1, n_vectors, self.drops_out))
            return
        sizes, rows = _sorted_rows(self.partition)
        starts, order = sizes.cumsum() - sizes, np.arange(n_clusters)
        if hat.positions.size and sizes.max() > 1:
            # Clusters that share a level go together, and so use fewer columns.
            order = stable_order(hat.positions[rows[starts], 0], len(hat.middle))
        order = order[stable_order(sizes[order], int(sizes.max()) + 1)]
        ordered, first = sizes[order], 0
        while first < n_clusters:
            size = int(ordered[first])
            route = routes.choose(routes.BLOCK, routes.Block(size, n_vectors, self.drops_out))
            longest = int(size * _PADDING) if route is routes.LANCZOS else size
            alike = order[first : (first := int(ordered.searchsorted(longest, "right")))]
            if route in (routes.ONE_ROW, routes.GATHERED):
                count = sparse_blocks.gathered_batch(size)
            else:
                width = n_vectors if route is routes.LANCZOS else size
                count = sparse_blocks.operator_batch(hat, size, width, self.drops_out)
            for some in (alike[part] for part in chunks(len(alike), count)):
                offsets, ends = np.arange(sizes[some[-1]]), sizes[some, None]
                present = None if ends[0] == ends[-1] else offsets < ends
                places = starts[some, None] + np.minimum(offsets, ends - 1)
                yield Stack(some, rows.take(places), present), route
