"""The wild cluster bootstrap's p-value, interval and standard error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sklearn_crse._inference.bootstrap.draws import Draws
from sklearn_crse._inference.bootstrap.inversion import Curves, extreme_share, invert, rejects
from sklearn_crse._inference.bootstrap.resampler import Resampler
from sklearn_crse._inference.bootstrap.statistics import Scheme
from sklearn_crse._inference.bootstrap.sums import exact_variance
from sklearn_crse._inference.tests.quadratic_forms import wald_statistics
from sklearn_crse._inference.tests.wald import Constraints, joint_variance
from sklearn_crse._inference.variances import doubts
from sklearn_crse._inference.variances.covariance import Covariance, Measured
from sklearn_crse._inference.variances.identification import find_dependence
from sklearn_crse._inference.variances.methods import METHODS, Method
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.public import public


@public
@dataclass(frozen=True)
class BootstrapResult:
    """The result of a wild cluster bootstrap.

    Attributes
    ----------
    statistic : float
        The t statistic, or the Wald statistic of a joint hypothesis.
    pvalue : float
        The bootstrap p-value.
    conf_int : tuple of two floats
        The null values that the test does not reject. NaN for a joint hypothesis.
    std_error : float
        The standard deviation of the bootstrap estimates. NaN for a joint hypothesis.
    distribution : ndarray of shape (n_resamples,)
        The statistic in each draw; NaN where its variance is not positive.
    n_resamples : int
        The number of draws used.
    enumerated : bool
        Whether the draws are all the possible patterns of weights.
    probabilities : ndarray of shape (n_resamples,)
        The probability of each draw. They are equal unless Mammen weights are enumerated.
    weight_type, alternative : str
        The settings used, with ``"auto"`` resolved.
    joint : bool
        Whether the hypothesis has several constraints.
    studentize : str
        The method behind the statistic. It need not be the model's own, whose t then differs.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> model = ClusteredOLS().fit(data[["value", "capital"]], data["invest"], data["firm"])
    >>> result = model.wild_bootstrap("value", weight_type="rademacher")
    >>> result.n_resamples, result.enumerated, round(result.pvalue, 3)
    (2048, True, 0.005)
    """

    statistic: float
    pvalue: float
    conf_int: tuple[float, float]
    std_error: float
    distribution: Array = field(repr=False)
    n_resamples: int
    enumerated: bool
    probabilities: Array = field(repr=False)
    weight_type: str
    alternative: str
    joint: bool
    studentize: str = field(default="CR1S", repr=False)

    def __str__(self) -> str:
        """One line, as for a table's note."""
        draws = f"{'all ' if self.enumerated else ''}{self.n_resamples:,} {self.weight_type} draws"
        line = (
            f"Wild cluster bootstrap, {draws}: {'Wald' if self.joint else 't'} = "
            f"{self.statistic:.4g}, p = {self.pvalue:.4g}"
        )
        low, high = self.conf_int
        return line if self.joint else f"{line}, interval [{low:.4g}, {high:.4g}]"


@dataclass(frozen=True)
class Plan:
    """How to draw, and which method studentizes."""

    method: Method
    dimension: Partition
    scheme: Scheme
    draws: Draws


