"""Gather what the formulas of ``corrections`` need from a design, without a large matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._design.design import Design, OrdinaryDesign, nested_basis
from sklearn_crse._design.layout import Batch
from sklearn_crse._inference.variances import corrections, routes
from sklearn_crse._inference.variances.leverages import Directions, outside, saturated, saturation
from sklearn_crse._inference.variances.numerics.powers import apply_power, matrix_power
from sklearn_crse._inference.variances.numerics.roots import ResidualSpectrum, WorkingMatrix
from sklearn_crse._utils.arrays import Array, invert_upper, multiply, stretch, transpose

_WIDEST = 1e60  # variances that differ by more than this adjust alike, and their squares overflow
_POWERS: dict[float, Callable[[Array, int], Array]] = {
    -0.5: corrections.ordinary_cr2,
    -1.0: corrections.jackknife,
}


@dataclass(frozen=True)
class LeveragePower:
    """A power of I - H_gg on the weighted rows, whatever the working model."""

    design: Design
    exponent: float

    @property
    def least_gap(self) -> float:
        """The gap to a leverage of one below which a direction is left out."""
        return routes.RESOLVED if self.exponent == -1 else saturation(self.design)

    def vectors(self, batch: Batch) -> Array:
        """(clusters, size, p) for a batch."""
        weighted, p = batch.of(self.design.weighted), self.design.n_terms
        if isinstance(self.design, OrdinaryDesign):
            return _POWERS[self.exponent](weighted, p)
        adjusted = apply_power(weighted, np.eye(self.design.width, p), self.exponent)
        return multiply(batch.of(self.design.influence), adjusted)

    def dominant_vectors(self, batch: Batch, directions: Directions) -> Array:
        """The same for one cluster, given the gaps of its directions of leverage near one."""
        design, vectors, p = self.design, directions.vectors, self.design.n_terms
        others = np.eye(design.width) - vectors.T @ vectors
        gaps = directions.gaps
        powers = np.where(gaps > self.least_gap, gaps, np.inf) ** self.exponent
        adjusted = apply_power(batch.of(design.weighted) @ others, others[:, :p], self.exponent)[0]
        return design.influence[batch.rows] @ (adjusted + (vectors.T * powers) @ vectors[:, :p])


@dataclass(frozen=True)
class _Blocks:
    """A stack of clusters of one size, whitened by the whole working model."""

    whitened: Array  # (clusters, size, j): the k columns of the design, then any nested effects
    influence: Array
    ones: Array  # (clusters, size, 1)
    variances: Array | None  # (clusters, size, 1)
    target: Array  # (clusters, size, p) the influence of the terms

    def select(self, which: Array) -> "_Blocks":
        parts = {name: part[which] for name, part in vars(self).items() if part is not None}
        return replace(self, **parts)


class SymmetricCR2:
    """CR2 on an efficient design, whose hat matrix is symmetric."""

    def __init__(self, design: Design) -> None:
        self.design, self.ratio = design, design.working_errors.tau2
        self.least_gap = saturation(design)
        self.nullity = np.bincount(saturated(design).clusters, minlength=design.n_clusters)
        # U with U'U the covariance of the estimates, and its inverse.
        self.root = self.inverse = np.eye(design.width)

    def _views(self, batch: Batch, ones: Array) -> tuple[Array, Array, Array]:
        """The whitened and influence views after U, and the influence view before it."""
        whitened = stretch(batch.of(self.design.whitened), ones, self.ratio, -0.5)
        return whitened, whitened, whitened

    def _span(self, blocks: _Blocks) -> list[Array]:
        return [blocks.whitened]

    def _shortfall(self, blocks: _Blocks) -> Array:
        return blocks.whitened @ transpose(blocks.whitened)

    def _covariance_root(self, influence: Array) -> Array:
        if self.ratio:
            sums = self.design.layout.sums(self.design.ones, influence)
            influence = np.vstack([influence, np.sqrt(self.ratio) * sums])
        return triangular_factor(influence)

    def _blocks(self, batch: Batch) -> tuple[_Blocks, Array]:
        """The batch's blocks, and the number of zero eigenvalues of each one's S."""
        design, nullities = self.design, self.nullity[batch.clusters]
        ones, variances = batch.of(design.ones)[:, :, None], None
        whitened, influence, target = self._views(batch, ones)
        if design.nested is not None:
            nested = nested_basis(design.nested, batch)
            whitened = np.concatenate([whitened, nested[0]], axis=2)
            influence = np.concatenate([influence, nested[1]], axis=2)
            nullities = nullities + nested[0].any(axis=1).sum(axis=1)
        if design.variances is not None:
            variances = batch.of(design.variances)[:, :, None]
            variances = np.minimum(variances / variances.min(axis=1, keepdims=True), _WIDEST)
        target = target[:, :, : design.n_terms]
        return _Blocks(whitened, influence, ones, variances, target), nullities

    def _finish(self, blocks: _Blocks, result: Array) -> Array:
        if self.design.nested is not None:
            # This leaves the terms as they are, and frees what follows from the nested effects.
            k = self.design.width
            absorbed = transpose(blocks.whitened[:, :, k:]) @ result
            result = result - blocks.influence[:, :, k:] @ absorbed
        return stretch(result, blocks.ones, self.ratio, -0.5)

    def vectors(self, batch: Batch) -> Array:
        """(clusters, size, p) for a batch."""
        blocks, nullities = self._blocks(batch)
        result = np.empty(blocks.target.shape)
        for nullity in np.unique(nullities):
            which = nullities == nullity
            result[which] = self._adjust(blocks if which.all() else blocks.select(which), nullity)
        return self._finish(blocks, result)

    def _reduce(self, blocks: _Blocks) -> tuple[Array | None, _Blocks]:
        """An orthonormal basis outside which S is the identity, and the blocks in it."""
        span = self._span(blocks) + ([blocks.ones] if self.ratio else [])
        width = sum(part.shape[2] for part in span)
        enough = 1.1 * width if blocks.variances is None else max(width, routes.DENSE_ROWS)
        if blocks.ones.shape[1] <= enough:
            return None, blocks
        basis = np.linalg.qr(np.concatenate(span, axis=2))[0]
        names = "whitened", "influence", "ones", "target"
        return basis, replace(blocks, **{n: transpose(basis) @ getattr(blocks, n) for n in names})

    def _adjust(self, blocks: _Blocks, nullity: int) -> Array:
        basis, reduced = self._reduce(blocks)
        shortfall = self._shortfall(reduced)
        is_identity = blocks.variances is None and not self.ratio
        norm = float(np.sqrt(np.einsum("gij,gij->g", shortfall, shortfall).max()))
        power = routes.choose(routes.POWER, routes.Power(norm, shortfall.shape[1]))
        if is_identity and power is routes.SERIES:
            result = matrix_power(shortfall, -0.5) @ reduced.target
            return result if basis is None else basis @ result
        leverages, vectors = np.linalg.eigh(shortfall)
        values = np.maximum(1 - leverages, 1e-16)
        return self._apply(blocks, basis, reduced, ResidualSpectrum.of(vectors, values, nullity))

    def _apply(
        self, blocks: _Blocks, basis: Array | None, reduced: _Blocks, spectrum: ResidualSpectrum
    ) -> Array:
        """CR2 from the spectrum in the basis. Unequal variances lead out of that basis."""
        if blocks.variances is not None:
            if basis is not None:
                spectrum = spectrum._replace(vectors=basis @ spectrum.vectors)
            working = WorkingMatrix(blocks.variances, blocks.ones, self.ratio)
            return corrections.cr2(spectrum, working, blocks.target)
        working = WorkingMatrix(np.ones_like(reduced.ones), reduced.ones, self.ratio)
        result = corrections.cr2(spectrum, working, reduced.target)
        return result if basis is None else basis @ result

    def dominant_vectors(self, batch: Batch, directions: Directions) -> Array:
        """The same for one cluster whose leverage is nearly one in some directions.

        There S is a tiny difference of large numbers. So this works with a square root of S, whose
        small rows come from the other clusters alone: it is they that leave any residual at all.
        """
        design, k, (blocks, nullities) = self.design, self.design.width, self._blocks(batch)
        basis, reduced = self._reduce(blocks)
        whitened, influence = reduced.whitened[0], reduced.influence[0]
        others = design.influence.copy()
        others[batch.rows] = 0.0
        elsewhere = (self._covariance_root(others) @ self.inverse).T
        own = np.eye(len(whitened)) - whitened @ influence.T
        factor = np.hstack([own, -whitened[:, :k] @ elsewhere])
        lost = outside(design, design.weighted, directions).T @ design.weighted @ self.root.T
        turned = directions.vectors @ self.root.T
        known = np.hstack([lost @ influence[:, :k].T, (lost - turned) @ elsewhere])
        nested = influence[:, k:][:, influence[:, k:].any(axis=0)]
        known = np.vstack([np.zeros((nested.shape[1], known.shape[1])), known])
        span, scale = np.linalg.qr(np.hstack([nested, influence[:, :k] @ turned.T]))
        factor += span @ (invert_upper(scale).T @ known - span.T @ factor)
        vectors, singular, _ = np.linalg.svd(factor[None], full_matrices=False)
        spectrum = ResidualSpectrum.of(vectors, singular**2, nullities[0])
        return self._finish(blocks, self._apply(blocks, basis, reduced, spectrum))[0]


class ObliqueCR2(SymmetricCR2):
    """CR2 where the weights are not the inverse of the working model."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        # After this change of basis, no cluster's part of the estimates' covariance is lost beside
        # that of a far heavier one.
        self.root = self._covariance_root(design.influence)
        self.inverse = invert_upper(self.root)

    def _views(self, batch: Batch, ones: Array) -> tuple[Array, Array, Array]:
        whitened = stretch(batch.of(self.design.whitened), ones, self.ratio, -0.5)
        influence = stretch(batch.of(self.design.influence), ones, self.ratio, 0.5)
        return whitened @ self.root.T, influence @ self.inverse, influence

    def _span(self, blocks: _Blocks) -> list[Array]:
        return [blocks.whitened, blocks.influence]

    def _shortfall(self, blocks: _Blocks) -> Array:
        return corrections.residual_shortfall(blocks.whitened, blocks.influence, self.design.width)


def bias_reduction(design: Design) -> LeveragePower | SymmetricCR2:
    """The form of CR2 that suits a design."""
    route = routes.choose(routes.FORM, design)
    if route is routes.ORDINARY:
        return LeveragePower(design, -0.5)
    return SymmetricCR2(design) if route is routes.SYMMETRIC else ObliqueCR2(design)
