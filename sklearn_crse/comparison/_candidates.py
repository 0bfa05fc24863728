"""The candidates of a grid: their names, and which of them can share a pass over the data."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sklearn import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline

from sklearn_crse._fitted import model_to_fit
from sklearn_crse._utils.attribution import blamed
from sklearn_crse.comparison._labels import identity, numbered, spell_apart

ARGUMENTS = ("groups", "sample_weight")  # the keys that go to fit, and not to set_params


class Test(NamedTuple):
    """The parameters that need no new pass over the data."""

    method: Any
    dof: Any


@dataclass
class Pass:
    """One fit, and the candidates that it serves. The estimator has the first one's test."""

    estimator: Any
    arguments: dict[str, Any]
    default: Test  # for a candidate that does not set its own
    tests: dict[str, Test]  # by the candidates' names


def read_grid(param_grid: Any, default_name: str) -> dict[str, dict[str, Any]]:
    """The parameters of each candidate, under its name, in the order of ``GridSearchCV``."""
    grid = ParameterGrid(param_grid)
    candidates = list(grid)
    if not candidates:
        raise ValueError("param_grid is an empty list. Pass a dict of parameter to its values.")
    keys = list(dict.fromkeys(key for part in grid.param_grid for key in part))
    parts: list[list[str]] = [[] for _ in candidates]
    for key, prefix in zip(keys, _prefixes(keys), strict=True):
        having = [j for j, candidate in enumerate(candidates) if key in candidate]
        texts = spell_apart([candidates[j][key] for j in having])
        if len(set(texts)) > 1 or len(having) < len(candidates) or len(candidates) == 1:
            for j, text in zip(having, texts, strict=True):
                is_evident = prefix == "formula=" and candidates[j][key] is not None
                parts[j].append(text if is_evident else prefix + text)
    names = numbered([", ".join(own) or default_name for own in parts])
    return dict(zip(names, candidates, strict=True))


def _prefixes(keys: list[str]) -> list[str]:
    """``degree=`` for ``poly__degree``, unless another key ends in the same way."""
    ends = [key.rpartition("__")[2] for key in keys]
    counts = Counter(ends)
    return [f"{end if counts[end] == 1 else key}=" for key, end in zip(keys, ends, strict=True)]


def plan_passes(
    estimator: Any, candidates: Mapping[str, dict[str, Any]], arguments: dict[str, Any]
) -> list[Pass]:
    """A pass for each set of candidates that differ only in their model's ``method`` or ``dof``."""
    estimator = estimator.estimator if isinstance(estimator, FrozenEstimator) else estimator
    # A search's own keys have another prefix, so it shares nothing: its choice may rest on a test.
    keys = {_model_prefix(estimator) + name: name for name in Test._fields}
    passes: dict[Hashable, Pass] = {}
    for name, parameters in candidates.items():
        test = {keys[key]: value for key, value in parameters.items() if key in keys}
        others = {key: value for key, value in parameters.items() if key not in keys}
        own_arguments = arguments | {key: others.pop(key) for key in ARGUMENTS if key in others}
        key = identity([others, own_arguments])
        if key in passes and passes[key].default._replace(**test) in passes[key].tests.values():
            key = (key, name)  # a mere repeat, which may be of a search, is fitted again
        if key not in passes:
            with blamed(repr(name)):
                passes[key] = _start(estimator, others, test, own_arguments)
        passes[key].tests[name] = passes[key].default._replace(**test)
    return list(passes.values())


def _start(
    estimator: Any, parameters: dict[str, Any], test: dict[str, Any], arguments: dict[str, Any]
) -> Pass:
    own = clone(estimator).set_params(**clone(parameters, safe=False))
    model = model_to_fit(own)
    default = Test(model.method, model.dof)
    own.set_params(**{_model_prefix(estimator) + name: value for name, value in test.items()})
    return Pass(own, arguments, default, {})


def _model_prefix(estimator: Any) -> str:
    if not isinstance(estimator, Pipeline):
        return ""
    name, last = estimator.steps[-1]
    return f"{name}__{_model_prefix(last)}"
