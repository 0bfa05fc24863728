"""Roles that are given by position, under a selector that takes columns away."""

import inspect
import sys
from typing import Any

from sklearn_crse._inputs.schema.roles import Roles
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import InferenceWarning


def warn_if_selecting(roles: Roles) -> None:
    """Warn if a selector is fitting the model on fewer and fewer of the columns of an array."""
    given = [role for role, columns in roles._asdict().items() if columns is not None]
    if given and (selector := _calling_selector()) is not None:
        warn(
            f"{type(selector).__name__} takes columns out of X, so a position in "
            f"{' and '.join(given)} may come to mean another column, and a column without a "
            "coefficient is the first to go. Select among the regressors by hand; or put these "
            "columns first in X, and give RFE an importance_getter that ranks them highest.",
            InferenceWarning,
        )


def _calling_selector() -> Any:
    """The selector that is calling, unless its user has said how to rank the columns.

    Each of its fits is of a new clone on a bare array, so only the call stack can show it.
    """
    module = sys.modules.get("sklearn.feature_selection")
    frame = inspect.currentframe() if module else None
    while module and frame:
        if frame.f_globals.get("__name__", "").startswith(module.__name__):
            caller = frame.f_locals.get("self")
            if isinstance(caller, module.RFE | module.SequentialFeatureSelector):
                return caller if getattr(caller, "importance_getter", "auto") == "auto" else None
        frame = frame.f_back
    return None
