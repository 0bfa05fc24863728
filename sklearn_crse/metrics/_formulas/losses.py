"""The loss of each row, for the metrics that are its mean. None where a loss does not apply."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from sklearn_crse._inputs.options import is_integer, is_number
from sklearn_crse._utils.arrays import Array
from sklearn_crse.metrics._formulas.classes import encode, encode_truth


def squared_error(y: Array, fitted: Array) -> Array:
    """(y - fitted)^2."""
    return (y - fitted) ** 2


def absolute_error(y: Array, fitted: Array) -> Array:
    """|y - fitted|."""
    return np.abs(y - fitted)


def relative_error(y: Array, fitted: Array) -> Array:
    """|y - fitted| / |y|, with scikit-learn's floor under the divisor."""
    return np.abs(y - fitted) / np.maximum(np.abs(y), np.finfo(np.float64).eps)


def squared_log_error(y: Array, fitted: Array) -> Array | None:
    """(log(1 + y) - log(1 + fitted))^2."""
    return (np.log1p(y) - np.log1p(fitted)) ** 2 if min(y.min(), fitted.min()) > -1 else None


def pinball(y: Array, fitted: Array, *, alpha: Any = 0.5) -> Array | None:
    """The loss whose minimum is at the quantile ``alpha``."""
    if not (is_number(alpha) and 0 <= alpha <= 1):
        return None
    return np.maximum(alpha * (y - fitted), (1 - alpha) * (fitted - y))


def poisson_deviance(y: Array, fitted: Array) -> Array | None:
    """2 (y log(y / fitted) - y + fitted)."""
    return 2 * (xlogy(y, y / fitted) - y + fitted) if y.min() >= 0 and fitted.min() > 0 else None


def gamma_deviance(y: Array, fitted: Array) -> Array | None:
    """2 (log(fitted / y) + y / fitted - 1)."""
    return 2 * (np.log(fitted / y) + y / fitted - 1) if min(y.min(), fitted.min()) > 0 else None


def tweedie_deviance(y: Array, fitted: Array, *, power: Any = 0) -> Array | None:
    """The deviance of a family whose variance is a power of its mean."""
    if not is_number(power) or 0 < power < 1:
        return None
    if power in (0, 1, 2):
        return (squared_error, poisson_deviance, gamma_deviance)[int(power)](y, fitted)
    if fitted.min() <= 0 or (power > 1 and y.min() < 0) or (power > 2 and y.min() == 0):
        return None
    a, b = 1 - power, 2 - power
    return 2 * (np.maximum(y, 0) ** b / (a * b) - y * fitted**a / a + fitted**b / b)


def hit(truth: Array, predicted: Array) -> Array | None:
    """Whether the predicted class is the true one."""
    encoded = encode(truth, predicted)
    return None if encoded is None else np.equal(*encoded[0])


def miss(truth: Array, predicted: Array) -> Array | None:
    """Whether the predicted class is another one."""
    hits = hit(truth, predicted)
    return None if hits is None else ~hits


def log_loss(truth: Array, chances: Array, *, labels: Any = None) -> Array | None:
    """Minus the log of the true class's probability, which is clipped as scikit-learn clips it."""
    codes = _column_of_truth(truth, chances, labels)
    if codes is None or not _are_probabilities(chances):
        return None
    least = _precision(chances)
    chances = chances.astype(np.float64, copy=False)
    own = np.where(codes, chances, 1 - chances) if chances.ndim == 1 else _own(chances, codes)
    return -np.log(own.clip(least, 1 - least))


def brier(truth: Array, chances: Array, *, labels: Any = None, pos_label: Any = None) -> Any:
    """The squared error of the probabilities, summed over the classes and halved for two."""
    encoded = encode_truth(truth, labels)
    if encoded is None or not _are_probabilities(chances):
        return None
    (codes, classes), chances = encoded, chances.astype(np.float64)
    if chances.shape[1:] == (len(classes),):
        chances[np.arange(len(codes)), codes] -= 1
        return (chances**2).sum(axis=1) / (2 if len(classes) == 2 else 1)
    if pos_label is None and not isinstance(classes[-1], str):
        pos_label = classes[-1]
    if chances.ndim > 1 or len(classes) != 2 or pos_label not in classes:
        return None
    return ((codes == classes.index(pos_label)) - chances) ** 2


def hinge(truth: Array, decisions: Array, *, labels: Any = None) -> Array | None:
    """How far the true class's lead over the next falls short of one."""
    codes = _column_of_truth(truth, decisions, labels)
    if codes is None or decisions.shape[1:] == (2,):
        return None
    decisions = decisions.astype(np.float64)
    if decisions.ndim == 1:
        return np.maximum(1 - np.where(codes, decisions, -decisions), 0)
    own = _own(decisions, codes)
    decisions[np.arange(len(codes)), codes] = -np.inf
    return np.maximum(1 - (own - decisions.max(axis=1)), 0)


def top_k_hit(truth: Array, scores: Array, *, k: Any = 2, labels: Any = None) -> Array | None:
    """Whether the true class is among the k best. The later class wins a tie."""
    codes = _column_of_truth(truth, scores, labels)
    if codes is None or scores.shape[1:] < (3,) or not is_integer(k):
        return None
    own, is_later = _own(scores, codes)[:, None], np.arange(scores.shape[1]) > codes[:, None]
    return ((scores > own) | ((scores == own) & is_later)).sum(axis=1) < k


def _column_of_truth(truth: Array, scores: Array, labels: Any) -> Array | None:
    """The true classes' codes, if there is a score for each class, or for the second of two."""
    encoded = encode_truth(truth, labels)
    n_columns = 2 if scores.ndim == 1 else scores.shape[1]
    return encoded[0] if encoded and len(encoded[1]) == n_columns else None


def _own(scores: Array, codes: Array) -> Array:
    return scores[np.arange(len(codes)), codes]


def _precision(chances: Array) -> float:
    return float(np.finfo(chances.dtype if chances.dtype.kind == "f" else np.float64).eps)


def _are_probabilities(chances: Array) -> bool:
    if chances.min() < 0 or chances.max() > 1:
        return False
    return chances.ndim == 1 or np.abs(chances.sum(axis=1) - 1).max() <= _precision(chances) ** 0.5
