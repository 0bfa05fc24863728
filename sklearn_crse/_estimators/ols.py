"""Least squares."""

from collections.abc import Callable
from typing import Any, Literal

from sklearn_crse._estimators.predictors import ClusteredRegressor
from sklearn_crse._inference.validity import ABSORBED, MULTIWAY
from sklearn_crse._inputs.options import read_flag
from sklearn_crse._models.links import IDENTITY
from sklearn_crse._models.ols import OLS, WORKING_MODELS
from sklearn_crse._results.base import Results
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.settings import read_covariance
from sklearn_crse._utils.public import public


@public
class ClusteredOLS(ClusteredRegressor):
    """Least squares with cluster-robust inference for few or unequal clusters.

    One fit serves every variance estimator, test and bootstrap. Names of options are matched
    without regard to case, and results use the settings captured at ``fit``.

    Parameters
    ----------
    method : str, default="CR2"
        The variance estimator: ``"iid"``, ``"CR0"``, ``"CR1"``, ``"CR1S"`` (Stata's), ``"CR2"``,
        ``"CR2A"`` (CR2 without the fixed effects' leverages), ``"CR3"`` (the jackknife),
        ``"CR3U"`` (unscaled), ``"CR3L"`` (scaled for unequal sizes) or ``"Hansen"`` (CR3U with
        Young's reference). When every cluster is one row, also ``"HC0"`` to ``"HC3"``.
    dof : str or float, default="auto"
        The reference distribution: ``"normal"``, ``"residual"``, ``"clusters"``, ``"BM"``,
        ``"IK"``, ``"IK-moments"``, ``"Satterthwaite"``, ``"Young"``, ``"saddlepoint"``,
        ``"Imhof"``, ``"worst-case"``, or degrees of freedom. ``"auto"`` gives BM for CR2 and CR2A,
        IK for CR3L, Young for Hansen, and otherwise G - 1, or N - k where nothing is clustered.
    fit_intercept : bool, default=True
        Whether to add a constant. Fixed effects always include one.
    fixed_effects : list, optional
        The names or positions of columns of X to absorb. A pair such as ``("state", "year")``
        absorbs an intercept and a slope on ``year`` for each ``state``, and ``"region^year"``
        an effect for each combination.
    working_model : {"identity", "inverse_weights", "exchangeable"} or callable, default="identity"
        The error covariance under which CR2 is unbiased and degrees of freedom are worked out.
        ``"identity"`` also suits sampling weights, ``"inverse_weights"`` suits precision weights,
        and ``"exchangeable"`` is estimated by REML. A callable gets one cluster's rows of X, in
        input order, and returns their matrix.
    single_cluster : {"nan", "warn"}, default="nan"
        What to report for a term that cannot be estimated without one particular cluster, such
        as a single treated state: NaN, or the far too small number that other packages print
        for CR0 to CR2. Both warn, and the jackknife is NaN under both. ``dof="worst-case"`` gives
        such a term a test, whatever this says.
    multiway_scale : {"each", "min"}, default="each"
        Whether each term of a multi-way sum is scaled by its own number of clusters, as in R's
        sandwich, or by the smallest dimension's, as in fixest.
    repair_psd : bool, default=False
        Whether to clip the negative eigenvalues of a multi-way covariance.
    formula : str, optional
        The model in fixest's syntax, such as ``"y ~ x + i(period, ref=-1) | state + year"``. X is
        then the whole data frame. A formula runs as Python code, so take none from a stranger.
    missing : {"raise", "drop"}, default="raise"
        Whether a row that lacks anything the model uses is an error, or is left out.
    frequency_weights : bool, default=False
        Whether each row stands for ``sample_weight`` copies of itself in its cluster.
    variance_ratio : float, default=4
        For ``dof="worst-case"``: the most by which one cluster's error variance may exceed
        another's. 4 means twice the standard deviation.
    multiway_rule : {"sum", "max"}, default="sum"
        With ``"max"``, a test takes the largest of the multi-way variance and the one-way ones,
        which is never negative. ``vcov_`` and the bootstrap keep the sum.

    Attributes
    ----------
    params_, bse_, tvalues_, pvalues_, dof_ : Series
        The estimate, standard error, t statistic, p-value and degrees of freedom of each term.
    method_, reference_ : str
        The names behind those numbers, with ``"auto"`` resolved.
    coef_ : ndarray of shape (n_features,)
        0 for a dropped or absorbed column, and NaN for a ``category`` column. With a formula, one
        entry for each term but the intercept.
    intercept_ : float
        The constant; with fixed effects, the weighted mean of their sum.
    fixed_effects_ : dict of DataFrame
        For each absorbed effect, its ``intercept`` (and ``slope``) by level, with weighted mean 0.
    n_obs_, n_dropped_ : int
        The number of rows of positive weight that were used, and of incomplete ones left out.
    n_clusters_, cluster_sizes_, lambda_ : int, Series and float
        G, the rows in each cluster, and CR3L's factor; dicts with multi-way clustering.
    icc_ : float
        The intra-cluster correlation of the errors by REML; NaN where it has no estimate.
    rsquared_, rsquared_within_ : float
        The weighted R squared, with the fixed effects and after sweeping them out.
    rank_ : int
        The rank of the design less the intercept, as in ``LinearRegression``. Effects count.
    n_features_in_, feature_names_in_ : int and ndarray
        The columns of X.

    See Also
    --------
    ClusteredGLS : Generalized least squares with the same inference.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> data = load_grunfeld()
    >>> model = ClusteredOLS().fit(data[["value", "capital"]], data["invest"], groups=data["firm"])
    >>> model.pvalues_.round(3).to_dict()
    {'Intercept': 0.136, 'value': 0.013, 'capital': 0.136}
    """

    _declaration = Declaration(
        model=OLS,
        results=Results,
        link=IDENTITY,
        supports={
            "sample_weight",
            ABSORBED,
            "predict_mean",
            "marginal_effects",
            MULTIWAY,
            "partial_fit",
            "Dask input",
            "size_check",
            "power_check",
            "randomization_test",
        },
    )
    __metadata_request__partial_fit = {"groups": True}  # noqa: RUF012

    def __init__(
        self,
        *,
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

    def _model(self) -> OLS:
        working_model = read_covariance("working_model", self.working_model, WORKING_MODELS)
        return OLS(read_flag("fit_intercept", self.fit_intercept), working_model)
