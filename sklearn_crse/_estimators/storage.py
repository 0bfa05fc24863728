"""The pickled form of a fit: a format number, arrays and built-in types.

Only settings and summaries are saved, so no private class is named in a pickle, and a model is
solved again, by the release that opens it, when it is first used. A change to what is saved needs
a new ``FORMAT``, a migration in ``load_state`` and a frozen pickle in the tests.
"""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._compress.precision import SHORT
from sklearn_crse._compress.summary import Summary
from sklearn_crse._estimators.settings import Settings
from sklearn_crse._estimators.state import State
from sklearn_crse._inference.variances.covariance import Policy
from sklearn_crse._inputs.formula.recipe import Recipe
from sklearn_crse._inputs.formula.table import FormulaSchema, make_schema
from sklearn_crse._inputs.labels import Factor, Levels, as_index
from sklearn_crse._inputs.schema import Effect, Schema
from sklearn_crse._models.estimates import EffectEstimates
from sklearn_crse._models.glm import Logit, Poisson, WorkingSummary
from sklearn_crse._models.gls import GLS
from sklearn_crse._models.iv import IV
from sklearn_crse._models.likelihood.search import Optimum
from sklearn_crse._models.ols import OLS

FORMAT = 2
MODELS = {model.name: model for model in (OLS, GLS, IV, Logit, Poisson)}


def check_format(number: Any) -> None:
    """Refuse a pickle that this release cannot read."""
    if number not in range(1, FORMAT + 1):
        raise ValueError(
            f"This model was saved in format {number!r} by a newer sklearn_crse; this release "
            f"reads formats up to {FORMAT}. Upgrade sklearn_crse to open it."
        )


def dump_state(state: State) -> dict[str, Any]:
    """The state as arrays and built-in types."""
    settings, model = state.settings, state.settings.model
    # A covariance function has done its work: its matrices are in the summary.
    parameters = {k: "callable" if callable(v) else v for k, v in vars(model).items()}
    saved = {"model": (model.name, parameters), "policy": asdict(settings.policy)}
    return {
        "settings": vars(settings) | saved,
        "summaries": [_dump_summary(summary) for summary in state.summaries],
        "response": state.response,
        "weight_name": state.weight_name,
        "n_dropped": state.n_dropped,
        "owed": sorted(state.owed),
    }


def load_state(saved: dict[str, Any], number: int) -> State:
    """The inverse of ``dump_state``, for a state saved in the format of that number."""
    saved = _from_format_1(saved) if number == 1 else saved
    given = saved["settings"]
    name, parameters = given["model"]
    settings = Settings(
        **given | {"model": MODELS[name](**parameters), "policy": Policy(**given["policy"])}
    )
    summaries = tuple(_load_summary(summary) for summary in saved["summaries"])
    names = saved["response"], saved["weight_name"]
    return State(settings, summaries, *names, saved["n_dropped"], set(saved["owed"]))


def _from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    settings = dict(saved["settings"])
    old = settings.pop("specification")
    name, argument = (GLS.name, "covariance") if old["generalized"] else (OLS.name, "working_model")
    settings["model"] = name, {"fit_intercept": old["fit_intercept"], argument: old["errors"]}
    # As exact columns, they keep the rank that they were saved with.
    summaries = [
        summary
        | {
            "grades": np.full(len(summary["shift"]), SHORT),
            "magnitudes": None,
            "ones": None,
            "roles": {},
            "crossed": {},
            "recipe": None,
            "optimum": None,
        }
        for summary in saved["summaries"]
    ]
    return saved | {
        "settings": settings,
        "summaries": summaries,
        "weight_name": None if summaries[0]["weight_unit"] is None else "sample_weight",
        "n_dropped": 0,
        "owed": saved["unsaid"],
    }


def _dump_schema(schema: Schema) -> dict[str, Any]:
    return {
        "names": list(schema.names),
        "named": schema.named,
        "effects": [(effect.key, effect.factor, effect.slope) for effect in schema.effects],
        "categories": {j: _dump_labels(levels) for j, levels in schema.categories.items()},
        "declared": {j: _dump_labels(levels) for j, levels in schema.declared.items()},
        "ones": schema.ones,
        "roles": dict(schema.roles),
        "crossed": dict(schema.crossed),
        "recipe": _dump_recipe(schema.recipe) if isinstance(schema, FormulaSchema) else None,
    }


def _load_schema(saved: dict[str, Any]) -> Schema:
    if saved["recipe"] is None:
        return Schema(
            tuple(saved["names"]),
            saved["named"],
            tuple(Effect(*effect) for effect in saved["effects"]),
            {j: _load_labels(levels) for j, levels in saved["categories"].items()},
            {j: _load_labels(levels) for j, levels in saved["declared"].items()},
            saved["ones"],
            saved["roles"],
            saved["crossed"],
        )
    schema = make_schema(_load_recipe(saved["recipe"]))
    if list(schema.names) != saved["names"]:
        raise ValueError(
            f"This version of formulaic reads the formula {schema.recipe.text!r} otherwise than "
            "the one that the model was fitted with. Install that one, or fit the model again."
        )
    return schema


