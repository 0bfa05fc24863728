"""The settings in which some fitted models differ."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from inspect import isfunction
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from sklearn_crse._fitted import ComparedModel, layers
from sklearn_crse.comparison._labels import identity, is_estimator, is_scalar, numbered, spell


def differing_settings(models: Sequence[ComparedModel]) -> dict[str, list[Any]]:
    """Each model's value of each setting that varies; None for one that it does not have.

    A parameter is compared among the models that have it, since the class of the estimator or of
    the step already tells the others apart. A step that some pipelines lack is itself a difference.
    """
    steps = [_earlier_steps(model.given) for model in models]
    step_names = dict.fromkeys(name for each in steps for name in each)
    settings = [
        _own_settings(model) | step_names | _with_parameters(own)
        for model, own in zip(models, steps, strict=True)
    ]
    columns = {}
    for name in dict.fromkeys(name for each in settings for name in each):
        if len({_content(each[name]) for each in settings if name in each}) > 1:
            columns[name] = _cells([each.get(name) for each in settings])
    return columns


def _own_settings(model: ComparedModel) -> dict[str, Any]:
    """All but ``method`` and ``dof``, which the table has for each test."""
    # On small data, get_params would cost as much as the model's tests.
    parameters = {k: v for k, v in vars(model.estimator).items() if k == k.strip("_")}
    first = {"estimator": model.estimator, "formula": parameters.get("formula")}
    others = {name: value for name, value in parameters.items() if name not in ("method", "dof")}
    groups = " + ".join(name if isinstance(name, str) else "groups" for name in model.groups)
    arguments = {"groups": groups or None, "sample_weight": model.weight_name}
    return first | _with_parameters(others) | arguments


def _earlier_steps(estimator: Any) -> dict[str, Any]:
    pipelines = [layer for layer in layers(estimator) if isinstance(layer, Pipeline)]
    return {name: step for pipeline in pipelines for name, step in pipeline.steps[:-1]}


def _with_parameters(parts: dict[str, Any]) -> dict[str, Any]:
    """Some steps or parameters, and the parameters of those that are estimators."""
    settings = dict(parts)
    for name, part in parts.items():
        if is_estimator(part):
            settings |= {f"{name}__{key}": value for key, value in part.get_params().items()}
    return settings


def _outline(value: Any) -> Any:
    """A value with each estimator as its class's name. Its parameters are settings of their own."""
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_outline, value))
    return type(value).__name__ if is_estimator(value) else value


def _content(value: Any) -> Hashable:
    """What copies of a value share, as clones and pickles make them."""
    if is_scalar(value):
        return identity(value)
    if isinstance(value, Mapping):
        return _content(list(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_content, value))
    if is_estimator(value):
        return identity(_outline(value))
    if isfunction(value):  # a lambda comes back from each worker as a new object
        bound = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, spell([value.__defaults__, value.__kwdefaults__, bound])
    if hasattr(value, "shape") and not isinstance(value, type):
        return hashlib.sha256(repr(np.asarray(value).tolist()).encode()).digest()
    if type(value).__repr__ is object.__repr__ and hasattr(value, "__dict__"):
        return type(value).__name__, _content(
            {k: v for k, v in vars(value).items() if is_scalar(v)}
        )
    return spell(value)


def _cells(values: list[Any]) -> list[Any]:
    """A scalar as it is, and anything else as text."""
    keys = list(map(_content, values))
    others = {key: value for key, value in zip(keys, values, strict=True) if not is_scalar(value)}
    texts = dict(zip(others, numbered([spell(_outline(v)) for v in others.values()]), strict=True))
    return [texts.get(key, value) for key, value in zip(keys, values, strict=True)]
