"""The warnings of this package, all under :class:`InferenceWarning`, and its one error."""

from sklearn.exceptions import ConvergenceWarning as _SklearnConvergenceWarning

__all__ = [
    "AlignmentWarning",
    "BootstrapWarning",
    "ClusterLevelWarning",
    "CollinearityWarning",
    "ConvergenceWarning",
    "DegenerateVarianceWarning",
    "IndefiniteCovarianceWarning",
    "InferenceWarning",
    "LearnerWarning",
    "LimitError",
    "LowPowerWarning",
    "NoClustersWarning",
    "NoDerivativeWarning",
    "NoEffectsWarning",
    "NoInstrumentsWarning",
    "NoTreatmentWarning",
    "OverlapWarning",
    "PipelineWarning",
    "PrecisionWarning",
    "RandomizationWarning",
    "RankWarning",
    "SeparationWarning",
    "SimulationWarning",
    "SingleClusterWarning",
    "SmallLevelsWarning",
    "SuspiciousLabelsWarning",
    "TimingWarning",
    "UnboundedIntervalWarning",
    "UndefinedTestWarning",
    "UnidentifiedRowsWarning",
    "UnseenLevelWarning",
    "WeakInstrumentWarning",
]


class InferenceWarning(UserWarning):
    """Base of every warning in this package.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import InferenceWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", InferenceWarning)
    """


class NoClustersWarning(InferenceWarning):
    """``groups`` was not given, so each row is its own cluster.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredOLS().fit(data[["value"]], data["invest"])
    >>> caught[0].category.__name__
    'NoClustersWarning'
    """


class AlignmentWarning(InferenceWarning):
    """X has a default index and the other inputs do not, so rows were paired by position.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     data = data.sort_values("year")
    ...     X = data[["value"]].reset_index(drop=True)
    ...     model = ClusteredOLS().fit(X, data["invest"], data["firm"])
    >>> caught[0].category.__name__
    'AlignmentWarning'
    """


class SuspiciousLabelsWarning(InferenceWarning):
    """Labels look like measurements, are blank, or differ only in case, spaces or type.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredOLS().fit(data[["value"]], data["invest"], data["capital"])
    >>> caught[0].category.__name__
    'SuspiciousLabelsWarning'
    """


class CollinearityWarning(InferenceWarning):
    """Earlier columns or the fixed effects span a regressor, which was dropped, or nearly do.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredOLS().fit(data[["value"]].assign(one=1), data["invest"], data["firm"])
    >>> caught[0].category.__name__
    'CollinearityWarning'
    """


class SingleClusterWarning(InferenceWarning):
    """A term or contrast cannot be estimated without one particular cluster.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     X = data[["firm"]] == "IBM"
    ...     model = ClusteredOLS().fit(X, data["invest"], data["firm"])
    >>> caught[0].category.__name__
    'SingleClusterWarning'
    """


class DegenerateVarianceWarning(InferenceWarning):
    """A standard error is zero to rounding or cannot be estimated, so its test is NaN.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredOLS().fit(data[["invest"]], data["invest"], data["firm"])
    >>> caught[0].category.__name__
    'DegenerateVarianceWarning'
    """


class IndefiniteCovarianceWarning(InferenceWarning):
    """A multi-way variance is not positive, or the covariance was repaired.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import make_two_way
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredOLS(method="CR0").fit(*make_two_way(3, 3, random_state=1))
    >>> caught[0].category.__name__
    'IndefiniteCovarianceWarning'
    """


class UndefinedTestWarning(InferenceWarning):
    """A joint test, or a test in a simulation, has no value on these data.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     X, halves = data[["value", "capital"]], data["year"] < 1945
    ...     model = ClusteredOLS(method="CR1").fit(X, data["invest"], halves)
    ...     result = model.wald_test(["value", "capital"])
    >>> caught[0].category.__name__
    'UndefinedTestWarning'
    """


class LowPowerWarning(InferenceWarning):
    """The AHT test has very few degrees of freedom, or ``power_check`` overstates the power.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> model = ClusteredOLS(formula="invest ~ value + capital").fit(load_grunfeld(), groups="firm")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = model.wald_test(["value", "capital"])
    >>> caught[0].category.__name__
    'LowPowerWarning'
    """


class UnboundedIntervalWarning(InferenceWarning):
    """A confidence set has no finite ends, as for a ratio whose denominator may be zero.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> model = ClusteredOLS(formula="invest ~ value + capital").fit(load_grunfeld(), groups="firm")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = model.ratio_test("value", "capital")
    >>> caught[0].category.__name__
    'UnboundedIntervalWarning'
    """


class BootstrapWarning(InferenceWarning):
    """The bootstrap is too coarse, has undefined draws, or gives no bounded interval.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredOLS().fit(data[["value"]], data["invest"], data["firm"])
    ...     result = model.wild_bootstrap("value", n_resamples=9)
    >>> caught[0].category.__name__
    'BootstrapWarning'
    """


