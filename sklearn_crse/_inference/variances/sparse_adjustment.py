"""A correction of the residuals, from a sparse hat matrix."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.sparse import SparseHat
from sklearn_crse._design.sparse_blocks import Stack
from sklearn_crse._inference.variances import routes
from sklearn_crse._inference.variances.adjustment import BIAS_REDUCTION, JACKKNIFE
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.sparse_powers import BlockPowers
from sklearn_crse._inference.variances.whitened_cr2 import WhitenedCR2
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils.arrays import Array, multiply, sum_by
from sklearn_crse._utils.caching import memoized

_NULL = 1e-14  # a saturated direction with a smaller part among the terms lies in the effects


class Saturated(NamedTuple):
    """The parts among the terms of the directions that one cluster alone informs."""

    codes: Array  # (directions,)
    vectors: Array  # (directions, p)


@dataclass(frozen=True, eq=False)
class SparseAdjustment:
    """For a contrast c in the basis, cluster g's term is (vectors_g c)' residuals_g."""

    hat: SparseHat
    partition: Partition
    drops_out: bool  # whether the vectors are orthogonal to the largest effect, which is nested
    terms: Array  # (clusters, p), by code
    vectors: Array  # (summary rows, p); it has no rows if only the terms were asked for
    images: Array  # the same shape: the variance of g's term is (influence_g c)' (images_g c)
    saturated: Saturated
    smallest: float  # the least gap that was inverted

    @property
    def is_precise(self) -> bool:
        """Whether it has six correct digits."""
        return has_six_digits(self.hat, self.smallest)


def has_six_digits(hat: SparseHat, gap: float) -> bool:
    """Whether a power of the blocks does, given the least gap that it inverts."""
    return gap > max(routes.SUBTRACTED, 1e6 * hat.rounding)


def sparse_adjustment(
    analysis: Analysis, partition: Partition, method: Method, *, with_vectors: bool = False
) -> SparseAdjustment | None:
    """The adjustment by way of the sparse hat matrix, or None where a design serves better."""
    correction, scope = method.correction, method.scope
    if not (analysis.effects and routes.prefers_sparse(analysis, partition, scope)):
        return None
    is_jackknife = correction is JACKKNIFE
    # The default reference of one-way CR2 reads the vectors, so they are found at once.
    with_vectors = with_vectors or not (is_jackknife or analysis.clusters.is_multiway)
    if correction is BIAS_REDUCTION and analysis.is_oblique:
        # The weighted rows give every other correction, and here they show what is saturated.
        weighted = _adjust(analysis, partition, False, BlockPowers, -0.5, False)
        found = _adjust(analysis, partition, True, BlockPowers, -0.5, with_vectors)
        smallest = found.smallest * (weighted.smallest > routes.SUBTRACTED_WEIGHTED)
        found = replace(found, saturated=weighted.saturated, smallest=smallest)
    elif correction is BIAS_REDUCTION and analysis.cluster_effect:
        found = _adjust(analysis, partition, False, WhitenedCR2, -0.5, True)
    else:
        exponent = -1.0 if is_jackknife else -0.5
        found = _adjust(analysis, partition, False, BlockPowers, exponent, with_vectors)
    # A design can still resolve a direction that an extreme value has brought too near saturation.
    has_outlier = analysis.source(partition).dwarf(found.saturated.codes, routes.EXTREME)
    is_improvable = routes.is_worth_redoing(analysis, partition, scope, found.smallest)
    is_enough = found.is_precise and not (has_outlier or is_improvable)
    return found if is_enough or not analysis.is_within_limits(partition, scope) else None


@memoized
def _adjust(
    analysis: Analysis,
    partition: Partition,
    is_oblique: bool,
    kind: type[BlockPowers],
    exponent: float,
    with_vectors: bool,
) -> SparseAdjustment:
    hat = analysis.oblique_hat if is_oblique else analysis.symmetric_hat
    drops_out = analysis.largest_drops_out(partition, is_oblique)
    powers, p = kind(hat, partition, drops_out, exponent), hat.influence.shape[1]
    terms = np.empty((partition.n_clusters, p))
    vectors = np.empty((len(hat.influence) * with_vectors, p))
    images = hat.influence.copy() if with_vectors and exponent == -0.5 else vectors
    is_probed = not with_vectors and p > 2
    # The powers are symmetric, so the terms need only their products with the residuals. One
    # arbitrary mix of the p columns shows the few clusters in which a direction is saturated.
    probe = np.random.default_rng(0).uniform(1, 2, p)

    def work(stack: Stack, route: routes.Route[routes.Block]) -> tuple[Saturated, float]:
        influence, residuals, smallest = stack.of(hat.influence), stack.of(hat.residuals), 1.0
        if is_probed and route is routes.LANCZOS:
            powered = powers.times(stack, route, np.stack([residuals, influence @ probe], axis=2))
            terms[stack.codes] = (powered.vectors[:, None, :, 0] @ influence)[:, 0]
            some = _with_null(powered.null, slice(1, 2), routes.FAINT)
            if not len(some):
                return Saturated(some, np.zeros((0, p))), powered.smallest
            stack, influence, residuals = stack.select(some), influence[some], residuals[some]
            smallest = powered.smallest
        powered = powers.times(stack, route, influence)
        terms[stack.codes] = multiply(residuals[:, None], powered.vectors)[:, 0]
        if with_vectors:
            stack.store(powered.vectors, vectors)
            left_out = powered.null if powered.unreached is None else powered.unreached
            if left_out is not None and images is not vectors:
                stack.store(influence - left_out, images)
        return _saturated(stack, powered.null, p), float(np.minimum(smallest, powered.smallest))

    parts, smallest = zip(*powers.map(work, 2 if is_probed else p), strict=True)
    saturated = Saturated(*map(np.concatenate, zip(*parts, strict=True)))
    found = terms, vectors, images, saturated, float(np.min(smallest))
    return SparseAdjustment(hat, partition, drops_out, *found)


@memoized
def without_correction(analysis: Analysis, partition: Partition) -> SparseAdjustment:
    """The same for CR0 to CR1S, whose references read the hat matrix all the same."""
    hat = analysis.oblique_hat if analysis.is_oblique else analysis.symmetric_hat
    drops_out = analysis.largest_drops_out(partition, analysis.is_oblique)
    blocks, images = BlockPowers(hat, partition, drops_out, 1.0), np.empty(hat.influence.shape)

    def work(stack: Stack, route: routes.Route[routes.Block]) -> None:
        influence = stack.of(hat.influence)
        stack.store(influence - blocks.fitted(stack, route, influence), images)

    blocks.map(work, hat.influence.shape[1])
    terms = sum_by(partition.codes, partition.n_clusters, hat.residuals) @ hat.influence
    none = Saturated(np.zeros(0, np.intp), images[:0])
    return SparseAdjustment(hat, partition, drops_out, terms, hat.influence, images, none, 1.0)


def _with_null(null: Array | None, columns: slice, least: float) -> Array:
    """The positions of the clusters in which some columns have more than ``least`` of a square."""
    if null is None:
        return np.zeros(0, np.intp)
    return np.flatnonzero((null[:, :, columns] ** 2).sum(axis=(1, 2)) > least)


def _saturated(stack: Stack, null: Array | None, p: int) -> Saturated:
    some = _with_null(null, slice(None), _NULL)
    if null is None or not len(some):
        return Saturated(some, np.zeros((0, p)))
    _, singular, directions = np.linalg.svd(null[some], full_matrices=False)
    which, row = (singular**2 > _NULL).nonzero()
    return Saturated(stack.codes[some[which]], directions[which, row] * singular[which, row, None])


def cluster_terms(analysis: Analysis, partition: Partition, method: Method) -> Array:
    """(clusters, p): each cluster's term, in any order, by whichever way costs less."""
    found = sparse_adjustment(analysis, partition, method)
    return (found or method.adjust(analysis.brief_design(partition, method.scope))).terms


def terms_by_code(analysis: Analysis, partition: Partition, method: Method) -> Array:
    """The same in the order of the partition's codes."""
    if found := sparse_adjustment(analysis, partition, method):
        return found.terms
    adjustment = method.adjust(analysis.brief_design(partition, method.scope))
    return adjustment.design.layout.by_code(adjustment.terms)
