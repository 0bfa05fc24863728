"""The pickled form of a fit: a format number, arrays and built-in types.

Only settings and summaries are saved, so no private class is named in a pickle, and a model is
solved again, by the release that opens it, when it is first used. A change to what is saved needs
a new ``FORMAT``, a migration in ``load_state`` and a frozen pickle in the tests.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from sklearn_crse._compress.packing import narrowed, pack, unpack
from sklearn_crse._compress.precision import SHORT
from sklearn_crse._compress.summary import Summary
from sklearn_crse._inference.variances.covariance import Policy
from sklearn_crse._inputs.data.stored_labels import (
    dump_factor,
    load_factor,
)
from sklearn_crse._inputs.schema.stored_schema import dump_schema, load_schema
from sklearn_crse._models.base import Model, WorkingSummary
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.settings import Settings
from sklearn_crse._results.state import State

FORMAT = 3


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
        "settings": {k: v for k, v in vars(settings).items() if k != "declaration"} | saved,
        "summaries": [_dump_summary(summary, model) for summary in state.summaries],
        "response": state.response,
        "weight_name": state.weight_name,
        "n_dropped": state.n_dropped,
        "owed": sorted(state.owed),
    }


def load_state(saved: dict[str, Any], number: int, declaration: Declaration) -> State:
    """The inverse of ``dump_state``, for a state saved in the format of that number."""
    for migrate in (_from_format_1, _from_format_2)[number - 1 :]:
        saved = migrate(saved)
    given = saved["settings"]
    model = declaration.model(**given["model"][1])
    settings = Settings(
        declaration, **given | {"model": model, "policy": Policy(**given["policy"])}
    )
    summaries = tuple(_load_summary(summary, model) for summary in saved["summaries"])
    names = saved["response"], saved["weight_name"]
    return State(settings, summaries, *names, saved["n_dropped"], set(saved["owed"]))


def _from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    settings = dict(saved["settings"])
    old = settings.pop("specification")
    argument = "covariance" if old["generalized"] else "working_model"
    settings["model"] = None, {"fit_intercept": old["fit_intercept"], argument: old["errors"]}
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


def _from_format_2(saved: dict[str, Any]) -> dict[str, Any]:
    """An optimum was the only kind of findings, and a model's warnings came with its tests'."""

    def migrate(summary: dict[str, Any]) -> dict[str, Any]:
        working = {"findings": summary["optimum"], "inputs": None, "reported": None}
        return summary | {"working": summary["optimum"] and working}

    owed = [*saved["owed"], *["model"] * ("tests" in saved["owed"])]
    return saved | {"summaries": list(map(migrate, saved["summaries"])), "owed": owed}


def _dump_summary(summary: Summary, model: Model) -> dict[str, Any]:
    dimensions = {name: dump_factor(f) for name, f in (summary.dimensions or {}).items()}
    return dump_schema(summary.schema) | {
        "rows": pack(summary.rows),
        "counts": narrowed(summary.counts),
        "shift": summary.shift,
        "weight_unit": summary.weight_unit,
        "dimensions": dimensions or None,
        "factors": [dump_factor(factor) for factor in summary.factors],
        "grades": summary.grades,
        "magnitudes": summary.magnitudes,
        "covariances": summary.covariances,
        "working": _dump_working(summary, model) if isinstance(summary, WorkingSummary) else None,
    }


def _dump_working(summary: WorkingSummary, model: Model) -> dict[str, Any]:
    return {
        "findings": model.dump_findings(summary.findings),
        "inputs": summary.inputs and dump_schema(summary.inputs),
        "reported": summary.reported,
    }


def _load_summary(saved: dict[str, Any], model: Model) -> Summary:
    dimensions = saved["dimensions"]
    summary = Summary(
        load_schema(saved),
        unpack(saved["rows"]),
        saved["counts"].astype(np.int64),
        saved["shift"],
        saved["weight_unit"],
        dimensions and {name: load_factor(factor) for name, factor in dimensions.items()},
        [load_factor(factor) for factor in saved["factors"]],
        saved["grades"],
        saved["magnitudes"],
        saved["covariances"],
    )
    if (working := saved["working"]) is None:
        return summary
    return WorkingSummary.of(
        summary,
        findings=model.load_findings(working["findings"]),
        inputs=working["inputs"] and load_schema(working["inputs"]),
        reported=working["reported"],
    )
