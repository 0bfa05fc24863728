"""The margins of a confusion matrix, with each cluster left out in turn."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sklearn_crse._utils.arrays import Array, chunks
from sklearn_crse._utils.progress import with_progress
from sklearn_crse.metrics._rows import Rows, Scored

_CELLS = 2**18  # clusters times classes held at once


class Margin:
    """The sum of some non-negative values in each class, and each cluster's part of it."""

    def __init__(self, rows: Rows, classes: Array, n_classes: int, values: Array) -> None:
        shape = (rows.n_clusters, n_classes)
        self.totals = np.bincount(classes, values, n_classes)
        self._parts = sparse.csr_array((values, (rows.codes, classes)), shape=shape)
        # A class's largest part is not subtracted from the total, which might leave only rounding.
        self._largest = np.ravel(self._parts.argmax(axis=0))
        self._rest = np.bincount(
            classes, values * (rows.codes != self._largest[classes]), n_classes
        )

    def without(self, clusters: slice) -> Array:
        """The sums without each of some clusters, as (clusters, classes)."""
        is_largest = np.arange(clusters.start, clusters.stop)[:, None] == self._largest
        return np.where(is_largest, self._rest, self.totals - self._parts[clusters].toarray())


def score_margins(score: Callable[..., Array], rows: Rows, *margins: Margin) -> Scored:
    """Apply a score, which takes margins of shape (matrices, classes), with and without each."""
    whole = score(*(margin.totals[None] for margin in margins))[0]
    batches = chunks(rows.n_clusters, _CELLS // len(margins[0].totals))
    without = (score(*(margin.without(batch) for margin in margins)) for batch in batches)
    parts = list(with_progress(without, rows.n_clusters, "clusters", len))
    return Scored(whole, whole - np.concatenate(parts))