def _dump_recipe(recipe: Recipe) -> dict[str, Any]:
    levels = {key: list(map(_dump_labels, each)) for key, each in recipe.levels.items()}
    saved = {field.name: getattr(recipe, field.name) for field in fields(recipe)}
    return saved | {"levels": levels}


def _load_recipe(saved: dict[str, Any]) -> Recipe:
    levels = {key: Levels(*map(_load_labels, each)) for key, each in saved["levels"].items()}
    return replace(Recipe(**saved), levels=levels)


def _dump_summary(summary: Summary) -> dict[str, Any]:
    dimensions = {name: _dump_factor(f) for name, f in (summary.dimensions or {}).items()}
    return _dump_schema(summary.schema) | {
        "rows": summary.rows,
        "counts": summary.counts,
        "shift": summary.shift,
        "weight_unit": summary.weight_unit,
        "dimensions": dimensions or None,
        "factors": [_dump_factor(factor) for factor in summary.factors],
        "grades": summary.grades,
        "magnitudes": summary.magnitudes,
        "covariances": summary.covariances,
        "optimum": _dump_optimum(summary.optimum) if isinstance(summary, WorkingSummary) else None,
    }


def _load_summary(saved: dict[str, Any]) -> Summary:
    dimensions = saved["dimensions"]
    summary = Summary(
        _load_schema(saved),
        saved["rows"],
        saved["counts"],
        saved["shift"],
        saved["weight_unit"],
        dimensions and {name: _load_factor(factor) for name, factor in dimensions.items()},
        [_load_factor(factor) for factor in saved["factors"]],
        saved["grades"],
        saved["magnitudes"],
        saved["covariances"],
    )
    if saved["optimum"] is None:
        return summary
    return WorkingSummary.of(summary, _load_optimum(saved["optimum"]))


def _dump_optimum(optimum: Optimum) -> dict[str, Any]:
    return vars(optimum) | {
        "estimates": dict(vars(optimum.estimates)),
        "levels": list(map(_dump_labels, optimum.levels)),
        "classes": None if optimum.classes is None else _dump_labels(optimum.classes),
    }


def _load_optimum(saved: dict[str, Any]) -> Optimum:
    parts = {
        "estimates": EffectEstimates(**saved["estimates"]),
        "levels": list(map(_load_labels, saved["levels"])),
        "classes": saved["classes"] and _load_labels(saved["classes"]),
    }
    return Optimum(**saved | parts)


def _dump_factor(factor: Factor) -> dict[str, Any]:
    return {"codes": factor.codes, "levels": _dump_labels(factor.levels)}


def _load_factor(saved: dict[str, Any]) -> Factor:
    return Factor(saved["codes"], _load_labels(saved["levels"]))


def _dump_labels(levels: pd.Index) -> dict[str, Any]:
    if isinstance(levels, pd.IntervalIndex):
        ends = {"left": _dump_labels(levels.left), "right": _dump_labels(levels.right)}
        return {"kind": "interval", "closed": levels.closed, **ends}
    if isinstance(levels, pd.PeriodIndex):
        return {"kind": "period", "values": levels.asi8, "frequency": levels.freqstr}
    if isinstance(levels, pd.DatetimeIndex) and levels.tz is not None:
        return {
            "kind": "zoned",
            "values": levels.tz_convert(None).to_numpy(),
            "zone": str(levels.tz),
        }
    if isinstance(levels.dtype, np.dtype):
        return {"kind": "array", "values": levels.to_numpy()}
    return {
        "kind": "extension",
        "values": levels.to_numpy(dtype=object),
        "dtype": str(levels.dtype),
    }


def _load_labels(saved: dict[str, Any]) -> pd.Index:
    kind = saved["kind"]
    if kind == "interval":
        left, right = _load_labels(saved["left"]), _load_labels(saved["right"])
        return pd.IntervalIndex.from_arrays(left, right, closed=saved["closed"])
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(np.array(saved["values"]), freq=saved["frequency"])
    levels = as_index(saved["values"])
    if kind == "zoned":
        levels = levels.tz_localize("UTC")
    # Labels compare equal without their time zone or extension type, if this pandas lacks it.
    try:
        if kind == "zoned":
            return levels.tz_convert(saved["zone"])
        return levels.astype(saved["dtype"]) if kind == "extension" else levels
    except (ImportError, KeyError, NotImplementedError, TypeError, ValueError):
        return levels
