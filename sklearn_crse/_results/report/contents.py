"""What a fitted model says of itself."""

from typing import Any

import numpy as np

from sklearn_crse._inference.references.table import WORST_CASE
from sklearn_crse._models.base import Fit
from sklearn_crse._results import notices, tables
from sklearn_crse._results.report.rendering import Report
from sklearn_crse._results.state import State
from sklearn_crse._utils.messages import counted, holding


def make_report(state: State, method: Any, dof: Any, alpha: Any, exponentiate: Any) -> Report:
    """The facts, the table, and as cautions the warnings that the data and the table would give."""
    results = state.quiet_results
    with holding() as cautions:
        notices.warn_of_data(results.fit)
        table = tables.summary(results, method, dof, alpha, exponentiate)
        results.warn_of_model(results.method(method))
    fit, texts = results.fit, list(dict.fromkeys(text for text, _ in cautions))
    facts = {
        "Outcome": state.response or "y",
        "Observations": f"{fit.clusters.n_obs:,}",
        "Rows dropped": f"{state.n_dropped:,}" + " (missing values)" * bool(state.n_dropped),
        "Clusters": _clusters(fit),
        "Fixed effects": _effects(fit),
        "Weights": describe_weights(state) or "none",
        "Reference levels": _references(fit),
        "Method": f"{table.columns.name}; {100 * (1 - alpha):g}% intervals"
        + _rules(state, table.columns.name)
        + "; exponentiated" * bool(exponentiate),
    }
    facts |= fit.facts()
    for label, value in results.statistics(results.method(method)).values():
        is_text = isinstance(value, str)
        facts[label] = value if is_text else format(value, ",.0f" if value > 1e3 else ".4g")
    return Report.of(state.settings.model.name, facts, table, texts)


def _rules(state: State, test: Any) -> str:
    """The settings behind a test that its name does not show."""
    policy = state.settings.policy
    if policy.multiway_rule == "max" and state.quiet_results.fit.clusters.is_multiway:
        return "; the largest of the multi-way and one-way variances"
    return f"; variance ratio {policy.variance_ratio:g}" * test.endswith(WORST_CASE)


def describe_weights(state: State) -> str | None:
    """The name of the weights, and whether they are frequencies; None if there are none."""
    suffix = " (frequencies)" if state.settings.frequency_weights else ""
    return state.weight_name and state.weight_name + suffix


def _clusters(fit: Fit) -> str:
    if fit.summary.dimensions is None:
        return "none; each row is its own"
    parts = []
    for dimension in fit.clusters.dimensions:
        sizes = fit.clusters.sizes(dimension)
        least = "" if np.ptp(sizes) == 0 else f"{sizes.min():,} to "
        name = "" if dimension.name is None else f" by {dimension.name}"
        parts.append(f"{dimension.n_clusters:,}{name}, of {least}{counted(sizes.max(), 'row')}")
    return "; ".join(parts)


def _effects(fit: Fit) -> str:
    schema, factors = fit.summary.schema, fit.summary.factors
    parts = [
        f"{effect.label(schema.names)} ({counted(factors[owner].n_levels, 'level')})"
        for effect, owner in zip(schema.effects, schema.owners, strict=True)
    ]
    return ", ".join(parts) or "none"


def _references(fit: Fit) -> str:
    parts = [f"{d.variable} = {d.levels[j]}" for d in fit.terms.dummies for j in d.references]
    return ", ".join(dict.fromkeys(parts)) or "none"
