"""Each cluster's term of a variance, for every contrast at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.design import Design
from sklearn_crse._inference.variances.blocks import LeveragePower, SymmetricCR2, bias_reduction
from sklearn_crse._inference.variances.leverages import dominant, outside
from sklearn_crse._utils.arrays import Array, invert_upper
from sklearn_crse._utils.caching import cached_property, memoized


class Correction(NamedTuple):
    """What is done to a cluster's residuals, and how much of the hat matrix that takes."""

    formula: Callable[[Design], LeveragePower | SymmetricCR2] | None
    scope: Scope


NO_CORRECTION = Correction(None, Scope.REGRESSORS)
BIAS_REDUCTION = Correction(bias_reduction, Scope.NESTED)
ROOT_LEVERAGE = Correction(partial(LeveragePower, exponent=-0.5), Scope.EFFECTS)
JACKKNIFE = Correction(partial(LeveragePower, exponent=-1.0), Scope.EFFECTS)


@dataclass(frozen=True)
class Borrowed:
    """The large part of the dominant clusters' vectors, taken out of them.

    The scores sum to zero. So in a direction where a cluster's leverage is nearly one, its tiny
    score is better had from the other clusters, whose rows hold it to full precision.
    """

    clusters: Array  # (directions,)
    columns: Array  # (rows, directions) design.influence in each direction, outside its cluster
    coefficients: Array  # (directions, p)
    remainder: Array  # (rows, p) the vectors without that part


@dataclass(frozen=True, eq=False)
class Adjustment:
    """For a contrast c in the basis, cluster g's term is (vectors_g c)' residuals_g."""

    design: Design
    vectors: Array  # (rows, p), in the coordinates of design.influence
    borrowed: Borrowed | None = None

    @cached_property
    def terms(self) -> Array:
        """(clusters, p)."""
        design, borrowed = self.design, self.borrowed
        if borrowed is None:
            return design.layout.sums(design.residuals, self.vectors)
        terms = design.layout.sums(design.residuals, borrowed.remainder)
        scores = design.residuals @ borrowed.columns
        np.subtract.at(terms, borrowed.clusters, scores[:, None] * borrowed.coefficients)
        return terms


def adjust(design: Design, correction: Correction) -> Adjustment:
    """A correction's formula, mapped over the clusters of a design."""
    return Adjustment(design, *_adjust(design, correction))


@memoized
def _adjust(design: Design, correction: Correction) -> tuple[Array, Borrowed | None]:
    if correction.formula is None:
        return design.influence[:, : design.n_terms], None
    formula = correction.formula(design)
    width = design.width + (0 if design.nested is None else design.nested[0].shape[1])
    work = len(design.ones) * width * max(4, width // 4)
    vectors = design.layout.map(formula.vectors, design.n_terms, work)
    found = dominant(design)
    near = found.select(found.gaps > formula.least_gap) if len(found.gaps) else found
    if not len(near.gaps):
        return vectors, None
    coefficients, remainder = np.empty((len(near.gaps), design.n_terms)), vectors.copy()
    for cluster in np.unique(near.clusters):
        batch, own = design.layout.single(cluster), near.clusters == cluster
        vectors[batch.rows] = formula.dominant_vectors(
            batch, found.select(found.clusters == cluster)
        )
        span, scale = np.linalg.qr(design.influence[batch.rows] @ near.vectors[own].T)
        along = span.T @ vectors[batch.rows]
        coefficients[own] = invert_upper(scale) @ along
        remainder[batch.rows] = vectors[batch.rows] - span @ along
    columns = outside(design, design.influence, near)
    return vectors, Borrowed(near.clusters, columns, coefficients, remainder)
