"""The working models of least squares. Each turns arranged rows into a ``Design``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from sklearn_crse._design.arrange import Arrangement, Scope
from sklearn_crse._design.cluster_effect import ClusterEffect
from sklearn_crse._design.design import Design, EfficientDesign, OrdinaryDesign, Sampling
from sklearn_crse._design.layout import Batch, Layout
from sklearn_crse._utils.arrays import Array, transpose
from sklearn_crse._utils.caching import cached_property


class WorkingModel:
    """A guess at the errors' covariance Phi, together with the weights W."""

    needs_rows = False  # whether Phi has a value for each row, so that rows cannot be rotated
    n_views = 1  # how many views of the rows a rotation must carry
    follows_weights = True  # whether Phi is constant wherever the weights are
    is_identity = False  # whether Phi is the identity
    # Given if W and Phi have that effect alone, and the fixed effects need not be made dense.
    cluster_effect: ClusterEffect | None = None

    def scope(self, asked: Scope) -> Scope:
        """The columns that a design needs in order to serve the scope asked for."""
        return asked

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The design of some arranged rows."""
        raise NotImplementedError

    def unturn(self, layout: Layout, rows: Array) -> Array:
        """A design's rows in the sample's coordinates, if ``lay_out`` turned them to others."""
        return rows


class Unweighted(WorkingModel):
    """W = Phi = I."""

    is_identity = True

    def scope(self, asked: Scope) -> Scope:
        """Nested effects drop out of CR2, by Pustejovsky and Tipton's corrected Theorem 2."""
        return min(asked, Scope.EFFECTS)

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The three views are one."""
        return arranged.design(OrdinaryDesign, [arranged.views[0]] * 3, n_obs)


class SamplingWeights(WorkingModel):
    """Phi = I, whatever the weights."""

    n_views, is_identity = 3, True

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The views are W^(1/2), I and W times the rows."""
        views, nested = list(arranged.views), arranged.nested
        if len(views) == 1:  # then no row was rotated, and the column of ones is sqrt(w)
            roots = views[0][:, -1:]
            views += [views[0] / roots, views[0] * roots]
        if nested and len(nested) == 1:
            nested = [sparse.diags_array(views[0][:, -1] ** power) @ nested[0] for power in (-1, 1)]
        sampling = Sampling(views[0][:, -1], views[2][:, -1])
        return arranged.design(Design, views, n_obs, nested and nested[-2:], sampling=sampling)


class PrecisionWeights(WorkingModel):
    """Phi is the inverse of the weights."""

    needs_rows = True

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The three views are one."""
        rows, nested = arranged.views[0], arranged.nested and arranged.nested * 2
        variances = rows[:, -1] ** -2
        return arranged.design(EfficientDesign, [rows] * 3, n_obs, nested, variances=variances)


class _Extension(WorkingModel):
    """Another working model, with a change to the share of a random effect for each cluster."""

    def __init__(self, noise: WorkingModel) -> None:
        self.noise, self.needs_rows = noise, noise.needs_rows
        self.n_views, self.follows_weights = noise.n_views, noise.follows_weights

    def scope(self, asked: Scope) -> Scope:
        return self.noise.scope(asked)

    def unturn(self, layout: Layout, rows: Array) -> Array:
        return self.noise.unturn(layout, rows)


class Exchangeable(_Extension):
    """Phi = I + r 11', with r estimated by REML."""

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """W is not the inverse of this Phi, even without weights."""
        return replace(Design(**vars(self.noise.lay_out(arranged, n_obs))), working_ratio=None)


class AssumedRatio(_Extension):
    """A working model as it would be if REML had estimated this ratio."""

    def __init__(self, noise: WorkingModel, ratio: float) -> None:
        super().__init__(noise)
        self.ratio = ratio

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The ratio stands wherever the estimate would."""
        design = self.noise.lay_out(arranged, n_obs)
        working = self.ratio if design.working_ratio is None else design.working_ratio
        return replace(design, working_ratio=working, error_ratio=self.ratio)


class GivenMatrices(WorkingModel):
    """A matrix for each cluster code. The rows turn to its eigenvectors, where it is diagonal."""

    needs_rows, follows_weights = True, False

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.matrices = matrices

    @cached_property
    def spectra(self) -> list[tuple[Array, Array]]:
        """The eigenvalues and eigenvectors of each matrix."""
        return [np.linalg.eigh(matrix) for matrix in self.matrices]

    def variances(self, layout: Layout) -> Array:
        """(rows,) the eigenvalues."""
        return np.concatenate([self.spectra[code][0] for code in layout.codes])

    def _vectors(self, layout: Layout, batch: Batch) -> Array:
        return np.array([self.spectra[code][1] for code in layout.codes[batch.clusters]])

    def turn(self, layout: Layout, rows: Array) -> Array:
        """(rows, columns) in the coordinates of the eigenvectors."""
        return layout.map(lambda b: transpose(self._vectors(layout, b)) @ b.of(rows), rows.shape[1])

    def unturn(self, layout: Layout, rows: Array) -> Array:
        """The inverse of ``turn``."""
        return layout.map(lambda b: self._vectors(layout, b) @ b.of(rows), rows.shape[1])

    def lay_out(self, arranged: Arrangement, n_obs: int) -> Design:
        """The views are W^(1/2), Phi^(-1/2) and Phi^(1/2) W times the rows."""
        layout, weighted = arranged.layout, arranged.views[0]
        variances, roots, width = self.variances(layout), weighted[:, -1:], weighted.shape[1]
        rows, deviations = arranged.with_nested(), np.sqrt(variances)[:, None]
        views = [self.turn(layout, rows / roots) / deviations]
        views.append(self.turn(layout, rows * roots) * deviations)
        nested = arranged.nested and [sparse.csr_array(view[:, width:]) for view in views]
        views = [weighted, *(view[:, :width] for view in views)]
        sampling = Sampling(roots[:, 0], views[2][:, -1])
        return arranged.design(Design, views, n_obs, nested, variances=variances, sampling=sampling)
