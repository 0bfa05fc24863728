"""The null distribution of the smallest of several p-values, by drawing from the working model.

The draws are tied to the clusters' labels and to symmetric square roots, not to the stored rows. So
the result does not depend on the order of the rows, or on how they were compressed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.distributions import Distribution
from sklearn_crse._inference.references.rules import full_adjustment, working_terms
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._utils.arrays import Array, chunks, stretch, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import map_in_turn

N_DRAWS = 19_999  # a p-value near 0.05 then has a Monte Carlo error of 0.0015
_SEED = 0
# Past this many clusters, one is drawn only if it holds the reciprocal share of some variance.
_ALL_DRAWN = 200
_WORKSPACE = 2**19
_LEAST_DRAWS = 128  # with fewer at a time, reading the matrices costs more than their products


@dataclass(frozen=True)
class _JointLaw:
    """q estimates and the terms of D clusters, as linear functions of standard normal shocks.

    Each cluster has q shocks of its own, and k more make up the rest of influence' u.
    """

    own: Array  # (D, q, q) from a cluster's shocks to its a_g' u_g
    links: Array  # (D q + k, j) from all the shocks to the part of influence' u that matters
    mixing: Array  # (j, q + D q) from that to the estimates and the terms
    rest_mean: Array  # (q,) the other clusters' sum of squares, as a scaled chi-square
    rest_dof: Array

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """(count, q) estimates over the roots of their terms' sums of squares."""
        n_drawn, q = len(self.own), len(self.rest_mean)
        for_shocks, for_rest = generator.spawn(2)

        def shock(part: slice) -> tuple[Array, Array]:
            size = part.stop - part.start
            rest = for_rest.gamma(self.rest_dof / 2, 2 * self.rest_mean / self.rest_dof, (size, q))
            return for_shocks.standard_normal((size, len(self.links))), rest

        def statistics(drawn: tuple[Array, Array]) -> Array:
            shocks, rest = drawn
            mixed, shape = shocks @ self.links @ self.mixing, (len(shocks), n_drawn, q)
            terms = shocks[:, : n_drawn * q].reshape(shape).swapaxes(0, 1) @ self.own
            terms += mixed[:, q:].reshape(shape).swapaxes(0, 1)
            return mixed[:, :q] / np.sqrt(np.einsum("gdq,gdq->dq", terms, terms) + rest)

        parts = chunks(count, max(_WORKSPACE // len(self.links), _LEAST_DRAWS))
        found = map_in_turn(shock, statistics, parts, count * len(self.links))
        return np.concatenate(list(with_progress(found, count, "draws", len)))


def _joint_law(
    analysis: Analysis, method: Method, contrasts: Array, generator: np.random.Generator
) -> _JointLaw:
    adjustment = full_adjustment(analysis, method)
    design, layout, q = adjustment.design, adjustment.design.layout, contrasts.shape[1]
    terms, k, ratio = working_terms(analysis, method), design.width, design.working_errors.tau2
    blocks = (terms.block(batch, contrasts) for batch in layout.batches)
    variances = np.hstack([diagonal - terms.overlap(left, left) for diagonal, left in blocks])
    drawn = (variances * _ALL_DRAWN > variances.sum(axis=1, keepdims=True)).any(axis=0)
    drawn |= design.n_clusters <= _ALL_DRAWN
    others = np.maximum(variances[:, ~drawn], 0)
    mean, squares = others.sum(axis=1), (others**2).sum(axis=1)

    parts, remainders = [], []
    for batch in layout.batches:
        which, ones = drawn[batch.clusters], batch.of(design.ones)[:, :, None]
        vectors = batch.of(adjustment.vectors)[which] @ contrasts
        influence = np.array(stretch(batch.of(design.influence), ones, ratio, 0.5))
        spread = stretch(vectors, ones[which], ratio, 0.5)
        axes = _polar(spread)
        links = transpose(axes) @ influence[which]
        influence[which] -= axes @ links
        remainders.append(influence.reshape(-1, k))
        fitted = transpose(vectors) @ batch.of(design.whitened)[which]
        parts.append((transpose(axes) @ spread, links, fitted))
    by_label = np.argsort(analysis.clusters.coarsest.label_order())[layout.codes[drawn]].argsort()
    own, links, fitted = (np.concatenate(part)[by_label] for part in zip(*parts, strict=True))
    mixing = np.hstack([np.eye(k, len(contrasts)) @ contrasts, -fitted.reshape(-1, k).T])
    links = links.reshape(-1, k)
    if mixing.shape[1] < k:  # the estimates and the terms read only this much of influence' u
        span, mixing = np.linalg.qr(mixing)
        links, remainders = links @ span, [part @ span for part in remainders]
    root = triangular_factor(np.vstack(remainders))
    # Any rotation of the last shocks would do. A fixed probe picks one that is free of the basis.
    probe = generator.standard_normal((mixing.shape[1], k))
    root = _polar(root @ mixing @ probe).T @ root
    dof = np.divide(mean**2, squares, out=np.ones(q), where=squares > 0)
    return _JointLaw(own, np.vstack([links, root]), mixing, mean, dof)


def _polar(matrices: Array) -> Array:
    """U V' from the singular value decomposition U S V' of each, without its null directions."""
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    kept = values > 1e-7 * values[..., :1] + 1e-12
    return (left * kept[..., None, :]) @ right


def null_statistics(analysis: Analysis, method: Method, contrasts: Array) -> Array:
    """(draws, q) t statistics of (p, q) unit contrasts, if the errors follow the working model."""
    generator = np.random.default_rng(_SEED)
    if method.correction is None:  # it has its own model, under which they are multivariate t
        values, vectors = np.linalg.eigh(contrasts.T @ contrasts)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        numerators = generator.standard_normal((N_DRAWS, len(root))) @ root
        if analysis.regression.known_deviation:  # no variance is estimated, so they are normal
            return numerators
        dof = analysis.n_obs - analysis.rank
        return numerators / np.sqrt(generator.chisquare(dof, (N_DRAWS, 1)) / dof)
    statistics = _joint_law(analysis, method, contrasts, generator).draw(N_DRAWS, generator)
    return statistics / np.sqrt(method.scale(analysis, analysis.clusters.coarsest))


def smallest_pvalues(statistics: Array, distribution: Distribution, *, two_sided: bool) -> Array:
    """(draws,) the smallest p-value of each row of statistics, sorted.

    A tail can be costly, so each is interpolated from a grid.
    """
    positions = np.arcsinh(np.abs(statistics) * np.sqrt(distribution.bias))
    grid = np.linspace(0, positions.max(axis=0), 64)
    logs = np.log(np.maximum([distribution.two_sided(np.sinh(row)) for row in grid], 1e-300))
    columns = zip(grid.T, logs.T, positions.T, strict=True)
    pvalues = np.exp([PchipInterpolator(x, y)(at) for x, y, at in columns])
    if not two_sided:
        pvalues = np.where(statistics.T > 0, pvalues / 2, 1 - pvalues / 2)
    return np.sort(pvalues.min(axis=0))
