"""Joint tests of several linear constraints."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.distributions import Tails
from sklearn_crse._inference.references.table import COUNTS, Reference, conventional
from sklearn_crse._inference.tests.hotelling import hotelling
from sklearn_crse._inference.tests.multiplicity import adjusted
from sklearn_crse._inference.tests.ttest import TTests, t_tests
from sklearn_crse._inference.variances.covariance import Covariance, Measured
from sklearn_crse._inference.variances.methods import METHODS, Method, method_adjustment
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice
from sklearn_crse._utils.public import public
from sklearn_crse.exceptions import LowPowerWarning, UndefinedTestWarning

TESTS = ("auto", "AHT", "F", "chi2", "max-t")
_OR_HOLM = "(or t_test with adjust='holm', where max-t is refused)"
_FEW_DOF = 4  # below this many in its denominator, the AHT test has little power
SINGULAR = 1e-12  # an eigenvalue this far below the largest of a covariance counts as zero


@public
@dataclass(frozen=True)
class WaldResult:
    """The result of a joint test.

    Attributes
    ----------
    statistic : float
        The F statistic, or for ``"chi2"`` the Wald statistic itself. For ``"max-t"`` it is the
        absolute t statistic of the constraint with the smallest p-value.
    df_num : int
        The number of constraints, once redundant ones are removed. ``"max-t"`` counts each one
        that has a t-test.
    df_denom : float
        The denominator degrees of freedom; infinite for ``"chi2"``, and NaN for ``"max-t"``
        and for one constraint under a reference that has none.
    pvalue : float
        NaN, like the statistic, where the test is not defined.
    test, method : str
        The names of the test and of the variance estimator.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> model = ClusteredOLS().fit(data[["value", "capital"]], data["invest"], data["firm"])
    >>> print(model.wald_test(["value", "capital"], test="F"))
    F test with CR2: F(2, 10) = 40.07, p = 1.68e-05
    """

    statistic: float
    df_num: int
    df_denom: float
    pvalue: float
    test: str
    method: str

    def __str__(self) -> str:
        """One line, as for a table's note."""
        denominator = f"{self.df_denom:.0f}" if self.df_denom >= 1000 else f"{self.df_denom:.4g}"
        law = f"chi2({self.df_num})" if self.test == "chi2" else f"F({self.df_num}, {denominator})"
        if self.test not in TESTS:
            law = "t^2"
        elif self.test == "max-t":
            law = f"|t| (the most significant of {self.df_num})"
        return (
            f"{self.test} test with {self.method}: {law} = {self.statistic:.4g}, "
            f"p = {self.pvalue:.4g}"
        )


@dataclass(frozen=True)
class Constraints:
    """Independent constraints, recombined to be orthonormal in the basis."""

    contrasts: Array  # (p, q)
    gaps: Array  # (q,) estimate less null value
    sources: Array  # (q,) the positions of the constraints that were kept


def reduce_constraints(analysis: Analysis, weights: Array, values: Array) -> Constraints:
    """Remove redundant constraints, and refuse contradictory ones."""
    # Redundancy is a property of the weights alone, judged free of the rows' and terms' units.
    used = weights[:, weights.any(axis=0)]
    balanced = used / np.abs(used).max(axis=0)
    sizes = np.abs(balanced).max(axis=1)
    factor, order = linalg.qr((balanced / sizes[:, None]).T, mode="r", pivoting=True)
    rank = int((np.abs(factor.diagonal()) > 1e-10).sum())
    kept, others = order[:rank], order[rank:]
    if len(others):
        mix = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
        scaled = values / sizes
        tolerance = 1e-9 * (np.abs(scaled[kept]) @ np.abs(mix)) + 1e-14 * np.abs(scaled).max()
        if (np.abs(scaled[kept] @ mix - scaled[others]) > tolerance).any():
            raise ValueError(
                "The constraints of hypothesis contradict each other: some are combinations of "
                "the others, but their values are not. Remove or correct those."
            )
    contrasts, factor = np.linalg.qr(analysis.solution.loadings.T @ weights[kept].T)
    gaps = weights[kept] @ analysis.solution.estimates - values[kept]
    return Constraints(contrasts, linalg.solve_triangular(factor, gaps, trans="T"), kept)


def joint_variance(
    covariance: Covariance, contrasts: Array, *, repair: bool = True
) -> tuple[Array, str]:
    """The constraints' covariance, and why it cannot be inverted; empty if it can."""
    matrix = covariance.matrix(contrasts, repair=repair)
    values = np.linalg.eigvalsh(matrix)
    tolerance = max(SINGULAR * values[-1], covariance.floor)
    if values[0] < -tolerance:
        return matrix, (
            "the multi-way covariance of the constraints is not positive definite. Test fewer "
            "constraints or cluster one way; repair_psd=True would leave it singular"
        )
    if values[0] <= tolerance:
        return matrix, (
            f"there are {len(values)} constraints, but their estimated covariance has rank "
            f"{(values > tolerance).sum()}. Test fewer constraints than there are clusters"
        )
    analysis, q = covariance.analysis, len(values)
    if covariance.method.correction and not _has_spare_cluster(analysis, contrasts):
        return matrix, (
            f"the {q} constraints rest on no more than {q} clusters, whose scores sum to zero. "
            "Test fewer constraints than there are clusters"
        )
    return matrix, ""


