"""CR2 from a sparse hat matrix, where the working model has a random effect for each cluster.

The formula is Gamma (Gamma S Gamma)^(+1/2), as in ``corrections.cr2``. Gamma differs from the
identity only along the cluster's column of ones. So the formula differs from S^(+1/2) only in the
Krylov space that S makes of that column, which takes a few steps of Lanczos's iteration to find.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_crse._design.sparse_blocks import BlockOperator, Stack
from sklearn_crse._design.whitened import WhitenedHat
from sklearn_crse._inference.variances import corrections, routes
from sklearn_crse._inference.variances.numerics.block_powers import (
    Krylov,
    Operator,
    Powered,
    explicit_power,
    krylov_spaces,
    lanczos_power,
)
from sklearn_crse._inference.variances.numerics.roots import ResidualSpectrum, WorkingMatrix
from sklearn_crse._inference.variances.sparse_powers import BlockPowers
from sklearn_crse._utils.arrays import Array, transpose


@dataclass(frozen=True)
class WhitenedCR2(BlockPowers):
    """Its ``times`` is not symmetric, unlike a plain power."""

    hat: WhitenedHat

    def times(self, stack: Stack, route: routes.Route[routes.Block], target: Array) -> Powered:
        """The formula for some clusters, times a (clusters, size, c) target."""
        operator: Operator
        if route is routes.LANCZOS:
            operator = BlockOperator(self.hat, stack, self.drops_out)
            plain = lanczos_power(operator, target, self.exponent)
        else:
            blocks = self._blocks(stack, route)
            plain = explicit_power(blocks, target, self.exponent)

            def operator(vectors: Array) -> Array:
                return np.einsum("gij,cgj->cgi", blocks, vectors)

        crossing = self.hat.effect.crossing
        space = krylov_spaces(operator, stack.of(crossing.units)[:, :, None])
        ratios = self.hat.effect.ratio * crossing.masses[stack.codes]
        change, unreached = _changes(space, ratios, target)
        if unreached is not None and plain.null is not None:
            unreached += plain.null
        smallest = min(plain.smallest, space.smallest)
        return Powered(plain.vectors + change, plain.null, smallest, unreached)


def _changes(space: Krylov, ratios: Array, target: Array) -> tuple[Array, Array | None]:
    """What Gamma adds to the result, and to the part of the target that the result leaves out."""
    # The work is in the coordinates of S's eigenvectors in the space, whose values must fall.
    turns, values = space.vectors[0, :, :, ::-1], space.values[0, :, ::-1]
    axes, ones = transpose(turns) @ space.basis[0], turns[:, 0] * np.sqrt(ratios)[:, None]
    parts, nullities = axes @ target, (values <= routes.SATURATED).sum(axis=1)
    change, unreached = np.zeros((2, *parts.shape))
    for nullity in np.unique(nullities):
        which = np.flatnonzero((nullities == nullity) & (ratios > 0))
        if len(which):
            found = _in_eigenvectors(values[which], nullity, ones[which, :, None], parts[which])
            change[which], unreached[which] = found
    return transpose(axes) @ change, transpose(axes) @ unreached if nullities.any() else None


def _in_eigenvectors(values: Array, nullity: int, ones: Array, parts: Array) -> tuple[Array, Array]:
    side = values.shape[1]
    identity = np.broadcast_to(np.eye(side), (len(values), side, side))
    spectrum = ResidualSpectrum.of(identity, values, nullity)
    gamma, rank = WorkingMatrix(np.ones_like(ones), ones, 1.0), spectrum.rank
    change, unreached = corrections.cr2(spectrum, gamma, parts), np.zeros_like(parts)
    change[:, :rank] -= parts[:, :rank] / np.sqrt(values[:, :rank, None])
    if nullity:  # Gamma S Gamma takes Gamma^-1 n to zero, where S takes n
        null = np.linalg.qr(gamma.times(identity[:, :, rank:], -1))[0]
        unreached = null @ (transpose(null) @ parts)
        unreached[:, rank:] -= parts[:, rank:]
    return change, unreached
