"""The score of estimators on clusters that they were not fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import _safe_indexing, get_tags, indexable

from sklearn_crse._inputs.data.companions import read_companions
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.options import read_alpha
from sklearn_crse._learners.fitting import fit_learner
from sklearn_crse._learners.folds import Fold, make_folds, sortable_labels
from sklearn_crse._learners.workers import Job, run_jobs
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing
from sklearn_crse.metrics._averaging import HeldOut, Scores, score_folds
from sklearn_crse.metrics._known import LABELS
from sklearn_crse.metrics._metric import Metric, read_metric
from sklearn_crse.metrics._reading import check_names, read_clusters, read_predicted, read_truth
from sklearn_crse.metrics._responses import Response
from sklearn_crse.metrics._table import Report, zero_division_hint


def cross_val_clustered_score(
    estimators: Any,
    X: Any,
    y: Any,
    groups: Any,
    *,
    metric: Any,
    baseline: Any = None,
    response_method: Any = None,
    cv: Any = 5,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Cross-validate estimators on whole clusters, with intervals and paired tests.

    Every estimator gets the same folds. Each fold is scored, and the scores are averaged by the
    folds' weight. The jackknife of :func:`clustered_score` recomputes that average without each
    cluster, and refits nothing. So the interval is for the models fitted in the folds. It ignores
    that they share training rows, and can be too narrow, most of all for differences.

    Parameters
    ----------
    estimators : estimator, or dict of name to estimator
        Any estimators, pipelines or searches, which are cloned. One alone is named ``"score"``.
    X : array-like, DataFrame or sparse matrix
        The data, as the estimators take it.
    y : array-like of shape (n_samples,)
        The true values or classes, on the scale of the predictions.
    groups : array-like of shape (n_samples,)
        The cluster of each row. It also reaches any estimator or splitter within that asks for it,
        whether metadata routing is on or off.
    metric, baseline
        As in :func:`clustered_score`.
    response_method : {"predict", "predict_proba", "decision_function"} or list, optional
        What to score. By default it is probabilities or decision values for a known metric that
        needs them, and else ``predict``. Of two classes, the score is that of the metric's
        ``pos_label``, or else of the class that sorts last.
    cv : int, splitter or list of (train, test) positions, default=5
        A number is for ``GroupKFold``. No cluster may be on both sides of a split.
    sample_weight : array-like of shape (n_samples,), optional
        Weights for the metric and for ``fit``: in a pipeline, that of the last step. With metadata
        routing on, the requests that you set are kept. A row of weight zero is left out.
    n_jobs : int, optional
        The number of fits to run at once. Their warnings and errors reach the caller.
    alpha : float, default=0.05
        The intervals have nominal coverage ``1 - alpha``.

    Returns
    -------
    DataFrame
        As from :func:`clustered_score`.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_crse.datasets import load_hiv_results
    >>> from sklearn_crse.metrics import cross_val_clustered_score
    >>> data = load_hiv_results()
    >>> X, y = data[["incentive", "distvct"]], data["got"]
    >>> table = cross_val_clustered_score(
    ...     LogisticRegression(), X, y, data["village"], metric="accuracy"
    ... )
    >>> table["estimate"].round(2).to_dict()
    {'score': 0.77}
    """
    metric, alpha = read_metric(metric), read_alpha(alpha)
    estimators = _read_estimators(estimators)
    check_names(estimators, baseline, "estimators")
    if y is None:
        raise ValueError("y is None, but the metric needs it, even if a formula names the outcome.")
    X = indexable(X)[0]
    n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
    inputs = {"X": X, "y": y, "groups": groups, "sample_weight": sample_weight}
    companions = read_companions(inputs, n_rows, labels=True)
    truth, weights = read_truth(y, "y", metric.known.takes), companions.weights
    clusters, used = read_clusters(companions, n_rows, metric)
    response = Response.of(response_method, metric, truth[used])
    if response.classes is not None:
        metric = metric.with_classes(response.classes)
        metric = metric.with_default("pos_label", response.classes[-1])

    data = _Data(X, read_truth(y, "y", LABELS), sortable_labels(clusters), weights)
    folds = make_folds(cv, X, data.y, clusters, used)
    _check_tested(folds, clusters)
    jobs = [
        Job(f"the estimator {name!r}", partial(data.predict, estimator, fold, response))
        for fold in folds
        for name, estimator in estimators.items()
    ]
    results = iter(run_jobs(jobs, n_jobs))
    held_out = []
    for _, test in folds:
        predictions = {
            name: read_predicted(next(results), f"The prediction of {name!r}", metric.known.takes)
            for name in estimators
        }
        own_weights = None if weights is None else weights[test]
        held_out.append(HeldOut(truth[test], predictions, own_weights, clusters.codes[test]))

    scores = _score_every_fold(metric, held_out, clusters)
    bounds = metric.bounds(next(iter(predictions.values())))
    return Report(metric, scores, clusters, bounds).table(baseline, alpha)


@dataclass(frozen=True)
class _Data:
    """The rows, as the estimators get them."""

    X: Any
    y: Array
    groups: Array
    weights: Array | None

    def predict(self, estimator: Any, fold: Fold, response: Response) -> Any:
        """Fit on a fold's training rows, and give the response on its test rows."""
        train = fold.train
        X_train, X_test = (_safe_indexing(self.X, rows) for rows in fold)
        if hasattr(estimator, "__sklearn_tags__") and get_tags(estimator).input_tags.pairwise:
            X_train, X_test = (_safe_indexing(X, train, axis=1) for X in (X_train, X_test))
        weights = None if self.weights is None else self.weights[train]
        model = fit_learner(estimator, X_train, self.y[train], self.groups[train], weights)
        return response(model, X_test)


def _read_estimators(estimators: Any) -> dict[Any, Any]:
    named = dict(estimators) if isinstance(estimators, Mapping) else {"score": estimators}
    for estimator in named.values():
        if isinstance(estimator, type) or not hasattr(estimator, "fit"):
            raise TypeError(
                "estimators must be an estimator, such as Ridge(), or a dict of name to estimator; "
                f"got {estimator!r:.60}."
            )
    return named


def _check_tested(folds: list[Fold], clusters: Factor) -> None:
    tested = np.concatenate([clusters.codes[fold.test] for fold in folds])
    if tested.min() == tested.max():
        raise ValueError(
            "cv tests on 1 cluster, and an interval needs at least two. Use a number of folds."
        )


def _score_every_fold(metric: Metric, folds: list[HeldOut], clusters: Factor) -> Scores:
    try:
        scores = score_folds(metric, folds, clusters)
    except ValueError as error:
        raise ValueError(f"{error}\nIf a fold lacks a class, use fewer folds.") from error
    for name, by_fold in scores.by_fold.items():
        if np.isnan(by_fold).any():
            labels = clusters.levels[np.unique(folds[np.isnan(by_fold).argmax()].codes)]
            raise ValueError(
                f"The {metric.name} of {name!r} is undefined in the fold that holds out "
                f"{listing(labels, 5)}, as when those rows lack a class or none is predicted. Use "
                f"fewer folds, or StratifiedGroupKFold.{zero_division_hint(metric)}"
            )
    return scores
