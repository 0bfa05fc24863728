"""From a hypothesis and a scheme to the sums that each draw of the bootstrap needs."""

import numpy as np

from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._inference.bootstrap import sums
from sklearn_crse._inference.bootstrap.draws import Weights
from sklearn_crse._inference.bootstrap.quadratic import QuadraticForms
from sklearn_crse._inference.bootstrap.statistics import (
    Scheme,
    Studentizer,
    wild_statistics,
)
from sklearn_crse._inference.variances.covariance import Covariance
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils.arrays import Array
from sklearn_crse.exceptions import LimitError

_WORKSPACE = 2**19  # numbers held at once


class Resampler:
    """Numerators and studentizing terms for any weights, by the quickest way.

    The clusters are in the order of their labels, so a seed's result does not depend on the rows'.
    """

    def __init__(
        self,
        covariance: Covariance,
        dimension: Partition,
        contrasts: Array,
        gaps: Array | None,
        scheme: Scheme,
    ) -> None:
        analysis, method, q = covariance.analysis, covariance.method, contrasts.shape[1]
        is_sparse = sums.is_sparse(analysis, method, dimension)
        try:
            gather = sums.sparse_sums if is_sparse else sums.design_sums
            self._scores, self._studentizers = gather(
                covariance, dimension, contrasts, gaps, scheme
            )
        except LimitError as error:
            raise sums.refusal(error, analysis, method, dimension) from None
        self._contrasts = contrasts

        n_clusters, j, k = self._scores.shape
        n_terms = q * max(partition.n_clusters for partition in analysis.clusters.partitions)
        self._forms = None
        if not is_sparse and _forms_pay(n_clusters, n_terms // q, self._scores.size * q * q):
            self._forms = QuadraticForms(self._scores, contrasts, self._studentizers)
            self._studentizers, n_terms = [], 0
        elif not is_sparse and n_clusters < 25 and n_terms > 4 * q * q * (j * n_clusters + k):
            self._studentizers = [_compressed(s, q) for s in self._studentizers]
            n_terms = max(len(studentizer.fitted) for studentizer in self._studentizers)
        # The draws that are worth taking at once. Larger chunks fall out of the cache.
        per_draw = j * (n_terms + k * q * q * bool(self._forms) + j * q * q) + n_clusters
        least = 64 if self._forms else 32 if is_sparse else 8
        # With many contrasts, the draws of a chunk also share one reading of the fitted terms.
        least = max(least, min(k, 64, 8 * _WORKSPACE // per_draw))
        self.chunk_size = max(_WORKSPACE // per_draw, least)

    def __call__(self, weights: Weights) -> tuple[Array, Array]:
        """For some draws: numerators (draws, j q) and covariances (draws, j q, j q)."""
        if self._forms:
            return self._forms(weights)
        return wild_statistics(weights.of(), self._scores, self._contrasts, self._studentizers)


def _forms_pay(n_clusters: int, n_cells: int, n_values: int) -> bool:
    """Whether quadratic forms are quicker than the terms, and safe.

    They cancel in a draw whose weights are all equal, which must tie with the data. Only among
    few clusters is such a draw ever met.
    """
    if n_cells == n_clusters:
        return n_clusters >= 1000 and n_values < 2**28
    return 25 <= n_clusters <= 2000 and n_clusters**2 < 50 * n_cells


def _compressed(studentizer: Studentizer, q: int) -> Studentizer:
    """The terms of many cells, rotated onto as few as there are weights and estimates."""
    parts = [*(own.toarray() for own in studentizer.own), studentizer.fitted]
    factor = triangular_factor(np.hstack(np.split(np.hstack(parts), q)))
    edges = np.cumsum([part.shape[1] for part in parts[:-1]])
    *own, fitted = np.split(np.vstack(np.split(factor, q, axis=1)), edges, axis=1)
    return Studentizer(studentizer.weight, own, fitted)
