"""The tables that the estimators return."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inference import diagnostics
from sklearn_crse._inference.references.table import Reference
from sklearn_crse._inference.tests.multiplicity import adjusted
from sklearn_crse._inference.tests.ttest import TTests, covariance_matrix, t_tests
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inputs import options
from sklearn_crse._inputs.hypotheses.contrasts import term_positions
from sklearn_crse._results import notices
from sklearn_crse._results.base import Results
from sklearn_crse._utils.arrays import Array, fill_nan
from sklearn_crse.exceptions import LimitError

COLUMNS = ["estimate", "std_error", "t", "dof", "pvalue", "ci_low", "ci_high"]
TestName = tuple[str, str, str | float]  # a term, a method and a reference


def vcov(results: Results, name: Any) -> pd.DataFrame:
    """See ``vcov_``."""
    method = results.method(name)
    results.check_limits(method)
    measured = results.covariance(method).under(multiway_rule="sum").measure(results.kept_weights)
    notices.warn_of_tests([measured], results.kept_names)
    matrix = covariance_matrix(measured)
    return pd.DataFrame(results.widen(results.widen(matrix).T), results.index, results.index)


def summary(
    results: Results, name: Any, dof: Any, alpha: Any, exponentiate: Any = False, adjust: Any = None
) -> pd.DataFrame:
    """See ``summary``."""
    alpha, (method, reference) = options.read_alpha(alpha), results.choose(name, dof)
    adjust = results.read_adjust(adjust, method, reference)
    tests = results.term_tests(method, reference)
    notices.warn_of_tests([tests.measured], results.kept_names)
    values = results.widen(_columns(tests, alpha, adjust=adjust))
    table = _table(values, results.index, method, reference, adjust)
    return _exponentiated(table, exponentiate)


def t_test(
    results: Results,
    hypothesis: Any,
    value: Any,
    name: Any,
    dof: Any,
    alternative: Any,
    alpha: Any,
    exponentiate: Any,
    adjust: Any,
) -> pd.DataFrame:
    """See ``t_test``."""
    weights, values, labels = results.contrasts(hypothesis, value)
    alternative = options.choose("alternative", alternative, options.ALTERNATIVES)
    index = pd.Index(labels, name="term")
    alpha, (method, reference) = options.read_alpha(alpha), results.choose(name, dof)
    adjust = results.read_adjust(adjust, method, reference)
    tests = t_tests(results.checked(method, weights, labels, reference), reference, values)
    table = _table(_columns(tests, alpha, alternative, adjust), index, method, reference, adjust)
    return _exponentiated(table, exponentiate)


def _exponentiated(table: pd.DataFrame, exponentiate: Any) -> pd.DataFrame:
    """If asked, exp of each estimate and interval, with the delta method's standard error."""
    if options.read_flag("exponentiate", exponentiate):
        ends = ["estimate", "ci_low", "ci_high"]
        with np.errstate(over="ignore", invalid="ignore"):
            table[ends] = np.exp(table[ends].to_numpy())
            table["std_error"] *= table["estimate"]
    return table


def test_some(
    results: Results,
    weights: Array,
    present: Array,
    index: pd.Index,
    name: Any,
    dof: Any,
    alpha: Any,
    nulls: Array | float = 0.0,
) -> pd.DataFrame:
    """A row for each label: a contrast's test where ``present``, and NaN elsewhere."""
    alpha, (method, reference) = options.read_alpha(alpha), results.choose(name, dof)
    values = np.empty((0, len(COLUMNS)))
    if present.any():
        measured = results.checked(method, weights, index[present], reference)
        values = _columns(t_tests(measured, reference, nulls), alpha)
    return _table(fill_nan(values, present), index, method, reference)


def compare(results: Results, methods: Any, dofs: Any, terms: Any, alpha: Any) -> pd.DataFrame:
    """See ``compare``."""
    fit, alpha = results.fit, options.read_alpha(alpha)
    positions = list(range(len(fit.terms.names)))
    if terms is not None:
        positions = [j for t in options.as_list(terms) for j in term_positions(t, fit.terms)]
    pairs = results.grid(methods, dofs)
    return tidy(*compared_rows(results, pairs, positions, alpha, skips_limits=methods is None))


def compared_rows(
    results: Results,
    pairs: list[tuple[Method, Reference]],
    positions: list[int],
    alpha: float,
    *,
    skips_limits: bool = False,
) -> tuple[list[TestName], Array]:
    """The name and the ``COLUMNS`` of each term's test under each method and reference."""
    fit = results.fit
    names, kept = [fit.terms.names[j] for j in positions], fit.solution.kept[positions]
    weights = np.eye(len(fit.terms.names))[positions][kept]
    labels, blocks, measurements = [], [], []
    for method, reference in pairs:
        try:
            measurements.append(results.covariance(method, reference).measure(weights))
            tests = t_tests(measurements[-1], reference)
        except LimitError:
            if not skips_limits:
                raise
            continue
        labels.append((method, reference.name))
        blocks.append(np.full((len(names), len(COLUMNS)), np.nan))
        blocks[-1][kept] = _columns(tests, alpha)
    notices.warn_of_tests(measurements, list(compress(names, kept)))
    rows = [(term, method.name, reference) for term in names for method, reference in labels]
    return rows, np.stack(blocks, axis=1).reshape(-1, len(COLUMNS))


def tidy(rows: list[TestName], values: Array) -> pd.DataFrame:
    """The table of ``compare``."""
    keys = pd.DataFrame(rows, columns=["term", "method", "reference"])
    return pd.concat([keys, pd.DataFrame(values, columns=COLUMNS)], axis=1)


def cluster_diagnostics(results: Results, term: Any) -> pd.DataFrame:
    """See ``cluster_diagnostics``."""
    results.require_two_clusters("cluster_diagnostics")
    values = diagnostics.cluster_diagnostics(results.analysis, results.one_contrast(term)[0])
    notices.warn_if_unclustered(results.analysis, [results.method()])
    return results.by_cluster(results.fit.clusters.dimensions[0], values._asdict())


def term_diagnostics(results: Results, rho: Any) -> pd.DataFrame:
    """See ``term_diagnostics``."""
    results.require_two_clusters("term_diagnostics")
    values = diagnostics.term_diagnostics(
        results.analysis, results.kept_weights, options.read_share("rho", rho), results.error_ratio
    )
    notices.warn_if_unclustered(results.analysis, [results.method()])
    return pd.DataFrame(results.widen(np.column_stack(values)), results.index, list(values._fields))


def _columns(
    tests: TTests, alpha: float, alternative: str = "two-sided", adjust: str | None = None
) -> Array:
    pvalues, level = adjusted(tests, adjust, alpha, alternative)
    first = (tests.estimates, tests.std_errors, tests.statistics, tests.dof)
    return np.column_stack([*first, pvalues, *tests.interval(level, alternative)])


def describe_test(method: str, reference: str | float) -> str:
    """A short name for a method with its reference, such as ``"CR2, BM"``."""
    return f"{method}, {reference if isinstance(reference, str) else f't({reference:g})'}"


def _table(
    values: Array, index: pd.Index, method: Method, reference: Reference, adjust: str | None = None
) -> pd.DataFrame:
    name = describe_test(method.name, reference.name) + (f", {adjust}" if adjust else "")
    return pd.DataFrame(values, index, pd.Index(COLUMNS, name=name))
