"""The bases of the estimators whose terms predict y."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from sklearn_crse._compress.distributed import collect, is_dask, stand_in
from sklearn_crse._compress.lazy import map_values
from sklearn_crse._estimators.attributes import fitted_attribute, if_declared
from sklearn_crse._estimators.base import ClusteredEstimator
from sklearn_crse._inputs.schema.new_rows import NewRows
from sklearn_crse._models.estimates import r_squared
from sklearn_crse._results.last_step import warn_if_outside
from sklearn_crse._results.marginal_effects import Margins
from sklearn_crse._results.means import predict_mean
from sklearn_crse._utils.arrays import Array


class ClusteredPredictor(ClusteredEstimator):
    """An estimator whose terms give a linear predictor, and through its link the mean of y."""

    @fitted_attribute
    def coef_(self) -> Array:
        """A coefficient for each column of X, or each that a formula builds. See the class."""
        return self._results.coefficients()

    @fitted_attribute
    def intercept_(self) -> float:
        """The constant. With fixed effects, the weighted mean of their sum."""
        return self._results.intercept

    @fitted_attribute
    def fixed_effects_(self) -> dict[Any, pd.DataFrame]:
        """For each entry of ``fixed_effects``, its ``intercept`` (and ``slope``) by level."""
        return self._results.predictor.effect_tables()

    @if_declared
    def marginal_effects(
        self,
        X: Any,
        variables: Any = None,
        *,
        method: str | None = None,
        dof: str | float | None = None,
        alpha: float = 0.05,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Average each variable's effect on the prediction, through any squares and interactions.

        The effect is a derivative. For a column that held only 0 and 1 in the fit it is the step
        between them, and for a category the step from the reference to each other level. The
        rows of X are taken as fixed. In a logit or Poisson model it is the effect on the
        probability or the mean, by the delta method, and absorbed effects are an error. For a
        pipeline, use :func:`sklearn_crse.inspection.marginal_effects`.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix
            The rows to average over, with the columns that ``predict`` needs.
        variables : str, list of str or dict, optional
            Columns of X. The default is all that have such an effect and are not absorbed. A dict
            of name to ``(from, to)`` asks for the step between those values, set in every row.
        method, dof, alpha
            As in :meth:`summary`.
        sample_weight : array-like or str, optional
            The weights of the average. The fit's own are not used unless they are passed.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary`, with a row for each variable, or for each level of a
            category, as ``region[West]``.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_card
        >>> data = load_card()
        >>> model = ClusteredOLS(formula="lwage ~ educ + exper + I(exper**2)")
        >>> model = model.fit(data, groups="region")
        >>> list(model.marginal_effects(data).index)
        ['educ', 'exper']
        """
        margins = self._margins(X, sample_weight)
        table = margins.table(margins.variables, variables, method, dof, alpha)
        margins.warn_if_last_step(variables)
        return table

    def _margins(self, X: Any, sample_weight: Any) -> Margins:
        return Margins(self._results, self._check_columns(X), X, sample_weight)

    @if_declared
    def predict_mean(
        self,
        X: Any,
        *,
        method: str | None = None,
        dof: str | float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the mean of y at each row, with its standard error and interval.

        It is an error with absorbed fixed effects. In a logit or Poisson model the interval is
        that of the linear predictor, taken through the link, so it stays inside the range of y.
        ``t`` and ``pvalue`` then test a probability of 1/2, or a mean of 1.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix
            The same columns as in ``fit``.
        method, dof, alpha
            As in :meth:`summary`.

        Returns
        -------
        DataFrame
            The columns of :meth:`summary`, with a row for each row of X.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.predict_mean(X.head(2))["estimate"].round(1).tolist()
        [314.8, 507.5]
        """
        rows = self._new_rows(X)
        table = predict_mean(self._results, rows, method, dof, alpha)
        warn_if_outside(self._results.fit, rows, "predict_mean")
        return table

    def _new_rows(self, X: Any) -> NewRows:
        return self._results.predictor.read(self._check_columns(X))

    def _predict(self, X: Any) -> Any:
        """The linear predictor of each row; lazy if X is a Dask collection."""
        predictor = self._results.predictor
        if is_dask(X):
            return predictor.lazily(self._narrow(X))
        return predictor(self._check_columns(X))

    def _mean(self, eta: Any) -> Any:
        """The mean of y at each value of the linear predictor; lazy if that is."""
        return map_values(self._results.link.mean, eta, np.float64)

    def _beside_outcome(self, X: Any, y: Any, sample_weight: Any) -> tuple[Array, ...]:
        """y, the linear predictor and the weights of the complete rows, in memory."""
        beside = self._results.predictor.beside_outcome
        inputs = {"y": y, "sample_weight": sample_weight}
        if is_dask(X):
            parts = collect(beside, {"X": self._narrow(X, **inputs), **inputs}, self._has_formula)
        else:
            self._check_columns(X)
            parts = [beside(X=X, **inputs)]
        parts = [part for part in parts if len(part[0])]
        if not parts:
            raise ValueError("X has 0 samples that are complete and of positive weight to score.")
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _narrow(self, X: Any, **inputs: Any) -> Any:
        """A Dask collection with its columns checked, less those that a formula does not need."""
        rows = self._results.predictor.read(self._check_columns(stand_in(X)), **inputs)
        needed = rows.needed()
        if not needed or hasattr(X, "chunks") or not self._fitted.inputs.named:
            return X
        weights = inputs.get("sample_weight")
        needed = [*needed, weights] if isinstance(weights, str) else needed
        return X[[name for name in X.columns if str(name) in needed]]


class ClusteredRegressor(RegressorMixin, ClusteredPredictor):
    """An estimator that predicts the mean of y by a linear function."""

    def __sklearn_tags__(self) -> Any:
        """Declare that a formula's left-hand side stands in for y, which the mixin denies."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._requires_y
        return tags

    @fitted_attribute
    def rsquared_(self) -> float:
        """The weighted R squared, effects included; uncentred if the model has no constant."""
        return r_squared(self._results.fit)

    @fitted_attribute
    def rsquared_within_(self) -> float:
        """The R squared once the fixed effects are swept out; NaN without any."""
        return r_squared(self._results.fit, within=True)

    def predict(self, X: Any) -> Any:
        """Predict from the regressors and the fixed effects.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            The same columns as in ``fit``; with a formula, those of its regressors and effects.
            A fixed-effect level that ``fit`` did not see gets the average effect, with a warning.

        Returns
        -------
        ndarray of shape (n_samples,)
            The fitted values; a lazy Dask Series or array if X is a Dask collection. Under
            ``missing="drop"``, NaN for an incomplete row.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.predict(X.head(2)).round(1)
        array([314.8, 507.5])
        """
        return self._predict(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Give the R squared of the predictions, as every scikit-learn regressor does.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask collection
            The same columns as in ``fit``.
        y, sample_weight : array-like of shape (n_samples,)
            The response and any weights, as in ``fit``. If X is a Dask collection, they are
            brought into memory with the predictions. ``missing="drop"`` skips incomplete rows.

        Returns
        -------
        float
            The same for every ``method``, so it cannot choose between them.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> round(model.score(X, data["invest"]), 3)
        0.818
        """
        from sklearn.metrics import r2_score  # slow to import, and needed only here

        outcome, predicted, weights = self._beside_outcome(X, y, sample_weight)
        return float(r2_score(outcome, predicted, sample_weight=weights))
