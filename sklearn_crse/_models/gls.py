"""Generalized least squares: the weights are the inverse of the working model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary
from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Arrangement, Scope, arrange, check_limits
from sklearn_crse._design.cluster_effect import ClusterEffect
from sklearn_crse._design.design import Design, EfficientDesign, nested_basis
from sklearn_crse._design.working_models import (
    GivenMatrices,
    PrecisionWeights,
    Unweighted,
    WorkingModel,
)
from sklearn_crse._models.base import Check, Fit, Model, keep_rows
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._regression.least_squares import Solution
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, invert_upper, stable_order, stretch, transpose
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True)
class GLS(Model):
    """Least squares on each cluster's rows times Phi^(-1/2)."""

    name = "ClusteredGLS"
    covariance: str | Callable[[Any], Any]  # in a pickle, a function is the word "callable"

    def learn(self, source: Source, check: Check) -> Summary:
        """A covariance with a value for each row keeps the rows."""
        if callable(self.covariance) or source.is_weighted:
            return keep_rows(source, self.covariance, "covariance")
        summary = source.summarise()
        if summary.schema.has_dummies or sparse.issparse(source.inputs["X"]):
            what = "The clusters' summaries, with sparse or dummy columns,"
            copies = limits.count_copies(has_more_views=True)
            limits.check_memory(summary.rows.size, what, limits.WITHOUT_DUMMIES, copies)
        return summary

    def fit(self, summary: Summary) -> Fit:
        """The model on a summary."""
        return (RandomEffectsFit if summary.covariances is None else GivenFit)(self, summary)


class _Covariance(WorkingModel):
    """A working model whose inverse is the weight matrix."""

    needs_rows = True

    def whiten(self, arranged: Arrangement) -> tuple[Array, Array]:
        """The rows times Phi^(-1/2), and times sqrt(w), both free of the nested effects."""
        raise NotImplementedError


@dataclass(frozen=True)
class RandomEffects(_Covariance):
    """Phi = diag(1 / w) + ratio 11'."""

    noise: WorkingModel
    ratio: float
    is_identity: bool = False
    cluster_effect: ClusterEffect | None = None

    def scope(self, asked: Scope) -> Scope:
        """With nested effects the ratio is zero, and the noise alone decides."""
        return self.noise.scope(asked)

    def _stretch(self, arranged: Arrangement, rows: Array, power: float) -> Array:
        ones = arranged.views[0][:, -1:]
        return arranged.layout.map(
            lambda batch: stretch(batch.of(rows), batch.of(ones), self.ratio, power), rows.shape[1]
        )

    def whiten(self, arranged: Arrangement) -> tuple[Array, Array]:
        """The rows already hold sqrt(w), which leaves the random effect."""
        return self._stretch(arranged, arranged.views[0], -0.5), arranged.views[0]

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The views are powers -1/2, 0 and -1 of the random effect's part of Phi."""
        design = self.noise.lay_out(arranged, n_obs)
        if not self.ratio:
            return replace(design, error_ratio=0.0)
        weighted, rows = self.whiten(arranged)
        change = _regress(weighted, arranged.n_terms)[0]
        weighted, rows = weighted @ change, rows @ change
        views = [weighted, rows, self._stretch(arranged, rows, -1.0)]
        known = {"working_ratio": self.ratio, "error_ratio": self.ratio}
        return arranged.design(EfficientDesign, views, n_obs, variances=design.variances, **known)


