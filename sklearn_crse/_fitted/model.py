"""A fitted model, as the functions that are built on the estimators see it."""

from typing import Any, NamedTuple

from sklearn_crse._fitted.wrappers import final_step
from sklearn_crse._inputs.hypotheses.contrasts import find_dummies
from sklearn_crse._inputs.schema.dummies import Dummies
from sklearn_crse._utils.arrays import Array


class Contrast(NamedTuple):
    """One linear combination of a model's terms."""

    weights: Array  # (1, terms)
    value: float  # under the null hypothesis
    label: str
    estimate: float


class FittedModel:
    """One of our estimators, alone or inside pipelines, searches and frozen estimators."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = final_step(estimator)
        self._results = self.estimator._results
        self.terms = self._results.fit.terms.names

    def contrast(self, hypothesis: Any, value: Any = 0, argument: str = "term") -> Contrast:
        """A hypothesis with one constraint. ``argument`` is what an error calls it."""
        weights, null, label = self._results.one_contrast(hypothesis, value, argument)
        return Contrast(
            weights, null, label, float(weights[0] @ self._results.fit.solution.estimates)
        )

    def dummies(self, variable: Any) -> Dummies:
        """The levels of a category, and their terms."""
        return find_dummies(variable, self._results.fit.terms)
