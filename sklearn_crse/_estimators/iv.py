"""Two-stage least squares."""

from collections.abc import Callable
from typing import Any, Literal

from sklearn_crse._estimators.instrumented import InstrumentTests
from sklearn_crse._estimators.predictors import ClusteredRegressor
from sklearn_crse._inference.validity import ABSORBED, MULTIWAY
from sklearn_crse._inputs.options import read_flag
from sklearn_crse._models.iv import IV
from sklearn_crse._models.links import IDENTITY
from sklearn_crse._models.ols import WORKING_MODELS
from sklearn_crse._results import instruments
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.settings import read_covariance
from sklearn_crse._utils.public import public


@public
class ClusteredIV(InstrumentTests, ClusteredRegressor):
    """Two-stage least squares with cluster-robust inference, and tests for weak instruments.

    Every method and test is that of least squares on the first stage's fit, with the residuals
    y - X b. So the jackknife and the bootstrap hold the first stage fixed, and do not refit it.
    ``fit`` warns when the instruments are weak, or when that cannot be checked: then use
    :meth:`anderson_rubin`.

    Parameters
    ----------
    endogenous : str, int or list of those, optional
        The names or positions of the columns of X that are instrumented.
    instruments : str, int or list of those, optional
        The columns of X that are the excluded instruments. They are not regressors, and
        ``predict`` ignores their values. A ``category`` column gives a dummy for each level. With
        no endogenous column and no instrument, the model is least squares, with a warning.
    method, dof, fit_intercept, fixed_effects, working_model, single_cluster
        As in :class:`ClusteredOLS`.
    multiway_scale, repair_psd
        As in :class:`ClusteredOLS`.
    formula : str, optional
        As in :class:`ClusteredOLS`, with ``"y ~ x | effects | d ~ z"`` or ``"y ~ x | d ~ z"`` in
        the place of ``endogenous`` and ``instruments``.
    missing, frequency_weights, variance_ratio, multiway_rule
        As in :class:`ClusteredOLS`.

    Attributes
    ----------
    params_, bse_, tvalues_, pvalues_, dof_ : Series
        The estimate, standard error, t statistic, p-value and degrees of freedom of each term.
    coef_ : ndarray of shape (n_features,)
        As in :class:`ClusteredOLS`, with 0 for an instrument. So are the other attributes.
    rsquared_, rsquared_within_ : float
        From y - X b, so they can be negative.

    See Also
    --------
    ClusteredOLS : Least squares with the same inference.

    Examples
    --------
    >>> from sklearn_crse import ClusteredIV
    >>> from sklearn_crse.datasets import load_card
    >>> data = load_card()
    >>> X = data[["educ", "exper", "expersq", "black", "smsa", "nearc4"]]
    >>> model = ClusteredIV(endogenous="educ", instruments="nearc4")
    >>> model = model.fit(X, data["lwage"], groups=data["region"])
    >>> print(round(model.params_["educ"], 3), round(model.bse_["educ"], 3))
    0.177 0.038
    """

    _declaration = Declaration(
        model=IV,
        results=instruments.IVResults,
        link=IDENTITY,
        supports={
            "sample_weight",
            ABSORBED,
            "predict_mean",
            "marginal_effects",
            MULTIWAY,
            "partial_fit",
            "Dask input",
        },
    )
    __metadata_request__partial_fit = {"groups": True}  # noqa: RUF012

    def __init__(
        self,
        *,
        endogenous: Any = None,
        instruments: Any = None,
        method: str = "CR2",
        dof: str | float = "auto",
        fit_intercept: bool = True,
        fixed_effects: Any = None,
        working_model: str | Callable[[Any], Any] = "identity",
        single_cluster: Literal["nan", "warn"] = "nan",
        multiway_scale: Literal["each", "min"] = "each",
        repair_psd: bool = False,
        formula: str | None = None,
        missing: Literal["raise", "drop"] = "raise",
        frequency_weights: bool = False,
        variance_ratio: float = 4,
        multiway_rule: Literal["sum", "max"] = "sum",
    ) -> None:
        self.endogenous = endogenous
        self.instruments = instruments
        self.method = method
        self.dof = dof
        self.fit_intercept = fit_intercept
        self.fixed_effects = fixed_effects
        self.working_model = working_model
        self.single_cluster = single_cluster
        self.multiway_scale = multiway_scale
        self.repair_psd = repair_psd
        self.formula = formula
        self.missing = missing
        self.frequency_weights = frequency_weights
        self.variance_ratio = variance_ratio
        self.multiway_rule = multiway_rule

    def _model(self) -> IV:
        working_model = read_covariance("working_model", self.working_model, WORKING_MODELS)
        return IV(read_flag("fit_intercept", self.fit_intercept), working_model)
