"""The randomisation test's p-value and interval."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_crse._inference.bootstrap.inversion import Curves, extreme_share, invert, rejects
from sklearn_crse._inference.randomization.assignments import Assignments
from sklearn_crse._inference.randomization.refits import Refits
from sklearn_crse._inference.randomization.restricted import restrict
from sklearn_crse._inference.variances.covariance import Measured
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.public import public
from sklearn_crse.exceptions import PrecisionWarning, RandomizationWarning, UnboundedIntervalWarning


@public
@dataclass(frozen=True)
class RandomizationResult:
    """The result of a randomisation test.

    Attributes
    ----------
    statistic : float
        CR2's t statistic under the actual assignment.
    pvalue : float
        The share of assignments whose statistic is at least as extreme.
    conf_int : tuple of two floats
        The smallest interval that holds the null values that the test does not reject.
    distribution : ndarray of shape (n_resamples,)
        The statistic under each assignment; NaN where the term is not identified.
    n_resamples : int
        The number of assignments used.
    enumerated : bool
        Whether those are all the possible assignments, the actual one included.
    alternative : str
        The setting used.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_organ_donations
    >>> model = ClusteredOLS(formula="rate ~ treated | state + quarter", dof="clusters")
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):  # that only one state is treated
    ...     model = model.fit(load_organ_donations(), groups="state")
    >>> result = model.randomization_test("treated", time="quarter")
    >>> result.n_resamples, result.enumerated, round(result.pvalue, 3)
    (27, True, 0.185)
    """

    statistic: float
    pvalue: float
    conf_int: tuple[float, float]
    distribution: Array = field(repr=False)
    n_resamples: int
    enumerated: bool
    alternative: str

    def __str__(self) -> str:
        """One line, as for a table's note."""
        low, high = self.conf_int
        return (
            f"Randomisation test, {'all ' if self.enumerated else ''}{self.n_resamples:,} "
            f"assignments: t = {self.statistic:.4g}, p = {self.pvalue:.4g}, "
            f"interval [{low:.4g}, {high:.4g}]"
        )


class Treatment(NamedTuple):
    """How a term follows from the clusters' arms."""

    paths: Array  # (arms, times) the term's value; one time if it is constant within clusters
    times: Array  # (summary rows,) the time of each row
    assignments: Assignments  # over the clusters in the order of their labels


def randomization_test(
    measured: Measured,
    value: float,
    treatment: Treatment,
    alternative: str,
    alpha: float,
    generator: np.random.Generator,
) -> tuple[RandomizationResult, list[Notice]]:
    """Test that a term, measured by CR2, equals ``value`` in every row. Say what to warn of."""
    plan, analysis = treatment.assignments, measured.covariance.analysis
    undefined = np.nan, np.nan, (np.nan, np.nan), np.full(plan.count, np.nan)
    result = RandomizationResult(*undefined, plan.count, plan.enumerated, alternative)
    if measured.faults.undefined[0]:
        return result, []
    # The paths span few directions, and a design needs a column for each of those alone.
    mixes, sizes, patterns = np.linalg.svd(treatment.paths, full_matrices=False)
    rank = int((sizes > 1e-12 * sizes[0]).sum())
    columns = patterns[:rank].T[treatment.times] / np.sqrt(analysis.n_obs)
    blocks = restrict(analysis, measured.contrasts[:, 0], columns)
    refits = Refits(blocks, mixes[:, :rank] * sizes[:rank] / sizes[0], analysis.is_oblique)
    by_code, unit = analysis.clusters.coarsest.label_positions(), measured.variances[0] ** 0.5

    draws = plan.generate(generator, refits.chunk_size)
    parts = (refits.curves(arms[:, by_code], unit) for arms in draws)
    curves = Curves(*np.concatenate(list(with_progress(parts, plan.count, "draws", len))).T.copy())
    estimate, std_error = float(measured.estimates[0]), float(measured.std_errors[0])
    statistic, chances = (estimate - value) / std_error, None
    if plan.enumerated:
        chances = np.full(plan.count, 1 / plan.count)
    distribution = curves.at(statistic)
    lowest, highest, _ = invert(curves, alternative, chances, alpha)
    result = replace(
        result,
        statistic=statistic,
        pvalue=float(extreme_share(distribution, statistic, alternative, chances)),
        conf_int=(float(estimate - highest * std_error), float(estimate - lowest * std_error)),
        distribution=distribution,
    )
    notices = _interval_notices(result, _smallest_pvalue(curves, alternative, chances), alpha)
    # The same formulas, on the actual assignment, must give the standard error that is known.
    if not abs(np.sqrt(refits(plan.arms[None, by_code])[1][0, 0, 0]) / unit - 1) < 1e-6:
        notices.append((_IMPRECISE, PrecisionWarning))
    return result, notices


_IMPRECISE = (
    "A few rows or clusters outweigh the others so far that rounding leaves the assignments' "
    "statistics with fewer than six correct digits. Check sample_weight and X for a mistake."
)


def _smallest_pvalue(curves: Curves, alternative: str, chances: Array | None) -> float:
    """The share of the draws that are extreme whatever the outcome: ties, and undefined ones."""
    is_tied = (curves.a == 0) & (curves.e == 0) & ((curves.b == 1) | (alternative == "two-sided"))
    always = np.where(is_tied | np.isnan(curves.a), 2.0, 0.0)
    return float(extreme_share(always, 1.0, "greater", chances))


def _interval_notices(result: RandomizationResult, smallest: float, alpha: float) -> list[Notice]:
    n_undefined, ends = int(np.isnan(result.distribution).sum()), np.array(result.conf_int)
    undefined = ""
    if n_undefined:
        undefined = (
            f"Under {n_undefined:,} of the {result.n_resamples:,} assignments the term is not "
            "identified or has no variance. They count as extreme, which makes the test "
            "conservative. If the experiment could not have drawn them, pass its strata."
        )
    notices: list[Notice] = [(undefined, RandomizationWarning)] if undefined else []
    if not rejects(smallest, alpha):
        more = (
            ""
            if result.enumerated or rejects(1 / (result.n_resamples + 1), alpha)
            else "raise n_resamples, "
        )
        text = (
            f"The smallest attainable p-value is {smallest:.3g}, above alpha = {alpha:g}, so the "
            f"test cannot reject and its interval has no ends. Read the p-value, {more}or use a "
            "larger alpha."
        )
        notices.append((text, RandomizationWarning))
    elif np.isnan(ends).any():
        text = "The test rejects every null value, so the interval is NaN. Use a smaller alpha."
        notices.append((text, RandomizationWarning))
    elif np.isinf(ends).sum() > (result.alternative != "two-sided"):
        text = (
            "The randomisation test cannot rule out any value on one side or both, so its interval "
            "is unbounded. The p-value still holds."
        )
        notices.append((text, UnboundedIntervalWarning))
    return notices
