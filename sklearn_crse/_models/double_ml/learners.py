"""Which learner predicts each target, and whether it can."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator

from sklearn_crse._learners.cross_fitting import Classes
from sklearn_crse._learners.fitting import predicting_step
from sklearn_crse._models.double_ml.estimands import Target


def read_learner(learner: Any, argument: str) -> Any:
    """A learner that can be fitted afresh in each fold, or None for the default."""
    if learner is None:
        return None
    if isinstance(learner, type) or not all(hasattr(learner, m) for m in ("fit", "get_params")):
        raise TypeError(
            f"{argument} must be a scikit-learn estimator, such as Ridge(), or None; got "
            f"{learner!r:.60}."
        )
    if isinstance(predicting_step(learner), FrozenEstimator):
        raise ValueError(
            f"{argument} is frozen, so it cannot be fitted without the clusters that it predicts. "
            "Pass its .estimator. If it was fitted on other data, add its predictions to X as a "
            "control."
        )
    method = "predict_proba" if _classifies(learner) else "predict"
    if not hasattr(learner, method):
        raise TypeError(
            f"{argument} has no {method}. Use a regressor, or a classifier that gives "
            "probabilities, as CalibratedClassifierCV makes any do."
        )
    return learner


def default_learner(*, classifies: bool) -> Any:
    """Histogram boosting, which takes missing values, categories and weights."""
    from sklearn import ensemble  # slow to import, and needed only here

    if classifies:
        return ensemble.HistGradientBoostingClassifier()
    return ensemble.HistGradientBoostingRegressor()


def mean_learner() -> Any:
    """All that there is to learn without controls."""
    from sklearn.dummy import DummyRegressor

    return DummyRegressor()


def read_classes(learner: Any, target: Target) -> Classes:
    """The two values of a classifier's target; None for a regressor."""
    if not _classifies(learner):
        return None
    values = np.unique(target.values)
    if len(values) != 2:
        argument = "learner" if target.role == "outcome" else "treatment_learner"
        raise ValueError(
            f"{type(predicting_step(learner)).__name__} is a classifier, whose target must have "
            f"two classes, but the {target.role} {target.name!r} takes {len(values):,} values. For "
            f"a continuous {target.role}, pass a regressor as {argument}."
        )
    return float(values[0]), float(values[1])


def _classifies(learner: Any) -> bool:
    if hasattr(learner, "__sklearn_tags__") and is_classifier(learner):
        return True
    return hasattr(learner, "predict_proba")