@dataclass
class Bootstrap:
    """One run of the bootstrap. ``notes`` gathers what the user should be warned of."""

    covariance: Covariance
    plan: Plan
    alternative: str
    alpha: float
    generator: np.random.Generator
    notes: list[str] = field(default_factory=list)

    def undefined(self, joint: bool) -> BootstrapResult:
        """The result for a hypothesis whose own statistic is undefined."""
        draws, probabilities = self.plan.draws, self.plan.draws.probabilities()
        return BootstrapResult(
            statistic=np.nan,
            pvalue=np.nan,
            conf_int=(np.nan, np.nan),
            std_error=np.nan,
            distribution=np.full(draws.count, np.nan),
            n_resamples=draws.count,
            enumerated=draws.enumerated,
            probabilities=np.full(draws.count, 1 / draws.count)
            if probabilities is None
            else probabilities,
            weight_type=draws.weight_type,
            alternative=self.alternative,
            joint=joint,
            studentize=self.plan.method.name,
        )

    def _run(self, resampler: Resampler, reduce: Callable[[Array, Array], Array]) -> Array:
        draws = self.plan.draws
        batches = draws.generate(self.generator, resampler.chunk_size)
        results = (reduce(*resampler(weights)) for weights in batches)
        return np.concatenate(list(with_progress(results, draws.count, "draws", len)))

    def joint(self, constraints: Constraints) -> BootstrapResult:
        """Bootstrap the Wald statistic."""
        result, gaps = self.undefined(joint=True), constraints.gaps
        matrix, reason = joint_variance(self.covariance, constraints.contrasts, repair=False)
        if reason:
            self.notes.append(f"The bootstrap test is NaN because {reason}.")
            return result
        statistic = float(wald_statistics(gaps[None], matrix[None])[0])
        resampler = Resampler(
            self.covariance, self.plan.dimension, constraints.contrasts, gaps, self.plan.scheme
        )
        distribution = self._run(resampler, wald_statistics)
        self._check_residuals(constraints.contrasts)
        return self._conclude(result, statistic, distribution, "greater")

    def single(self, measured: Measured, value: float, *, interval: bool = True) -> BootstrapResult:
        """Bootstrap the t statistic of the first contrast, measured without any repair."""
        analysis, result = self.covariance.analysis, self.undefined(joint=False)
        contrast, unit = measured.contrasts[:, :1], float(np.sqrt(measured.variances[0]))
        estimate, std_error = measured.estimates[0], measured.std_errors[0]
        statistic = (estimate - value) / std_error
        resampler = Resampler(
            self.covariance, self.plan.dimension, contrast, None, self.plan.scheme
        )

        curves = Curves(*self._run(resampler, partial(Curves.coefficients, unit=unit)).T.copy())
        self._check_residuals(contrast)
        probabilities = result.probabilities if result.enumerated else None
        result = self._conclude(result, statistic, curves.at(statistic), self.alternative)
        lowest = highest = np.nan
        if interval:
            settings = self.alternative, probabilities, self.alpha, self._more_draws(result)
            lowest, highest, notes = invert(curves, *settings)
            self.notes += notes
        if analysis.clusters.is_multiway:
            gap = np.array([statistic * unit])
            variance = exact_variance(self.covariance, contrast, gap, self.plan.scheme) / unit**2
        else:
            variance = _variance(curves.numerators(statistic), probabilities)
        if analysis.clusters.is_multiway and not variance > 0:
            self.notes.append(
                "The multi-way bootstrap variance is not positive, so std_error is NaN. Use the "
                "p-value and interval, which do not depend on it."
            )
        return replace(
            result,
            conf_int=(float(estimate - highest * std_error), float(estimate - lowest * std_error)),
            std_error=float(std_error * np.sqrt(variance)) if variance > 0 else np.nan,
        )

    def _conclude(
        self, result: BootstrapResult, statistic: float, distribution: Array, alternative: str
    ) -> BootstrapResult:
        probabilities = result.probabilities if result.enumerated else None
        pvalue = float(extreme_share(distribution, statistic, alternative, probabilities))
        n_undefined = int(np.isnan(distribution).sum())
        if n_undefined:
            remedies = ["cluster one way"] * self.covariance.analysis.clusters.is_multiway
            remedies += ["test fewer constraints"] * result.joint
            self.notes.append(
                f"In {n_undefined:,} of {len(distribution):,} draws the variance is not positive. "
                "They count as extreme, which makes the test conservative. If they are many, "
                f"{' or '.join(remedies) or 'use t_test instead'}."
            )
        smallest = self._smallest_pvalue(self.plan.draws, result.joint)
        if not rejects(smallest, self.alpha):
            self.notes.append(
                f"The smallest attainable p-value is {smallest:.3g}, above alpha = {self.alpha:g}, "
                f"so the test cannot reject. Use {self._more_draws(result)}."
            )
        return replace(result, statistic=float(statistic), pvalue=pvalue, distribution=distribution)

    def _smallest_pvalue(self, draws: Draws, is_joint: bool) -> float:
        """With the null imposed, weights that are all equal reproduce the statistic's size."""
        least = draws.least_probability()
        if not self.plan.scheme.impose_null or self.plan.scheme.exponent:
            return least
        return max(least, draws.chance_of_equal(is_joint or self.alternative == "two-sided"))

    def _more_draws(self, result: BootstrapResult) -> str:
        """The settings under which the test could reject, or a larger alpha if it can already."""
        draws = self.plan.draws
        if rejects(self._smallest_pvalue(draws, result.joint), self.alpha):
            return "a larger alpha"
        count = max(draws.count, math.ceil(10 / self.alpha) - 1)
        for weight_type in (draws.weight_type, "webb", "normal"):
            other = Draws.plan(weight_type, draws.n_clusters, count)
            if rejects(self._smallest_pvalue(other, result.joint), self.alpha):
                break
        return f"weight_type={weight_type!r} with n_resamples={count} or more"

    def _check_residuals(self, contrasts: Array) -> None:
        """Corrected residuals come from leverages by subtraction, which fails near one."""
        exponent, analysis = self.plan.scheme.exponent, self.covariance.analysis
        if not exponent:
            return
        found = find_dependence(analysis, self.plan.dimension, METHODS["CR3"])
        causes = [doubt for doubt in found.doubts if doubt.text == doubts.SUBTRACTED.text]
        if exponent == -1:
            causes = [*found.doubts, doubts.OUTLIER._replace(directions=found.vectors)]
        if any(doubt.concerns(contrasts).any() for doubt in causes):
            self.notes.append(
                "A cluster's leverage is so near one that the corrected residuals may be far off. "
                "Check X and sample_weight for extreme values, or use residuals='raw'."
            )


def _variance(values: Array, probabilities: Array | None) -> float:
    if probabilities is not None:
        return float(probabilities @ (values - probabilities @ values) ** 2)
    return float(values.var(ddof=1)) if len(values) > 1 else np.nan
