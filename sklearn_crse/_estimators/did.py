"""Difference-in-differences by imputation."""

from collections.abc import Callable
from typing import Any, Literal, cast

from sklearn_crse._estimators.attributes import fitted_attribute
from sklearn_crse._estimators.predictors import ClusteredRegressor
from sklearn_crse._inference.validity import ABSORBED, MULTIWAY
from sklearn_crse._inputs.options import choose, is_integer, read_flag
from sklearn_crse._models.imputation.breakdowns import Window
from sklearn_crse._models.imputation.model import DiD
from sklearn_crse._models.links import IDENTITY
from sklearn_crse._models.ols import WORKING_MODELS
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.imputation import ImputationResults
from sklearn_crse._results.settings import read_covariance
from sklearn_crse._utils.public import public


@public
class ClusteredDiD(ClusteredRegressor):
    """Difference-in-differences for units that adopt at different dates, with few clusters.

    This is the imputation estimator (Borusyak, Jaravel and Spiess 2024; Gardner 2022). It fits the
    controls and effects on the untreated rows, and takes the weighted mean, over the treated rows,
    of y less that fit. Unlike the two-way regression, it is not biased when effects grow or differ.

    The estimates are linear in y, and so are those of a just-identified two-stage regression on
    all the rows. Every method, reference, test and bootstrap is that regression's, so the
    jackknife and ``leave_one_out`` are not those of a refit. This use of them has been checked by
    simulation, and has not been peer reviewed.

    A treated row is dropped, with a warning, unless the untreated rows identify its fit. A term
    whose own rows all lie in one cluster follows ``single_cluster``.

    Parameters
    ----------
    formula : str, optional
        The one that :class:`ClusteredOLS` would take, such as ``"y ~ post + x | state + year"``.
        Without it, each column of X that no parameter names is a control.
    treatment : str or int, optional
        The term or column that is 1 in the treated rows and 0 in the others. It must enter no
        other term. Without it the model is least squares, with a warning.
    by : str or int, optional
        What the effect varies with. None gives one term, named after the treatment. ``"cohort"``
        gives ``cohort::2006``, by the unit's first treated time. ``"event_time"`` gives
        ``event_time::k``, where k counts the steps from the cohort through the sorted distinct
        times; in a hypothesis, ``"leads"`` are those below -1 and ``"lags"`` those from 0 on. Any
        other column gives a term for each of its levels among the treated rows. That does not make
        it a control: make it one if it also bears on the untreated outcome.
    unit, time : str or int, optional
        The columns that ``"cohort"`` and ``"event_time"`` need. The treatment must then stay on
        once a unit has it. A unit may have many rows at one time. Times are numbers, dates, periods
        or an ordered category. Rows that are left out, for a missing value or a weight of zero,
        still count toward the cohorts and the list of times. These add no fixed effects, and
        ``fit`` warns if the model has none for them.
    cohort : str or int, optional
        A column of adoption times, for units that lack the time before their first treated one.
        It is read only for the units that are ever treated.
    window : pair of int, optional
        The first and last event time, such as ``(-4, 3)``. Each pools the times beyond it. Either
        may be None.
    baseline : {"all", "last"}, default="all"
        The leads are dummies in a fit on the untreated rows, measured from k = -1. With ``"all"``
        the lags and controls come from the fit without them, so the lags average to the overall
        effect. With ``"last"`` they come from the fit with them, and are measured from k = -1 too.
    method, dof, fit_intercept, fixed_effects, working_model, single_cluster
        As in :class:`ClusteredOLS`.
    multiway_scale, repair_psd, missing, frequency_weights, variance_ratio, multiway_rule
        As in :class:`ClusteredOLS`.

    Attributes
    ----------
    params_, bse_, tvalues_, pvalues_, dof_ : Series
        The estimate, standard error, t statistic, p-value and degrees of freedom of each term.
    n_unidentified_ : int
        The number of treated rows that were dropped. ``n_obs_`` does not count them.
    coef_ : ndarray of shape (n_features,)
        As in :class:`ClusteredOLS`, with NaN for the treatment if ``by`` is given.
    intercept_, fixed_effects_
        Those of the untreated fit. ``predict`` gives that fit, plus its term's estimate for a
        treated row.
    rsquared_, rsquared_within_ : float
        Those of the two-stage regression. The other attributes are as in :class:`ClusteredOLS`.

    See Also
    --------
    ClusteredOLS : The two-way regression, with the same inference.

    Examples
    --------
    >>> from sklearn_crse import ClusteredDiD
    >>> from sklearn_crse.datasets import load_castle
    >>> data = load_castle()
    >>> model = ClusteredDiD(formula="l_homicide ~ post | state + year", treatment="post")
    >>> model = model.fit(data, groups="state")
    >>> print(round(model.params_["post"], 3), round(model.bse_["post"], 3))
    0.067 0.058
    >>> model = model.set_params(by="event_time", unit="state", time="year", window=(-3, 1))
    >>> list(model.fit(data, groups="state").t_test("leads").index)
    ['event_time::-3', 'event_time::-2']
    """

    _declaration = Declaration(
        model=DiD,
        results=ImputationResults,
        link=IDENTITY,
        supports={"sample_weight", ABSORBED, MULTIWAY},
    )

    def __init__(
        self,
        *,
        formula: str | None = None,
        treatment: str | int | None = None,
        by: str | int | None = None,
        unit: str | int | None = None,
        time: str | int | None = None,
        cohort: str | int | None = None,
        window: tuple[int | None, int | None] | None = None,
        baseline: Literal["all", "last"] = "all",
        fixed_effects: Any = None,
        method: str = "CR2",
        dof: str | float = "auto",
        fit_intercept: bool = True,
        working_model: str | Callable[[Any], Any] = "identity",
        single_cluster: Literal["nan", "warn"] = "nan",
        multiway_scale: Literal["each", "min"] = "each",
        repair_psd: bool = False,
        missing: Literal["raise", "drop"] = "raise",
        frequency_weights: bool = False,
        variance_ratio: float = 4,
        multiway_rule: Literal["sum", "max"] = "sum",
    ) -> None:
        self.formula = formula
        self.treatment = treatment
        self.by = by
        self.unit = unit
        self.time = time
        self.cohort = cohort
        self.window = window
        self.baseline = baseline
        self.fixed_effects = fixed_effects
        self.method = method
        self.dof = dof
        self.fit_intercept = fit_intercept
        self.working_model = working_model
        self.single_cluster = single_cluster
        self.multiway_scale = multiway_scale
        self.repair_psd = repair_psd
        self.missing = missing
        self.frequency_weights = frequency_weights
        self.variance_ratio = variance_ratio
        self.multiway_rule = multiway_rule

    def _model(self) -> DiD:
        return DiD(
            read_flag("fit_intercept", self.fit_intercept),
            self.treatment,
            self.by,
            self.unit,
            self.time,
            self.cohort,
            _read_window(self.window),
            choose("baseline", self.baseline, ("all", "last")),
            working_model=read_covariance("working_model", self.working_model, WORKING_MODELS),
        )

    def _narrow(self, X: Any, **inputs: Any) -> Any:
        """Predictions, like the fit, need the rows in memory."""
        self._declaration.require("Dask input")

    @fitted_attribute
    def n_unidentified_(self) -> int:
        """The number of treated rows whose untreated outcome is not identified."""
        return cast(ImputationResults, self._results).n_unidentified


def _read_window(window: Any) -> Window:
    if window is None:
        return None, None
    ends = list(window) if isinstance(window, tuple | list) else []
    if len(ends) == 2 and all(end is None or is_integer(end) for end in ends):
        first, last = (None if end is None else int(end) for end in ends)
        if (first is None or first < 0) and (last is None or last >= 0):
            return first, last
    raise ValueError(
        "window must be a pair of integers, the first negative and the last not, such as (-4, 3). "
        f"Either may be None. Got {window!r}."
    )