class GivenCovariance(GivenMatrices, _Covariance):
    """Phi is a matrix for each cluster."""

    def scope(self, asked: Scope) -> Scope:
        """The crossing effects must be swept of the nested ones again, under these weights."""
        return Scope.NESTED

    def _sweep(self, arranged: Arrangement) -> tuple[Array, Any]:
        layout, width = arranged.layout, arranged.views.shape[2]
        rows = self.turn(layout, arranged.with_nested() / arranged.views[0][:, -1:])
        rows /= np.sqrt(self.variances(layout))[:, None]
        nested = arranged.nested and [sparse.csr_array(rows[:, width:])] * 2
        for batch in layout.batches if nested else []:
            basis, own = nested_basis(nested, batch)[0], batch.of(rows)[:, :, : width - 1]
            for _ in range(2):  # twice, for orthogonality to rounding
                own -= basis @ (transpose(basis) @ own)
        return rows[:, :width], nested

    def whiten(self, arranged: Arrangement) -> tuple[Array, Array]:
        """The rows are turned to the eigenvectors, swept, and turned back."""
        layout, rows = arranged.layout, self._sweep(arranged)[0]
        plain = self.unturn(layout, rows * np.sqrt(self.variances(layout))[:, None])
        return rows, plain * arranged.views[0][:, -1:]

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The three views are one."""
        (rows, nested), variances = self._sweep(arranged), self.variances(arranged.layout)
        views = [rows @ _regress(rows, arranged.n_terms)[0]] * 3
        return arranged.design(
            EfficientDesign, views, n_obs, nested, variances=variances, error_ratio=0.0
        )


def _regress(rows: Array, n_terms: int) -> tuple[Array, Array]:
    """Regress the residuals on Z again, given the rows of [Z, residuals, ones] in a new metric.

    It returns the matrix that turns those columns into the new ones, and the residuals' column of
    the triangular factor.
    """
    k = rows.shape[1] - 2
    # The effects go first, so that the terms' columns end up orthogonal to them.
    order = np.r_[n_terms:k, :n_terms]
    factor = triangular_factor(rows[:, np.append(order, k)])
    factor *= np.where(factor.diagonal() < 0, -1.0, 1.0)[:, None]
    inverse, change = invert_upper(factor[:k, :k]), np.eye(k + 2)
    change[np.ix_(order, order)] = inverse
    change[order, k] = -inverse @ factor[:k, k]
    return change, factor[:, k]


class GLSFit(Fit):
    """The design is X, the residuals are y - X b, and the weights are the inverse of Phi."""

    working_model: _Covariance

    def _arrange(self, scope: Scope) -> Arrangement:
        partition = self.clusters.coarsest
        scope = scope if self.effects.split(partition).nested else Scope.EFFECTS
        check_limits(self.n_columns, self.effects, partition, scope)
        return arrange(self.least_squares.basis, self.effects, partition, scope, rotate=False)

    @property
    def _arranged(self) -> Arrangement:
        raise NotImplementedError

    @cached_property
    def solution(self) -> Solution:
        """Least squares, corrected by the regression of its residuals under the new weights."""
        arranged, start, p = self._arranged, self.least_squares, self.least_squares.n_terms
        weighted, rows = self.working_model.whiten(arranged)
        change, column = _regress(weighted, p)
        basis = np.empty((1, *start.basis.shape[1:]))
        basis[0, arranged.layout.source] = rows @ change[:, [*range(p), -2, -1]]
        basis[0, :, -1] = start.basis[0, :, -1]
        growth = np.linalg.norm(column) / start.residual_norm if start.residual_norm else 1.0
        return replace(
            start,
            estimates=start.estimates - start.loadings @ change[:p, -2],
            loadings=start.loadings @ change[:p, :p],
            basis=basis,
            residual_norm=float(np.linalg.norm(column[len(change) - 2 :])),
            noise=float(start.noise * growth),
        )


class RandomEffectsFit(GLSFit):
    """Phi has a random effect for each cluster, whose variance is estimated by REML."""

    @cached_property
    def _dense(self) -> Arrangement:
        return self._arrange(Scope.EFFECTS)

    @cached_property
    def _effect(self) -> ClusterEffect | None:
        """The random effect beside sparse crossing effects; None if they are to be made dense."""
        sums = None if self._is_absorbed else self._crossing_sums
        ratio = float(np.nan_to_num(self._estimate))
        return ClusterEffect(sums, ratio) if sums and sums.can_hold(ratio) else None

    @property
    def _arranged(self) -> Arrangement:
        if self._effect is None:
            return self._dense
        swept = self._effect.sweep(self.least_squares.basis[0])[None]
        return arrange(swept, self.effects, self.clusters.coarsest, Scope.REGRESSORS, rotate=False)

    @cached_property
    def _noise(self) -> WorkingModel:
        return PrecisionWeights() if self.is_weighted else Unweighted()

    @property
    def _is_absorbed(self) -> bool:
        """Whether nested effects take up the random one, which leaves least squares."""
        return bool(self.effects.split(self.clusters.coarsest).nested)

    @cached_property
    def solution(self) -> Solution:
        """Least squares needs no columns for the effects."""
        return self.least_squares if self._is_absorbed else super().solution

    @cached_property
    def _estimate(self) -> float:
        if self._is_absorbed:
            return np.nan
        sums, start, n_obs = self._crossing_sums, self.least_squares, self.clusters.n_obs
        if not start.residual_norm > start.noise or self.clusters.is_unclustered:
            return np.nan
        ratio = sums.reml_ratio(start.basis[0], n_obs) if sums else None
        return self._noise.lay_out(self._dense, n_obs).reml_ratio if ratio is None else ratio

    @cached_property
    def working_model(self) -> RandomEffects:  # type: ignore[override]
        """Where REML has no estimate, the ratio is zero."""
        is_identity = self._is_absorbed and self._noise.is_identity
        effect = self._effect if self._noise.is_identity else None
        return RandomEffects(self._noise, float(np.nan_to_num(self._estimate)), is_identity, effect)

    def total_weights(self, partition: Partition) -> Array:
        """tr(W_g) = sum w - r sum w^2 / (1 + r sum w)."""
        squares = sums = super().total_weights(partition)
        if self.is_weighted:
            squares = np.bincount(partition.codes, self.rows[0, :, 0] ** 4)
        return sums - self.working_model.ratio * squares / (1 + self.working_model.ratio * sums)

    def reml_ratio(self, analysis: Analysis) -> float:
        """The estimate behind the weights."""
        return self._estimate

    def at_ratio(self, ratio: float) -> "RandomEffectsFit":
        """The estimates change with the ratio."""
        other = RandomEffectsFit(self.model, self.summary)
        other.effects, other.least_squares = self.effects, self.least_squares
        other._crossing_sums, other._estimate = self._crossing_sums, ratio
        if other._effect is None:
            other._dense = self._dense
        return other


class GivenFit(GLSFit):
    """Phi = W^(-1/2) M W^(-1/2), with M the user's matrices and W the sample weights."""

    @property
    def _arranged(self) -> Arrangement:
        return self._arrange(Scope.NESTED)

    @cached_property
    def working_model(self) -> GivenCovariance:  # type: ignore[override]
        """The user's matrices, scaled by the weights."""
        matrices, partition = self.summary.covariances or [], self.clusters.coarsest
        if self.is_weighted:
            roots = self.rows[0, stable_order(partition.codes, partition.n_clusters), 0]
            parts = np.split(roots, self.clusters.sizes(partition).cumsum()[:-1])
            matrices = [m / np.outer(part, part) for m, part in zip(matrices, parts, strict=True)]
        return GivenCovariance(matrices)

    def total_weights(self, partition: Partition) -> Array:
        """tr(W_g), from the eigenvalues of Phi."""
        return np.array([(1 / values).sum() for values, _ in self.working_model.spectra])

    def reml_ratio(self, analysis: Analysis) -> float:
        """There is none."""
        return np.nan
