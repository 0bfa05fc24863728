"""The one interface through which functions of fitted models reach them."""

from sklearn_crse._estimators.base import Adjust
from sklearn_crse._fitted.model import Contrast, FittedModel
from sklearn_crse._fitted.trials import UNDEFINED, Choice, Key, Trials
from sklearn_crse._fitted.wrappers import final_step, fit_through, unfitted
from sklearn_crse._inference.bootstrap.run import BootstrapResult
from sklearn_crse._inference.randomization.run import RandomizationResult
from sklearn_crse._inference.replications.power import detectable_effect, power_at
from sklearn_crse._inference.replications.run import Outcomes
from sklearn_crse._results.tables import describe_test

__all__ = [
    "UNDEFINED",
    "Adjust",
    "BootstrapResult",
    "Choice",
    "Contrast",
    "FittedModel",
    "Key",
    "Outcomes",
    "RandomizationResult",
    "Trials",
    "describe_test",
    "detectable_effect",
    "final_step",
    "fit_through",
    "power_at",
    "unfitted",
]
