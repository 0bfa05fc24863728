"""The score of predictions that are already made."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.companions import read_companions
from sklearn_crse._inputs.data.containers import to_native
from sklearn_crse._inputs.options import read_alpha
from sklearn_crse.metrics._averaging import HeldOut, score_folds
from sklearn_crse.metrics._formulas.classes import encode
from sklearn_crse.metrics._metric import read_metric
from sklearn_crse.metrics._reading import check_names, read_clusters, read_predicted, read_truth
from sklearn_crse.metrics._table import Report


def clustered_score(
    y_true: Any,
    predictions: Any,
    groups: Any,
    *,
    metric: Any,
    baseline: Any = None,
    sample_weight: Any = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Score models on test rows that come in clusters, with intervals and paired tests.

    The standard error is a jackknife's, corrected for the clusters' unequal weight. Let p_g be a
    cluster's share of the weight (for recall, of the positives' weight), and D_g the score less
    the score without that cluster. Then::

        T_g = (1 - p_g) D_g - p_g sum_h (1 - p_h) D_h        variance = sum T_g^2 / (1 - p_g)
        dof = 1 / (sum p_g^2 + (sum q_g)^2 - sum q_g^2)      q_g = p_g^2 / (1 - p_g)

    For an unweighted mean this is CR2 with BM. For other scores it has not been peer reviewed.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,) or (n_samples, n_outputs)
        The true values or classes.
    predictions : array-like, dict or DataFrame
        What ``metric`` takes from one model, whose row is named ``"score"``; or an entry for each
        model. As in scikit-learn, an AUC or a log loss takes the score of the class that sorts
        last, or a column for each class in sorted order.
    groups : array-like of shape (n_samples,)
        The cluster of each row.
    metric : str or callable
        A function like those of ``sklearn.metrics``, or the name of one, with or without
        ``_score``. Set options with ``functools.partial``. Medians and maxima are refused.
    baseline : str, optional
        The name of a model ``a``. Each other model ``b`` then has a row ``"b - a"`` too.
    sample_weight : array-like of shape (n_samples,), optional
        Weights for the metric. A row of weight zero is left out.
    alpha : float, default=0.05
        The intervals have coverage ``1 - alpha``.

    Returns
    -------
    DataFrame
        The columns of :meth:`~sklearn_crse.ClusteredOLS.summary`, with ``t`` and ``pvalue`` for
        differences alone. A model's interval is cut to the range of a known metric. A score that
        is undefined without some cluster, or the same without each, has no interval, and warns.

    Notes
    -----
    Means of a loss, R squared, the AUC of two classes and the scores of a confusion matrix are
    exact for any number of clusters. Any other metric is called once for each cluster. Past 200,
    the clusters are dealt into 200 blocks by their labels, whatever the order of the rows.

    Examples
    --------
    >>> from sklearn_crse.datasets import load_hiv_results
    >>> from sklearn_crse.metrics import clustered_score
    >>> data = load_hiv_results()
    >>> rules = {"nearness": -data["distvct"], "payment": data["incentive"]}
    >>> table = clustered_score(
    ...     data["got"], rules, data["village"], metric="roc_auc", baseline="nearness"
    ... )
    >>> table["estimate"].round(3).to_dict()
    {'nearness': 0.538, 'payment': 0.637, 'payment - nearness': 0.098}
    """
    metric, alpha, predictions = read_metric(metric), read_alpha(alpha), to_native(predictions)
    has_names = isinstance(predictions, Mapping | pd.DataFrame)
    check_names(predictions.keys() if has_names else ["score"], baseline, "predictions")
    given = dict(predictions.items()) if has_names else {"score": predictions}
    spelt = {name: f"predictions[{name!r}]" if has_names else "predictions" for name in given}

    takes = metric.known.takes
    truth = read_truth(y_true, "y_true", takes)
    models = {name: read_predicted(given[name], spelt[name], takes) for name in given}
    inputs = {spelt[name]: given[name] for name in given}
    inputs |= {"groups": groups, "sample_weight": sample_weight}
    _check_lengths(inputs, len(truth))
    companions = read_companions({"y_true": y_true} | inputs, len(truth))
    clusters, used = read_clusters(companions, len(truth), metric)
    weights = companions.weights
    if takes.class_scores and (encoded := encode(truth)) and _has_columns(models, encoded[1]):
        metric = metric.with_classes(np.array(encoded[1]))
    if weights is not None and not used.all():
        truth, weights, clusters = truth[used], weights[used], clusters.select(used)
        models = {name: predicted[used] for name, predicted in models.items()}

    scores = score_folds(metric, [HeldOut(truth, models, weights, clusters.codes)], clusters)
    bounds = metric.bounds(next(iter(models.values())))
    return Report(metric, scores, clusters, bounds).table(baseline, alpha)


def _has_columns(models: dict[Any, Any], classes: list[Any]) -> bool:
    """Whether the predictions suit these classes. One that only rows of no weight hold may not."""
    return all(max(predicted[0].size, 2) == len(classes) for predicted in models.values())


def _check_lengths(inputs: dict[str, Any], n_rows: int) -> None:
    for name, values in inputs.items():
        is_vector = isinstance(values, Sized) and not isinstance(values, str | dict)
        if is_vector and getattr(values, "shape", None) != () and len(values) != n_rows:
            raise ValueError(
                f"Inconsistent numbers of samples: y_true has {n_rows} rows, but {name} has length "
                f"{len(values)}. Take them all from the same rows."
            )
