"""Gauss quadrature, by which a few nodes stand for many clusters.

The terms' covariance is a diagonal matrix D less a low-rank one with the factor L. Projecting it on
the Krylov space of [L, D L, D^2 L, ...] keeps the first moments L' D^j L, two for each step.
"""

import numpy as np

from sklearn_crse._utils.arrays import Array, chunks, inverse_root


def gauss_quadrature(diagonal: Array, start: Array, steps: int) -> tuple[Array, Array]:
    """The Ritz values of diag(diagonal) on the Krylov space of ``start``, and ``start`` in it."""
    largest = diagonal.max(initial=0.0) or 1.0
    moments = np.zeros((2 * steps, start.shape[1], start.shape[1]))
    for part in chunks(len(start), 2**16 // start.shape[1]):
        power, scaled = start[part].T.copy(), diagonal[part] / largest
        for moment in moments:
            moment += power @ start[part]
            power *= scaled
    nodes, projected = nodes_from_moments(moments)
    return largest * nodes, projected


def nodes_from_moments(moments: Array) -> tuple[Array, Array]:
    """The same from the (2 steps, width, width) moments of a diagonal that lies in [0, 1]."""
    steps = np.arange(len(moments) // 2)
    orders, size = steps + steps[:, None], len(steps) * moments.shape[1]
    gram, shifted = (moments[orders + j].swapaxes(1, 2).reshape(size, size) for j in (0, 1))
    norms = np.sqrt(gram.diagonal())
    norms[norms == 0] = 1.0
    root = inverse_root(gram / np.outer(norms, norms), 1e-12) / norms[:, None]
    root = root[:, root.any(axis=0)]
    values, vectors = np.linalg.eigh(root.T @ shifted @ root)
    return np.clip(values, 0, 1), (root @ vectors).T @ gram[:, : moments.shape[1]]


def exchanged(diagonal: Array, nodes: Array) -> tuple[Array, Array]:
    """Values and counts that put a whole diagonal in the place of the nodes' own."""
    points, weights = gauss_quadrature(diagonal, np.ones((len(diagonal), 1)), 6)
    return np.append(points, nodes), np.append(weights[:, 0] ** 2, -np.ones(len(nodes)))
