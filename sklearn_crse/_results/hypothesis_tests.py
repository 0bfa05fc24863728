"""The Wald test and the wild bootstrap, from the user's arguments to a result and its warnings."""

from typing import Any

from sklearn_crse._inference.bootstrap.draws import WEIGHT_TYPES, Draws
from sklearn_crse._inference.bootstrap.run import Bootstrap, BootstrapResult, Plan
from sklearn_crse._inference.bootstrap.statistics import LEVERAGES, RESIDUALS, Scheme
from sklearn_crse._inference.bootstrap.sums import check_limits
from sklearn_crse._inference.tests import wald
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inputs import options
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._results import notices
from sklearn_crse._results.base import Results
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing
from sklearn_crse.exceptions import BootstrapWarning


def wald_test(
    results: Results, hypothesis: Any, value: Any, name: Any, test: Any
) -> wald.WaldResult:
    """See ``wald_test``."""
    return joint_test(results, *results.contrasts(hypothesis, value), name, test)


def joint_test(
    results: Results, weights: Array, values: Array, labels: list[str], name: Any, test: Any
) -> wald.WaldResult:
    """The same for (constraints, terms) weights."""
    method = results.method(name)
    asked = options.choose("test", test, wald.TESTS)
    test = "F" if results.refusal("test", "AHT", method) else "AHT"
    test = test if asked == "auto" else asked
    results.require("test", test, method)
    constraints = wald.reduce_constraints(results.analysis, weights, values)
    if test == "max-t":
        reference = results.own_reference(method)
        results.require_max_t("test", method, reference)
        results.check_limits(method, reference)
        return wald.max_t_test(t_tests(results.checked(method, weights, labels), reference, values))
    if asked == "auto" and len(constraints.gaps) == 1:
        (only,), reference = constraints.sources, results.own_reference(method)
        results.check_limits(method, reference)
        measured = results.checked(method, weights[[only]], [labels[only]], reference)
        return wald.single_constraint(measured, reference, values[[only]], test)
    measured = results.checked(method, weights, labels)
    result, faults = wald.wald_test(measured, constraints, test, results.hotelling_dof)
    notices.emit(faults)
    return result


def wild_bootstrap(
    results: Results,
    hypothesis: Any,
    value: Any,
    plan: Plan,
    alternative: Any,
    alpha: Any,
    random_state: Any,
) -> BootstrapResult:
    """See ``wild_bootstrap``."""
    weights, values, labels = results.contrasts(hypothesis, value)
    constraints = wald.reduce_constraints(results.analysis, weights, values)
    alternative = options.choose("alternative", alternative, options.ALTERNATIVES)
    alpha, generator = options.read_alpha(alpha), options.read_generator(random_state)
    joint = len(constraints.gaps) > 1
    if joint and alternative != "two-sided":
        raise ValueError("A joint hypothesis has no direction. Use alternative='two-sided'.")
    measured = results.checked(plan.method, weights, labels, repair=False)
    bootstrap = Bootstrap(measured.covariance, plan, alternative, alpha, generator)
    if measured.faults.undefined.any():
        return bootstrap.undefined(joint)
    result = bootstrap.joint(constraints) if joint else bootstrap.single(measured, values[0])
    notices.emit([(note, BootstrapWarning) for note in bootstrap.notes])
    return result


def read_plan(
    results: Results,
    *,
    n_resamples: Any,
    weight_type: Any,
    residuals: Any,
    leverage: Any,
    studentize: Any,
    impose_null: Any,
    resample_by: Any,
) -> Plan:
    """Check the options of a wild bootstrap."""
    method = results.method(studentize, "studentize")
    results.require("", "wild_bootstrap", method)
    scheme = Scheme(
        RESIDUALS[options.choose("residuals", residuals, RESIDUALS)],
        options.read_flag("impose_null", impose_null),
        options.choose("leverage", leverage, LEVERAGES) == "restricted",
    )
    dimension = _dimension(results, resample_by)
    check_limits(results.analysis, method, dimension)
    draws = Draws.plan(
        options.choose("weight_type", weight_type, WEIGHT_TYPES),
        dimension.n_clusters,
        options.read_count("n_resamples", n_resamples),
    )
    return Plan(method, dimension, scheme, draws)


def _dimension(results: Results, name: Any) -> Partition:
    if name is None:
        return results.fit.clusters.coarsest
    given = results.fit.clusters.given
    if name not in given and options.is_integer(name) and 0 <= name < len(given):
        name = given[name]
    for dimension in results.fit.clusters.dimensions:
        if given and dimension.name == name:
            return dimension
    cause = "is nested in another dimension" if name in given else "is not a column of groups"
    raise ValueError(
        f"resample_by={name!r} {cause}. Choose from "
        f"{listing(dimension.name for dimension in results.fit.clusters.dimensions)}."
    )
