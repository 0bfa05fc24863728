"""The Anderson-Rubin test, and the regressions from which its confidence set is found."""

from typing import Any

import numpy as np

from sklearn_crse._inference.tests import anderson_rubin as sets
from sklearn_crse._inference.tests.anderson_rubin import AndersonRubinResult
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inference.tests.wald import WaldResult
from sklearn_crse._inputs import options
from sklearn_crse._inputs.hypotheses.contrasts import read_values
from sklearn_crse._results.base import Results
from sklearn_crse._results.instruments import IVResults, has_fixed_working_model
from sklearn_crse._utils.arrays import squared_norms
from sklearn_crse._utils.messages import holding, listing, warn
from sklearn_crse.exceptions import UnboundedIntervalWarning


def anderson_rubin(
    results: IVResults, value: Any, name: Any, test: Any, alpha: Any
) -> AndersonRubinResult:
    """See ``anderson_rubin``."""
    results.require_instruments("anderson_rubin")
    fit, alpha = results.stages, options.read_alpha(alpha)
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
        self.method, projection = results.method(name), results.stages.projection
        instrumented = projection.coordinates[-len(results.stages.instruments) :]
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
        fit, undefined = self.results.stages, [(np.nan, np.nan)]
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
        if not self._is_single(result):
            return sets.critical_wald(result, self.alpha)
        reference = regression.own_reference(self.method)
        covariance = regression.covariance(self.method, reference)
        measured = covariance.measure(self.results.stages.orthonormal_instruments)
        return sets.critical_square(t_tests(measured, reference), self.alpha)

    def _is_fixed(self, regression: Results, result: WaldResult) -> bool:
        """Whether the test is a Wald statistic against a value that the design alone decides."""
        settings, policy = regression.settings, regression.settings.policy
        errors = self._is_single(result) and regression.own_reference(self.method).errors
        is_patched = policy.repair_psd or policy.multiway_rule == "max"
        return not (
            errors in ("reml", "moments")
            or result.test == "max-t"
            or not has_fixed_working_model(settings)
            or (regression.fit.clusters.is_multiway and is_patched)
        )
