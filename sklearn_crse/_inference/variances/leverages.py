"""The leverage of each cluster, and the directions in which it is nearly one."""

from typing import NamedTuple

import numpy as np

from sklearn_crse._design.design import Design
from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.variances.numerics.powers import outer_gram
from sklearn_crse._inference.variances.routes import DOMINANT, EXTREME, RESOLVED, SATURATED
from sklearn_crse._utils.arrays import Array, chunks, squared_norms, transpose, upper_factor
from sklearn_crse._utils.caching import memoized
from sklearn_crse._utils.threads import run_all


@memoized
def leverages(design: Design) -> Array:
    """tr(H_gg) of each cluster, without the nested effects' share."""
    return design.layout.totals(np.einsum("ij,ij->i", design.weighted, design.weighted))


@memoized
def leverage_bounds(design: Design) -> Array:
    """The Frobenius norm of each cluster's H_gg, which no eigenvalue exceeds."""
    bounds = np.empty(design.n_clusters)

    def work(batch: Batch) -> None:
        weighted = batch.of(design.weighted)
        hat = outer_gram(weighted if batch.size < design.width else transpose(weighted))
        bounds[batch.clusters] = np.sqrt(np.einsum("gij,gij->g", hat, hat))

    run_all(work, design.layout.batches, 4 * design.weighted.size)
    return bounds


class Directions(NamedTuple):
    """Unit vectors in the basis, each with the stored position of a cluster."""

    clusters: Array  # (directions,)
    vectors: Array  # (directions, k)
    gaps: Array  # (directions,) one less the cluster's leverage in each

    def select(self, which: Array | slice) -> "Directions":
        """Some of the directions."""
        return Directions(*(field[which] for field in self)) if len(self.gaps) else self


def _dominated(design: Design, least: float) -> Directions:
    """The directions in which one cluster has more than ``least`` of the leverage."""
    found = [Directions(np.zeros(0, np.intp), np.zeros((0, design.width)), np.zeros(0))]
    suspect = leverages(design) > least
    if not np.count_nonzero(suspect):
        return found[0]
    for batch in design.layout.batches:
        members = suspect[batch.clusters].nonzero()[0]
        if not len(members):
            continue
        weighted, by_rows = batch.of(design.weighted)[members], batch.size < design.width
        hat = outer_gram(weighted if by_rows else transpose(weighted))
        large = np.einsum("gij,gij->g", hat, hat) > least**2
        values, vectors = np.linalg.eigh(hat[large])
        if by_rows:
            vectors = transpose(weighted[large]) @ vectors
            vectors /= np.sqrt(np.maximum(values, least))[:, None, :]
        which, column = (values > least).nonzero()
        clusters = batch.clusters.start + members[large][which]
        found.append(Directions(clusters, vectors[which, :, column], 1 - values[which, column]))
    return Directions(*map(np.concatenate, zip(*found, strict=True)))


def outside(design: Design, view: Array, directions: Directions) -> Array:
    """(rows, directions): a view in each direction, with zeros in that direction's own cluster."""
    owners = design.layout.spread(np.arange(design.n_clusters))
    return (view @ directions.vectors.T) * (owners[:, None] != directions.clusters)


@memoized
def dominant(design: Design) -> Directions:
    """The directions of leverage near one, with gaps summed over the other clusters.

    One less a leverage has few correct digits, whereas that sum has them all.
    """
    found = _dominated(design, 1 - DOMINANT)
    if not len(found.gaps):
        return found
    for part in chunks(len(found.gaps), 2**22 // len(design.weighted)):
        found.gaps[part] = squared_norms(outside(design, design.weighted, found.select(part)))
    for cluster in np.unique(found.clusters[found.gaps > 1e-2 * RESOLVED]):
        own = found.clusters == cluster
        factor = upper_factor(outside(design, design.weighted, found.select(own)))
        _, singular, turn = np.linalg.svd(factor)
        found.vectors[own], found.gaps[own] = turn @ found.vectors[own], singular**2
    return found


@memoized
def saturation(design: Design) -> float:
    """The largest gap that counts as zero in a design."""
    found, source = dominant(design), design.source
    if not len(found.gaps):
        return SATURATED
    doubtful = np.unique(found.clusters[(found.gaps > RESOLVED) & (found.gaps <= SATURATED)])
    is_real = source and all(source.dwarf(design.layout.codes[[c]], EXTREME) for c in doubtful)
    return RESOLVED if is_real else SATURATED


def saturated(design: Design, least: float | None = None) -> Directions:
    """The directions that one cluster alone informs, by the design's own bound or a given one."""
    found = dominant(design)
    return found.select(found.gaps <= (least or saturation(design))) if len(found.gaps) else found
