"""The one interface through which functions of fitted models reach them."""

from sklearn_crse._estimators.base import Adjust
from sklearn_crse._fitted.compared import BootstrapTest, ComparedModel
from sklearn_crse._fitted.model import Contrast, FittedModel
from sklearn_crse._fitted.pipelines.effects import FittedPipeline
from sklearn_crse._fitted.trials import UNDEFINED, Choice, Key, Trials
from sklearn_crse._fitted.variants import variant
from sklearn_crse._fitted.wrappers import final_step, fit_through, layers, model_to_fit, unfitted
from sklearn_crse._inference.bootstrap.draws import WEIGHT_TYPES, Draws
from sklearn_crse._inference.bootstrap.run import BootstrapResult
from sklearn_crse._inference.bootstrap.step_down import step_down
from sklearn_crse._inference.randomization.run import RandomizationResult
from sklearn_crse._inference.replications.power import detectable_effect, power_at
from sklearn_crse._inference.replications.run import Outcomes
from sklearn_crse._inference.tests.difference import difference
from sklearn_crse._results.settings import read_method
from sklearn_crse._results.streams import label_kind
from sklearn_crse._results.tables import COLUMNS, describe_test, tidy

__all__ = [
    "COLUMNS",
    "UNDEFINED",
    "WEIGHT_TYPES",
    "Adjust",
    "BootstrapResult",
    "BootstrapTest",
    "Choice",
    "ComparedModel",
    "Contrast",
    "Draws",
    "FittedModel",
    "FittedPipeline",
    "Key",
    "Outcomes",
    "RandomizationResult",
    "Trials",
    "describe_test",
    "detectable_effect",
    "difference",
    "final_step",
    "fit_through",
    "label_kind",
    "layers",
    "model_to_fit",
    "power_at",
    "read_method",
    "step_down",
    "tidy",
    "unfitted",
    "variant",
]
