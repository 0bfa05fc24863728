"""One of our estimators, alone or at the end of a pipeline."""

from typing import Any

from sklearn import clone, get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from sklearn_crse._estimators.base import ClusteredEstimator
from sklearn_crse._utils.wrapped import layers


def final_step(estimator: Any) -> ClusteredEstimator:
    """The estimator itself, a pipeline's last step, a fitted search's best, or a frozen one."""
    return _require_ours(layers(estimator)[-1])


def model_to_fit(estimator: Any) -> ClusteredEstimator:
    """The same before a fit: the estimator itself, a pipeline's last step, or a search's."""
    if isinstance(estimator, Pipeline):
        return model_to_fit(estimator.steps[-1][1])
    is_search = hasattr(estimator, "refit") and hasattr(estimator, "estimator")
    return model_to_fit(estimator.estimator) if is_search else _require_ours(estimator)


def _require_ours(estimator: Any) -> ClusteredEstimator:
    if isinstance(estimator, TransformedTargetRegressor):
        raise TypeError(
            "A TransformedTargetRegressor is not supported, because its model's inference is on "
            "the transformed scale and its predictions are not. Fit the model to the transformed "
            "y yourself, and read the results on that scale. For a log, ClusteredPoisson gives "
            "effects on y itself."
        )
    if not isinstance(estimator, ClusteredEstimator):
        raise TypeError(
            "Expected a ClusteredOLS or another estimator of sklearn_crse, or a Pipeline that ends "
            f"in one; got {type(estimator).__name__}."
        )
    return estimator


def unfitted(estimator: Any, **parameters: Any) -> Any:
    """A clone whose model can be fitted again, even if it was frozen, with some new parameters."""
    if isinstance(estimator, FrozenEstimator):
        return unfitted(estimator.estimator, **parameters)
    copy = clone(estimator)
    if isinstance(copy, Pipeline):
        name, last = copy.steps[-1]
        copy.steps = [*copy.steps[:-1], (name, unfitted(last, **parameters))]
        return copy
    if isinstance(copy, ClusteredEstimator):
        return copy.set_params(**parameters)
    return copy.set_params(estimator=unfitted(copy.estimator, **parameters))


def fit_through(estimator: Any, X: Any, y: Any = None, **metadata: Any) -> ClusteredEstimator:
    """Fit, with groups and any weights sent to the last step, and return that step."""
    prefix, step = "", estimator
    while isinstance(step, Pipeline) and not get_config()["enable_metadata_routing"]:
        prefix, step = f"{prefix}{step.steps[-1][0]}__", step[-1]
    given = {prefix + name: value for name, value in metadata.items() if value is not None}
    model = final_step(estimator.fit(X, y, **given))
    searched = any(hasattr(layer, "best_estimator_") for layer in layers(estimator))
    lost = metadata.get("groups") is not None and model._fitted.summaries[0].dimensions is None
    if searched and lost:
        raise ValueError(
            "The search gave groups to its splitter alone, so the model was not clustered. Pass "
            "its best_estimator_, or to repeat the search each time, turn on metadata routing: "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    return model
