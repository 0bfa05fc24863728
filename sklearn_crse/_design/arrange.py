"""Arrange a solved summary, cluster by cluster, into the rows of a ``Design``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from sklearn_crse._compress import triangular
from sklearn_crse._design.columns import (
    WITHOUT_LEVERAGES,
    CrossingColumns,
    NestedColumns,
    SweptNestedColumns,
)
from sklearn_crse._design.design import Design, Source
from sklearn_crse._design.gather import Gatherer
from sklearn_crse._design.layout import Layout
from sklearn_crse._regression.absorb import Absorber, column_owners
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._regression.effect_columns import to_dense
from sklearn_crse._regression.effects import Effects
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, chunks, stable_order
from sklearn_crse._utils.messages import listing
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import run_all


class Scope(IntEnum):
    """How much of the hat matrix a design holds."""

    REGRESSORS = 0  # the terms alone, with the effects swept out of them
    EFFECTS = 1  # also the effects that cross the clusters
    OTHER_NESTED = 2  # also the nested effects, but for one that drops out of CR2
    NESTED = 3  # also all the nested effects, on which CR2 can depend


def check_limits(n_terms: int, effects: Effects, partition: Partition, scope: Scope) -> None:
    """Refuse a hat matrix with too many columns."""
    nested, crossing = effects.split(partition) if effects else ([], [])
    n_levels = sum(effect.width for effect in crossing)
    if n_terms + n_levels > limits.MAX_COLUMNS:
        remedy = WITHOUT_LEVERAGES if n_levels else "Use method='CR1S' with dof='clusters'."
        cause = (
            f"needs the leverages of {n_terms:,} columns and {n_levels:,} fixed-effect "
            f"levels that cross clusters, past the limit of {limits.MAX_COLUMNS:,} in all"
        )
        raise limits.refusal("This", cause, remedy)
    swept = effects.split(partition).even() if scope == Scope.OTHER_NESTED else None
    local = [effect for effect in nested if effect is not swept]
    counts = np.bincount(column_owners(local, partition.codes)) if scope > Scope.EFFECTS else None
    if counts is not None and counts.max() > limits.MAX_NESTED_LEVELS:
        cause = (
            f"holds {counts.max():,} fixed-effect levels, past the limit of "
            f"{limits.MAX_NESTED_LEVELS:,} for this method or reference with weights or a "
            "covariance model"
        )
        cluster = f"Cluster {listing([partition.label(int(counts.argmax()))])}"
        raise limits.refusal(cluster, cause, WITHOUT_LEVERAGES)


@dataclass(frozen=True)
class Arrangement:
    """The rows of [Z, residuals, ones], cluster by cluster, in the views that the summary has."""

    views: Array  # (views, rows, k + 2)
    layout: Layout
    n_terms: int
    nested_ranks: Array | None
    nested: list[Any] | None  # the nested effects in each view, sparse or dense
    source: Source | None

    def with_nested(self) -> Array:
        """The first view, with any nested effects as further columns."""
        rows = self.views[0]
        return rows if self.nested is None else np.hstack([rows, to_dense(self.nested[0])])

    def design(
        self,
        kind: type[Design],
        views: Sequence[Array],
        n_obs: int,
        nested: Any = None,
        **more: Any,
    ) -> Design:
        """A design from the weighted, whitened and influence views of these rows."""
        weighted, whitened, influence = (view[:, :-2] for view in views)
        residuals, ones = views[1][:, -2], views[1][:, -1]
        shape = self.layout, self.n_terms, n_obs, self.nested_ranks
        return kind(
            weighted,
            whitened,
            influence,
            residuals,
            ones,
            *shape,
            nested,
            source=self.source,
            **more,
        )


def arrange(
    basis: Array,
    effects: Effects,
    partition: Partition,
    scope: Scope,
    *,
    rotate: bool,
    gather: Callable[[Array], Gatherer] = Gatherer,
    source: Source | None = None,
) -> Arrangement:
    """A solution's basis, with the columns of the effects that the scope calls for.

    If ``rotate``, each cluster with many rows is compressed, in the way that ``gather`` gives.
    """
    gatherer = gather(basis)
    if not scope:
        if layout := _layout_as_it_is(partition, basis.shape[2], gatherer.n_views):
            return Arrangement(basis, layout, basis.shape[2] - 2, None, None, source)
        views, layout, _ = _sort_rows(gatherer, partition, rotate)
        return Arrangement(views, layout, basis.shape[2] - 2, None, None, source)
    nested, crossing = effects.split(partition)
    absorber = (Absorber(nested) if crossing else effects.absorber) if nested else None
    local = None
    if absorber and scope == Scope.NESTED:
        local = NestedColumns(nested, partition)
    elif absorber and scope == Scope.OTHER_NESTED:
        local = SweptNestedColumns(effects.split(partition), partition)
    if crossing:
        gatherer = replace(gatherer, crossing=CrossingColumns(crossing, absorber, effects))
    rotate = rotate and (local is None or local.is_worth_rotating(gatherer.n_columns))
    is_dense = rotate or scope == Scope.OTHER_NESTED
    views, layout, matrices = _sort_rows(
        replace(gatherer, local=local if is_dense else None), partition, rotate
    )
    if local and layout.source is not None and not is_dense:
        matrices = local.matrices(layout.source)
    ranks = None
    if absorber:
        ranks = np.bincount(column_owners(absorber.effects, partition.codes), absorber.ranks)
        ranks = ranks[layout.codes].astype(np.intp)
    return Arrangement(views, layout, basis.shape[2] - 2, ranks, matrices, source)


def _layout_as_it_is(partition: Partition, n_columns: int, n_views: int) -> Layout | None:
    """The layout of rows that need no sorting or rotation, as when all are compressed already."""
    n_clusters, n_rows = partition.n_clusters, len(partition.codes)
    size, codes = n_rows // n_clusters, np.arange(n_clusters)
    if n_rows % n_clusters or size >= 2 * n_views * n_columns:
        return None
    if np.count_nonzero(partition.codes.reshape(n_clusters, size) != codes[:, None]):
        return None
    return Layout.build(codes, np.full(n_clusters, size), np.arange(n_rows), n_columns)


def _sort_rows(
    gatherer: Gatherer, partition: Partition, rotate: bool
) -> tuple[Array, Layout, list[Any] | None]:
    """Sort the rows by cluster and, if ``rotate``, compress each cluster that has many."""
    crossing, n_basis, n_columns = gatherer.crossing, gatherer.basis.shape[2], gatherer.n_columns
    n_terms, n_design = n_basis - 2, n_basis + (crossing.width if crossing else 0)
    width = gatherer.width
    groups = triangular.find_large(partition.codes, partition.n_clusters, width, never=not rotate)
    n_views = gatherer.n_views if len(groups.codes) else len(gatherer.basis)
    layout, order = _order_clusters(partition, groups, width, width if gatherer.local else n_design)
    n_rows = len(order) + len(groups.codes) * width
    if n_columns > n_basis:
        limits.check_memory(
            n_rows * n_views * n_columns,
            "The clusters' summaries, with the fixed effects,",
            WITHOUT_LEVERAGES,
        )
    rows = np.empty((n_views, n_rows, n_basis + (crossing.root.shape[1] if crossing else 0)))
    nested = np.empty((n_views, n_rows, n_columns - n_design))

    def store(part: slice, block: Array) -> None:
        if crossing is None:
            rows[:, part] = block[..., :n_design]
        else:
            rows[:, part, :n_terms] = block[..., :n_terms]
            rows[:, part, n_terms:-2] = crossing.orthonormal(block[..., n_terms : n_design - 2])
            rows[:, part, -2:] = block[..., n_design - 2 : n_design]
        nested[:, part] = block[..., n_design:]

    def copy(part: slice) -> None:
        if n_columns == n_basis and n_views == 1:  # the rows only move
            gatherer.basis[0].take(order[part], 0, rows[0, part], "wrap")
        else:
            store(part, gatherer.take(order[part], n_views).swapaxes(0, 1))

    run_all(copy, chunks(len(order), max(2**17 // width, 512)), len(order) * width)
    start = len(order)
    parts = groups.in_parts(width) if len(groups.codes) else []
    for some in with_progress(parts, len(groups.codes), "clusters", lambda some: len(some.codes)):
        part = slice(start, start := start + len(some.codes) * width)
        store(part, gatherer.rotated(gatherer.cross_products(some)))
    return rows, layout, list(nested) if gatherer.local else None


def _order_clusters(
    partition: Partition, groups: triangular.LargeGroups, large_size: int, width: int
) -> tuple[Layout, Array]:
    """The small clusters by size, then the compressed ones; and the small ones' rows in order."""
    n_clusters, n_large = partition.n_clusters, len(groups.codes)
    keys = groups.sizes
    if n_large:
        keys = np.minimum(keys, 2 * large_size)
    codes = stable_order(keys, int(keys.max()) + 1)
    sizes = groups.sizes[codes]
    sizes[n_clusters - n_large :] = large_size
    position = np.empty(n_clusters, np.intp)
    position[codes] = np.arange(n_clusters)
    if n_large:
        order = groups.rest[stable_order(position[partition.codes[groups.rest]], n_clusters)]
    else:
        order = stable_order(position[partition.codes], n_clusters)
    return Layout.build(codes, sizes, None if n_large else order, width), order
