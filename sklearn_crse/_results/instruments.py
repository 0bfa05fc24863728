"""The strength of a model's instruments, and the tests of its first stages."""

from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_crse._inference.tests import instrument_strength as strength
from sklearn_crse._inference.tests.instrument_strength import Obstacle, Strength
from sklearn_crse._inference.tests.wald import WaldResult
from sklearn_crse._inference.variances.covariance import Measured
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._models.base import Fit
from sklearn_crse._models.iv import IVFit
from sklearn_crse._results import notices
from sklearn_crse._results.base import Results
from sklearn_crse._results.hypothesis_tests import joint_test
from sklearn_crse._results.settings import Settings
from sklearn_crse._utils.arrays import Array, squared_norms
from sklearn_crse._utils.caching import cached_property, memoized
from sklearn_crse._utils.messages import holding, warn
from sklearn_crse.exceptions import (
    DegenerateVarianceWarning,
    LimitError,
    UndefinedTestWarning,
    WeakInstrumentWarning,
)

_WEAK = 10.0  # the F below which instruments are warned of
_FIRST_STAGE = ["statistic", "df_num", "df_denom", "pvalue"]
_FIRST_STAGE += ["effective_f", "partial_r2", "conditional_f"]
_OBSTACLES = {
    Obstacle.NO_RESIDUALS: (
        "the first stage has as many parameters as rows, so it fits whatever they hold. Use fewer "
        "instruments, and then"
    ),
    Obstacle.SINGLE_CLUSTER: (
        "some instrument's coefficient rests on one cluster alone, whose noise the data cannot "
        "measure. Merge or leave out the instruments that vary in one cluster only, such as a "
        "judge with one case, and then use"
    ),
    Obstacle.INDEFINITE: (
        "the first stage's multi-way covariance is not positive definite. Fit with "
        "multiway_rule='max', and use"
    ),
    Obstacle.SINGULAR: (
        "the covariance of the instruments' coefficients is singular. Either the instruments are "
        "too many for the clusters, or some predict the term exactly in their own rows. Use fewer "
        "instruments, and then"
    ),
    Obstacle.PAST_A_LIMIT: (
        "the first stage is past this method's size limits. Fit with method='CR1S', and use"
    ),
}


class _OnInstruments(Results):
    """One of several regressions on the same instruments, which share what the design decides."""

    def __init__(self, fit: Fit, settings: Settings, shared: dict[Any, float]) -> None:
        super().__init__(fit, settings)
        self._shared = shared if has_fixed_working_model(settings) else {}

    def hotelling_dof(self, method: Method, contrasts: Array) -> float:
        if (key := (method, contrasts.tobytes())) not in self._shared:
            self._shared[key] = super().hotelling_dof(method, contrasts)
        return self._shared[key]


def has_fixed_working_model(settings: Settings) -> bool:
    """Whether the working model is the same whatever the residuals."""
    return "working_model='exchangeable'" not in settings.model.situations


class IVResults(Results):
    """The results of two-stage least squares, and of regressions on its instruments."""

    @property
    def stages(self) -> IVFit:
        """The fit, with any terms that are not reported."""
        return cast(IVFit, self.fit.whole)

    @property
    def n_endogenous(self) -> int:
        """The number of endogenous terms that were not dropped."""
        return len(self.stages.endogenous) if isinstance(self.fit.whole, IVFit) else 0

    def require_instruments(self, what: str) -> None:
        """Raise unless there is an endogenous term."""
        if self.n_endogenous:
            return
        remedy = "Fit it with endogenous and instruments, or a formula such as 'y ~ x | d ~ z'."
        if isinstance(self.fit.whole, IVFit) and self.stages.lost_endogenous:
            remedy = self.stages.lost_endogenous
        raise ValueError(f"{what} needs an endogenous term, and this model has none. {remedy}")

    def on_instruments(self, mix: Array) -> Results:
        """The regression of [y - X b, endogenous terms] @ mix on the instruments and the rest."""
        return _OnInstruments(self.stages.on_instruments(mix), self.settings, self._etas)

    @cached_property
    def _etas(self) -> dict[Any, float]:
        return {}

    @memoized
    def first_stage_of(self, number: int) -> Results:
        """The first stage of one endogenous term."""
        return self.on_instruments(np.eye(1 + self.n_endogenous)[1 + number])

    def measure_instruments(self, regression: Results, method: Method) -> Measured:
        """The coefficients of the orthonormal instruments in a regression on them."""
        return regression.covariance(method).measure(self.stages.orthonormal_instruments)

    def test_instruments(self, regression: Results, name: Any, test: Any) -> WaldResult:
        """The test that the instruments have no part in a regression on them."""
        fit = self.stages
        weights = np.eye(len(fit.first_stage_terms.names))[fit.instruments]
        return joint_test(
            regression, weights, np.zeros(len(weights)), fit.instrument_names, name, test
        )

    @memoized
    def effective_f(self, method: Method) -> Strength:
        """The strength of the instruments for one endogenous term; NaN for several."""
        if self.n_endogenous != 1:
            return Strength(np.nan)
        try:
            return strength.effective_f(self.measure_instruments(self.first_stage_of(0), method))
        except LimitError:
            return Strength(np.nan, Obstacle.PAST_A_LIMIT)

    @memoized
    def conditional_f(self, method: Method, number: int) -> Strength:
        """Their strength for one term, beyond what they spend on the others."""
        fit = self.stages
        first_stages = fit.projection.coordinates[-len(fit.instruments) :, 1:]
        mix = np.append(0.0, strength.conditional_mix(first_stages, number))
        try:
            regression = self.on_instruments(mix) if len(mix) > 2 else self.first_stage_of(0)
            measured = self.measure_instruments(regression, method)
        except LimitError:
            return Strength(np.nan, Obstacle.PAST_A_LIMIT)
        return strength.conditional_f(measured, self.n_endogenous)

    def _strengths(self, method: Method) -> tuple[str, list[Strength]]:
        """The name of the measure that judges this model, and its value for each term."""
        if self.n_endogenous == 1:
            return "effective F", [self.effective_f(method)]
        return "conditional F", [self.conditional_f(method, j) for j in range(self.n_endogenous)]

    def warn_of_model(self, method: Method) -> None:
        """Say so if the instruments are weak, or if that cannot be checked."""
        if not self.n_endogenous or self.fit.clusters.coarsest.n_clusters < 2:
            return  # a stream with one cluster has no inference yet, and says so
        measure, strengths = self._strengths(method)
        # The usual joint test needs more clusters than instruments, and max-t does not.
        clusters = self.fit.clusters
        are_many = len(self.stages.instruments) >= clusters.coarsest.n_clusters
        call = "test='max-t'" if are_many and not clusters.is_multiway else ""
        robust = f"anderson_rubin({call}), whose test holds however weak the instruments are"
        for name, found in zip(self.stages.endogenous_names, strengths, strict=True):
            if found.obstacle is not None:
                warn(
                    f"The instruments of {name!r} may be weak: their {measure} cannot be measured "
                    f"with {method.name}, because {_OBSTACLES[found.obstacle]} {robust}.",
                    WeakInstrumentWarning,
                )
            elif not found.value >= _WEAK:
                warn(
                    f"The instruments are weak: the {measure} of {name!r} is {found.value:.3g} "
                    f"with {method.name}, below {_WEAK:g}. The estimate may be biased, and its "
                    f"t-test may reject too often. Use {robust}.",
                    WeakInstrumentWarning,
                )

    def statistics(self, method: Method) -> dict[str, tuple[str, Any]]:
        """The strength of the first stage."""
        if not isinstance(self.fit.whole, IVFit):
            return {}
        if self.n_endogenous < 2:
            return {"first_stage_f": ("First-stage effective F", self.effective_f(method).value)}
        with holding():  # first_stage says why a test is NaN
            table = first_stage(self, method.name, "auto")
        joined = {name: ", ".join(f"{value:.4g}" for value in table[name]) for name in table}
        return {
            "first_stage_f": ("First-stage F", joined["statistic"]),
            "conditional_f": ("Conditional F", joined["conditional_f"]),
        }


