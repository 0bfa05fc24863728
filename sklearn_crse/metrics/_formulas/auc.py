"""The area under the ROC curve, for two classes."""

from typing import Any

import numpy as np

from sklearn_crse._utils.arrays import Array, stable_order
from sklearn_crse.metrics._formulas.classes import encode_truth
from sklearn_crse.metrics._rows import Rows, Scored, dominates


def binary_auc(
    rows: Rows, *, labels: Any = None, average: Any = None, multi_class: Any = None
) -> Scored | None:
    """The weighted share of pairs in which the positive row outscores the negative; a tie is half.

    A cluster takes with it the pairs that it has a row in. Summing over its rows counts the pairs
    within it twice, so those are counted again, cluster by cluster, and taken off.
    ``average`` and ``multi_class`` change nothing for two classes.
    """
    encoded, scores = encode_truth(rows.truth, labels), rows.predicted
    if encoded is None or len(encoded[1]) > 2 or scores.shape[1:] not in ((), (2,)):
        return None
    scores = scores if scores.ndim == 1 else _second_class(scores)
    order = scores.argsort()
    scores, codes, is_positive = scores[order], rows.codes[order], (encoded[0] == 1)[order]
    weights = 1.0 if rows.sample_weight is None else rows.sample_weight[order]
    positive, negative = weights * is_positive, weights * ~is_positive

    def totals(values: Array) -> Array:
        return np.bincount(codes, values, rows.n_clusters)

    own_positive, own_negative = totals(positive), totals(negative)
    all_positive, all_negative = own_positive.sum(), own_negative.sum()
    if not (all_positive and all_negative):
        return Scored.undefined(rows.n_clusters)

    steps = scores[1:] != scores[:-1]
    wins = positive * _weight_before(negative, steps)
    defeats = negative * _weight_before(positive[::-1], steps[::-1])[::-1]
    auc = wins.sum() / (all_positive * all_negative)
    lost_wins = totals(wins + defeats) - _wins_within(scores, positive, negative, codes, rows)
    lost_pairs = own_positive * all_negative + own_negative * (all_positive - own_positive)
    left_pairs = (all_positive - own_positive) * (all_negative - own_negative)
    return Scored(auc, (lost_wins - auc * lost_pairs) / left_pairs).mended(
        rows,
        lambda rest: _auc(scores, positive * rest[order], negative * rest[order]),
        dominates(own_positive) | dominates(own_negative),
    )


def _second_class(chances: Array) -> Array:
    """The column that counts, of the two that ``predict_proba`` gives."""
    if not np.allclose(chances.sum(axis=1), 1):
        raise ValueError(
            "The predictions have two columns that do not add up to one, so they are not the two "
            "classes' probabilities. Pass the positive class's scores, or for two models a dict."
        )
    return chances[:, 1]


def _auc(scores: Array, positive: Array, negative: Array) -> float:
    """The AUC of sorted rows; NaN if a class has no weight."""
    wins = positive @ _weight_before(negative, scores[1:] != scores[:-1])
    return wins / (positive.sum() * negative.sum())


def _wins_within(
    scores: Array, positive: Array, negative: Array, codes: Array, rows: Rows
) -> Array:
    """For rows sorted by score, the weight of the pairs in order within each cluster."""
    order = stable_order(codes, rows.n_clusters)
    scores, positive, negative = scores[order], positive[order], negative[order]
    sizes = np.bincount(codes, minlength=rows.n_clusters)
    starts = sizes.cumsum() - sizes
    steps = scores[1:] != scores[:-1]
    steps[starts[1:] - 1] = True
    earlier_clusters = np.append(0.0, negative.cumsum())[starts].repeat(sizes)
    return np.add.reduceat(positive * (_weight_before(negative, steps) - earlier_clusters), starts)


def _weight_before(weights: Array, steps: Array) -> Array:
    """The weight before each row, with half of its run of ties. A step is where a run ends."""
    running = weights.cumsum()
    if steps.all():
        return running - weights / 2
    ends = np.append(np.flatnonzero(steps), len(steps))
    at_ends = np.append(0.0, running[ends])
    return ((at_ends[:-1] + at_ends[1:]) / 2).repeat(np.diff(ends, prepend=-1))
