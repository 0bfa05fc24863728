"""``groups`` and ``sample_weight`` as names of columns, for an estimator with or without a formula.

A formula reads only the columns that it names. Without one, every column of X is a regressor or a
control, so the columns that serve as groups or weights must be taken out first.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from sklearn_crse._fitted import model_to_fit
from sklearn_crse._inputs.data.containers import library, to_native
from sklearn_crse._inputs.options import is_integer, near
from sklearn_crse._inputs.schema.roles import Roles
from sklearn_crse._utils.messages import listing


class Data:
    """The X of a grid, and the columns of it that any candidate takes as groups or weights."""

    def __init__(self, X: Any, arguments: Iterable[Any]) -> None:
        self._given = X
        self._table = to_native(X) if library(X) == "pyarrow" else X
        self._columns = list(getattr(self._table, "columns", ()))
        self._named = {name for value in arguments for name in self._names(value)}

    def _names(self, value: Any) -> list[str]:
        """The columns that an argument names. A list as long as X holds a label for each row."""
        if isinstance(value, str):
            return [value]
        if not (isinstance(value, list | tuple) and 0 < len(value) <= len(self._columns)):
            return []
        if not all(isinstance(each, str) for each in value):
            return []
        n_rows = self._table.shape[0]
        are_labels = isinstance(n_rows, int) and n_rows == len(value)
        return [] if are_labels and not set(value) <= set(self._columns) else list(value)

    def argument(self, estimator: Any, name: str, value: Any) -> Any:
        """``groups`` or ``sample_weight``, taken from X as it is before any step changes it."""
        model, names = model_to_fit(estimator), self._names(value)
        absent = [each for each in names if each not in self._columns]
        if not names or (_has_formula(model) and (absent or model is estimator)):
            return value  # a formula finds its columns, of which an earlier step may make some
        if absent:
            known = [each for each in self._columns if isinstance(each, str)]
            raise ValueError(
                f"{name} has {absent[0]!r}, which is not a column of X.{near(absent[0], known)} "
                + (f"The columns are {listing(known, 20)}." if known else "X has no named columns.")
            )
        return self._table[names if len(names) > 1 else names[0]]

    def features(self, estimator: Any) -> Any:
        """X, less those columns of groups and weights that would become regressors by accident."""
        model, first = model_to_fit(estimator), _first_step(estimator)
        if not self._named or _has_formula(model) or _chooses_columns(first):
            return self._given
        selections = [*vars(model).values(), *_selections(estimator.get_params().values())]
        wanted = {each for each in _leaves(selections) if isinstance(each, str)}
        unwanted = self._named.intersection(self._columns) - wanted
        if not unwanted:
            return self._given
        roles = [vars(model).get(role) for role in (*Roles._fields, "treatment", "modifiers")]
        _refuse_positions(_selections([first]) or roles, unwanted)
        return self._table[[name for name in self._columns if name not in unwanted]]


def _has_formula(model: Any) -> bool:
    return vars(model).get("formula") is not None


def _first_step(estimator: Any) -> Any:
    """The step that reads X."""
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if not isinstance(step, str | None)]
        return _first_step(steps[0]) if steps else estimator
    return _first_step(estimator.estimator) if hasattr(estimator, "refit") else estimator


def _selections(estimators: Iterable[Any]) -> list[Any]:
    """The columns that any ``ColumnTransformer`` among some estimators asks for."""
    transformers = [each for each in estimators if isinstance(each, ColumnTransformer)]
    return [columns for each in transformers for _, _, columns in each.transformers]


def _chooses_columns(step: Any) -> bool:
    """Whether a step passes on only the columns that it lists."""
    is_closed = isinstance(step, ColumnTransformer) and step.remainder == "drop"
    return is_closed and not any(map(callable, _selections([step])))


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple) or (np.iterable(value) and getattr(value, "ndim", 0) == 1):
        for each in value:
            yield from _leaves(each)
    else:
        yield from (value.start, value.stop) if isinstance(value, slice) else (value,)


def _refuse_positions(selections: list[Any], unwanted: Collection[str]) -> None:
    if any(is_integer(each) or isinstance(each, bool | np.bool_) for each in _leaves(selections)):
        raise ValueError(
            f"The estimator has no formula, so {listing(sorted(unwanted))} must leave X to serve "
            "as groups or weights. That would shift the columns that the estimator picks by "
            "position. Pick them by name, or pass the groups and weights as arrays."
        )
