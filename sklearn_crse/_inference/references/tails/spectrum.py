"""The eigenvalues of the terms' covariance, or a short list that stands for them when G is large.

A cluster is treated by its share of the terms' variance. The largest are kept as they are. The
others give way to a Gauss quadrature of four steps, whose error is of the order (t^2 share / 4)^8.
Before that, the slightest give way to one of a single step, with an error near k (t^2 share)^3.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.references.tails.quadrature import (
    exchanged,
    gauss_quadrature,
    nodes_from_moments,
)
from sklearn_crse._inference.references.traces.term_covariance import TermCovariance
from sklearn_crse._utils.arrays import Array, chunks, transpose
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import ordered_map

KEPT = 256  # the most clusters that are kept as they are, unless the design is wider
_LARGE, _SLIGHT = 1e-3, 5e-5  # shares of the variance
_STEPS = 4
_WORKSPACE = 2**24  # the most numbers held at once, which sets how many contrasts share a pass


class Spectrum(NamedTuple):
    """sum f(eigenvalues of C) is ``counts @ f(values)``; counts need not be whole or positive."""

    values: Array
    counts: Array
    loadings: Array  # the estimate's squared coefficient on each standardised eigenvector
    variance: float  # of the estimate


class _Thinned(NamedTuple):
    """One contrast's covariance, with a few nodes in the place of the slight clusters."""

    contrast: Array
    diagonal: Array  # of the other clusters, and then of the nodes
    factor: Array
    original: Array  # (G,) the diagonal of all the clusters


def term_spectra(model: TermCovariance, contrasts: Array) -> list[Spectrum]:
    """The spectrum for each of (p, c) contrasts."""
    design, c = model.design, contrasts.shape[1]
    each = design.n_clusters + model.rank * min(design.n_clusters + model.rank, int(1 / _SLIGHT))

    def work(part: slice) -> list[Spectrum]:
        thinned = _thin(model, np.ascontiguousarray(contrasts[:, part]))
        return list(ordered_map(partial(_spectrum, model), thinned, design.weighted.size * c))

    parts = map(work, chunks(c, min(_WORKSPACE // each, 16)))
    return [found for part in with_progress(parts, c, "contrasts", len) for found in part]


def _thin(model: TermCovariance, contrasts: Array) -> list[_Thinned]:
    if model.design.n_clusters < 0.1 / _SLIGHT:  # too few are slight for it to pay
        diagonals, factors = model.blocks(model.design.layout.batches, contrasts)
        return list(map(_Thinned, contrasts.T, diagonals, factors, diagonals))
    # The terms' variances add up to about the estimate's, unless it rests on very few clusters.
    guesses = model.true_variances(contrasts)
    thinned = _thin_below(model, contrasts, _SLIGHT * guesses)
    totals = np.array([_trace(model, each) for each in thinned])
    if (totals > guesses / 2).all():
        return thinned
    totals = np.where(totals > guesses / 2, guesses, np.maximum(totals, 1e-30 * guesses))
    return _thin_below(model, contrasts, _SLIGHT * totals)


def _thin_below(model: TermCovariance, contrasts: Array, bounds: Array) -> list[_Thinned]:
    """One pass over the clusters, which sums the two moments of those below a (c,) bound."""

    def work(run: list[Batch]) -> tuple[Array, list[Array], Array]:
        diagonal, factor = model.blocks(run, contrasts)
        diagonal = np.ascontiguousarray(diagonal)
        shares = diagonal / bounds[:, None]
        owners, clusters = (shares >= 1).nonzero()
        others = np.split(factor[owners, clusters], owners.searchsorted(range(1, len(bounds))))
        factor[owners, clusters] = 0.0
        first = transpose(factor) @ factor
        factor *= np.sqrt(shares)[:, :, None]
        return diagonal, others, np.stack([first, transpose(factor) @ factor], axis=1)

    runs, size = model.design.layout.runs(20 * model.rank), model.design.weighted.size
    diagonals, factors, moments = zip(*ordered_map(work, runs, size * len(bounds)), strict=True)
    thinned, totals = [], np.sum(moments, axis=0)
    for j, diagonal in enumerate(np.hstack(diagonals)):
        nodes, projected = nodes_from_moments(totals[j])
        left = np.append(diagonal[diagonal / bounds[j] >= 1], bounds[j] * nodes)
        factor = np.vstack([*(part[j] for part in factors), projected])
        thinned.append(_Thinned(contrasts[:, j], left, factor, diagonal))
    return thinned


def _trace(model: TermCovariance, terms: _Thinned) -> float:
    factor = terms.factor[None]
    return float(terms.original.sum() - model.overlap(factor, factor).sum())


def _spectrum(model: TermCovariance, terms: _Thinned) -> Spectrum:
    contrast, diagonal, factor, original = terms
    most, extra, counts = max(KEPT, 2 * model.rank), np.zeros(0), np.zeros(0)
    if len(original) > most + _STEPS * (model.rank + 1):
        least = max(_LARGE * _trace(model, terms), np.partition(original, -most)[-most])
        kept = diagonal > least
        nodes, projected = gauss_quadrature(diagonal[~kept], factor[~kept], _STEPS)
        extra, counts = exchanged(original[original <= least], nodes)
        diagonal, factor = np.append(diagonal[kept], nodes), np.vstack([factor[kept], projected])
    values, ones, loadings, variance = spectrum_of(
        np.diag(diagonal) - factor @ model.mirror(factor).T,
        model.with_estimate(contrast, factor),
        float(model.true_variances(contrast[:, None])[0]),
    )
    loadings = np.append(loadings, np.zeros(len(extra)))
    return Spectrum(np.append(values, extra), np.append(ones, counts), loadings, variance)


def spectrum_of(matrix: Array, with_estimate: Array, variance: float) -> Spectrum:
    """From C itself, the terms' covariance with the estimate, and the estimate's variance."""
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-13 * values.max(initial=0.0)
    loadings = (with_estimate @ vectors)[positive] ** 2 / values[positive]
    return Spectrum(values[positive], np.ones(len(loadings)), loadings, variance)
