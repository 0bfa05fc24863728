"""Any metric, by calling it once without each cluster or block of clusters."""

from typing import Any

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._learners.folds import label_ranks
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice, collecting, listing, warn
from sklearn_crse._utils.progress import with_progress
from sklearn_crse.metrics._known import LABELS, UNKNOWN
from sklearn_crse.metrics._metric import Metric
from sklearn_crse.metrics._rows import Rows, Scored

MOST_BLOCKS = 200


def deal_blocks(clusters: Factor) -> Array:
    """The block of each cluster. Up to ``MOST_BLOCKS``, each is a block of its own.

    The sorted labels are shuffled with a fixed seed. Dealing them in order of label or of size
    would make the blocks more alike than chance does, and so the variance too small.
    """
    if clusters.n_levels <= MOST_BLOCKS:
        return np.arange(clusters.n_levels)
    shuffled = np.random.RandomState(0).permutation(clusters.n_levels)  # its stream never changes
    return shuffled[label_ranks(clusters)] % MOST_BLOCKS


def by_calls(metric: Metric, rows: Rows) -> Scored:
    """The score and its changes. Each distinct warning of the metric is passed on once."""
    _check_labels(metric, rows)
    notices: dict[Notice, None] = {}
    try:
        score = _call(metric, rows, slice(None), notices)
    except ValueError as error:
        raise ValueError(
            f"{metric.name} cannot score these rows. {error}{_hint(metric)}"
        ) from error

    def without(cluster: int) -> float:
        rest = np.flatnonzero(rows.codes != cluster)
        try:
            return _call(metric, rows, rest, notices) if len(rest) else np.nan
        except (ValueError, ZeroDivisionError):  # it took all the rows, so it lacks this cluster
            return np.nan

    scored = Scored.undefined(rows.n_clusters)
    if not np.isnan(score):
        scores = with_progress(map(without, range(rows.n_clusters)), rows.n_clusters, "clusters")
        scored = Scored(score, score - np.fromiter(scores, np.float64))
    for notice in notices:
        warn(*notice)
    return scored


def _check_labels(metric: Metric, rows: Rows) -> None:
    """Refuse text beside numbers, of which scikit-learn 1.6 counts every row as a miss."""
    examples = [rows.truth.flat[0], rows.predicted.flat[0]]
    compares_labels = metric.known is not UNKNOWN and metric.known.takes == LABELS
    if compares_labels and isinstance(examples[0], str) != isinstance(examples[1], str):
        raise ValueError(
            f"{metric.name} compares classes, but the truth and the predictions mix text and "
            f"numbers, such as {listing(examples)}. Give them the same labels."
        )


def _call(metric: Metric, rows: Rows, chosen: Any, notices: dict[Notice, None]) -> float:
    """The metric on some rows; NaN where it says that its value is only a stand-in."""
    weights = {} if rows.sample_weight is None else {"sample_weight": rows.sample_weight[chosen]}
    truth, predicted = rows.truth[chosen].copy(), rows.predicted[chosen].copy()
    with collecting() as given:
        value = metric.function(truth, predicted, **metric.options, **weights)
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise TypeError(
            f"metric must give one number, but {metric.name} gave {value!r:.60}. For one class, "
            "use functools.partial with labels=[...] and average='macro'."
        )
    if not np.isfinite(value) or any(map(_says_undefined, given)):
        return np.nan
    notices.update(dict.fromkeys(given))
    return float(value)


def _says_undefined(notice: Notice) -> bool:
    message, category = notice
    # average_precision_score says so with a plain warning.
    return issubclass(category, UndefinedMetricWarning) or message.startswith("No positive class")


def _hint(metric: Metric) -> str:
    examples = {"pos_label": "...", "average": "'macro'", "multi_class": "'ovr'"}
    options = [f"{name}={value}" for name, value in examples.items() if name in metric.defaults]
    if metric.known is UNKNOWN or not options:
        return ""
    return f"\nTo set {' or '.join(options)}, pass metric=functools.partial({metric.name}, ...)."
