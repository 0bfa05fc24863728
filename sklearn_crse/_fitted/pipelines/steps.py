"""The fitted transformers before a model, and what each is given."""

from collections.abc import Iterator
from typing import Any

from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import MinMaxScaler, QuantileTransformer, SplineTransformer
from sklearn.utils import _safe_indexing  # public, despite its name

from sklearn_crse._utils.wrapped import layers


class Steps:
    """Every transformer that X passes on its way to the model, however they are wrapped."""

    def __init__(self, estimator: Any) -> None:
        pipelines = (layer for layer in layers(estimator) if isinstance(layer, Pipeline))
        self.steps = _active([step for each in pipelines for step in each.steps[:-1]])

    def transform(self, X: Any) -> Any:
        """What reaches the model."""
        for step in self.steps:
            X = step.transform(X)
        return X

    def inputs(self, X: Any) -> Iterator[tuple[Any, Any]]:
        """Each transformer that holds no others, with the table that it is given."""
        return _in_turn(self.steps, X)


def has_flat_ends(step: Any) -> bool:
    """Whether a transformer is constant past the range of its fit."""
    is_clipped = isinstance(step, MinMaxScaler) and step.clip
    return is_clipped or isinstance(step, SplineTransformer | QuantileTransformer)


def _active(named: list[Any]) -> list[Any]:
    return [step for _, step in named if not (step is None or isinstance(step, str))]


def _in_turn(steps: list[Any], X: Any) -> Iterator[tuple[Any, Any]]:
    for number, step in enumerate(steps):
        X = steps[number - 1].transform(X) if number else X
        yield from _inputs(step, X)


def _inputs(step: Any, X: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(step, FrozenEstimator):
        yield from _inputs(step.estimator, X)
    elif isinstance(step, Pipeline):
        yield from _in_turn(_active(step.steps), X)
    elif isinstance(step, FeatureUnion):
        for each in _active(step.transformer_list):
            yield from _inputs(each, X)
    elif isinstance(step, ColumnTransformer):
        for _, each, columns in step.transformers_:
            is_empty = isinstance(columns, list) and not columns
            if not (isinstance(each, str) or is_empty):
                own = _safe_indexing(X, columns, axis=1)
                yield from _inputs(each, own) if own.shape[1:] != (0,) else ()
    else:
        yield step, X
