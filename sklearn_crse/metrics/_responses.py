"""What a fitted estimator says of some rows, in the form that a metric takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_regressor

from sklearn_crse._inputs.options import as_list, choose
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing
from sklearn_crse.metrics._known import RANKINGS
from sklearn_crse.metrics._metric import Metric

_METHODS = ("predict", "predict_proba", "decision_function")


@dataclass(frozen=True)
class Response:
    """The methods to try, and the classes that their columns must stand for."""

    methods: tuple[str, ...]
    classes: Array | None  # sorted; None if the metric needs none
    positive: int  # of two classes, the position of the one whose score is taken

    @classmethod
    def of(cls, response_method: Any, metric: Metric, truth: Array) -> "Response":
        """The response that was asked for, or else the one that the metric needs."""
        takes = metric.known.takes
        methods = takes.methods
        if response_method is not None:
            methods = tuple(
                choose("response_method", m, _METHODS) for m in as_list(response_method)
            )
        if methods == ("predict",) and not takes.class_scores:
            return cls(methods, None, 1)
        labels = metric.options.get("labels")
        classes = np.unique(truth if labels is None else labels)
        if response_method is None and takes is RANKINGS and len(classes) > 2:
            methods = methods[::-1]  # an AUC of several classes needs probabilities
        positive = metric.options.get("pos_label", metric.defaults.get("pos_label"))
        return cls(methods, classes, 0 if positive == classes.tolist()[0] else 1)

    def __call__(self, model: Any, X: Any) -> Any:
        """The predictions: for two classes the positive one's score, and else a column for each."""
        method = self._method(model)
        values = getattr(model, method)(X)
        if self.classes is None:
            return values
        if method == "predict":
            return self._from_predictions(np.asarray(values))
        values, learnt = np.asarray(values), np.asarray(model.classes_)
        if values.ndim == 1:  # the score of the second class that it learnt
            other = -values if method == "decision_function" else 1 - values
            values = np.column_stack([other, values])
        columns = pd.Index(self.classes.tolist(), dtype=object).get_indexer(learnt.tolist())
        is_short = method == "decision_function" and len(learnt) < len(self.classes)
        if columns.min() < 0 or values.shape[1] != len(learnt) or is_short:
            raise ValueError(
                f"{method} must score each of the classes {listing(self.classes)}, but it has "
                f"{values.shape[1]} columns, for a fold's training classes {listing(learnt)}. Use "
                "response_method='predict_proba', or StratifiedGroupKFold if a class is rare."
            )
        scores = np.zeros((len(values), len(self.classes)), values.dtype)
        scores[:, columns] = values  # a class that the fold never saw has no probability
        return scores[:, self.positive] if len(self.classes) == 2 else scores

    def _method(self, model: Any) -> str:
        for method in self.methods:
            if hasattr(model, method):
                return method
        if hasattr(model, "__sklearn_tags__") and is_regressor(model):
            return "predict"  # as for a linear probability model
        raise TypeError(
            f"{type(model).__name__} has no {' or '.join(self.methods)}. Use an estimator that "
            "has, as CalibratedClassifierCV does, or another metric or response_method."
        )

    def _from_predictions(self, values: Array) -> Array:
        """Predictions of y itself as scores: 0 at the first of two classes, and 1 at the second."""
        if self.classes is None or len(self.classes) != 2:
            return values
        if self.classes.dtype.kind in "biuf":
            low, high = self.classes.astype(np.float64)
            values = (values - low) / (high - low)
        else:
            values = 1.0 * (values == self.classes[1])
        return values if self.positive else 1 - values
