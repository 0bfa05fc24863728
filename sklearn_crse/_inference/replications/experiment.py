"""Tests of one contrast on many draws of the errors, in the rows that a fit has kept.

A cluster's kept rows are orthonormal combinations of its own, so white noise stays white on them.
What falls outside them touches only sums of squares, and is one chi-square draw.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.design import Design, EfficientDesign, Errors, nested_basis
from sklearn_crse._design.regression import WorkingRegression
from sklearn_crse._inference.references.distributions import Distribution, Student
from sklearn_crse._inference.references.rules import moment_errors
from sklearn_crse._inference.references.table import Reference
from sklearn_crse._inference.references.traces.dense import traces
from sklearn_crse._inference.references.traces.term_covariance import term_covariance
from sklearn_crse._inference.variances.adjustment import BIAS_REDUCTION
from sklearn_crse._inference.variances.covariance import to_basis
from sklearn_crse._inference.variances.methods import METHODS, Method
from sklearn_crse._utils.arrays import Array, squared_norms, transpose
from sklearn_crse._utils.caching import cached_property, memoized

# What depends on an estimated ratio r is worked out on a grid with this step in log(1 + r n_g),
# which moves r by about 5% at most: far less than its sampling error.
_STEP = 0.1


class Noise(NamedTuple):
    """The errors of R replications."""

    rows: Array  # (rows, R) whitened
    unseen: Array  # (R,) their sum of squares outside those rows
    unseen_weighted: Array  # (R,) the same for e'We

    def select(self, which: Array | slice) -> "Noise":
        """Some of the replications."""
        return Noise(self.rows[:, which], self.unseen[which], self.unseen_weighted[which])


class Experiment:
    """A fit's estimator and tests as functions of the errors, with the REML ratio held fixed."""

    def __init__(
        self,
        analysis: Analysis,
        weights: Array,
        at_ratio: Callable[[float], WorkingRegression] | None = None,
    ) -> None:
        """``at_ratio`` refits for another REML estimate; None if the model estimates none."""
        self.analysis, self._weights, self._at_ratio = analysis, weights, at_ratio
        self.partition = analysis.clusters.coarsest
        # This design may leave out a nested effect that no term reads. It serves for all but rows.
        self.lean = analysis.design(self.partition, Scope.NESTED)
        self.contrast, (self.length,) = to_basis(analysis, weights)
        self._at_node = lru_cache(max(2**23 // self.lean.weighted.size, 2))(self._make_node)

    @cached_property
    def design(self) -> Design:
        """The rows on which errors are drawn."""
        return self.analysis.whole_design(self.partition)

    def true_variance(self, ratio: float) -> float:
        """The variance of the unit contrast's estimate under the errors that ``draw`` gives."""
        terms = term_covariance(METHODS["CR0"].adjust(self.lean), Errors(1.0, ratio))
        return float(terms.true_variances(self.contrast)[0])

    def draw(self, ratio: float, count: int, generator: np.random.Generator) -> Noise:
        """Errors with unit noise and a cluster effect of variance ``ratio``."""
        design = self.design
        rows = generator.standard_normal((len(design.ones), count))
        effects = np.sqrt(ratio) * generator.standard_normal((design.n_clusters, count))
        rows += design.ones[:, None] * design.layout.spread(effects)
        unseen = generator.gamma((design.n_obs - len(rows)) / 2, 2, count)
        if self._lacks_nested:
            return Noise(
                rows, unseen, generator.chisquare(design.n_obs - self.analysis.rank, count)
            )
        if design.sampling is None or len(rows) == design.n_obs:
            return Noise(rows, unseen, unseen)
        # A weighted chi-square, matched in its mean and variance.
        mean = design.n_obs - self._row_weights.sum()
        squares = np.square(design.sampling.influence).sum() - np.square(self._row_weights).sum()
        return Noise(
            rows, unseen, generator.gamma(mean**2 / (2 * squares), 2 * squares / mean, count)
        )

    @property
    def _lacks_nested(self) -> bool:
        """Whether there are nested effects and no weights, so that no term reads those effects."""
        return self.design.has_cluster_effects and self.design.nested is None

    @cached_property
    def _row_weights(self) -> Array:
        """What e'We gives each whitened row: its cluster's mean, where rows were mixed."""
        design, layout = self.design, self.design.layout
        assert design.sampling is not None
        sizes = self.analysis.clusters.sizes(self.partition)[layout.codes]
        totals = self.analysis.regression.total_weights(self.partition)[layout.codes]
        weights = layout.spread(totals / sizes)
        if design.variances is not None:
            return weights * design.variances
        unmixed = layout.spread(layout.sizes == sizes)
        return np.where(unmixed, design.sampling.weighted**2, weights)

    def solve(self, noise: Noise) -> tuple[Array, Array]:
        """The (R,) errors of the unit contrast's estimate, and the (rows, R) residuals."""
        design = self.design
        coefficients = design.influence.T @ noise.rows
        residuals = noise.rows - design.whitened @ coefficients
        for batch in design.layout.batches if design.has_cluster_effects else []:
            own, ones = batch.of(residuals), batch.of(design.ones)[:, :, None]
            if self._lacks_nested:
                left, right = ones, ones / (transpose(ones) @ ones)
            else:
                left, right = nested_basis(design.nested, batch)
            own -= left @ (transpose(right) @ own)
        return self.contrast[:, 0] @ coefficients[: design.n_terms], residuals

    def vector(self, method: Method) -> Array:
        """(rows,): its products with the residuals, cluster by cluster, are a method's terms."""
        scale = np.sqrt(method.scale(self.analysis, self.partition))
        return method.adjust(self.design).vectors @ (scale * self.contrast[:, 0])

    def variances(self, method: Method, residuals: Array, noise: Noise) -> Array:
        """(R,) estimated variances of the unit contrast."""
        design = self.design
        if method.correction:
            return squared_norms(design.layout.sums(self.vector(method), residuals))
        squares = noise.unseen_weighted
        if design.sampling is not None:
            squares = squares + self._row_weights @ residuals**2
        elif not self._lacks_nested:
            squares = squares + squared_norms(residuals)
        if isinstance(design, EfficientDesign) and design.working_ratio:
            shrink = design.working_ratio / (1 + design.working_ratio * design.masses)
            squares = squares - shrink @ design.layout.sums(design.ones, residuals) ** 2
        return squares / (design.n_obs - self.analysis.rank)

    def critical(
        self, method: Method, reference: Reference, alpha: float, residuals: Array, noise: Noise
    ) -> tuple[Distribution, Array | float]:
        """The reference distribution and its two-sided critical value, for all R or for each."""
        if reference.errors == "moments":
            distribution = self._by_moments(reference.adjusted_as(method), residuals, noise)
            return distribution, distribution.quantile(alpha / 2)
        return self.fixed_critical(method, reference, alpha)

    @memoized
    def fixed_critical(
        self, method: Method, reference: Reference, alpha: float
    ) -> tuple[Distribution, float]:
        """The same for a reference that does not depend on the errors."""
        distribution = reference.distribution(self.analysis, method, self.contrast)
        return distribution, distribution.quantile(alpha / 2)[0]

    def _by_moments(self, method: Method, residuals: Array, noise: Noise) -> Distribution:
        """tr(C) is linear and tr(C C) quadratic in (sigma2, tau2), so three values suffice."""
        adjustment = method.adjust(self.design)
        design, unit = adjustment.design, 1 / adjustment.design.masses.max()
        sums = design.layout.sums(design.ones, residuals)
        sigma2, tau2 = moment_errors(design, sums, squared_norms(residuals) + noise.unseen)
        (a, aa), (b, bb), (_, both) = (
            traces(term_covariance(adjustment, Errors(*errors)), self.contrast)
            for errors in ((1.0, 0.0), (0.0, unit), (1.0, unit))
        )
        tau2 = tau2 / unit
        squares = sigma2**2 * aa + sigma2 * tau2 * (both - aa - bb) + tau2**2 * bb
        return Student((sigma2 * a + tau2 * b) ** 2 / squares)

    def estimates_ratio(self, method: Method, reference: Reference | None) -> bool:
        """Whether a test depends on a REML ratio, which each replication must estimate again."""
        design = self.lean
        if self._at_ratio is None:
            return False
        if design.error_ratio is not None:  # the weights themselves rest on the ratio
            return True
        errors = reference and reference.errors
        needed = errors == "reml"
        if design.working_ratio is None:
            needed = bool(errors) or method.correction is BIAS_REDUCTION
        design = design if method.sees_effects else design.without_effects
        return needed and not np.isnan(design.reml_ratio)

    def estimating_design(self, method: Method, reference: Reference | None) -> Design | None:
        """The design whose REML ratio a test depends on; None if there is none."""
        if not self.estimates_ratio(method, reference):
            return None
        sees_effects = method.sees_effects or self.design.error_ratio is not None
        return self.design if sees_effects else self.design.without_effects

    def by_ratio(
        self, design: Design | None, noise: Noise
    ) -> Iterator[tuple["Experiment", Array | slice]]:
        """The replications, in groups that share an estimate of the ratio, and its experiment."""
        if design is None:
            yield self, slice(None)
            return
        responses = design.profile.responses(self.solve(noise)[1], noise.unseen)
        ratios = design.profile.estimate_many(responses)
        nodes = np.rint(np.log1p(ratios * design.masses.max()) / _STEP).astype(np.intp)
        for node in np.unique(nodes):
            yield self._at_node(int(node)), (nodes == node).nonzero()[0]

    def _make_node(self, node: int) -> "Experiment":
        ratio = float(np.expm1(node * _STEP) / self.design.masses.max())
        assert self._at_ratio is not None
        return Experiment(Analysis(self._at_ratio(ratio)), self._weights)
