"""The terms' covariance C itself, from a sparse hat matrix, where the clusters are few.

Let J hold the dummies of the clusters, and R = a' (I - H) J. Errors of covariance
sigma2 I + tau2 J J' give C = sigma2 C0 + tau2 R R', where C0 is that under white errors. Sampling
weights are allowed only for C0.
"""

import numpy as np

from sklearn_crse._design.design import Errors
from sklearn_crse._design.reml import Profile
from sklearn_crse._design.sparse import ClusterSums, Summing
from sklearn_crse._inference.references.tails.spectrum import Spectrum, spectrum_of
from sklearn_crse._inference.variances.sparse_adjustment import SparseAdjustment
from sklearn_crse._utils.arrays import Array, chunks
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.progress import with_progress

MOST_CLUSTERS = 1000


class FewClusters:
    """An adjustment's terms, and the random effect of a cluster, whose column is ``ones``."""

    def __init__(self, adjustment: SparseAdjustment, ones: Array) -> None:
        self._adjustment, self._hat, self._ones = adjustment, adjustment.hat, ones
        self._codes, self._n_clusters = adjustment.partition.codes, adjustment.partition.n_clusters
        self.errors = Errors(1.0, 0.0)

    def totals(self, values: Array) -> Array:
        """(clusters,) each one's sum of some values times ``ones``."""
        return np.bincount(self._codes, self._ones * values)

    def _sums(self, vector: Array) -> ClusterSums:
        return self._hat.sums(self._codes, self._n_clusters, vector[:, None], False)

    @cached_property
    def _of_ones(self) -> ClusterSums:
        return self._sums(self._ones)

    def _between(self, left: ClusterSums, right: ClusterSums) -> Array:
        """a' K r, with a row and a column for each cluster's part of each vector."""
        unit = np.eye(len(right.dense))
        parts = chunks(len(unit), 64)
        return np.hstack([self._hat.between(left, right, unit[:, part]) for part in parts])

    def reml_ratio(self, residual_dof: int) -> float:
        """The REML estimate of tau2 / sigma2, from the spectrum of J' (I - H) J."""
        masses, residuals = self.totals(self._ones), self._hat.residuals
        matrix = np.diag(masses) - self._between(self._of_ones, self._of_ones)
        squares = float(residuals @ residuals)
        return Profile.from_matrix(matrix, masses, self.totals(residuals), squares, residual_dof)

    def _joint(self, contrast: Array) -> tuple[Array, Array, float]:
        """C, the terms' covariance with the estimate, and its variance, for a (p,) contrast."""
        (sigma2, tau2), adjustment = self.errors, self._adjustment
        vector, influence = adjustment.vectors @ contrast, self._hat.influence @ contrast
        sums = self._sums(vector)
        matrix = -self._between(sums, sums)
        np.fill_diagonal(
            matrix, np.bincount(self._codes, influence * (adjustment.images @ contrast))
        )
        matrix, variance = sigma2 * matrix, sigma2 * (influence @ influence)
        if not tau2:
            return matrix, np.zeros(len(matrix)), variance
        links = np.diag(self.totals(vector)) - self._between(sums, self._of_ones)
        shared = self.totals(influence)
        return (
            matrix + tau2 * links @ links.T,
            tau2 * links @ shared,
            variance + tau2 * shared @ shared,
        )

    def products(self, contrasts: Array) -> tuple[Array, Array]:
        """For (p, q) contrasts, with the clusters in the order of their labels.

        The first is each cluster's (q, q) a_g' a_g. The second is the covariance, under white
        errors u, of the q estimates and then of each cluster's q values of -a_g' K u.
        """
        n_clusters, q = self._n_clusters, contrasts.shape[1]
        codes = self._adjustment.partition.label_positions()[self._codes]
        vectors, influence = self._adjustment.vectors @ contrasts, self._hat.influence @ contrasts
        order = np.arange(q * n_clusters).reshape(q, -1).T.ravel()  # cluster by cluster
        own = Summing(codes, n_clusters, vectors).of_dense(np.hstack([vectors, influence]))[order]
        sums = self._hat.sums(codes, n_clusters, vectors, self._adjustment.drops_out)
        fitted = self._between(sums, sums)[np.ix_(order, order)]
        products = np.block([[influence.T @ influence, -own[:, q:].T], [-own[:, q:], fitted]])
        return own[:, :q].reshape(n_clusters, q, q), products

    def fitted_values(self, contrast: Array) -> tuple[Array, Array]:
        """A (p,) contrast's (rows,) vector a, and the (rows, clusters) K a_g of each cluster."""
        vector = self._adjustment.vectors @ contrast
        return vector, self._hat.fitted(self._sums(vector))

    def spectra(self, contrasts: Array) -> list[Spectrum]:
        """The spectrum for each of (p, c) contrasts."""
        each = with_progress(contrasts.T, contrasts.shape[1], "contrasts")
        return [spectrum_of(*self._joint(contrast)) for contrast in each]

    def traces(self, contrasts: Array) -> tuple[Array, Array]:
        """tr(C) and tr(C C) for each of (p, c) contrasts."""
        each = with_progress(contrasts.T, contrasts.shape[1], "contrasts")
        matrices = (self._joint(contrast)[0] for contrast in each)
        first, second = np.array(
            [(matrix.trace(), np.vdot(matrix, matrix)) for matrix in matrices]
        ).T
        return first, second
