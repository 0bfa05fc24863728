"""The wild bootstrap's statistics as linear functions of the cluster weights."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._design.design import Design
from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.variances.numerics.powers import apply_power
from sklearn_crse._utils.arrays import Array, multiply, transpose

RESIDUALS = {"raw": 0.0, "CR2": -0.5, "CR3": -1.0}
LEVERAGES = ("restricted", "full")
_FEW_TERMS = 8  # up to this many, a sum for each pair beats a matrix product for each draw


@dataclass(frozen=True)
class Scheme:
    """Which residuals the weights multiply."""

    exponent: float
    impose_null: bool
    restricted_leverage: bool


def correct_residuals(design: Design, residuals: Array, contrasts: Array, scheme: Scheme) -> Array:
    """(I - H_gg)^exponent times (rows, j) residuals that are whitened.

    ``contrasts`` is (p, q) and orthonormal. The restricted model's H leaves them out.
    """
    if not scheme.exponent:
        return residuals
    removed = np.zeros((design.width, 0))
    if scheme.impose_null and scheme.restricted_leverage:
        removed = np.eye(design.width, len(contrasts)) @ contrasts

    def corrected(batch: Batch) -> Array:
        weighted, own = batch.of(design.weighted), batch.of(residuals)
        scores = multiply(transpose(batch.of(design.influence)), own)
        weighted = weighted - (weighted @ removed) @ removed.T
        scores -= removed @ (removed.T @ scores)
        change = apply_power(weighted, scores, scheme.exponent, order=1)
        return own + batch.of(design.whitened) @ change

    return design.layout.map(corrected, residuals.shape[1])


def raw_residuals(
    residuals: Array, regressors: Array, contrasts: Array, gaps: Array | None, scheme: Scheme
) -> Array:
    """(rows, j) residuals of the bootstrap's data-generating process, before any correction.

    Given ``gaps`` (estimate less null value), j is 1. Without, the residuals at a gap d are the
    first column plus d times the second, which is absent when the null is not imposed.
    """
    if not scheme.impose_null:
        return residuals[:, None]
    lost = regressors @ contrasts
    return np.column_stack([residuals, lost] if gaps is None else [residuals + lost @ gaps])


def scheme_residuals(design: Design, contrasts: Array, gaps: Array | None, scheme: Scheme) -> Array:
    """The same for a design, after the scheme's correction."""
    regressors = design.whitened[:, : design.n_terms]
    residuals = raw_residuals(design.residuals, regressors, contrasts, gaps, scheme)
    return correct_residuals(design, residuals, contrasts, scheme)


class Studentizer(NamedTuple):
    """One partition's H terms for each of q contrasts: own @ weights - fitted @ change."""

    weight: float
    own: list[Any]  # for each of j: a (q H, G) matrix or operator
    fitted: Any  # (q H, k); None if ``own`` includes that part


def wild_statistics(
    weights: Array, scores: Array, contrasts: Array, studentizers: list[Studentizer]
) -> tuple[Array, Array]:
    """The numerators and covariances of the wild cluster bootstrap, without refitting.

    A draw multiplies the residuals r_g of cluster g by its weight v_g (Elliott 2016, section 2.4).
    With the (G, j, k) scores s_g = Z_g' W r_g, the estimates then change by d = sum v_g s_g. So

        numerator = c'd,    term of cluster g = a_g' (v_g r_g - Z_g d),

    and the covariance sums the terms' products, as it does for the data.
    """
    (p, q), (n_clusters, j, k), n_draws = contrasts.shape, scores.shape, len(weights)
    changes = (weights @ scores.reshape(n_clusters, -1)).reshape(n_draws, j, k)
    numerators = (changes[:, :, :p] @ contrasts).reshape(n_draws, j * q)
    by_cluster = np.ascontiguousarray(weights.T)
    variances = np.zeros((n_draws, j * q, j * q))
    for studentizer in studentizers:
        terms = []
        for i, own in enumerate(studentizer.own):
            part = own @ by_cluster
            if studentizer.fitted is not None:
                part -= studentizer.fitted @ changes[:, i].T
            terms += list(part.reshape(q, -1, n_draws))
        if len(terms) > _FEW_TERMS:
            by_draw = np.ascontiguousarray(np.transpose(terms, (2, 0, 1)))
            variances += studentizer.weight * (by_draw @ transpose(by_draw))
            continue
        for s, first in enumerate(terms):
            for t, second in enumerate(terms[: s + 1]):
                variances[:, s, t] += studentizer.weight * np.einsum("hd,hd->d", first, second)
                variances[:, t, s] = variances[:, s, t]
    return numerators, variances
