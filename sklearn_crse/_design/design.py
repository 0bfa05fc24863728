"""One partition of a working regression, as inference sees it."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._design.layout import Batch, Layout
from sklearn_crse._design.reml import Profile
from sklearn_crse._utils.arrays import Array, inverse_root, squared_norms, transpose
from sklearn_crse._utils.caching import cached_property


class Errors(NamedTuple):
    """The covariance of the whitened errors: ``sigma2 I + tau2 ones ones'`` in each cluster."""

    sigma2: float
    tau2: float


class Sampling(NamedTuple):
    """The column of ones in the other two views, where they show weights that Phi does not."""

    weighted: Array
    influence: Array


class Source(NamedTuple):
    """The summary's own columns, which keep digits that the orthonormal basis does not."""

    columns: Array  # (summary rows, any)
    codes: Array  # (summary rows,) the partition's

    def dwarf(self, clusters: Array, share: float) -> bool:
        """Whether the rows outside some codes have less than a share of a column, but not none."""
        if not len(clusters):
            return False
        outside = squared_norms(self.columns[~np.isin(self.codes, clusters)])
        return bool(((outside > 0) & (outside < share * squared_norms(self.columns))).any())


@dataclass(frozen=True, eq=False)
class Design:
    """The columns Z, with Z'WZ = I, in three views.

    Phi0 is the working model without any random effect. Z holds the p kept terms, then the effects
    that cross the clusters. Effects nested in the clusters are already swept out. For whitened
    errors u, the error of the estimates is ``influence.T @ u``, and the hat matrix is
    ``whitened @ influence.T``.
    """

    weighted: Array  # (rows, k) W^(1/2) Z
    whitened: Array  # (rows, k) Phi0^(-1/2) Z
    influence: Array  # (rows, k) Phi0^(1/2) W Z
    residuals: Array  # (rows,) Phi0^(-1/2) e
    ones: Array  # (rows,) Phi0^(-1/2) 1
    layout: Layout
    n_terms: int
    n_obs: int
    nested_ranks: Array | None  # (clusters,) the rank of the nested effects
    nested: Any  # those effects, whitened and as influence: two (rows, most); or None
    variances: Array | None = None  # (rows,) the diagonal of Phi0; None for the identity
    sampling: Sampling | None = None
    working_ratio: float | None = 0.0  # tau2 / sigma2 in the working model; None for REML's
    error_ratio: float | None = None  # the same in the errors that IK and Imhof assume
    source: Source | None = None

    @property
    def width(self) -> int:
        """k, the number of columns of Z."""
        return self.weighted.shape[1]

    @property
    def n_clusters(self) -> int:
        """G."""
        return len(self.layout.codes)

    @property
    def deviations(self) -> Array | float:
        """(rows, 1) the roots of Phi0's diagonal, or 1 for the identity."""
        return 1.0 if self.variances is None else np.sqrt(self.variances)[:, None]

    @cached_property
    def masses(self) -> Array:
        """(clusters,) the squared norm of each cluster's ``ones``: its size, without weights."""
        return self.layout.sums(self.ones, self.ones[:, None])[:, 0]

    @property
    def has_cluster_effects(self) -> bool:
        """Whether each cluster's constant is absorbed, so that tau2 has no bearing."""
        return self.nested_ranks is not None

    @cached_property
    def profile(self) -> Profile:
        """The REML criterion for these regressors."""
        return Profile(self.whitened, self.ones, self.masses, self.layout, self.n_obs)

    @cached_property
    def reml_ratio(self) -> float:
        """The REML estimate of tau2 / sigma2; NaN where the data say nothing of it."""
        if self.has_cluster_effects or self.n_clusters == self.n_obs:
            return np.nan
        return self.profile.estimate(self.residuals)

    def _errors(self, ratio: float | None) -> Errors:
        ratio = self.reml_ratio if ratio is None else ratio
        return Errors(1.0, 0.0 if self.has_cluster_effects or math.isnan(ratio) else ratio)

    @property
    def working_errors(self) -> Errors:
        """The errors of the working model."""
        return self._errors(self.working_ratio)

    @property
    def estimated_errors(self) -> Errors:
        """The errors that IK and Imhof assume."""
        return self._errors(self.error_ratio)

    @property
    def without_effects(self) -> "Design":
        """The same rows with the effects left out, as if what remains were the whole design."""
        return self._swept if self.width > self.n_terms or self.has_cluster_effects else self

    @cached_property
    def _swept(self) -> "Design":
        views = {name: getattr(self, name) for name in ("weighted", "whitened", "influence")}
        terms = {name: view[:, : self.n_terms] for name, view in views.items()}
        return replace(self, nested_ranks=None, nested=None, **terms)


class EfficientDesign(Design):
    """W is the inverse of the working model, under which the hat matrix is then symmetric."""


class OrdinaryDesign(EfficientDesign):
    """W and the working model are both the identity, and the three views are the same."""


def nested_basis(nested: Any, batch: Batch) -> tuple[Array, Array]:
    """The whitened and influence views of a W-orthonormal basis for a batch's nested effects.

    Where a cluster has fewer effects than others, the spare columns are zero.
    """
    parts = [matrix[batch.rows] for matrix in nested]
    if not isinstance(parts[0], np.ndarray):
        used = max(int(part.indices.max(initial=0)) for part in parts) + 1
        parts = [part[:, :used].toarray() for part in parts]
    whitened, influence = (part.reshape(-1, batch.size, part.shape[1]) for part in parts)
    gram = transpose(influence) @ whitened
    norms = np.sqrt(np.einsum("gii->gi", gram))
    norms[norms == 0] = 1.0
    root = inverse_root(gram / norms[:, :, None] / norms[:, None, :]) / norms[:, :, None]
    root = root[:, :, root.any(axis=(0, 1))]
    return whitened @ root, influence @ root