def first_stage(results: IVResults, name: Any, test: Any) -> pd.DataFrame:
    """See ``first_stage``."""
    results.require_instruments("first_stage")
    fit, method = results.stages, results.method(name)
    explained = squared_norms(fit.projection.coordinates[-len(fit.instruments) :, 1:])
    shares = explained / (explained + squared_norms(fit.projection.residuals[0, :, 1:]))
    rows, effective = [], results.effective_f(method).value
    for number, share in enumerate(shares):
        found = _test_first_stage(results, number, method, test)
        strengths = effective, share, results.conditional_f(method, number).value
        rows.append((found.statistic, found.df_num, found.df_denom, found.pvalue, *strengths))
    results.warn_of_model(method)
    index = pd.Index(fit.endogenous_names, name="term")
    return pd.DataFrame(rows, index, pd.Index(_FIRST_STAGE, name=method.name))


def _test_first_stage(results: IVResults, number: int, method: Method, test: Any) -> WaldResult:
    """The test of one first stage, whose warnings speak of that regression and not of y's."""
    fit, regression = results.stages, results.first_stage_of(number)
    with holding() as held:
        found = results.test_instruments(regression, method.name, test)
    n_clusters, analysis = fit.clusters.coarsest.n_clusters, regression.analysis
    if not np.isnan(found.pvalue) or n_clusters < 2 or analysis.n_obs <= analysis.rank:
        notices.emit(held)
        return found
    measured = results.measure_instruments(regression, method)
    kept = strength.informative_directions(measured)
    if len(kept) < len(fit.instruments):
        weights, labels = kept @ fit.orthonormal_instruments, ["the instruments"] * len(kept)
        return joint_test(regression, weights, np.zeros(len(kept)), labels, method.name, test)
    start = f"The first-stage test of {fit.endogenous_names[number]!r} is NaN, because"
    if not analysis.has_residuals:
        text = (
            f"{start} the instruments and the exogenous columns predict it exactly, as under full "
            "compliance. They could not be stronger, and the model's other tests hold."
        )
        held = [(text, DegenerateVarianceWarning)]
    elif len(kept) < n_clusters and strength.is_singular(measured):
        text = (
            f"{start} some combination of the instruments has a coefficient with no variance, as "
            "when everyone in an arm is treated, or when few clusters inform it. Use fewer "
            "instruments for this test, or read effective_f."
        )
        held = [(text, UndefinedTestWarning)]
    notices.emit(held)
    return found


def overidentification_test(results: IVResults, name: Any, test: Any) -> WaldResult:
    """See ``overidentification_test``."""
    results.require_instruments("overidentification_test")
    fit = results.stages
    spare = fit.spare_instruments
    if not len(spare):
        raise ValueError(
            "overidentification_test needs more instruments than endogenous terms, and there are "
            f"{len(fit.instruments)} of each. The data cannot test an exactly identified model."
        )
    regression = results.on_instruments(np.eye(1 + len(fit.endogenous))[0])
    labels = ["the spare instruments"] * len(spare)
    return joint_test(regression, spare, np.zeros(len(spare)), labels, name, test)
