"""A fitted model under another ``method`` or ``dof``, with no new pass over the data."""

from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

from sklearn_crse._fitted.wrappers import final_step
from sklearn_crse._results.settings import read_dof, read_method


def variant(fitted: Any, method: Any, dof: Any) -> Any:
    """What a fit of the estimator or pipeline would have given with these two parameters.

    It gives the warnings and errors that depend on them, and none about the data. It shares the
    summaries and all that has been worked out from them, which no later call changes, so either
    model may be refitted or extended without the other.
    """
    model = final_step(fitted)
    state = model._fitted
    settings = replace(state.settings, method=read_method(method), dof=read_dof(dof))
    results = copy(state.quiet_results)
    results.settings = settings
    other: Any = object.__new__(type(model))  # a plain copy would go by way of a pickle's state
    parameters = {name: value for name, value in vars(model).items() if name != "_state"}
    vars(other).update(deepcopy(parameters, {id(model): other}), method=method, dof=dof)
    other._state = replace(state, settings=settings, owed={"model", "tests"})
    other._state.quiet_results = results
    other._state.check_own_method()
    return deepcopy(fitted, {id(model): other})
