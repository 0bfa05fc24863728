"""Poisson regression."""

from typing import Any, Literal

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_crse._estimators.glm import MANY_PASSES, ClusteredGLM
from sklearn_crse._inference.validity import ABSORBED, MULTIWAY
from sklearn_crse._inputs.data.outcomes import check_counts
from sklearn_crse._models.glm import Poisson
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.glm import GLMResults
from sklearn_crse._utils.public import public


@public
class ClusteredPoisson(RegressorMixin, ClusteredGLM):
    """Poisson regression for any y >= 0, with cluster-robust inference and no penalty.

    y need not be a count, nor have a variance equal to its mean: only ``"iid"`` assumes so. Every
    method and test is that of least squares on the rows of Newton's last step, so the jackknife
    and the bootstrap do not refit. Zeros that an effect's level or a combination of the columns
    fits perfectly are dropped, with a warning.

    Parameters
    ----------
    exposure : str or int, optional
        The name or position of a positive column of X, such as a population, to which the mean is
        proportional. Its log is an offset, and it is not a regressor unless a formula names it.
    method, dof, fit_intercept, fixed_effects, single_cluster, multiway_scale, repair_psd
        As in :class:`ClusteredOLS`. ``method="iid"`` is the inverse information, with the normal
        reference.
    formula, missing, frequency_weights, variance_ratio, multiway_rule
        As in :class:`ClusteredOLS`.
    max_iter : int, default=100
        The most Newton steps, halved ones included. A fit that does not converge warns, and its
        inference is NaN.
    tol : float, default=1e-8
        The error allowed in the linear predictor, which is free of the units of X and y.

    Attributes
    ----------
    coef_, intercept_ : ndarray of shape (n_features,) and float
        As in :class:`ClusteredOLS`, with 0 for the exposure. They are finite even with separation.
    params_, bse_, tvalues_, pvalues_, dof_ : Series
        The estimate, standard error, t statistic, p-value and degrees of freedom of each term;
        NaN for one that has no finite estimate.
    n_obs_, n_separated_ : int
        The number of rows that were used, and of those dropped as perfectly fitted.
    n_iter_, deviance_ : int and float
        The Newton steps on the rows that were used, and their deviance.

    See Also
    --------
    ClusteredOLS : The other attributes.
    ClusteredLogit : The same for two classes.

    Examples
    --------
    >>> from sklearn_crse import ClusteredPoisson
    >>> from sklearn_crse.datasets import load_murders
    >>> data = load_murders()
    >>> model = ClusteredPoisson(formula="murders ~ np.log(density)", exposure="popul")
    >>> model = model.fit(data, groups="statefips")
    >>> model.n_obs_, model.n_clusters_
    (952, 10)
    """

    _declaration = Declaration(
        model=Poisson,
        results=GLMResults,
        link=Poisson.family,
        supports={
            "sample_weight",
            ABSORBED,
            "predict_mean",
            "marginal_effects",
            MULTIWAY,
            "Dask input",
        },
        remedies={"partial_fit": MANY_PASSES},
    )

    def __init__(
        self,
        *,
        exposure: Any = None,
        method: str = "CR2",
        dof: str | float = "auto",
        fit_intercept: bool = True,
        fixed_effects: Any = None,
        single_cluster: Literal["nan", "warn"] = "nan",
        multiway_scale: Literal["each", "min"] = "each",
        repair_psd: bool = False,
        formula: str | None = None,
        missing: Literal["raise", "drop"] = "raise",
        frequency_weights: bool = False,
        variance_ratio: float = 4,
        multiway_rule: Literal["sum", "max"] = "sum",
        max_iter: int = 100,
        tol: float = 1e-8,
    ) -> None:
        self.exposure = exposure
        self.method = method
        self.dof = dof
        self.fit_intercept = fit_intercept
        self.fixed_effects = fixed_effects
        self.single_cluster = single_cluster
        self.multiway_scale = multiway_scale
        self.repair_psd = repair_psd
        self.formula = formula
        self.missing = missing
        self.frequency_weights = frequency_weights
        self.variance_ratio = variance_ratio
        self.multiway_rule = multiway_rule
        self.max_iter = max_iter
        self.tol = tol

    def __sklearn_tags__(self) -> Any:
        """Declare that y may not be negative."""
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        tags.target_tags.required = self._requires_y
        return tags

    def predict(self, X: Any) -> Any:
        """Predict the mean of y, at each row's exposure.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            The same columns as in ``fit``; with a formula, those that it needs. A fixed-effect
            level that ``fit`` did not see gets the average effect, with a warning.

        Returns
        -------
        ndarray of shape (n_samples,)
            Lazy if X is a Dask collection. Under ``missing="drop"``, NaN for an incomplete row.

        Examples
        --------
        >>> from sklearn_crse import ClusteredPoisson
        >>> from sklearn_crse.datasets import load_murders
        >>> data = load_murders()
        >>> model = ClusteredPoisson(formula="murders ~ np.log(density)", exposure="popul")
        >>> model = model.fit(data, groups="statefips")
        >>> int(model.predict(data).sum().round()) == int(data["murders"].sum())
        True
        """
        return self._mean(self._predict(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Give D squared, the share of the deviance explained, as ``PoissonRegressor`` does.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            As in :meth:`predict`.
        y, sample_weight : array-like of shape (n_samples,)
            The response and any weights, as in ``fit``. ``missing="drop"`` skips incomplete rows.

        Returns
        -------
        float
            It is measured against one mean for all the rows, whatever their exposure.

        Examples
        --------
        >>> from sklearn_crse import ClusteredPoisson
        >>> from sklearn_crse.datasets import load_murders
        >>> data = load_murders()
        >>> model = ClusteredPoisson(formula="murders ~ np.log(density)", exposure="popul")
        >>> model = model.fit(data, groups="statefips")
        >>> 0.5 < model.score(data) < 1
        True
        """
        outcome, eta, weights = self._beside_outcome(X, y, sample_weight)
        check_counts(outcome)
        constant = np.log(max(np.average(outcome, weights=weights), 1e-300))
        left, total = (
            weights @ Poisson.family.moments(outcome, each).deviances
            for each in (eta, np.full(len(eta), constant))
        )
        # As with R squared in scikit-learn, an outcome that does not vary scores 0.
        return float(1 - left / total) if np.ptp(outcome[weights > 0]) else 0.0
