"""scikit-learn's ways of wrapping one estimator in another."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def layers(estimator: Any) -> list[Any]:
    """An estimator, the one that it wraps, and so on."""
    if isinstance(estimator, FrozenEstimator):
        return [estimator, *layers(estimator.estimator)]
    if isinstance(estimator, Pipeline):
        return [estimator, *layers(estimator[-1])]
    if hasattr(estimator, "best_estimator_"):
        return [estimator, *layers(estimator.best_estimator_)]
    return [estimator]
