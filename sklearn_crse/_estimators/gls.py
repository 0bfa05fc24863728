"""Generalized least squares."""

from collections.abc import Callable
from typing import Any, Literal

from sklearn_crse._estimators.predictors import ClusteredRegressor
from sklearn_crse._inference.validity import ABSORBED
from sklearn_crse._inputs.options import read_flag
from sklearn_crse._models.gls import GLS
from sklearn_crse._models.links import IDENTITY
from sklearn_crse._results.base import Results
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.settings import read_covariance
from sklearn_crse._utils.public import public


@public
class ClusteredGLS(ClusteredRegressor):
    """Generalized least squares, such as random effects, with cluster-robust inference.

    The inference stays valid if the covariance is wrong. The jackknife and the bootstrap hold the
    covariance fixed. ``predict`` gives the mean of y, without any predicted random effect.

    Parameters
    ----------
    covariance : "exchangeable" or callable, default="exchangeable"
        The errors' covariance within a cluster. Its inverse is the weight matrix, and it is the
        working model. ``"exchangeable"`` is a random effect for each cluster, estimated by REML,
        added to noise of variance ``1 / sample_weight``. A callable gets one cluster's rows of X,
        in input order, and returns their matrix; with ``sample_weight``, its entry (i, j) is
        divided by ``sqrt(w[i] * w[j])``.
    method, dof, fit_intercept, fixed_effects, single_cluster, formula, missing, frequency_weights
        As in :class:`ClusteredOLS`, whose fitted attributes this estimator also has.
    variance_ratio : float, default=4
        The bound of ``dof="worst-case"``, as in :class:`ClusteredOLS`.

    See Also
    --------
    ClusteredOLS : Least squares, which also offers multi-way clustering and streaming.

    Examples
    --------
    >>> from sklearn_crse import ClusteredGLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> model = ClusteredGLS().fit(data[["value", "capital"]], data["invest"], groups=data["firm"])
    >>> round(model.icc_, 2)
    0.73
    """

    _declaration = Declaration(
        model=GLS,
        results=Results,
        link=IDENTITY,
        supports={
            "sample_weight",
            ABSORBED,
            "predict_mean",
            "marginal_effects",
            "size_check",
            "power_check",
        },
    )

    def __init__(
        self,
        *,
        covariance: str | Callable[[Any], Any] = "exchangeable",
        method: str = "CR2",
        dof: str | float = "auto",
        fit_intercept: bool = True,
        fixed_effects: Any = None,
        single_cluster: Literal["nan", "warn"] = "nan",
        formula: str | None = None,
        missing: Literal["raise", "drop"] = "raise",
        frequency_weights: bool = False,
        variance_ratio: float = 4,
    ) -> None:
        self.covariance = covariance
        self.method = method
        self.dof = dof
        self.fit_intercept = fit_intercept
        self.fixed_effects = fixed_effects
        self.single_cluster = single_cluster
        self.formula = formula
        self.missing = missing
        self.frequency_weights = frequency_weights
        self.variance_ratio = variance_ratio

    def _model(self) -> GLS:
        covariance = read_covariance("covariance", self.covariance, ["exchangeable"])
        return GLS(read_flag("fit_intercept", self.fit_intercept), covariance)
