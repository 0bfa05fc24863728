"""The joint law of an estimate and its G terms, as a function of the clusters' scales s.

The covariance is linear in s: it is T' diag(s) T, where T maps independent shocks to the estimate
and the terms, and each shock takes the scale of its cluster. With many clusters the least
influential share one scale, and their terms are replaced by a few quadrature nodes.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_crse._inference.references.tails.probabilities import Tail, imhof_tail
from sklearn_crse._inference.references.tails.quadrature import exchanged, gauss_quadrature
from sklearn_crse._inference.references.tails.spectrum import Spectrum
from sklearn_crse._inference.references.worst_case.error_shapes import Shape
from sklearn_crse._utils.arrays import Array, upper_factor

ALL_FREE = 200  # up to this many clusters, each has a scale of its own
_FREE = 40, 100  # past that, the least and the most that do
_NOTABLE = 1e-3  # between those, it is the clusters with this share of a variance
# Craig's integral as in ``tails``, on a coarser grid, which need only locate the maximum.
_STEP = 0.3
_GRID = np.arange(-16, 14, _STEP)
_COSECANTS = 1 + np.exp(2 * _GRID)
_LOG_WEIGHTS = np.log(_STEP / (np.pi * np.cosh(_GRID)))


@dataclass(frozen=True)
class ScaledLaw:
    """The law under one shape. The scales are in order of influence, the greatest first."""

    shocks: Array  # (shocks, 1 + terms) T, with the estimate first
    owners: Array  # (shocks,) the scale that each takes
    # Eigenvalues that the pooled clusters add to the terms' covariance, and their multiplicities.
    extra: Array
    extra_counts: Array

    @property
    def n_scales(self) -> int:
        """The length of s."""
        return int(self.owners.max()) + 1

    def _covariance(self, scales: Array) -> tuple[Array, Array, float]:
        """The joint covariance and the extra eigenvalues, over the estimate's variance; and it."""
        rows = self.shocks * np.sqrt(scales)[self.owners, None]
        joint = rows.T @ rows
        return joint / joint[0, 0], self.extra * (scales[-1] / joint[0, 0]), joint[0, 0]

    def tail(self, scales: Array) -> Tail:
        """The exact P(|T| > t) at some scales."""
        joint, extra, _ = self._covariance(scales)
        values, vectors = np.linalg.eigh(joint[1:, 1:])
        if values[-1] < 1e-24:  # the estimate varies, and the terms do not
            return lambda t: 1.0
        kept = values > 1e-13 * values[-1]
        loadings = (joint[0, 1:] @ vectors)[kept] ** 2 / values[kept]
        spectrum = Spectrum(
            np.append(values[kept], extra),
            np.append(np.ones(kept.sum()), self.extra_counts),
            np.append(loadings, np.zeros(len(extra))),
            1.0,
        )
        return imhof_tail(spectrum, 1.0)

    def log_tail(self, t: float, scales: Array, *, gradient: bool = True) -> tuple[float, Array]:
        """log P(|T| > t), to about six digits, and its gradient in log s.

        Let S = R R' be the joint covariance, and D = diag(1, -t^2, ..., -t^2). Craig's formula is
        a function of the eigenvalues mu of R'DR. With y an eigenvector and v = D R y / mu, a
        change in S changes log mu by v' dS v.
        """
        joint, extra, variance = self._covariance(scales)
        # The terms are linearly dependent, and this is too little to move the result.
        diagonal = np.einsum("ii->i", joint)
        diagonal += 1e-12 * diagonal + 1e-16 * diagonal[1:].sum() + 1e-100
        root = np.linalg.cholesky(joint)
        signed = -(t**2) * root
        signed[0] = root[0]
        if gradient:
            values, vectors = np.linalg.eigh(root.T @ signed)
        else:
            values = np.linalg.eigvalsh(root.T @ signed)
        positive = max(values[-1], 1e-14)
        ratios = np.append(np.maximum(-values[:-1], 0), t**2 * extra) / positive
        counts = np.append(np.ones(len(values) - 1), self.extra_counts)
        growth = np.multiply.outer(_COSECANTS, ratios)
        logs = _LOG_WEIGHTS - np.log1p(growth) @ counts / 2
        masses = np.exp(logs - logs.max())
        value = float(logs.max() + np.log(masses.sum()))
        if not gradient:
            return value, np.zeros(0)
        # The derivatives in the log of each negative eigenvalue. Only ratios matter, so that in
        # the positive one balances them.
        slopes = -(masses / masses.sum()) @ (growth / (1 + growth)) * counts / 2
        of_values = np.append(slopes[: len(values) - 1], -slopes.sum())
        used = np.abs(values) > 1e-13 * np.abs(values).max()
        directions = signed @ (vectors[:, used] / values[used])
        each = (self.shocks @ directions) ** 2 @ of_values[used]
        result = np.bincount(self.owners, each) * scales / variance
        result[-1] += slopes[len(values) - 1 :].sum()
        return value, result


