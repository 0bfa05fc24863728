"""The sums over each cluster that the bootstrap needs, from a design or the sparse hat matrix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.sparse import ClusterSums, SparseHat, Summing
from sklearn_crse._design.sparse_blocks import Stack
from sklearn_crse._inference.bootstrap.statistics import (
    Scheme,
    Studentizer,
    raw_residuals,
    scheme_residuals,
)
from sklearn_crse._inference.variances import routes
from sklearn_crse._inference.variances.adjustment import NO_CORRECTION
from sklearn_crse._inference.variances.covariance import Covariance, partition_weights
from sklearn_crse._inference.variances.methods import METHODS, Method
from sklearn_crse._inference.variances.sparse_adjustment import sparse_adjustment
from sklearn_crse._inference.variances.sparse_powers import BlockPowers
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, sum_by
from sklearn_crse.exceptions import LimitError

_TIES = 1e-10  # a draw of equal weights must tie with the data, which takes this accuracy
_MOST_ENTRIES = 2**22  # of a map from the weights to the terms that is held as a matrix


def _designs(analysis: Analysis, method: Method, dimension: Partition) -> dict[Partition, Scope]:
    """The designs that a bootstrap would lay out."""
    scopes = dict.fromkeys(analysis.clusters.partitions, method.scope)
    return scopes | {dimension: max(method.scope, Scope.EFFECTS)}


def is_sparse(analysis: Analysis, method: Method, dimension: Partition) -> bool:
    """Whether the sums come from the sparse hat matrix."""
    # A correction's vectors cannot be moved to the weighted rows once those have been rotated.
    if not analysis.effects or (method.correction is not NO_CORRECTION and _is_rotated(analysis)):
        return False
    # Only a design gives the quadratic forms that spare each draw a pass over the cells.
    is_multiway = analysis.clusters.is_multiway
    is_preferred = any(
        routes.prefers_sparse(analysis, *each)
        and not (is_multiway and analysis.is_within_limits(*each))
        for each in _designs(analysis, method, dimension).items()
    )
    return is_preferred and analysis.symmetric_hat.rounding < _TIES


def _is_rotated(analysis: Analysis) -> bool:
    return analysis.is_oblique and len(analysis.solution.basis) > 1


def check_limits(analysis: Analysis, method: Method, dimension: Partition) -> None:
    """Raise ``LimitError`` if a bootstrap that draws on this dimension would."""
    if is_sparse(analysis, method, dimension):
        return
    try:
        for each in _designs(analysis, method, dimension).items():
            analysis.check_limits(*each)
    except LimitError as error:
        raise refusal(error, analysis, method, dimension) from None


def refusal(
    error: LimitError, analysis: Analysis, method: Method, dimension: Partition
) -> LimitError:
    """A refusal of a design, with a remedy that suits the bootstrap."""
    has_less = method.scope > Scope.EFFECTS and analysis.is_within_limits(dimension, Scope.EFFECTS)
    is_enough = has_less or is_sparse(analysis, METHODS["CR1S"], dimension)
    remedy = "In its place, t_test and wald_test with method='CR2A' also allow for few clusters."
    if method.correction is not NO_CORRECTION and is_enough:
        remedy = "Use studentize='CR1S'."
    return limits.reworded(error, "The wild bootstrap", remedy)


def _own_terms(summing: Summing, residuals: Array, drawn: Array, n_drawn: int) -> list[Any]:
    """For each column r, the (q H, G) products a' r within each pair of clusters."""
    return [summing.of_sparse(r[:, None], drawn[:, None], n_drawn) for r in residuals.T]


def design_sums(
    covariance: Covariance,
    dimension: Partition,
    contrasts: Array,
    gaps: Array | None,
    scheme: Scheme,
) -> tuple[Array, list[Studentizer]]:
    """The (G, j, k) scores in the order of the labels, and each partition's terms."""
    analysis, method = covariance.analysis, covariance.method
    lay_out = analysis.rowwise_design if analysis.clusters.is_multiway else analysis.design
    design = lay_out(dimension, max(method.scope, Scope.EFFECTS))
    layout, residuals = design.layout, scheme_residuals(design, contrasts, gaps, scheme)
    positions, studentizers = dimension.label_positions()[layout.codes], []
    scores = layout.products(residuals, design.influence)[positions.argsort()]
    drawn = layout.spread(positions)
    for weight, partition in partition_weights(analysis, method, covariance.policy):
        if partition is dimension:
            vectors, clusters = method.adjust(design).vectors @ contrasts, drawn
        else:
            vectors = _design_vectors(analysis, partition, method, contrasts)[layout.source]
            clusters = partition.codes[layout.source]
        summing = Summing(clusters, partition.n_clusters, vectors)
        own = _own_terms(summing, residuals, drawn, dimension.n_clusters)
        studentizers.append(Studentizer(weight, own, summing.of_dense(design.whitened)))
    return scores, studentizers


def _design_vectors(
    analysis: Analysis, partition: Partition, method: Method, contrasts: Array
) -> Array:
    """(summary rows, q) a method's vectors a."""
    adjustment = method.adjust(analysis.rowwise_design(partition, method.scope))
    vectors = np.empty((len(partition.codes), contrasts.shape[1]))
    vectors[adjustment.design.layout.source] = adjustment.vectors @ contrasts
    return vectors


