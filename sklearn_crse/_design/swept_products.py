"""Each cluster's cross-products with its swept nested effects, under three powers of the weights.

Let D hold those effects, and A the largest nested one, within whose levels the weights are
constant. The swept columns are D - A P with P = A'D. So for any columns X,

    (D - A P)' W^e X = D' W^e X - P' w^e A'X,

where w is each level's weight. D is sparse, and the last term has one row for each level.
"""

from dataclasses import replace

import numpy as np

from sklearn_crse._compress import triangular
from sklearn_crse._design.columns import SweptNestedColumns
from sklearn_crse._regression.absorb import column_owners
from sklearn_crse._regression.effect_columns import by_rows, stack_effects
from sklearn_crse._utils.arrays import Array, transpose
from sklearn_crse._utils.threads import one_thread_if_brief, ordered_map

_MOST_SWEPT = 0.9  # if the sweep takes more of a column's squares, subtracting loses digits
_MOST_VALUES = 2**24  # in the sums of all the clusters, large or not


def two_views(weighted: Array, roots: Array) -> Array:
    """[A, W A] side by side, from the rows of sqrt(W) A and the roots of their weights."""
    factors = np.stack([1 / roots, roots], axis=1)
    return np.einsum("iv,ij->ivj", factors, weighted).reshape(len(roots), -1)


def swept_products(
    basis: Array, local: SweptNestedColumns, groups: triangular.LargeGroups
) -> Array | None:
    """The (large clusters, 2, n, 2, n) products of two views of [basis, swept effects].

    Those of the basis with itself are left for the caller to fill. The result is None where this
    way would lose digits or take too much memory.
    """
    k, n = basis.shape[1], basis.shape[1] + local.width
    if len(groups.sizes) * n * local.width > _MOST_VALUES:
        return None
    sums = _unswept_sums(basis, local, len(groups.sizes))[:, groups.codes]
    grams = np.zeros((len(groups.codes), 2, n, 2, n))
    for first, second in np.ndindex(2, 2):
        grams[:, first, k:, second] = sums[first + second]
        grams[:, first, :k, second, k:] = transpose(sums[first + second, :, :, :k])
    removed = _by_levels(basis, local, groups).reshape(grams.shape)
    before, lost = (np.einsum("gvivi->gvi", each)[:, :, k:] for each in (grams, removed))
    return None if (lost > _MOST_SWEPT * before).any() else grams - removed


def _unswept_sums(basis: Array, local: SweptNestedColumns, n_clusters: int) -> Array:
    """(3, clusters, width, n): D' W^e [basis, D], for e = -1, 0 and 1."""
    (values, positions), width = local.unswept(), local.width
    places, weights = local.clusters[:, None] * np.intp(width) + positions, basis[:, -1:] ** 2
    pairs = (places[:, :, None] * width + positions[:, None]).ravel()

    def work(power: int) -> Array:
        scaled = values * weights**power
        mixed = by_rows(scaled, places, n_clusters * width).T @ basis
        own = np.bincount(pairs, (scaled[:, :, None] * values[:, None]).ravel(), len(mixed) * width)
        return np.hstack([mixed, own.reshape(-1, width)]).reshape(n_clusters, width, -1)

    return np.array(list(ordered_map(work, (-1, 0, 1), 3 * basis.size)))


def _by_levels(basis: Array, local: SweptNestedColumns, groups: triangular.LargeGroups) -> Array:
    """Each large cluster's cross-products of the two views of A'[basis, D]."""
    largest = local.largest
    member = column_owners([largest], np.arange(len(basis)))  # one row for each of its columns
    sums = stack_effects([largest])[0].T @ basis
    projection = -local.projection.reshape(largest.width, -1)
    rows = two_views(np.hstack([sums, projection]), basis[member, -1])
    by_level = replace(groups, slots=groups.slots[member])
    with one_thread_if_brief(rows.size * rows.shape[1]):
        return triangular.cross_products(
            lambda block, index, _: rows[block].take(index, 0), by_level, rows.shape[1]
        )