def scaled_law(shape: Shape, fitted: Array, contrast: Array) -> ScaledLaw:
    """The law for a (k,) contrast, whose term g is a_g' u_g - fitted_g influence' u."""
    layout, own, influence = shape.layout, shape.rows[:, 0], shape.rows[:, 1:]
    variances = layout.totals(own**2)
    free = _free_clusters(layout.totals((influence @ contrast) ** 2), variances)
    pooled = np.ones(len(fitted), bool)
    pooled[free] = False
    mixing = np.vstack([contrast, -fitted[free]])  # from influence' u to the estimate and terms
    parts, extra, counts = [], np.zeros(0), np.zeros(0)
    if pooled.any():
        mixing, shocks, extra, counts = _pool(shape, pooled, variances[pooled], fitted, mixing)
        parts.append(shocks)
    for position, cluster in reversed(list(enumerate(free))):
        rows = _fewest(shape.rows[layout.single(cluster).rows])
        shocks = rows[:, 1:] @ mixing.T
        shocks[:, 1 + position] += rows[:, 0]
        parts.insert(0, _fewest(shocks))
    owners = np.arange(len(parts)).repeat([len(part) for part in parts])
    return ScaledLaw(np.vstack(parts), owners, extra, counts)


def _free_clusters(of_estimate: Array, of_terms: Array) -> Array:
    """Those with a scale of their own, in order, given each one's part of two variances."""
    first, second = (part / (part.max() or 1.0) for part in (of_estimate, of_terms))
    # Rounded, so that clusters which are alike are not ordered by their rounding errors.
    order = np.argsort(-np.round(first + 1e-3 * second, 10), kind="stable")
    if len(order) <= ALL_FREE:
        return order
    notable = (first > _NOTABLE * first.sum()) | (second > _NOTABLE * second.sum())
    return order[: np.clip(notable.sum(), *_FREE)]


def _fewest(rows: Array) -> Array:
    """Rows with the same cross-products, and no more of them than columns."""
    return upper_factor(rows) if len(rows) > rows.shape[1] else rows


def _pool(
    shape: Shape, pooled: Array, variances: Array, fitted: Array, mixing: Array
) -> tuple[Array, Array, Array, Array]:
    """``mixing`` with the nodes added, the pooled shocks, and the extra eigenvalues and counts.

    The pooled terms' covariance is diagonal plus low rank. The nodes carry the low-rank part. The
    extra eigenvalues put the whole diagonal in the place of the nodes' own.
    """
    layout, k = shape.layout, fitted.shape[1]
    links = layout.sums(shape.rows[:, 0], shape.rows[:, 1:])[pooled]
    influence = shape.rows[layout.spread(pooled), 1:]
    nodes, projected = gauss_quadrature(
        variances, np.hstack([links, fitted[pooled]]), 2 if k < 32 else 1
    )
    mixing = np.vstack([mixing, -projected[:, k:]])
    # The nodes' own parts are independent. What they leave of influence' u is more shocks.
    roots = np.sqrt(nodes)
    explained = (
        projected[:, :k] / np.where(nodes > 1e-12 * nodes.max(initial=0), roots, np.inf)[:, None]
    )
    values, vectors = np.linalg.eigh(influence.T @ influence - explained.T @ explained)
    shocks = np.vstack([explained, (vectors * np.sqrt(np.maximum(values, 0))).T]) @ mixing.T
    shocks[: len(nodes), len(mixing) - len(nodes) :] += np.diag(roots)
    return mixing, shocks, *exchanged(variances, nodes)
