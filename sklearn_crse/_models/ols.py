"""Least squares, which is its own working regression."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary
from sklearn_crse._design import working_models
from sklearn_crse._models.base import Check, Fit, Model, keep_rows
from sklearn_crse._utils.caching import cached_property

WORKING_MODELS = ("identity", "inverse_weights", "exchangeable")


@dataclass(frozen=True)
class OLS(Model):
    """Weighted least squares."""

    name = "ClusteredOLS"
    working_model: str | Callable[[Any], Any]  # in a pickle, a function is the word "callable"

    @property
    def situations(self) -> list[str]:
        """The working model."""
        if self.working_model in WORKING_MODELS:
            return [f"working_model={self.working_model!r}"]
        return ["a callable working_model"]

    def needs_rows(self, source: Source) -> bool:
        """Whether the working model has a value for each row."""
        is_precision = source.is_weighted and self.working_model == "inverse_weights"
        return callable(self.working_model) or is_precision

    def learn(self, source: Source, check: Check) -> Summary:
        """One pass, which keeps the rows if the working model needs them."""
        if self.needs_rows(source):
            return keep_rows(source, self.working_model, "working_model")
        return source.summarise()

    def fit(self, summary: Summary) -> Fit:
        """The model on a summary."""
        return OLSFit(self, summary)


class OLSFit(Fit):
    """The design is X, the residuals are y - X b, and the weights are the sample's."""

    @cached_property
    def working_model(self) -> working_models.WorkingModel:
        """The one that the user chose."""
        chosen, matrices = self.model.working_model, self.summary.covariances
        if matrices is not None:
            return working_models.GivenMatrices(matrices)
        if self.is_weighted and chosen == "inverse_weights":
            return working_models.PrecisionWeights()
        noise = working_models.SamplingWeights if self.is_weighted else working_models.Unweighted
        return working_models.Exchangeable(noise()) if chosen == "exchangeable" else noise()
