"""Effects and means in the units of the raw data, through every step of a pipeline."""

from typing import Any

import pandas as pd

from sklearn_crse._fitted import FittedPipeline

__all__ = ["marginal_effects", "predict_mean"]


def marginal_effects(
    estimator: Any,
    X: Any,
    variables: Any = None,
    *,
    method: str | None = None,
    dof: str | float | None = None,
    alpha: float = 0.05,
    sample_weight: Any = None,
) -> pd.DataFrame:
    """Average each raw column's effect on the prediction, with a cluster-robust test.

    The column is changed and sent through every step, so its effect is in its own units, whatever
    scalers, polynomials, splines or encoders come between. A numeric column gives a derivative, to
    which a jump adds nothing. A column of 0 and 1 gives the step between them, and a dummy-coded
    one a step from the reference to each other level. Levels come from the fitted formula or
    encoder, and only otherwise from X.

    The fitted steps and the rows of X are taken as fixed. So the test does not allow for a step
    that looked at y, such as feature selection or target encoding.

    Parameters
    ----------
    estimator : estimator of this package, Pipeline, search or FrozenEstimator
        Fitted. In a logit or Poisson model the effect is on the probability or the mean.
    X : array-like, DataFrame or sparse matrix
        The raw rows to average over, as ``estimator.predict`` takes them. An array's columns are
        ``x0``, ``x1`` and so on. Where a step imputes a column, its derivative is averaged over the
        rows that have a value.
    variables : str, list of str or dict, optional
        Columns of X, or a dict of name to ``(from, to)`` for the step between those values, set
        in every row. The default is every column that reaches a term and is not absorbed. It
        leaves out, with a warning, one that has no derivative because it enters only by jumps.
    method, dof, alpha
        As in :meth:`~sklearn_crse.ClusteredOLS.summary`.
    sample_weight : array-like or str, optional
        The weights of the average, or the name of their column. The fit's own are not used unless
        they are passed.

    Returns
    -------
    DataFrame
        The columns of :meth:`~sklearn_crse.ClusteredOLS.summary`, with rows such as ``age``,
        ``region[West]`` and ``age[30 to 40]``.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_crse import ClusteredLogit
    >>> from sklearn_crse.datasets import load_hiv_results
    >>> from sklearn_crse.inspection import marginal_effects
    >>> data = load_hiv_results()
    >>> X = data[["incentive", "distvct"]]
    >>> model = make_pipeline(StandardScaler(), ClusteredLogit())
    >>> model = model.fit(X, data["got"], clusteredlogit__groups=data["village"])
    >>> marginal_effects(model, X)["estimate"].round(3).to_dict()
    {'incentive': 0.507, 'distvct': -0.018}
    """
    pipeline = FittedPipeline(estimator)
    return pipeline.marginal_effects(X, variables, sample_weight, method, dof, alpha)


def predict_mean(
    estimator: Any,
    X: Any,
    *,
    method: str | None = None,
    dof: str | float | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Estimate the mean of y at each raw row, with its standard error and interval.

    It is :meth:`~sklearn_crse.ClusteredOLS.predict_mean` of the last step, on the rows that the
    earlier steps make of X. Those steps are taken as fixed.

    Parameters
    ----------
    estimator, method, dof, alpha
        As in :func:`marginal_effects`.
    X : array-like, DataFrame or sparse matrix
        The raw rows, as ``estimator.predict`` takes them.

    Returns
    -------
    DataFrame
        The columns of :meth:`~sklearn_crse.ClusteredOLS.summary`, with the index of X.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_crse import ClusteredLogit
    >>> from sklearn_crse.datasets import load_hiv_results
    >>> from sklearn_crse.inspection import predict_mean
    >>> data = load_hiv_results()
    >>> X = data[["incentive", "distvct"]]
    >>> model = make_pipeline(StandardScaler(), ClusteredLogit())
    >>> model = model.fit(X, data["got"], clusteredlogit__groups=data["village"])
    >>> predict_mean(model, X.head(2))["estimate"].round(2).tolist()
    [0.77, 0.78]
    """
    return FittedPipeline(estimator).predict_mean(X, method, dof, alpha)
