"""The base of every estimator, and of those that are regressors."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from sklearn_crse._compress.distributed import collect, is_dask, stand_in
from sklearn_crse._compress.sources import Source
from sklearn_crse._estimators.attributes import fitted_attribute
from sklearn_crse._estimators.inference import InferenceMixin
from sklearn_crse._estimators.state import fit_state
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._models.base import Model
from sklearn_crse._models.estimates import r_squared
from sklearn_crse._results.settings import Settings, read_settings
from sklearn_crse._utils.arrays import Array


class ClusteredEstimator(InferenceMixin):
    """A subclass stores its parameters, and turns them into a model."""

    _reads_labels = False  # whether y holds classes
    # Under metadata routing, ask for groups by default, as GroupKFold does.
    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    def _model(self) -> Model:
        """The model that the parameters describe, once they are checked."""
        raise NotImplementedError

    def _prepare(self, **inputs: Any) -> tuple[Settings, Source]:
        """The checked parameters, and the arguments of a fit with the means to read them."""
        model = self._model()
        reader = Reader.of(vars(self), model.fit_intercept, self._reads_labels)
        return read_settings(self, model, reader), Source(inputs, reader)

    def __sklearn_tags__(self) -> Any:
        """Declare that X may be sparse, and whether it may hold NaN."""
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        missing = vars(self).get("missing")
        tags.input_tags.allow_nan = isinstance(missing, str) and missing.lower() == "drop"
        return tags

    def fit(self, X: Any, y: Any = None, groups: Any = None, *, sample_weight: Any = None) -> Self:
        """Fit the model: in one pass over the rows, or one for each step of a logit or Poisson.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
            The regressors and any columns named in ``fixed_effects``, of which a ``category``
            column is dummy-coded; or the data that ``formula`` refers to. Except in
            ``ClusteredGLS``, it may be a Dask DataFrame or array, if the other arguments are names
            of its columns or Dask collections with the same partitions.
        y : array-like of shape (n_samples,), optional
            The response. It may be left out if ``formula`` has a left-hand side.
        groups : array-like of shape (n_samples,) or (n_samples, n_dimensions), optional
            The cluster of each row, or one column for each dimension of multi-way clustering
            (not ``ClusteredGLS``). Without it each row is a cluster, with a warning. With a
            formula it may be the name of a column, or a list of names.
        sample_weight : array-like of shape (n_samples,), optional
            Sampling or precision weights, unless ``frequency_weights`` is set: N counts rows,
            whatever their weights. A row of weight zero is left out. With a formula it may be the
            name of a column.

        Returns
        -------
        self
            The fitted estimator. If the fit fails, an earlier one is left as it was.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> data = load_grunfeld()
        >>> X = data[["value", "capital"]]
        >>> model = ClusteredOLS().fit(X, data["invest"], groups=data["firm"])
        >>> model.n_obs_, model.n_clusters_
        (220, 11)
        """
        self._state = fit_state(
            *self._prepare(X=X, y=y, groups=groups, sample_weight=sample_weight)
        )
        return self

    @property
    def _requires_y(self) -> bool:
        """Whether y must be passed, as no formula's left-hand side stands in for it."""
        formula = vars(self).get("formula")
        if not isinstance(formula, str):
            return True
        side, tilde, _ = formula.partition("|")[0].partition("~")
        return not (tilde and side.strip())

    @fitted_attribute
    def coef_(self) -> Array:
        """A coefficient for each column of X, or each that a formula builds. See the class."""
        return self._results.coefficients()

    @fitted_attribute
    def intercept_(self) -> float:
        """The constant. With fixed effects, the weighted mean of their sum."""
        return self._results.intercept

    def _predict(self, X: Any) -> Any:
        """The linear predictor of each row; lazy if X is a Dask collection."""
        predictor = self._results.predictor
        if is_dask(X):
            return predictor.lazily(self._narrow(X))
        return predictor(self._check_columns(X))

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
            raise ValueError("X has 0 samples that are complete, so there is nothing to score.")
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _narrow(self, X: Any, **inputs: Any) -> Any:
        """A Dask collection with its columns checked, less those that a formula does not need."""
        rows = self._results.predictor.read(self._check_columns(stand_in(X)), **inputs)
        needed = rows.needed()
        if not needed or hasattr(X, "chunks") or not self._fitted.summaries[0].schema.named:
            return X
        weights = inputs.get("sample_weight")
        needed = [*needed, weights] if isinstance(weights, str) else needed
        return X[[name for name in X.columns if name in needed]]


class ClusteredRegressor(RegressorMixin, ClusteredEstimator):
    """An estimator that predicts the mean of y by a linear function."""

    def __sklearn_tags__(self) -> Any:
        """Declare that a formula's left-hand side stands in for y."""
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
