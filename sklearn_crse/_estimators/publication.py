"""The plug-in protocol of the maketables package, which is not a dependency."""

from typing import Any

import pandas as pd

from sklearn_crse._estimators.attributes import FittedAttributes, fitted_attribute
from sklearn_crse._estimators.report import describe_weights
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._results import tables

# maketables reads brackets as a category's level, a colon as an interaction and a plus as the end
# of an effect. It is given such a name without them, and the real name as that one's label.
_IN_TERMS = {"[": "(", "]": ")", ":": ";", "C(": "C ("}
_IN_EFFECTS = {"+": " plus "}


def _keys(schema: Schema) -> list[str]:
    """A name for each column of X that maketables leaves whole."""
    keys = list(schema.names)
    for column, name in enumerate(schema.names):
        is_regressor = column in schema.regressors
        if is_regressor and _is_design_column(name, schema):
            continue
        key = name if is_regressor else name.strip()
        for old, new in (_IN_TERMS if is_regressor else _IN_EFFECTS).items():
            key = key.replace(old, new)
        while key != name and key in keys:
            key += "'"
        keys[column] = key
    return keys


def _is_design_column(name: str, schema: Schema) -> bool:
    """Whether a formula made this name, so that maketables reads it rightly."""
    is_interaction = ":" in name and set(name.split(":")) <= set(schema.given)
    return name not in schema.given or "[T." in name or is_interaction


class Publishable(FittedAttributes):
    """What ``maketables.ETable`` reads from a fitted model."""

    @fitted_attribute
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """Our summary, under maketables' names. ``dof`` can stand in its ``coef_fmt``."""
        table = tables.summary(self._results, None, None, 0.05)
        schema, terms = self._results.fit.summary.schema, self._results.fit.terms
        keys, names = _keys(schema), list(terms.names)
        for j, column in enumerate(terms.columns):
            if column >= 0:
                level = names[j].removeprefix(schema.names[column])
                # maketables takes one "T." off the front of a level.
                names[j] = keys[column] + ("[T." + level[1:] if level.startswith("[T.") else level)
        table.index = pd.Index(names, name="term")
        return table.set_axis(["b", "se", "t", "dof", "p", "ci95l", "ci95u"], axis=1)

    def _own_statistics(self) -> dict[str, tuple[str, Any]]:
        return self._results.statistics(self._results.method())

    def __maketables_stat__(self, key: str) -> Any:
        """A statistic for the foot of a table, or None."""
        results = self._results
        if key in (own := self._own_statistics()):
            return own[key][1]
        if key == "se_type":
            return tables.describe_test(self.method_, self.reference_)
        if key == "weights":
            return describe_weights(self._fitted)
        if key == "dof":
            dof = self.dof_.dropna()
            ends = [f"{end:,.1f}".removesuffix(".0") for end in (dof.min(), dof.max())]
            return " to ".join(dict.fromkeys(ends)) if len(dof) else None
        if key == "n_clusters":
            counts = [dimension.n_clusters for dimension in results.fit.clusters.dimensions]
            if results.fit.summary.dimensions is None:
                return None
            return counts[0] if len(counts) == 1 else " x ".join(map(str, counts))
        name = {"N": "n_obs_", "r2": "rsquared_", "r2_within": "rsquared_within_"}.get(key)
        return name and getattr(self, name, None)

    @fitted_attribute
    def __maketables_depvar__(self) -> str:
        """The name of y."""
        return self._fitted.response or "y"

    @fitted_attribute
    def __maketables_fixef_string__(self) -> str | None:
        """The absorbed effects, with a slope written as ``state[year]``."""
        schema = self._results.fit.summary.schema
        return "+".join(effect.label(_keys(schema)) for effect in schema.effects) or None

    @fitted_attribute
    def __maketables_var_labels__(self) -> dict[str, str]:
        """The real name of each column or effect that goes by another."""
        schema = self._results.fit.summary.schema
        keys, names = _keys(schema), schema.names
        pairs = [*zip(keys, names, strict=True)]
        pairs += [(effect.label(keys), effect.label(names)) for effect in schema.effects]
        return {key: name for key, name in pairs if key != name}

    @fitted_attribute
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        """The variance estimator and the names of the cluster columns."""
        names = [str(d.name) for d in self._results.fit.clusters.dimensions if d.name is not None]
        return {"vcov_type": self.method_, "clustervar": "+".join(names) or None}

    @fitted_attribute
    def __maketables_default_stat_keys__(self) -> list[str]:
        """The statistics that a table shows unless told otherwise."""
        weights = ["weights"] if self._fitted.weight_name else []
        fit = ["r2"] if hasattr(type(self), "rsquared_") else []
        return ["N", "n_clusters", "se_type", "dof", *weights, *self._own_statistics(), *fit]

    @fitted_attribute
    def __maketables_stat_labels__(self) -> dict[str, str]:
        """The names of the statistics that maketables does not know."""
        own = {key: label for key, (label, _) in self._own_statistics().items()}
        return {"dof": "Degrees of freedom", "weights": "Weights"} | own
