"""The covariance C of the G cluster terms under a model for the errors.

A term is a_g' e_g, and the residuals are (I - whitened influence') u for errors u of covariance
Omega. So C is diagonal plus low rank, and it is never formed when G is large.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._design.design import EfficientDesign, Errors, OrdinaryDesign
from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.variances.adjustment import Adjustment
from sklearn_crse._utils import tall, tiny
from sklearn_crse._utils.arrays import Array, invert_upper, multiply, transpose

Product = Callable[[Array, Array], Array]


class LowRank(NamedTuple):
    """diag(diagonal) - factor mirror(factor)', for each of c contrasts."""

    diagonal: Array  # (c, clusters)
    factor: Array  # (c, clusters, rank)


class TermCovariance:
    """C = diag(a_g' Omega a_g) - B B', where B has the rows a_g' whitened_g.

    This holds for an efficient design under its own working model.
    """

    def __init__(self, adjustment: Adjustment, errors: Errors) -> None:
        self.design, self.errors = adjustment.design, errors
        self.has_row_factors = not adjustment.borrowed  # whether a cluster's is a_g' its rows'
        self.rank = self.design.width
        self._vectors, self._whitened = adjustment.vectors, self.design.whitened

    def true_variances(self, contrasts: Array) -> Array:
        """The variance of the estimate of each of (p, c) contrasts."""
        return (contrasts**2).sum(axis=0)

    def with_estimate(self, contrast: Array, factor: Array) -> Array:
        """The covariance of a (p,) contrast's estimate with its terms, given their factor."""
        return np.zeros(len(factor))

    def mirror(self, factor: Array) -> Array:
        """The right factor of the low-rank part, given the left."""
        return factor

    def overlap(self, a: Array, b: Array) -> Array:
        """(c, clusters): the diagonal of a mirror(b)'."""
        return np.einsum("cgr,cgr->cg", a, b)

    def _laid_out(self, batch: Batch, vectors: Array) -> tuple[Array, Product]:
        """The vectors in the layout that ``_factor`` wants, and the product that keeps to it."""
        return vectors, multiply

    def _factor(
        self, batch: Batch, contrasts: Array, vectors: Array, sums: Array, fitted: Array
    ) -> Array:
        return fitted.swapaxes(0, 1)

    def vectors(self, batch: Batch, contrasts: Array) -> Array:
        """(clusters, size, c) the vectors a."""
        return (self._vectors[batch.rows] @ contrasts).reshape(-1, batch.size, contrasts.shape[1])

    def _parts(
        self, batch: Batch, contrasts: Array, vectors: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The (clusters, c, size) vectors a, the (c, clusters) sums a' ones, and the factor."""
        vectors = transpose(self.vectors(batch, contrasts)) if vectors is None else vectors
        (vectors, times), sums = self._laid_out(batch, vectors), np.zeros((1, 1))
        if self.errors.tau2:
            sums = times(vectors, batch.of(self.design.ones)[:, :, None])[:, :, 0].T.copy()
        fitted = times(vectors, batch.of(self._whitened))
        return vectors, sums, self._factor(batch, contrasts, vectors, sums, fitted)

    def block(self, batch: Batch, contrasts: Array) -> LowRank:
        """The rows of C for one batch of clusters."""
        (sigma2, tau2), (vectors, sums, factor) = self.errors, self._parts(batch, contrasts)
        diagonal = np.einsum("gci,gci->cg", vectors, vectors)
        if (sigma2, tau2) != (1, 0):
            diagonal = sigma2 * diagonal + tau2 * sums**2
        return LowRank(diagonal, factor)

    def blocks(self, batches: Sequence[Batch], contrasts: Array) -> LowRank:
        """The same for several consecutive batches."""
        if len(batches) == 1:
            return self.block(batches[0], contrasts)
        parts = zip(*(self.block(batch, contrasts) for batch in batches), strict=True)
        return LowRank(*map(np.hstack, parts))

    def joint_block(self, batch: Batch, contrasts: Array) -> LowRank:
        """The covariance between the terms of contrasts s and t, for one batch of clusters.

        It is diag(diagonal[s, t]) - factor[s] mirror(factor[t])'.
        """
        return self._joint(*self._parts(batch, contrasts))

    def row_block(self, batch: Batch) -> LowRank:
        """The same between the rows' own residuals, if the design ``has_row_factors``."""
        shape = batch.clusters.stop - batch.clusters.start, batch.size, batch.size
        identity = np.broadcast_to(np.eye(batch.size), shape)
        return self._joint(*self._parts(batch, np.zeros((0, 0)), identity))

    def _joint(self, vectors: Array, sums: Array, factor: Array) -> LowRank:
        sigma2, tau2 = self.errors
        products = multiply(vectors, transpose(vectors).copy()).transpose(1, 2, 0)
        if (sigma2, tau2) != (1, 0):
            products = sigma2 * products + tau2 * sums * sums[:, None]
        return LowRank(products, factor)

    def summed_block(self, batch: Batch, contrasts: Array) -> Array:
        """(c, c): the covariance of each cluster's own terms, summed over a batch."""
        (sigma2, tau2), (vectors, sums, factor) = self.errors, self._parts(batch, contrasts)
        rows, flat = transpose(vectors).reshape(-1, len(factor)), factor.reshape(len(factor), -1)
        low_rank = flat @ self.mirror(flat.reshape(factor.shape)).reshape(flat.shape).T
        return sigma2 * (rows.T @ rows) + tau2 * (sums @ sums.T) - low_rank


class GeneralTermCovariance(TermCovariance):
    """C = diag(a_g' Omega a_g) - F B' - B F' + B V B', for any design and errors.

    F has the rows a_g' Omega influence_g, and V is the covariance of influence' u. The factor is
    [F - B V / 2, B], and in its mirror image the two halves change places.
    """

    def __init__(self, adjustment: Adjustment, errors: Errors) -> None:
        super().__init__(adjustment, errors)
        design, self._borrowed = self.design, adjustment.borrowed
        self._influence, self._root = design.influence, np.eye(design.width)
        if not isinstance(design, OrdinaryDesign):
            # Orthonormal columns keep a light cluster's share from being lost beside a heavy one's.
            self._root = triangular_factor(design.influence)
            self._whitened = tall.times(design.whitened, self._root.T)
            self._influence = tall.times(design.influence, invert_upper(self._root))
        self._products = errors.sigma2 * np.eye(design.width)
        if self._borrowed:
            self._vectors, columns = self._borrowed.remainder, self._borrowed.columns
            columns = columns - self._influence @ (self._whitened.T @ columns)
            self._influence = np.hstack([self._influence, columns])
            self._root = np.vstack([self._root, np.zeros((columns.shape[1], design.width))])
            self._products = errors.sigma2 * (self._influence.T @ self._influence)
        if errors.tau2:
            self._sums = design.layout.sums(design.ones, self._influence).T.copy()
            self._products += errors.tau2 * (self._sums @ self._sums.T)
        self.rank = 2 * len(self._products)

    def true_variances(self, contrasts: Array) -> Array:
        """c' V c."""
        turned = self._root[:, : len(contrasts)] @ contrasts
        return np.einsum("ic,ic->c", turned, self._products @ turned)

    def with_estimate(self, contrast: Array, factor: Array) -> Array:
        """(F - B V) c."""
        turned = self._root[:, : len(contrast)] @ contrast
        return factor @ np.append(turned, -self._products @ turned / 2)

    def mirror(self, factor: Array) -> Array:
        """The two halves change places."""
        return np.roll(factor, self.rank // 2, axis=-1)

    def overlap(self, a: Array, b: Array) -> Array:
        """Each half of one factor meets the other half of the other."""
        half = self.rank // 2
        first = super().overlap(a[..., :half], b[..., half:])
        return first + (first if b is a else super().overlap(a[..., half:], b[..., :half]))

    def _laid_out(self, batch: Batch, vectors: Array) -> tuple[Array, Product]:
        if tiny.suits(batch.of(self._whitened)):
            return np.asfortranarray(vectors), tiny.across
        return vectors, multiply

    def _factor(
        self, batch: Batch, contrasts: Array, vectors: Array, sums: Array, fitted: Array
    ) -> Array:
        # The clusters lie along the last axis in memory, since NumPy is slow along short rows.
        (sigma2, tau2), (n_clusters, c, k) = self.errors, fitted.shape
        both = np.empty((2, self.rank // 2, c, n_clusters))
        shared, columns = both
        columns[:k] = fitted.T
        if self._borrowed:
            owned = np.arange(batch.clusters.start, batch.clusters.stop)
            taken = self._borrowed.coefficients @ contrasts
            columns[k:] = taken[:, :, None] * (owned == self._borrowed.clusters[:, None, None])
        mix = -self._products / 2
        is_symmetric = isinstance(self.design, OrdinaryDesign) and not self._borrowed
        if is_symmetric:  # the noise's part of F is then sigma2 B
            mix += sigma2 * np.eye(k)
        np.matmul(mix, columns.reshape(len(mix), -1), out=shared.reshape(len(mix), -1))
        if not is_symmetric:
            vectors, times = self._laid_out(batch, vectors)
            shared += sigma2 * times(vectors, batch.of(self._influence)).T
        if tau2:
            shared += self._sums[:, None, batch.clusters] * (tau2 * sums)
        return both.reshape(self.rank, c, n_clusters).transpose(1, 2, 0)


def term_covariance(adjustment: Adjustment, errors: Errors) -> TermCovariance:
    """The covariance of an adjustment's terms, in its simplest form."""
    design = adjustment.design
    if design.has_cluster_effects:
        errors = errors._replace(tau2=0.0)
    is_own = isinstance(design, EfficientDesign) and errors == design.working_errors
    kind = TermCovariance if is_own and not adjustment.borrowed else GeneralTermCovariance
    return kind(adjustment, errors)
