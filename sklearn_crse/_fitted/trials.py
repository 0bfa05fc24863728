"""A fitted model's tests, repeated on simulated errors or in a study that refits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._design.arrange import Scope
from sklearn_crse._estimators.base import ClusteredEstimator
from sklearn_crse._fitted.model import FittedModel
from sklearn_crse._inference.bootstrap.inversion import rejects
from sklearn_crse._inference.bootstrap.run import Bootstrap, Plan
from sklearn_crse._inference.references.distributions import Student
from sklearn_crse._inference.references.table import Reference
from sklearn_crse._inference.replications.experiment import Experiment
from sklearn_crse._inference.replications.run import N_INVERTED, Outcomes, Tests, replicate
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inference.variances.covariance import Covariance
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inputs.hypotheses.contrasts import label_rows, read_hypothesis
from sklearn_crse._inputs.options import as_list
from sklearn_crse._results import notices
from sklearn_crse._results.base import Results
from sklearn_crse._results.hypothesis_tests import read_plan
from sklearn_crse._utils.messages import listing
from sklearn_crse.exceptions import LimitError

UNDEFINED = Outcomes(*[np.nan] * len(Outcomes._fields))
_BOOTSTRAP_DEFAULTS = {
    name: default
    for name, default in (ClusteredEstimator.wild_bootstrap.__kwdefaults__ or {}).items()
    if name not in ("alternative", "alpha", "random_state")
} | {"n_resamples": 399}


class Key(NamedTuple):
    """What a row of a simulation's table is called."""

    term: str
    method: str
    reference: str | float
    value: float = 0.0
    repeat: int = 0  # how many earlier contrasts have the same label


@dataclass(frozen=True)
class Choice:
    """The tests that a simulation was asked for, as the user gave them, and their level."""

    methods: Any
    dofs: Any
    bootstrap: Any
    alpha: float

    def tests(self, results: Results) -> Tests:
        """The t-tests and then the bootstraps, under the names of their method and reference."""
        plans: Tests = {}
        for given in _read_bootstraps(self.bootstrap):
            plan = read_plan(results, **_BOOTSTRAP_DEFAULTS | given)
            shown = ", ".join(f"{k}={v}" for k, v in given.items() if k != "studentize")
            name = f"bootstrap({shown})" if shown else "bootstrap"
            plans[plan.method.name, name] = plan.method, plan
        only_bootstraps = plans and self.methods is not None and not as_list(self.methods)
        pairs = [] if only_bootstraps else results.grid(self.methods, self.dofs)
        return {(method.name, test.name): (method, test) for method, test in pairs} | plans


def _read_bootstraps(bootstrap: Any) -> list[dict[str, Any]]:
    if bootstrap is None or isinstance(bootstrap, bool | np.bool_):
        return [{}] if bootstrap else []
    entries = [bootstrap] if isinstance(bootstrap, Mapping) else as_list(bootstrap)
    if not all(isinstance(e, Mapping) and set(e) <= set(_BOOTSTRAP_DEFAULTS) for e in entries):
        raise ValueError(
            "bootstrap must be True, False, or a dict or list of dicts with keys among "
            f"{listing(_BOOTSTRAP_DEFAULTS)}; got {bootstrap!r}."
        )
    return [dict(entry) for entry in entries]