class RandomizationWarning(InferenceWarning):
    """A randomisation test cannot reject, or may be reassigning the treatment too widely.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import RandomizationWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", RandomizationWarning)
    """


class PrecisionWarning(InferenceWarning):
    """The weights or leverages are so extreme that rounding leaves fewer than six correct digits.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import PrecisionWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PrecisionWarning)
    """


class RankWarning(InferenceWarning):
    """The rank of the fixed effects is an upper bound.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import RankWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", RankWarning)
    """


class UnseenLevelWarning(InferenceWarning):
    """``predict`` met a fixed-effect level, or a pair of them, that ``fit`` cannot value.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     X = data[["value", "year"]]
    ...     model = ClusteredOLS(fixed_effects=["year"]).fit(X, data["invest"], data["firm"])
    ...     predicted = model.predict(X.assign(year=1955))
    >>> caught[0].category.__name__
    'UnseenLevelWarning'
    """


class NoInstrumentsWarning(InferenceWarning):
    """``ClusteredIV`` has no endogenous term, so it is least squares.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredIV
    >>> from sklearn_crse.datasets import load_card
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredIV(formula="lwage ~ educ").fit(load_card(), groups="region")
    >>> caught[0].category.__name__
    'NoInstrumentsWarning'
    """


class WeakInstrumentWarning(InferenceWarning):
    """The first stage's effective F is below 10, so t-tests may reject too often.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredIV
    >>> from sklearn_crse.datasets import load_card
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredIV(formula="lwage ~ exper | educ ~ nearc2")
    ...     model = model.fit(load_card(), groups="region")
    >>> caught[0].category.__name__
    'WeakInstrumentWarning'
    """


class ClusterLevelWarning(InferenceWarning):
    """``ClusteredDML`` must learn from a column that is constant within a few clusters.

    Examples
    --------
    >>> import warnings
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_crse import ClusteredDML
    >>> from sklearn_crse.datasets import load_card
    >>> data = load_card()
    >>> X = data[["educ", "exper", "region"]]
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredDML(Ridge()).fit(X, data["lwage"], data["region"])
    >>> caught[0].category.__name__
    'ClusterLevelWarning'
    """


class LearnerWarning(InferenceWarning):
    """A learner of ``ClusteredDML`` predicts far too badly or too well, or its folds repeat.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import LearnerWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", LearnerWarning)
    """


class OverlapWarning(InferenceWarning):
    """``ClusteredDML`` clipped some learnt propensities to [0.01, 0.99].

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import OverlapWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", OverlapWarning)
    """


class NoEffectsWarning(InferenceWarning):
    """``ClusteredDiD`` was given a ``unit`` or ``time`` for which the model has no effects.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import NoEffectsWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", NoEffectsWarning)
    """


class NoTreatmentWarning(InferenceWarning):
    """``ClusteredDiD`` was given no ``treatment``, so it is ordinary least squares.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import NoTreatmentWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", NoTreatmentWarning)
    """


class UnidentifiedRowsWarning(InferenceWarning):
    """The untreated rows do not say what some rows would have been without the treatment.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import UnidentifiedRowsWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", UnidentifiedRowsWarning)
    """


class TimingWarning(InferenceWarning):
    """A unit's cohort, or the count of steps from it, may not be what was meant.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import TimingWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", TimingWarning)
    """


class SeparationWarning(InferenceWarning):
    """A logit or Poisson model fits some rows perfectly, so they were dropped; or all of them.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse import ClusteredLogit
    >>> from sklearn_crse.datasets import load_hiv_results
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ClusteredLogit(formula="got ~ incentive | village")
    ...     model = model.fit(load_hiv_results(), groups="village")
    >>> caught[0].category.__name__, model.n_separated_
    ('SeparationWarning', 19)
    """


class SmallLevelsWarning(InferenceWarning):
    """A logit absorbs an effect with under 10 rows a level, which biases its estimates.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import SmallLevelsWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SmallLevelsWarning)
    """


class SimulationWarning(InferenceWarning):
    """The errors that ``size_check`` simulates are clearly unlike those of the data.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import SimulationWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SimulationWarning)
    """


class PipelineWarning(InferenceWarning):
    """A pipeline's last step was asked for an effect or a mean that needs the earlier steps.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import PipelineWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PipelineWarning)
    """


class NoDerivativeWarning(InferenceWarning):
    """A variable reaches the model only through jumps, so it has no marginal effect.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import NoDerivativeWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", NoDerivativeWarning)
    """


class ConvergenceWarning(InferenceWarning, _SklearnConvergenceWarning):
    """Newton's method, or the solver for large fixed effects, stopped short of its tolerance.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_crse.exceptions import ConvergenceWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


class LimitError(ValueError):
    """The problem is past a size limit of the method asked for.

    Examples
    --------
    >>> from sklearn_crse.exceptions import LimitError
    >>> issubclass(LimitError, ValueError)
    True
    """
