"""Draws of several t statistics at once, when the errors follow the working model.

The draws are tied to the clusters' labels and to symmetric square roots, not to the stored rows. So
the result does not depend on the order of the rows, or on how they were compressed.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.rules import full_adjustment, working_terms
from sklearn_crse._inference.references.traces.moments import few_clusters, has_few_clusters
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._regression.absorb import Absorber
from sklearn_crse._utils.arrays import Array, chunks, stretch, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import map_in_turn

# Past this many clusters, one is drawn only if it holds the reciprocal share of some variance.
_ALL_DRAWN = 200
_WORKSPACE = 2**19
_LEAST_DRAWS = 128  # with fewer at a time, reading the matrices costs more than their products


@dataclass(frozen=True)
class JointLaw:
    """q estimates and the terms of D clusters, as linear functions of standard normal shocks.

    Each cluster has q shocks of its own, and k more make up the rest of influence' u.
    """

    own: Array  # (D, q, q) from a cluster's shocks to its a_g' u_g
    links: Array  # (D q + k, j) from all the shocks to the part of influence' u that matters
    mixing: Array | None  # (j, q + D q) from that to the estimates and the terms, unless it is they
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
            mixed, shape = shocks @ self.links, (len(shocks), n_drawn, q)
            mixed = mixed if self.mixing is None else mixed @ self.mixing
            terms = shocks[:, : n_drawn * q].reshape(shape).swapaxes(0, 1) @ self.own
            terms += mixed[:, q:].reshape(shape).swapaxes(0, 1)
            return mixed[:, :q] / np.sqrt(np.einsum("gdq,gdq->dq", terms, terms) + rest)

        parts = chunks(count, max(_WORKSPACE // len(self.links), _LEAST_DRAWS))
        found = map_in_turn(shock, statistics, parts, count * len(self.links))
        return np.concatenate(list(with_progress(found, count, "draws", len)))


def joint_law(
    analysis: Analysis, method: Method, contrasts: Array, generator: np.random.Generator
) -> JointLaw:
    """The law for (p, q) unit contrasts. Both ways to it give the same draws."""
    partition = analysis.clusters.coarsest
    analysis.check_limits(partition, method.full_scope)
    if partition.n_clusters <= _ALL_DRAWN and has_few_clusters(analysis, method):
        nested = analysis.effects.split(partition).nested
        k = analysis.rank - (Absorber(nested).rank if nested else 0)
        is_smaller = (partition.n_clusters + 1) * contrasts.shape[1] < 2 * k
        if is_smaller and (found := few_clusters(analysis, method)):
            return _from_products(*found.products(contrasts), k, generator)
    return _from_design(analysis, method, contrasts, generator)


def _from_products(own: Array, products: Array, k: int, generator: np.random.Generator) -> JointLaw:
    """From ``FewClusters.products``, for a design that would have k columns."""
    (n_clusters, q, _), side = own.shape, len(products)
    values, vectors = np.linalg.eigh(own)
    sizes = np.sqrt(values.clip(0))
    sizes[~_is_real(sizes[:, ::-1])[:, ::-1]] = np.inf
    inverse = (vectors / sizes[:, None]) @ transpose(vectors)
    links = -(inverse @ products[q:].reshape(n_clusters, q, side)).reshape(-1, side)
    values, vectors = np.linalg.eigh(products - links.T @ links)
    is_real = values > 1e-14 * np.abs(products).max()
    root = (vectors[:, is_real] * np.sqrt(values[is_real])).T
    root = _polar(root @ generator.standard_normal((side, k))).T @ root
    return JointLaw(inverse @ own, np.vstack([links, root]), None, np.zeros(q), np.ones(q))


def _from_design(
    analysis: Analysis, method: Method, contrasts: Array, generator: np.random.Generator
) -> JointLaw:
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
    by_label = analysis.clusters.coarsest.label_positions()[layout.codes[drawn]].argsort()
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
    return JointLaw(own, np.vstack([links, root]), mixing, mean, dof)


def _polar(matrices: Array) -> Array:
    """U V' from the singular value decomposition U S V' of each, without its null directions."""
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    return (left * _is_real(values)[..., None, :]) @ right


def _is_real(singular_values: Array) -> Array:
    return singular_values > 1e-7 * singular_values[..., :1] + 1e-12
