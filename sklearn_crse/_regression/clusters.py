"""The partitions of the rows over which a variance is summed."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._compress.summary import Summary
from sklearn_crse._inputs.data.labels import Factor, sort_order
from sklearn_crse._utils.arrays import Array, intersect, is_nested
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True, eq=False)
class Partition:
    """One dimension of clustering, or the intersection of several."""

    codes: Array  # (summary rows,)
    n_clusters: int
    sign: int  # in the inclusion-exclusion sum
    name: Any = None
    factor: Factor | None = None  # None for an intersection, or when each row is a cluster

    @property
    def labels(self) -> pd.Index:
        """The user's label for each code; the code itself where there is none."""
        return pd.RangeIndex(self.n_clusters) if self.factor is None else self.factor.levels

    def label_order(self) -> Array:
        """The codes in the order of their labels, which does not depend on that of the rows."""
        return sort_order(self.labels)

    def label_positions(self) -> Array:
        """The position of each code in that order."""
        return np.argsort(self.label_order())

    def label(self, code: int) -> Any:
        """The user's label for a cluster."""
        return self.labels[code]


class Clusters:
    """How the rows of a summary are clustered."""

    def __init__(self, summary: Summary) -> None:
        self._counts, self.n_obs = summary.counts, int(summary.counts.sum())
        self.given = list(summary.dimensions or ())  # the names of the columns of groups
        self.dimensions = _find_dimensions(summary)
        self.coarsest = min(self.dimensions, key=lambda dimension: dimension.n_clusters)
        self.is_multiway = len(self.dimensions) > 1
        self.is_unclustered = self.coarsest.n_clusters == self.n_obs  # each cluster is one row

    @cached_property
    def partitions(self) -> list[Partition]:
        """The terms of the inclusion-exclusion sum: the dimensions, then their intersections."""
        return self.dimensions + [
            Partition(*intersect([(d.codes, d.n_clusters) for d in subset]), (-1) ** (size + 1))
            for size in range(2, len(self.dimensions) + 1)
            for subset in combinations(self.dimensions, size)
        ]

    def sizes(self, partition: Partition) -> Array:
        """The number of rows of each cluster code."""
        return np.bincount(partition.codes, self._counts).astype(np.int64)


def _find_dimensions(summary: Summary) -> list[Partition]:
    """The dimensions of clustering, less those that repeat or are nested in another."""
    if summary.dimensions is None:
        n_rows = len(summary.counts)
        return [Partition(np.arange(n_rows), n_rows, 1)]
    kept: dict[Any, Factor] = {}
    for name, factor in sorted(summary.dimensions.items(), key=lambda item: item[1].n_levels):
        if not any(is_nested(factor.codes, factor.n_levels, k.codes) for k in kept.values()):
            kept[name] = factor
    return [
        Partition(factor.codes, factor.n_levels, 1, name, factor)
        for name, factor in summary.dimensions.items()
        if name in kept
    ]