@dataclass(frozen=True)
class _Refitted:
    """The map from the weights v to the terms a' (I - H) (v r), for too many clusters to hold."""

    hat: SparseHat
    own: sparse.csr_array
    of_vectors: ClusterSums
    of_residuals: ClusterSums

    def __matmul__(self, weights: Array) -> Array:
        return self.own @ weights - self.hat.between(self.of_vectors, self.of_residuals, weights)

    def simplified(self) -> Any:
        """Its matrix, if that is small and costs less to apply."""
        n_terms, n_clusters = self.own.shape
        if n_terms * n_clusters > min(_MOST_ENTRIES, 20 * self.hat.positions.size + 2**16):
            return self
        blocks = np.array_split(np.eye(n_clusters), -(-n_clusters // 64), axis=1)
        return np.hstack([self @ block for block in blocks])


def sparse_sums(
    covariance: Covariance,
    dimension: Partition,
    contrasts: Array,
    gaps: Array | None,
    scheme: Scheme,
) -> tuple[Array, list[Studentizer]]:
    """As ``design_sums``, on the weighted rows. The maps ``own`` then include the whole refit."""
    analysis, method = covariance.analysis, covariance.method
    hat = analysis.symmetric_hat
    residuals = _sparse_residuals(analysis, dimension, contrasts, gaps, scheme)
    drawn, studentizers = dimension.label_positions()[dimension.codes], []
    drops_out = analysis.largest_drops_out(dimension, False)
    sums = [hat.sums(drawn, dimension.n_clusters, r[:, None], drops_out) for r in residuals.T]
    for weight, partition in partition_weights(analysis, method, covariance.policy):
        vectors = _weighted_vectors(analysis, partition, method, contrasts)
        clusters = partition.codes, partition.n_clusters
        own = _own_terms(Summing(*clusters, vectors), residuals, drawn, dimension.n_clusters)
        is_swept = method.correction is NO_CORRECTION and analysis.largest_drops_out(
            partition, False
        )
        of_vectors = hat.sums(*clusters, vectors, is_swept)
        maps = [
            _Refitted(hat, a, of_vectors, b).simplified() for a, b in zip(own, sums, strict=True)
        ]
        studentizers.append(Studentizer(weight, maps, None))
    return np.stack([each.dense for each in sums], axis=1), studentizers


def _weighted_vectors(
    analysis: Analysis, partition: Partition, method: Method, contrasts: Array
) -> Array:
    """(summary rows, q) the vectors whose products with the weighted residuals are the terms."""
    if method.correction is NO_CORRECTION:
        return analysis.symmetric_hat.influence @ contrasts
    found = sparse_adjustment(analysis, partition, method, with_vectors=True)
    if found and found.hat is analysis.symmetric_hat:
        return found.vectors @ contrasts
    vectors = (
        found.vectors @ contrasts
        if found
        else _design_vectors(analysis, partition, method, contrasts)
    )
    if analysis.cluster_effect:
        return analysis.cluster_effect.times(vectors, 0.5)
    return vectors / analysis.solution.basis[0, :, -1:] if analysis.is_oblique else vectors


def _sparse_residuals(
    analysis: Analysis, partition: Partition, contrasts: Array, gaps: Array | None, scheme: Scheme
) -> Array:
    """As ``scheme_residuals``."""
    hat = analysis.symmetric_hat
    residuals = raw_residuals(hat.residuals, hat.influence, contrasts, gaps, scheme)
    if not scheme.exponent:
        return residuals
    if scheme.impose_null and scheme.restricted_leverage:
        hat = replace(hat, dense=hat.dense - hat.dense @ contrasts @ contrasts.T)
    drops_out = analysis.largest_drops_out(partition, False)
    powers, out = BlockPowers(hat, partition, drops_out, scheme.exponent), np.empty_like(residuals)

    def work(stack: Stack, route: routes.Route[routes.Block]) -> None:
        stack.store(powers.times(stack, route, stack.of(residuals)).vectors, out)

    powers.map(work, residuals.shape[1])
    return out


def exact_variance(covariance: Covariance, contrast: Array, gap: Array, scheme: Scheme) -> float:
    """The multi-way bootstrap variance of a unit contrast, in the limit of many draws.

    Weights have unit variance, so each partition's is the sum of its clusters' squared scores.
    """
    analysis, total = covariance.analysis, 0.0
    scope = Scope.EFFECTS if scheme.exponent else Scope.REGRESSORS
    for partition in analysis.clusters.partitions:
        if routes.prefers_sparse(analysis, partition, scope):
            residuals = _sparse_residuals(analysis, partition, contrast, gap, scheme)[:, 0]
            summing = sum_by(partition.codes, partition.n_clusters, residuals)
            scores = summing @ (analysis.symmetric_hat.influence @ contrast)
        else:
            design = analysis.design(partition, scope)
            residuals = scheme_residuals(design, contrast, gap, scheme)[:, 0]
            scores = design.layout.sums(residuals, design.influence[:, : design.n_terms] @ contrast)
        total += partition.sign * float(np.square(scores).sum())
    return total
