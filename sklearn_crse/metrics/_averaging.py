"""A score that is averaged over folds, and its change without each cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._utils.arrays import Array, dense_codes
from sklearn_crse._utils.progress import with_progress
from sklearn_crse.metrics._calls import by_calls, deal_blocks
from sklearn_crse.metrics._metric import Metric
from sklearn_crse.metrics._rows import Rows, Scored, sum_of_others


class HeldOut(NamedTuple):
    """Some rows, and each model's predictions for them: a fold, or all the rows."""

    truth: Array
    predictions: dict[Any, Array]
    weights: Array | None
    codes: Array  # each row's cluster, among those of all the folds


class Scores(NamedTuple):
    """Each model's score and changes, by block. Unless there are too many, a cluster is a block."""

    models: dict[Any, Scored]
    by_fold: dict[Any, Array]
    masses: Array  # (blocks,), the weight that makes each block's share
    blocks: Array  # (clusters,), the block of each


class _Part(NamedTuple):
    """What one fold holds."""

    blocks: Array
    weights: Array
    masses: Array
    models: dict[Any, Scored]


def score_folds(metric: Metric, folds: Sequence[HeldOut], clusters: Factor) -> Scores:
    """Score every model the same way, so that their changes can be compared block by block."""
    blocks = np.arange(clusters.n_levels)
    parts = list(_parts(metric, folds, blocks, Metric.by_formula))
    if len(parts) < len(folds):
        blocks = deal_blocks(clusters)
        parts = list(with_progress(_parts(metric, folds, blocks, _by_any), len(folds), "folds"))
    n_blocks, names = blocks.max() + 1, list(folds[0].predictions)
    masses = _add(parts, [part.masses for part in parts], n_blocks)
    models = {name: _average(parts, name, n_blocks) for name in names}
    by_fold = {name: np.array([part.models[name].score for part in parts]) for name in names}
    return Scores(models, by_fold, masses, blocks)


def _by_any(metric: Metric, rows: Rows) -> Scored:
    return metric.by_formula(rows) or by_calls(metric, rows)


def _parts(
    metric: Metric,
    folds: Sequence[HeldOut],
    blocks: Array,
    route: Callable[[Metric, Rows], Scored | None],
) -> Iterator[_Part]:
    """Each fold's scores by a route, for as long as it has any."""
    for fold in folds:
        codes, present = dense_codes(blocks[fold.codes])
        models = {}
        for name, predicted in fold.predictions.items():
            rows = Rows(fold.truth, predicted, fold.weights, codes, len(present))
            try:
                scored = route(metric, rows)
            except Exception as error:
                error.add_note(f"(From the predictions of {name!r}.)")
                raise
            if scored is None:
                return
            models[name] = scored
        yield _Part(present, rows.totals(rows.weights), metric.masses(rows), models)


def _average(parts: list[_Part], name: Any, n_blocks: int) -> Scored:
    """The folds' scores s_f averaged by their weights W_f, which gives s.

    Without a block of weight w, a fold's score falls by some d and its weight to W_f - w. So s
    falls by w (s_f - s) + (W_f - w) d, summed over the folds, over the weight that is left in all.
    """
    scored = [part.models[name] for part in parts]
    if len(parts) == 1 and len(parts[0].blocks) == n_blocks:
        return scored[0]
    mean = np.average([s.score for s in scored], weights=[part.weights.sum() for part in parts])
    falls = []
    for part, (score, changes) in zip(parts, scored, strict=True):
        left = sum_of_others(part.weights)  # none is left of a fold of one block, which drops out
        falls.append(part.weights * (score - mean) + np.where(left > 0, left * changes, 0))
    left = sum_of_others(_add(parts, [part.weights for part in parts], n_blocks))
    return Scored(mean, _add(parts, falls, n_blocks) / np.where(left > 0, left, np.nan))


def _add(parts: list[_Part], values: list[Array], n_blocks: int) -> Array:
    blocks = np.concatenate([part.blocks for part in parts])
    return np.bincount(blocks, np.concatenate(values), n_blocks)
