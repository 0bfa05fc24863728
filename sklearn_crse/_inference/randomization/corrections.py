"""CR2's terms when one more column joins a regression, for a stack of clusters and many draws.

Let z be the new column, net of the others and with z'Wz = 1. The covariance of a cluster's
residuals changes from B0 to B by rank one, or by rank two with weights. In the eigenvectors of B0,
each shifted inverse of B then costs one pass over the rows, by Woodbury's identity.

Arrays are (clusters, draws, rows) unless stated. ``inverses`` is (clusters, rows, nodes), and holds
1 / (eigenvalue of B0 + shift). Each function gives (W z)' B^(-1/2) e for each of some residuals e.
"""

from collections.abc import Sequence

import numpy as np

from sklearn_crse._utils.arrays import Array


def ordinary_terms(
    z: Array, residuals: Sequence[Array], inverses: Array, weights: Array
) -> list[Array]:
    """Without weights, B = B0 - z z'. With D a shifted inverse of B0,

    z' (B + shift)^-1 e = z'De / (1 - z'Dz).
    """
    factors = weights / (1 - (z * z) @ inverses)
    corrected = z * (factors @ inverses.swapaxes(1, 2))
    return [_dot(corrected, e) for e in residuals]


def weighted_terms(
    z: Array,
    influence: Array,
    left: Array,
    total: Array,
    residuals: Sequence[Array],
    inverses: Array,
    weights: Array,
) -> list[Array]:
    """With weights, B = B0 - z p' - p z' + t z z'.

    ``influence`` is x = W z, ``left`` is p, the residuals of x on the other columns, and ``total``
    is t = x'x over all the clusters, of shape (draws, 1). With Y = [z, p],

        x' (B + shift)^-1 e = x'De - x'DY ([[0, -1], [-1, -t]] + Y'DY)^-1 Y'De.
    """
    pairs = (z, z), (z, left), (left, left), (influence, z), (influence, left)
    zz, zp, pp, xz, xp = ((a * b) @ inverses for a, b in pairs)
    zp -= 1
    pp -= total
    factors, back = weights / (zz * pp - zp * zp), inverses.swapaxes(1, 2)
    corrected = influence * (inverses @ weights)[:, None]
    corrected -= z * ((factors * (xz * pp - xp * zp)) @ back)
    corrected -= left * ((factors * (xp * zz - xz * zp)) @ back)
    return [_dot(corrected, e) for e in residuals]


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("gdr,gdr->gd", a, b)
