"""What an estimator declares of itself. No other place lists the estimators."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sklearn_crse._inference.validity import ABSORBED, MULTIWAY
from sklearn_crse._models.base import Model
from sklearn_crse._models.links import Link
from sklearn_crse._utils.messages import listing

if TYPE_CHECKING:
    from sklearn_crse._results.base import Results

_REFIT = (
    "It draws normal errors for fixed regressors, which says nothing of this model. Use "
    "simulation.monte_carlo, which refits."
)
# Every working regression has the tables, the tests, the bootstrap and the diagnostics. A model has
# each of these only if it says so. Beside each is what a user of any other model can do.
FEATURES = {
    "sample_weight": "Leave it out.",
    ABSORBED: "Enter them as dummies, with C() or the category dtype.",
    MULTIWAY: "It needs one-way clustering. Use ClusteredOLS, or pass one column of groups.",
    "partial_fit": "It needs all the rows at once. Use fit.",
    "Dask input": "It needs all the rows in memory. Call .compute() on the Dask collections first.",
    "predict_mean": "Use predict, which gives no intervals.",
    "marginal_effects": "Its terms are the effects: use summary, or t_test for a sum of them.",
    "size_check": _REFIT,
    "power_check": _REFIT,
    "randomization_test": (
        "Use ClusteredOLS, whose randomization_test holds for any outcome, a yes or no included. "
        "For this model, use t_test or wild_bootstrap."
    ),
}


class _UnsupportedError(TypeError, ValueError):
    """A refused feature is a fault of an argument's type, as Dask input is, or of its value."""


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """All that the shell knows of one estimator.

    Attributes
    ----------
    model : the class that solves it. Its fields and its findings are what a pickle holds.
    results : the class of its results.
    link : how the mean of y follows from the terms; None if they do not predict it.
    supports : those of ``FEATURES`` that it has. The others are refused.
    remedies : for a refused feature, any advice that suits this model better than the usual.
    reads_labels : whether y holds classes.
    """

    model: type[Model]
    results: type["Results"]
    link: Link | None
    supports: Collection[str]
    remedies: Mapping[str, str] = field(default_factory=dict)
    reads_labels: bool = False

    def __post_init__(self) -> None:
        if unknown := {*self.supports, *self.remedies} - set(FEATURES):
            raise ValueError(f"Unknown features {listing(unknown)}. Choose from {list(FEATURES)}.")

    def refusal(self, feature: str) -> str:
        """Why the estimator lacks a feature; empty if it has it, or if every estimator does."""
        if feature in self.supports or feature not in FEATURES:
            return ""
        remedy = self.remedies.get(feature, FEATURES[feature])
        return f"{feature} is not defined for {self.model.name}. {remedy}"

    def require(self, feature: str) -> None:
        """Raise for a feature that was not declared."""
        if reason := self.refusal(feature):
            raise _UnsupportedError(reason)