class Trials(FittedModel):
    """What a simulation may ask of a fitted estimator, or of a pipeline that ends in one."""

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        fit = self._results.fit
        self.schema = getattr(fit.summary, "inputs", None) or fit.summary.schema  # of the user's X
        self.has_nested_effects = bool(fit.effects.split(fit.clusters.dimensions[0]).nested)

    def on_own_data(
        self, term: Any, value: Any, choice: Choice, number: int, generator: np.random.Generator
    ) -> dict[Key, Outcomes]:
        """Each test once, as replication ``number`` of a study that refits."""
        results, alpha, interval = self._results, choice.alpha, number < N_INVERTED
        terms, kept, tests = results.fit.terms, results.fit.solution.kept, choice.tests(results)
        weights, values = read_hypothesis(term, value, terms, np.ones_like(kept))
        labels = label_rows(term, weights, terms)

        def key(j: Any, name: tuple[str, Any]) -> Key:
            return Key(labels[j], *name, float(values[j]), labels[:j].count(labels[j]))

        outcomes = {key(j, name): UNDEFINED for j in range(len(labels)) for name in tests}
        present = np.flatnonzero(~weights[:, ~kept].any(axis=1))
        for name, (method, test) in tests.items():
            covariance = _covariance(results, method, test)
            if isinstance(test, Plan):
                bootstrap = Bootstrap(covariance, test, "two-sided", alpha, generator)
                rows = [_bootstrap(bootstrap, weights[[j]], values[j], interval) for j in present]
            else:
                found = t_tests(covariance.measure(weights[present]), test, values[present])
                low = high = np.full(len(present), np.nan)
                if interval or isinstance(found.distribution, Student):
                    low, high = found.interval(alpha)
                rejected = np.where(found.usable, found.pvalues() <= alpha, np.nan)
                columns = (found.estimates, found.std_errors, rejected, high - low, found.dof)
                rows = list(map(Outcomes, *columns))
            outcomes |= {key(j, name): row for j, row in zip(present, rows, strict=True)}
        return outcomes

    def std_error(self, term: Any, key: Key) -> float:
        """The fit's own standard error for a row of a table; NaN if it is not clustered."""
        results, method = self._results, self._results.method(key.method)
        is_bootstrap = str(key.reference).startswith("bootstrap")
        reference = results.reference(method, "normal" if is_bootstrap else key.reference)
        measured = results.covariance(method, reference).measure(results.one_contrast(term)[0])
        return float(t_tests(measured, reference).std_errors[0]) if method.correction else np.nan

    def on_simulated_errors(
        self,
        term: Any,
        choice: Choice,
        ratio: float | None,
        count: int,
        generator: np.random.Generator,
        caller: str = "size_check",
    ) -> tuple[dict[Key, Outcomes], float | None]:
        """Each test on ``count`` draws of the errors, and the estimate's deviation if it is known.

        ``ratio`` is tau2 / sigma2 for those errors, or None for the model's own estimate. For
        ``power_check``, a bootstrap has an interval in every draw, and not only in the first few.
        """
        results, analysis = self._results, self._results.analysis
        weights, _, label = results.one_contrast(term)
        experiment, tests = _start(results, weights, caller), choice.tests(results)
        n_inverted = count if caller == "power_check" else N_INVERTED
        measured = {k: _covariance(results, *test).measure(weights) for k, test in tests.items()}
        notices.warn_of_tests(list(measured.values()), [label])
        usable = {k: test for k, test in tests.items() if not measured[k].faults.undefined[0]}
        design = experiment.lean
        ratio = results.error_ratio if ratio is None else ratio
        ratio = 0.0 if design.has_cluster_effects else ratio
        found = replicate(experiment, usable, ratio, count, choice.alpha, generator, n_inverted)
        variance = design.residuals @ design.residuals / (design.n_obs - analysis.rank)
        sigma = np.sqrt(variance / (1 + ratio * design.masses.sum() / design.n_obs))
        units = np.array([[sigma, sigma, 1, sigma, 1, sigma, sigma]]).T * np.ones(count)
        outcomes = {Key(label, *k): Outcomes(*units * found.get(k, np.nan)) for k in tests}
        if experiment.estimates_ratio(results.method("CR0"), None):
            return outcomes, None
        return outcomes, float(sigma * experiment.length * np.sqrt(experiment.true_variance(ratio)))


def _covariance(results: Results, method: Method, test: Reference | Plan) -> Covariance:
    return results.covariance(method, None if isinstance(test, Plan) else test)


def _bootstrap(bootstrap: Bootstrap, weights: Any, value: float, interval: bool) -> Outcomes:
    measured = bootstrap.covariance.measure(weights, repair=False)
    if measured.faults.undefined[0]:
        return UNDEFINED._replace(estimate=measured.estimates[0])
    result = bootstrap.single(measured, value, interval=interval)
    rejected, (low, high) = rejects(result.pvalue, bootstrap.alpha), result.conf_int
    return Outcomes(measured.estimates[0], measured.std_errors[0], rejected, high - low, np.nan)


def _start(results: Results, weights: Any, caller: str) -> Experiment:
    analysis = results.analysis
    results.require_two_clusters(caller)
    if not analysis.has_residuals:
        raise ValueError(f"{caller} takes its errors' variance from the residuals, which are zero.")
    try:
        design = analysis.design(analysis.clusters.coarsest, Scope.NESTED)
    except LimitError as error:
        raise LimitError(
            f"{caller} has the limits of CR2, and this model is past them. Use "
            "simulation.monte_carlo, which refits."
        ) from error
    is_fixed = design.error_ratio is not None and np.isnan(results.fit.reml_ratio(analysis))
    return Experiment(analysis, weights, None if is_fixed else results.fit.at_ratio)
