"""A simulation's table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._fitted import Key, Outcomes, describe_test
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import UndefinedTestWarning


def tabulate(
    outcomes: Mapping[Key, Outcomes], alpha: float, true_sd: float | None = None
) -> pd.DataFrame:
    """The table. Without ``true_sd``, that column is the estimates' own spread."""
    rows = []
    for key, outcome in outcomes.items():
        defined = ~np.isnan(outcome.rejected)
        rate = _summarise(np.mean, outcome.rejected)
        spread = _summarise(np.std, outcome.estimate) if true_sd is None else true_sd
        rows.append(
            {
                **key._asdict(),
                "rejection_rate": rate,
                "mc_error": np.sqrt(rate * (1 - rate) / max(defined.sum(), 1)),
                "mean_se": _summarise(np.mean, outcome.std_error[defined]),
                "true_sd": spread,
                "median_width": _summarise(np.median, outcome.width[defined]),
                "mean_dof": _summarise(np.mean, outcome.dof[defined]),
                "n_undefined": int((~defined).sum()),
            }
        )
    table = pd.DataFrame(rows)
    table.attrs["alpha"] = alpha
    _warn_of_undefined(table, len(defined))
    if table.pop("repeat").any():
        return table
    return table.drop(columns=["value"] if table["term"].nunique() > 1 else ["term", "value"])


def _summarise(function: Any, values: Array) -> float:
    values = values[~np.isnan(values)]
    return float(function(values)) if len(values) else np.nan


def _warn_of_undefined(table: pd.DataFrame, n_replications: int) -> None:
    rows = table[table["n_undefined"] > 0]
    if len(rows):
        names = dict.fromkeys(map(describe_test, rows["method"], rows["reference"]))
        warn(
            f"The test was undefined in up to {rows['n_undefined'].max():,} of "
            f"{n_replications:,} replications, for {listing(names, 5)}. Each rate is over the "
            "other replications: read it beside n_undefined. A single fit warns of the cause.",
            UndefinedTestWarning,
        )
