"""The scores of a confusion matrix.

Each is a function of three margins: the weight in each class that is ``correct``, that is
``actual``, and that is ``predicted``. As in scikit-learn, an average is over the classes that are
left, unless ``labels`` fixes them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_crse._inputs.options import is_number
from sklearn_crse._utils.arrays import Array
from sklearn_crse.metrics._formulas.classes import encode
from sklearn_crse.metrics._formulas.margins import Margin, score_margins
from sklearn_crse.metrics._rows import Rows, Scored

Fraction = Callable[[Array, Array, Array], tuple[Array, Array]]


def _by_class(fraction: Fraction) -> Callable[..., Scored | None]:
    """The formula of a score that is a fraction for each class, and takes an ``average``."""

    def formula(
        rows: Rows,
        *,
        labels: Any = None,
        pos_label: Any = 1,
        average: Any = "binary",
        zero_division: Any = "warn",
    ) -> Scored | None:
        return _averaged(rows, fraction, labels, pos_label, average, zero_division)

    return formula


precision = _by_class(lambda correct, actual, predicted: (correct, predicted))
recall = _by_class(lambda correct, actual, predicted: (correct, actual))
f1 = _by_class(lambda correct, actual, predicted: (2 * correct, actual + predicted))
jaccard = _by_class(lambda correct, actual, predicted: (correct, actual + predicted - correct))


def f_beta(
    rows: Rows,
    *,
    beta: Any = None,
    labels: Any = None,
    pos_label: Any = 1,
    average: Any = "binary",
    zero_division: Any = "warn",
) -> Scored | None:
    """The harmonic mean of precision and recall, in which recall counts beta^2 times as much."""
    if not (is_number(beta) and beta >= 0):
        return None
    share = 1 / (1 + beta**2)

    def fraction(correct: Array, actual: Array, predicted: Array) -> tuple[Array, Array]:
        return correct, (1 - share) * actual + share * predicted

    return _averaged(rows, fraction, labels, pos_label, average, zero_division)


def _averaged(
    rows: Rows, fraction: Fraction, labels: Any, pos_label: Any, average: Any, zero_division: Any
) -> Scored | None:
    is_binary, is_strict = average == "binary", zero_division == "warn"
    if average not in ("binary", "micro", "macro", "weighted"):
        return None
    if not (is_strict or zero_division in (0, 1) or zero_division is np.nan):
        return None
    labels = [pos_label] if is_binary else labels
    encoded = encode(rows.truth, rows.predicted, *([] if labels is None else [labels]))
    if encoded is None or (is_binary and len(encoded[1]) > 2):
        return None
    codes, classes = encoded
    chosen = slice(None) if labels is None else codes[2]

    def score(*margins: Array) -> Array:
        margins = tuple(margin[:, chosen] for margin in margins)
        if average == "micro":
            margins = tuple(margin.sum(axis=1, keepdims=True) for margin in margins)
        correct, actual, predicted = margins
        top, bottom = fraction(correct, actual, predicted)
        values = np.where(bottom > 0, top / bottom, np.nan if is_strict else zero_division)
        counts = (
            actual if average == "weighted" else (actual + predicted > 0) | (labels is not None)
        )
        if not is_strict:  # zero_division=nan leaves a class out of the average
            counts = counts * ~np.isnan(values)
        return np.where(counts > 0, counts * values, 0).sum(axis=1) / counts.sum(axis=1)

    return score_margins(score, rows, *_margins(rows, codes[0], codes[1], len(classes)))


def balanced_accuracy(rows: Rows, *, adjusted: Any = False) -> Scored | None:
    """The mean of the classes' recalls. It needs two classes."""

    def score(correct: Array, actual: Array, _: Array) -> Array:
        n_classes = np.count_nonzero(actual, axis=1)
        mean = np.where(actual > 0, correct / actual, 0).sum(axis=1) / n_classes
        mean = (n_classes * mean - 1) / (n_classes - 1) if adjusted else mean
        return np.where(n_classes > 1, mean, np.nan)

    return _of_all_classes(score, rows)


def matthews(rows: Rows) -> Scored | None:
    """The correlation of truth and prediction. It needs two classes, and is 0 for a fixed guess."""

    def score(correct: Array, actual: Array, predicted: Array) -> Array:
        total = actual.sum(axis=1, keepdims=True)
        covariance = (correct * total - actual * predicted).sum(axis=1)
        spreads = [(margin * (total - margin)).sum(axis=1) for margin in (actual, predicted)]
        values = covariance / np.sqrt(spreads[0] * spreads[1])
        values = np.where(np.count_nonzero(predicted, axis=1) > 1, values, 0)
        return np.where(np.count_nonzero(actual, axis=1) > 1, values, np.nan)

    return _of_all_classes(score, rows)


def kappa(rows: Rows, *, weights: Any = None) -> Scored | None:
    """One less the disagreement, over that expected by chance. ``weights`` counts its distance."""
    encoded = encode(rows.truth, rows.predicted)
    if encoded is None or weights not in (None, "linear", "quadratic"):
        return None
    (truth, guess), classes = encoded
    n_classes, power = len(classes), 2 if weights == "quadratic" else 1
    _, actual, predicted = _margins(rows, truth, guess, n_classes)
    if weights and _is_any_class_in_one_cluster(rows, truth, guess, n_classes):
        return None  # the other classes' distances would change without it
    distances = np.abs(truth - guess) ** power if weights else truth != guess
    ranks = np.arange(n_classes)

    def score(disagreement: Array, actual: Array, predicted: Array) -> Array:
        if weights:
            opposed = predicted @ np.abs(ranks[:, None] - ranks) ** power
        else:
            opposed = predicted.sum(axis=1, keepdims=True) - predicted
        return 1 - disagreement.sum(axis=1) * actual.sum(axis=1) / (actual * opposed).sum(axis=1)

    disagreement = Margin(rows, truth, n_classes, rows.weights * distances)
    return score_margins(score, rows, disagreement, actual, predicted)


def _is_any_class_in_one_cluster(rows: Rows, truth: Array, guess: Array, n_classes: int) -> bool:
    classes, codes = np.append(truth, guess), np.tile(rows.codes, 2)
    some_cluster = np.zeros(n_classes, np.intp)
    some_cluster[classes] = codes
    return not np.bincount(classes, codes != some_cluster[classes]).all()


def _of_all_classes(score: Callable[..., Array], rows: Rows) -> Scored | None:
    encoded = encode(rows.truth, rows.predicted)
    if encoded is None:
        return None
    (truth, guess), classes = encoded
    return score_margins(score, rows, *_margins(rows, truth, guess, len(classes)))


def _margins(rows: Rows, truth: Array, guess: Array, n_classes: int) -> list[Margin]:
    weights = rows.weights
    pairs = [(truth, weights * (truth == guess)), (truth, weights), (guess, weights)]
    return [Margin(rows, classes, n_classes, values) for classes, values in pairs]
