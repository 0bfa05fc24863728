"""The tests that only an instrumental-variables model has."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_crse._inference.tests import anderson_rubin as sets
from sklearn_crse._inference.tests.anderson_rubin import AndersonRubinResult
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inference.tests.wald import WaldResult
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inputs import options
from sklearn_crse._inputs.hypotheses.contrasts import read_values
from sklearn_crse._models.iv import IVFit
from sklearn_crse._results.base import Results
from sklearn_crse._results.hypothesis_tests import joint_test
from sklearn_crse._utils.arrays import Array, squared_norms
from sklearn_crse._utils.caching import memoized
from sklearn_crse._utils.messages import holding, listing, warn
from sklearn_crse.exceptions import LimitError, UnboundedIntervalWarning, WeakInstrumentWarning

_WEAK = 10.0  # the effective F below which instruments are warned of
_FIRST_STAGE = ["statistic", "df_num", "df_denom", "pvalue", "effective_f", "partial_r2"]


class IVResults(Results):
    """The results of two-stage least squares, and of regressions on its instruments."""

    fit: IVFit

    def on_instruments(self, mix: Array) -> Results:
        """The regression of [y - X b, endogenous terms] @ mix on the instruments and the rest."""
        return Results(self.fit.on_instruments(mix), self.settings)

    def first_stage_of(self, number: int) -> Results:
        """The first stage of one endogenous term."""
        return self.on_instruments(np.eye(1 + len(self.fit.endogenous))[1 + number])

    def test_instruments(self, regression: Results, name: Any, test: Any) -> WaldResult:
        """The test that the instruments have no part in a regression on them."""
        fit = self.fit
        weights = np.eye(len(fit.first_stage_terms.names))[fit.instruments]
        return joint_test(
            regression, weights, np.zeros(len(weights)), fit.instrument_names, name, test
        )

    @memoized
    def effective_f(self, method: Method) -> float:
        """Montiel Olea and Pflueger's p'Qp / tr(VQ), where orthonormal instruments have Q = I."""
        if len(self.fit.endogenous) != 1:
            return np.nan
        try:
            covariance = self.first_stage_of(0).covariance(method)
        except LimitError:
            return np.nan
        measured = covariance.measure(self.fit.orthonormal_instruments)
        return float(np.square(measured.estimates).sum() / np.square(measured.std_errors).sum())

    def warn_of_model(self, method: Method) -> None:
        """Say so if the instruments are weak."""
        if (strength := self.effective_f(method)) < _WEAK:
            warn(
                f"The instruments are weak: the effective F of {listing(self.fit.endogenous_names)}"
                f" is {strength:.3g} with {method.name}, below {_WEAK:g}. The estimate may be "
                "biased, and its t-test may reject too often. Use anderson_rubin(), whose test "
                "and confidence set hold however weak the instruments are.",
                WeakInstrumentWarning,
            )

    def statistics(self, method: Method) -> dict[str, tuple[str, Any]]:
        """The strength of the first stage."""
        if len(self.fit.endogenous) < 2:
            return {"first_stage_f": ("First-stage effective F", self.effective_f(method))}
        with holding():  # first_stage says why a test is NaN
            values = first_stage(self, method.name, "auto")["statistic"]
        return {"first_stage_f": ("First-stage F", ", ".join(f"{v:.4g}" for v in values))}


def _require_instruments(results: IVResults, what: str) -> None:
    if not len(results.fit.endogenous):
        raise ValueError(
            f"{what} needs an endogenous term, and this model has none. Fit it with endogenous and "
            "instruments, or with a formula such as 'y ~ x | d ~ z'."
        )


def first_stage(results: IVResults, name: Any, test: Any) -> pd.DataFrame:
    """See ``first_stage``."""
    _require_instruments(results, "first_stage")
    fit, method = results.fit, results.method(name)
    explained = squared_norms(fit.projection.coordinates[-len(fit.instruments) :, 1:])
    shares = explained / (explained + squared_norms(fit.projection.residuals[0, :, 1:]))
    rows, strength = [], results.effective_f(method)
    for number, share in enumerate(shares):
        found = results.test_instruments(results.first_stage_of(number), name, test)
        rows.append((found.statistic, found.df_num, found.df_denom, found.pvalue, strength, share))
    results.warn_of_model(method)
    index = pd.Index(fit.endogenous_names, name="term")
    return pd.DataFrame(rows, index, pd.Index(_FIRST_STAGE, name=method.name))


def overidentification_test(results: IVResults, name: Any, test: Any) -> WaldResult:
    """See ``overidentification_test``."""
    _require_instruments(results, "overidentification_test")
    fit = results.fit
    spare = fit.spare_instruments
    if not len(spare):
        raise ValueError(
            "overidentification_test needs more instruments than endogenous terms, and there are "
            f"{len(fit.instruments)} of each. The data cannot test an exactly identified model."
        )
    regression = results.on_instruments(np.eye(1 + len(fit.endogenous))[0])
    labels = ["the spare instruments"] * len(spare)
    return joint_test(regression, spare, np.zeros(len(spare)), labels, name, test)


def anderson_rubin(
    results: IVResults, value: Any, name: Any, test: Any, alpha: Any
) -> AndersonRubinResult:
    """See ``anderson_rubin``."""
    _require_instruments(results, "anderson_rubin")
    fit, alpha = results.fit, options.read_alpha(alpha)
    gaps = fit.solution.estimates[fit.endogenous] - read_values(value, len(fit.endogenous))
    result = results.test_instruments(results.on_instruments(np.append(1.0, gaps)), name, test)
    if len(gaps) > 1:
        return AndersonRubinResult(**vars(result), conf_set=None)
    with holding():  # the test at the null value has given the warnings
        found = _Inversion(results, name, test, alpha).confidence_set()
    if np.isinf(found).any():
        warn(
            f"The Anderson-Rubin set of {listing(fit.endogenous_names)} is unbounded: the test "
            "cannot rule out that the instruments are irrelevant. The p-value still holds.",
            UnboundedIntervalWarning,
        )
    return AndersonRubinResult(**vars(result), conf_set=found)


class _Inversion:
    """The Anderson-Rubin test as a function of an angle, whose tangent measures the null value."""

    def __init__(self, results: IVResults, name: Any, test: Any, alpha: float) -> None:
        self.results, self.name, self.test, self.alpha = results, name, test, alpha
        self.method, projection = results.method(name), results.fit.projection
        instrumented = projection.coordinates[-len(results.fit.instruments) :]
        self.lengths = np.sqrt(squared_norms(instrumented) + squared_norms(projection.residuals[0]))

    def regression(self, e: float, d: float) -> Results:
        """The regression of a mix of the residuals and the endogenous term, of unit lengths."""
        return self.results.on_instruments(np.array([e, d]) / self.lengths)

    def excess(self, angle: float) -> float:
        """Positive where the test rejects. One that is not defined does not."""
        regression = self.regression(np.cos(angle), -np.sin(angle))
        pvalue = self.results.test_instruments(regression, self.name, self.test).pvalue
        return -1.0 if np.isnan(pvalue) else self.alpha - pvalue

    def confidence_set(self) -> sets.Intervals:
        """The values of the coefficient that are not rejected."""
        fit, undefined = self.results.fit, [(np.nan, np.nan)]
        if not self.results.analysis.has_residuals:
            return undefined
        regressions = [self.regression(*mix) for mix in ((1, 0), (0, 1), (1, -1))]
        tried = ((r, self.results.test_instruments(r, self.name, self.test)) for r in regressions)
        regression, result = next(((r, t) for r, t in tried if t.pvalue >= 0), (None, None))
        if regression is None or result is None:
            return undefined
        count, width = len(fit.instruments), fit.reduced_form.n_terms
        pencil = sets.Pencil.through(
            (fit.projection.coordinates[-count:] / self.lengths).T,
            *(r.covariance(self.method).matrix(np.eye(width)[:, -count:]) for r in regressions),
        )
        critical = self._critical(regression, result)
        if self._is_fixed(regression, result):
            ends = sets.exact_set(pencil, critical)
        else:
            ends = sets.searched_set(pencil, critical, self.excess)
        estimate, scale = fit.solution.estimates[fit.endogenous[0]], np.divide(*self.lengths)
        return [(float(estimate + scale * a), float(estimate + scale * b)) for a, b in ends]

    def _is_single(self, result: WaldResult) -> bool:
        """Whether the test is the t-test of one instrument, under the model's own reference."""
        return result.df_num == 1 and self.test.lower() == "auto"

    def _critical(self, regression: Results, result: WaldResult) -> float:
        """The Wald statistic at which the test begins to reject."""
        q, df_denom = result.df_num, result.df_denom
        if self._is_single(result):
            reference = regression.own_reference(self.method)
            covariance = regression.covariance(self.method, reference)
            tests = t_tests(covariance.measure(self.results.fit.orthonormal_instruments), reference)
            quantile = tests.distribution.quantile(self.alpha / 2)
            return float((quantile**2 / tests.distribution.bias)[0])
        if not np.isfinite(df_denom):
            return float(stats.chi2.isf(self.alpha, q))
        critical = q * float(stats.f.isf(self.alpha, q, df_denom))
        return critical * (df_denom + q - 1) / df_denom if result.test == "AHT" else critical

    def _is_fixed(self, regression: Results, result: WaldResult) -> bool:
        """Whether the test is a Wald statistic against a value that the design alone decides."""
        settings, policy = regression.settings, regression.settings.policy
        errors = self._is_single(result) and regression.own_reference(self.method).errors
        is_patched = policy.repair_psd or policy.multiway_rule == "max"
        return not (
            errors in ("reml", "moments")
            or result.test == "max-t"
            or "working_model='exchangeable'" in settings.model.situations
            or (regression.fit.clusters.is_multiway and is_patched)
        )
