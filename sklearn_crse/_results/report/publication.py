"""A fit under the names that the maketables package reads. It is not a dependency."""

from typing import Any

import pandas as pd

from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._results import tables
from sklearn_crse._results.report.contents import describe_weights
from sklearn_crse._results.state import State

# maketables reads brackets as a category's level, a colon as an interaction and a plus as the end
# of an effect. It is given such a name without them, and the real name as that one's label.
_IN_TERMS = {"[": "(", "]": ")", ":": ";", "C(": "C ("}
_IN_EFFECTS = {"+": " plus "}


def _keys(schema: Schema) -> list[str]:
    """A name for each column of X that maketables leaves whole."""
    keys = list(schema.names)
    levels = [str(level) for _, each in schema.labels() for level in each if ":" in str(level)]
    for column, name in enumerate(schema.names):
        is_regressor = column in schema.regressors
        if is_regressor and _is_design_column(name, schema):
            keys[column] = _without_colons(name, levels)
            continue
        key = name if is_regressor else name.strip()
        for old, new in (_IN_TERMS if is_regressor else _IN_EFFECTS).items():
            key = key.replace(old, new)
        while key != name and key in keys:
            key += "'"
        keys[column] = key
    return keys


def _without_colons(name: str, levels: list[str]) -> str:
    """A term of ``i()``, with no colon in its level. A date loses a time of midnight."""
    for level in (level for level in levels if f"::{level}" in name):
        plain = level.replace(" 00:00:00", "").replace(":", ".")
        name = name.replace(f"::{level}", f"::{plain}")
    return name


def _is_design_column(name: str, schema: Schema) -> bool:
    """Whether a formula made this name, so that maketables reads it rightly."""
    is_interaction = ":" in name and set(name.split(":")) <= set(schema.given)
    return name not in schema.given or "[T." in name or is_interaction


def coefficients(state: State) -> pd.DataFrame:
    """Our summary, under maketables' names. ``dof`` can stand in its ``coef_fmt``."""
    table, fit = tables.summary(state.results, None, None, 0.05), state.results.fit
    schema, terms = fit.summary.schema, fit.terms
    keys, names = _keys(schema), list(terms.names)
    for j, column in enumerate(terms.columns):
        if column >= 0:
            level = names[j].removeprefix(schema.names[column])
            # maketables takes one "T." off the front of a level.
            names[j] = keys[column] + ("[T." + level[1:] if level.startswith("[T.") else level)
    table.index = pd.Index(names, name="term")
    return table.set_axis(["b", "se", "t", "dof", "p", "ci95l", "ci95u"], axis=1)


def own_statistics(state: State) -> dict[str, tuple[str, Any]]:
    """The label and value of each statistic that only this model has."""
    return state.results.statistics(state.results.method())


def statistic(state: State, key: str) -> Any:
    """A statistic for the foot of a table, or None."""
    results = state.results
    if key in (own := own_statistics(state)):
        return own[key][1]
    if key == "se_type":
        return tables.describe_test(state.settings.method, results.reference(results.method()).name)
    if key == "weights":
        return describe_weights(state)
    if key == "dof":
        dof = pd.Series(state.own_tests.dof).dropna()
        ends = [f"{end:,.1f}".removesuffix(".0") for end in (dof.min(), dof.max())]
        return " to ".join(dict.fromkeys(ends)) if len(dof) else None
    if key == "n_clusters" and results.fit.summary.dimensions is not None:
        counts = [dimension.n_clusters for dimension in results.fit.clusters.dimensions]
        return counts[0] if len(counts) == 1 else " x ".join(map(str, counts))
    return None


def effects(schema: Schema) -> str | None:
    """The absorbed effects, with a slope written as ``state[year]``."""
    return "+".join(effect.label(_keys(schema)) for effect in schema.effects) or None


def labels(schema: Schema) -> dict[str, str]:
    """The real name of each column or effect that goes by another."""
    keys, names = _keys(schema), schema.names
    pairs = [(key, name) for key, name in zip(keys, names, strict=True) if "::" not in key]
    # A bare caret is an error in LaTeX, so a crossed effect is shown as an interaction is.
    pairs += [(e.label(keys), e.label(names).replace("^", " \u00d7 ")) for e in schema.effects]
    return {key: name for key, name in pairs if key != name}