def _has_spare_cluster(analysis: Analysis, contrasts: Array) -> bool:
    """Whether the clusters' own scores vary in every direction of the constraints.

    Where they do not, the adjusted ones can still have full rank, but it measures no noise.
    """
    if analysis.clusters.is_multiway:
        return contrasts.shape[1] < analysis.clusters.coarsest.n_clusters
    scores = (
        method_adjustment(analysis, analysis.clusters.coarsest, METHODS["CR0"]).terms @ contrasts
    )
    values = np.linalg.eigvalsh(scores.T @ scores)
    return bool(values[0] > 1e-3 * SINGULAR * values[-1])


def wald_statistic(covariance: Covariance, constraints: Constraints) -> tuple[float, str]:
    """gaps' V^-1 gaps, or NaN and the reason. The max rule takes the smallest that is defined."""
    contrasts, gaps = constraints.contrasts, constraints.gaps
    matrix, reason = joint_variance(covariance, contrasts)
    matrices = [] if reason else [matrix]
    dimensions = covariance.analysis.clusters.dimensions
    for (weight, root), dimension in zip(covariance.one_way_roots, dimensions, strict=False):
        matrix = weight * (root @ contrasts).T @ (root @ contrasts)
        values = np.linalg.eigvalsh(matrix)
        is_regular = values[0] > max(SINGULAR * values[-1], covariance.floor)
        matrices += [matrix] if is_regular and len(gaps) < dimension.n_clusters else []
    if not matrices:
        return np.nan, reason
    return min(float(gaps @ np.linalg.solve(matrix, gaps)) for matrix in matrices), ""


def wald_test(
    measured: Measured,
    constraints: Constraints,
    test: str,
    find_eta: Callable[[Method, Array], float],
) -> tuple[WaldResult, list[Notice]]:
    """The test of that name, and what is wrong with it, apart from any contrast's own fault.

    ``find_eta`` gives ``wishart_dof`` for a method and contrasts, so that a caller can keep it.
    """
    covariance = measured.covariance
    analysis, method, q = covariance.analysis, covariance.method, len(constraints.gaps)
    count = float(COUNTS[conventional(analysis, method)](analysis))
    df_denom = {"chi2": np.inf, "F": count, "AHT": np.nan}[test]
    undefined = WaldResult(np.nan, q, df_denom, np.nan, test, method.name)

    def fail(reason: str) -> tuple[WaldResult, list[Notice]]:
        remedy = "" if analysis.clusters.is_multiway else f", or use test='max-t' {_OR_HOLM}"
        return undefined, [
            (f"The Wald test is NaN because {reason}{remedy}.", UndefinedTestWarning)
        ]

    if measured.faults.undefined.any():
        return undefined, []
    wald, reason = wald_statistic(covariance, constraints)
    if reason:
        return fail(reason)
    statistic, notices = wald if test == "chi2" else wald / q, []
    if covariance.one_way_roots and q > count:
        notices.append(_ignored_dimension(analysis, q))
    if test == "AHT":
        eta = find_eta(method, constraints.contrasts)
        if not eta > (q - 1) * (1 + 1e-9):
            return fail(
                f"the covariance has eta = {eta:.3g} effective degrees of freedom, and the AHT "
                f"test of {q} constraints needs more than {q - 1}. Test fewer constraints"
            )
        statistic, df_denom = hotelling(wald, q, eta)
        if q > 1 and df_denom < _FEW_DOF * (1 - 1e-9):
            notices.append(_low_power(q, df_denom))
    pvalue = (
        special.chdtrc(q, wald) if np.isinf(df_denom) else special.fdtrc(q, df_denom, statistic)
    )
    return WaldResult(statistic, q, df_denom, float(pvalue), test, method.name), notices


def _low_power(q: int, df_denom: float) -> Notice:
    text = (
        f"The AHT test of these {q} constraints has {df_denom:.3g} denominator degrees of freedom, "
        "so it can miss even a very large violation. A large p-value is then no evidence that "
        f"they hold. Use test='max-t', which keeps its power {_OR_HOLM}."
    )
    return text, LowPowerWarning


def _ignored_dimension(analysis: Analysis, q: int) -> Notice:
    coarsest = analysis.clusters.coarsest
    text = (
        f"The {coarsest.n_clusters} clusters of {coarsest.name!r} are too few for a test of {q} "
        "constraints, so multiway_rule='max' used the other dimensions alone. The p-value ignores "
        "any correlation within those clusters. Test fewer constraints."
    )
    return text, UndefinedTestWarning


def max_t_test(tests: TTests) -> WaldResult:
    """The smallest of the constraints' p-values, against its own null distribution."""
    count, method = int(tests.usable.sum()), tests.measured.covariance.method.name
    if not count:
        return WaldResult(np.nan, 0, np.nan, np.nan, "max-t", method)
    sizes = np.abs(tests.statistics)
    best = np.lexsort((-sizes, tests.pvalues()))[0]  # NaN sorts last
    pvalue = adjusted(tests, "max-t", 0.05)[0][best]
    return WaldResult(float(sizes[best]), count, np.nan, float(pvalue), "max-t", method)


def single_constraint(
    measured: Measured, reference: Reference, value: Array, test: str
) -> WaldResult:
    """The square of the t-test, so that the two agree under every reference."""
    tests, method = t_tests(measured, reference, value), measured.covariance.method
    if isinstance(tests.distribution, Tails):
        test = str(reference.name)
    elif reference.name not in ("BM", "Satterthwaite"):
        test = "F"
    statistic, dof, pvalue = tests.statistics[0] ** 2, tests.dof[0], tests.pvalues()[0]
    return WaldResult(float(statistic), 1, float(dof), float(pvalue), test, method.name)
