"""Plots, as scikit-learn ``Display`` classes. Drawing needs matplotlib, the ``plot`` extra."""

from sklearn_crse.plotting._bootstrap import BootstrapDisplay
from sklearn_crse.plotting._event_study import EventStudyDisplay
from sklearn_crse.plotting._influence import InfluenceDisplay
from sklearn_crse.plotting._intervals import IntervalDisplay
from sklearn_crse.plotting._power import PowerDisplay
from sklearn_crse.plotting._randomization import RandomizationDisplay
from sklearn_crse.plotting._sensitivity import SensitivityDisplay
from sklearn_crse.plotting._size import SizeDisplay
from sklearn_crse.plotting._specification_curve import SpecificationCurveDisplay

__all__ = [
    "BootstrapDisplay",
    "EventStudyDisplay",
    "InfluenceDisplay",
    "IntervalDisplay",
    "PowerDisplay",
    "RandomizationDisplay",
    "SensitivityDisplay",
    "SizeDisplay",
    "SpecificationCurveDisplay",
]
