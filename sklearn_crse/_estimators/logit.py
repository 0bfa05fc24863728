"""Logistic regression."""

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import ClassifierMixin

from sklearn_crse._compress.distributed import is_dask
from sklearn_crse._compress.lazy import map_values
from sklearn_crse._estimators.attributes import fitted_attribute
from sklearn_crse._estimators.glm import MANY_PASSES, ClusteredGLM
from sklearn_crse._inference.validity import ABSORBED, MULTIWAY
from sklearn_crse._inputs.data.labels import factorize, locate
from sklearn_crse._models.glm import Logit
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.glm import GLMResults
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted
from sklearn_crse._utils.public import public


@public
class ClusteredLogit(ClassifierMixin, ClusteredGLM):
    """Logistic regression for two classes, with cluster-robust inference and no penalty.

    Every method and test is that of least squares on the rows of Newton's last step. So the
    jackknife and the bootstrap do not refit. Rows that an effect's level or a combination of the
    columns fits perfectly are dropped, with a warning.

    Parameters
    ----------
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
    classes_ : ndarray of shape (2,)
        The labels of y, sorted. The model is of the log odds of the second.
    coef_, intercept_ : ndarray of shape (1, n_features) and (1,)
        As in ``LogisticRegression``. They are finite even with separation.
    params_, bse_, tvalues_, pvalues_, dof_ : Series
        The estimate, standard error, t statistic, p-value and degrees of freedom of each term;
        NaN for one that has no finite estimate.
    n_obs_, n_separated_ : int
        The number of rows that were used, and of those dropped as perfectly fitted.
    n_iter_, deviance_ : int and float
        The Newton steps on the rows that were used, and their deviance.

    See Also
    --------
    ClusteredOLS : The other attributes, and the linear probability model.
    ClusteredPoisson : The same for counts.

    Examples
    --------
    >>> from sklearn_crse import ClusteredLogit
    >>> from sklearn_crse.datasets import load_hiv_results
    >>> data = load_hiv_results()
    >>> X = data[["incentive", "distvct"]]
    >>> model = ClusteredLogit().fit(X, data["got"], groups=data["village"])
    >>> print(round(model.summary(exponentiate=True).loc["incentive", "estimate"], 1))
    9.5
    """

    _declaration = Declaration(
        model=Logit,
        results=GLMResults,
        link=Logit.family,
        supports={
            "sample_weight",
            ABSORBED,
            "predict_mean",
            "marginal_effects",
            MULTIWAY,
            "Dask input",
        },
        remedies={"partial_fit": MANY_PASSES},
        reads_labels=True,
    )

    def __init__(
        self,
        *,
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
        """Declare that there are two classes."""
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.target_tags.required = self._requires_y
        return tags

    @property
    def _classes(self) -> pd.Index:
        return self._results.fit.optimum.classes

    @fitted_attribute
    def classes_(self) -> Array:
        """The two labels, sorted."""
        return np.array(self._classes)

    @fitted_attribute
    def coef_(self) -> Array:
        """One row, with a coefficient for each column of X or each that a formula builds."""
        return self._results.coefficients()[None]

    @fitted_attribute
    def intercept_(self) -> Array:
        """The constant. With fixed effects, the weighted mean of their sum."""
        return np.array([self._results.intercept])

    def decision_function(self, X: Any) -> Any:
        """Give the log odds of the second class.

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
        >>> from sklearn_crse import ClusteredLogit
        >>> from sklearn_crse.datasets import load_hiv_results
        >>> data = load_hiv_results()
        >>> X = data[["incentive", "distvct"]]
        >>> model = ClusteredLogit().fit(X, data["got"], groups=data["village"])
        >>> model.decision_function(X.head(2)).round(2)
        array([1.22, 1.24])
        """
        return self._predict(X)

    def predict_proba(self, X: Any) -> Any:
        """Give the probability of each class.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            In the order of ``classes_``; a Dask array if X is a Dask collection. Under
            ``missing="drop"``, NaN for an incomplete row.

        Examples
        --------
        >>> from sklearn_crse import ClusteredLogit
        >>> from sklearn_crse.datasets import load_hiv_results
        >>> data = load_hiv_results()
        >>> X = data[["incentive", "distvct"]]
        >>> model = ClusteredLogit().fit(X, data["got"], groups=data["village"])
        >>> model.predict_proba(X.head(1)).round(2)
        array([[0.23, 0.77]])
        """
        return self._mean(self._both_log_odds(X))

    def predict_log_proba(self, X: Any) -> Any:
        """Give the log of the probability of each class.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The log of :meth:`predict_proba`, which stays finite where that rounds to 0.

        Examples
        --------
        >>> from sklearn_crse import ClusteredLogit
        >>> from sklearn_crse.datasets import load_hiv_results
        >>> data = load_hiv_results()
        >>> X = data[["incentive", "distvct"]]
        >>> model = ClusteredLogit().fit(X, data["got"], groups=data["village"])
        >>> model.predict_log_proba(X.head(1)).round(1)
        array([[-1.5, -0.3]])
        """
        return map_values(special.log_expit, self._both_log_odds(X), np.float64)

    def _both_log_odds(self, X: Any) -> Any:
        odds = self._predict(X)
        odds = odds.values if is_dask(odds) and not hasattr(odds, "chunks") else odds
        return odds[:, None] * np.array([-1.0, 1.0])

    def predict(self, X: Any) -> Any:
        """Give the more probable class.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            As in :meth:`decision_function`. An incomplete row is an error, as it has no class.

        Returns
        -------
        ndarray of shape (n_samples,)
            Lazy if X is a Dask collection.

        Examples
        --------
        >>> from sklearn_crse import ClusteredLogit
        >>> from sklearn_crse.datasets import load_hiv_results
        >>> data = load_hiv_results()
        >>> X = data[["incentive", "distvct"]]
        >>> model = ClusteredLogit().fit(X, data["got"], groups=data["village"])
        >>> model.predict(X.head(2))
        array([1, 1])
        """
        odds, classes = self._predict(X), self.classes_
        return map_values(partial(_classify, classes), odds, classes.dtype)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Give the share of rows whose class is predicted, as every scikit-learn classifier does.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            As in :meth:`decision_function`.
        y, sample_weight : array-like of shape (n_samples,)
            The classes and any weights, as in ``fit``. ``missing="drop"`` skips incomplete rows.

        Returns
        -------
        float
            The same for every ``method``, so it cannot choose between them.

        Examples
        --------
        >>> from sklearn_crse import ClusteredLogit
        >>> from sklearn_crse.datasets import load_hiv_results
        >>> data = load_hiv_results()
        >>> X = data[["incentive", "distvct"]]
        >>> model = ClusteredLogit().fit(X, data["got"], groups=data["village"])
        >>> round(model.score(X, data["got"]), 2)
        0.77
        """
        labels, odds, weights = self._beside_outcome(X, y, sample_weight)
        codes = locate(factorize(labels, "y"), self._classes)[0]
        if (codes < 0).all():
            raise ValueError(
                f"y has neither class of the fit, which are {self.classes_.tolist()}. Code it as "
                "it was in fit."
            )
        return float(np.average(codes == (odds > 0), weights=weights))


def _classify(classes: Array, odds: Array) -> Array:
    if count := int(np.isnan(odds).sum()):
        raise ValueError(
            f"X has NaN or another missing value in {counted(count, 'row')}, and such a row has no "
            "class. Drop or fill those rows, or use predict_proba, which gives NaN for them."
        )
    return classes[(odds > 0).astype(np.intp)]
