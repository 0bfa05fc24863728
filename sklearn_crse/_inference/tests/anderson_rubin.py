"""The confidence set of Anderson and Rubin (1949), for one endogenous term.

The test regresses e - t d on the instruments, where e and d are the residuals and the endogenous
term, each of unit length. The instruments' estimates g(t) are linear in t and their covariance V(t)
is quadratic. So the Wald statistic g' V^-1 g equals a critical value c only where

    det(V(t) - g(t) g(t)' / c) = 0,

a quadratic eigenvalue problem. Between two of its roots, the verdict cannot change. The search is
over the angle arctan(t), so that the whole line is an interval.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, optimize, stats

from sklearn_crse._inference.tests.hotelling import hotelling
from sklearn_crse._inference.tests.quadratic_forms import wald_statistics
from sklearn_crse._inference.tests.ttest import TTests
from sklearn_crse._inference.tests.wald import WaldResult
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.public import public
from sklearn_crse._utils.threads import one_blas_thread

Intervals = list[tuple[float, float]]
_EDGE = np.pi / 2 - 1e-9  # a value a billion times the natural scale stands for infinity
_FEW = 10  # instruments
_INVERTIBLE = 1e-4  # the least eigenvalue of a leading coefficient that costs at most four digits


@public
@dataclass(frozen=True)
class AndersonRubinResult(WaldResult):
    """The result of an Anderson-Rubin test, with the fields of :class:`WaldResult`.

    Attributes
    ----------
    conf_set : list of (float, float) or None
        The values that the test does not reject, as sorted, disjoint intervals whose ends may be
        infinite. It is empty if every value is rejected, ``[(nan, nan)]`` if the test is not
        defined, and None with several endogenous terms.

    Examples
    --------
    >>> from sklearn_crse import ClusteredIV
    >>> from sklearn_crse.datasets import load_card
    >>> formula = "lwage ~ exper + expersq + black + smsa | educ ~ nearc4"
    >>> model = ClusteredIV(formula=formula).fit(load_card(), groups="region")
    >>> print(model.anderson_rubin())
    AHT test with CR2: F(1, 5.649) = 47.98, p = 0.0005805, set [0.1029, 0.32]
    """

    conf_set: Intervals | None

    def __str__(self) -> str:
        """One line, as for a table's note."""
        if self.conf_set is None:
            return super().__str__()
        parts = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.conf_set)
        return f"{super().__str__()}, set {parts or 'empty'}"


@dataclass(frozen=True)
class Pencil:
    """g(t) and V(t), by their coefficients in increasing powers of t."""

    estimates: Array  # (2, q)
    covariances: Array  # (3, q, q)

    @classmethod
    def through(cls, estimates: Array, of_e: Array, of_d: Array, of_difference: Array) -> "Pencil":
        """From the (2, q) estimates for e and d, and the covariances for e, d and e - d."""
        return cls(estimates * [[1], [-1]], np.array([of_e, of_difference - of_e - of_d, of_d]))

    def crossings(self, critical: float) -> Array:
        """Angles that include all at which the statistic is ``critical``, or V is singular."""
        (a, b), size = self.estimates, np.abs(self.covariances).max()
        outer = np.array([np.outer(a, a), np.outer(a, b) + np.outer(b, a), np.outer(b, b)])
        polynomials = self.covariances - outer / critical, self.covariances
        return np.concatenate([_root_angles(polynomial / size) for polynomial in polynomials])

    def excess(self, critical: float, angle: float) -> float:
        """Positive where the test rejects. Where V is not positive definite, it does not."""
        cos, sin = np.cos(angle), np.sin(angle)
        covariance = np.tensordot([cos * cos, cos * sin, sin * sin], self.covariances, 1)
        (wald,) = wald_statistics(np.array([[cos, sin]]) @ self.estimates, covariance[None])
        return -1.0 if np.isnan(wald) else float((wald - critical) / (wald + critical))


def _root_angles(polynomial: Array) -> Array:
    """arctan of each t at which a quadratic in matrices is singular, or very nearly."""
    constant, linear, quadratic = polynomial
    one, zero = np.eye(len(constant)), np.zeros_like(constant)
    companion = np.block([[zero, one], [-constant, -linear]])
    least = _INVERTIBLE * np.abs(polynomial).max()
    if len(one) > _FEW and np.abs(np.linalg.eigvalsh(quadratic)).min() > least:
        # The ordinary eigenvalue problem is several times quicker than the generalized one.
        companion[len(one) :] = np.linalg.solve(quadratic, companion[len(one) :])
        roots = np.linalg.eigvals(companion)
    else:
        roots = linalg.eigvals(companion, np.block([[one, zero], [zero, quadratic]]))
    roots = roots[np.isfinite(roots)]
    # Rounding can turn two close real roots into a complex pair. A few roots are all tried.
    is_near = (np.abs(roots.imag) < 1e-3 * (1 + np.abs(roots) ** 2)) | (len(roots) <= 2 * _FEW)
    return np.arctan(roots[is_near].real)


def critical_wald(result: WaldResult, alpha: float) -> float:
    """The Wald statistic at which a joint test with these degrees of freedom begins to reject."""
    q, df_denom = result.df_num, result.df_denom
    if not np.isfinite(df_denom):
        return float(stats.chi2.isf(alpha, q))
    scale = hotelling(1.0, q, df_denom + q - 1)[0] if result.test == "AHT" else 1 / q
    return float(stats.f.isf(alpha, q, df_denom) / scale)


def critical_square(tests: TTests, alpha: float) -> float:
    """The same for the t-test of one instrument, before any rescaling of its variance."""
    distribution = tests.distribution
    return float((distribution.quantile(alpha / 2) ** 2 / distribution.bias)[0])


@one_blas_thread()
def exact_set(pencil: Pencil, critical: float) -> Intervals:
    """The values of t at which the Wald statistic is at most ``critical``."""
    return _accepted(lambda angle: pencil.excess(critical, angle), pencil.crossings(critical))


def searched_set(pencil: Pencil, critical: float, excess: Callable[[float], float]) -> Intervals:
    """The same for a test whose critical value, about ``critical``, moves with the residuals.

    The test itself, as ``excess`` of an angle, is tried between the crossings of several critical
    values and on an even grid, and each change of verdict is solved for.
    """
    cuts = [pencil.crossings(critical * factor) for factor in (0.25, 0.5, 1, 2, 4)]
    return _accepted(excess, np.concatenate([*cuts, np.linspace(-_EDGE, _EDGE, 33)]))


def _accepted(excess: Callable[[float], float], cuts: Array) -> Intervals:
    """Where ``excess`` is not positive, given angles that separate its changes of sign."""
    edges = np.unique(np.concatenate([cuts.clip(-_EDGE, _EDGE), [-_EDGE, 0.0, _EDGE]]))
    probes = [-_EDGE, *(edges[1:] + edges[:-1]) / 2, _EDGE]
    inside = [excess(angle) <= 0 for angle in probes]
    ends = [-np.inf] * inside[0]
    for (low, was_inside), (high, is_inside) in pairwise(zip(probes, inside, strict=True)):
        if was_inside != is_inside:
            ends.append(np.tan(optimize.brentq(excess, low, high, xtol=1e-15, maxiter=200)))
    ends += [np.inf] * inside[-1]
    return list(zip(ends[::2], ends[1::2], strict=True))
