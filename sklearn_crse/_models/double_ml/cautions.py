"""The held-out scores, and the warnings about the learners and the design."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._inputs.options import is_integer
from sklearn_crse._inputs.schema.features import get_column
from sklearn_crse._learners.cross_fitting import Draw, Task
from sklearn_crse._models.double_ml.controls import as_floats, is_numeric
from sklearn_crse._models.double_ml.estimands import Target
from sklearn_crse._models.double_ml.rows import Rows
from sklearn_crse._models.double_ml.variation import (
    cluster_level,
    has_cluster_effects,
    is_recoding,
    norm_within_effects,
    summands,
    varies_within,
)
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice, listing
from sklearn_crse.exceptions import ClusterLevelWarning, LearnerWarning

_MANY_CLUSTERS = 50  # from here on, one value for each cluster is enough to learn from
_MUCH_WORSE = 1.5  # a learner's squared error over the mean's
_ALMOST_NOTHING = 0.02  # the share of a treatment's variance that its learner leaves


def of_cluster_levels(rows: Rows, targets: Sequence[Target]) -> Iterator[Notice]:
    """The cases in which the test fails, because a learner has only G values to learn from."""
    clusters = rows.clusters
    if clusters.n_levels >= _MANY_CLUSTERS or clusters.n_levels == len(clusters.codes):
        return
    cause = (
        f"is constant within clusters, so a learner has only {clusters.n_levels} values of it to "
        "learn from. In trials such tests rejected true nulls two or three times too often."
    )
    if not has_cluster_effects(rows) and (
        columns := cluster_level(rows.table, rows.cast.controls, clusters)
    ):
        text = (
            f"The control {listing(rows.schema.names[c] for c in columns)} {cause} If the "
            "treatment varies within clusters, add the clusters to X and name them in "
            "fixed_effects, with estimand='slope'. Otherwise use dof='IK', which removes part of "
            "the excess."
        )
        yield text, ClusterLevelWarning
    remedies = {
        "treatment": "In an experiment, use estimand='ATE' with the known propensity. Otherwise",
        "instrument": "Use ClusteredIV, which learns nothing, or",
    }
    for name, role, values, _ in targets:
        if role in remedies and not varies_within(values, clusters).any():
            text = f"The {role} {name!r} {cause} {remedies[role]} use dof='IK', which is safer."
            yield text, ClusterLevelWarning


def of_leaks(rows: Rows) -> Iterator[Notice]:
    """Controls that give away the outcome, a treatment or an instrument.

    Trees cannot quite reproduce a copy or a sum, so the held-out scores would not always show it.
    """
    if sparse.issparse(rows.table):
        return
    names, cast = rows.schema.names, rows.cast
    columns = {names[c]: get_column(rows.table, c) for c in cast.controls}
    controls = {name: as_floats(values) for name, values in columns.items() if is_numeric(values)}
    originals = {"y": rows.sample.y}
    originals |= {f"the treatment {names[c]!r}": rows.numbers[c] for c in cast.treatments}
    originals |= {f"the instrument {names[c]!r}": rows.numbers[c] for c in cast.instruments}
    for original, values in originals.items():
        if copies := [name for name, each in controls.items() if is_recoding(values, each)]:
            fault = f"The control {listing(copies)} is a copy or a recoding of {original}"
        elif parts := summands(values, controls):
            fault = f"A weighted sum of the controls {listing(parts)} is {original}"
        else:
            continue
        text = (
            f"{fault}, so the learners take out the very variation that the estimate needs. Every "
            "column of X with no other role is a control: leave out any that gives it away."
        )
        yield text, LearnerWarning


def of_repeats(draws: Sequence[Draw], cv: Any, n_clusters: int) -> Iterator[Notice]:
    """Repeats that hold out the same rows, and not by chance."""
    if len(draws) == 1 or (is_integer(cv) and cv < n_clusters):
        return
    if len({frozenset(fold.test.tobytes() for fold in draw.folds) for draw in draws}) == 1:
        text = (
            f"cv gave the same folds in all {len(draws)} repeats, so only the learners' seeds "
            "differ. Give cv as a number of folds, fewer than the clusters, or use n_repeats=1."
        )
        yield text, LearnerWarning


def held_out_score(task: Task, predictions: Array, weights: Array | None) -> float:
    """The weighted R squared on the rows that could be learnt from; NaN for a constant."""
    if _is_constant(task):
        return np.nan
    total = _mean_square(task, task.values - _mean(task, task.values, weights), weights)
    return 1 - _mean_square(task, task.values - predictions, weights) / total


def of_learner(
    rows: Rows, role: str, task: Task, predictions: Array, draws: Sequence[Draw]
) -> Iterator[Notice]:
    """A learner that does much worse than the mean, or leaves almost nothing of its target.

    Errors that the fixed effects absorb do no harm, so they do not count.
    """
    if _is_constant(task):
        return
    sample, residuals = rows.sample, task.values - predictions
    if sample.features.factors:
        error, total = (norm_within_effects(sample, v) ** 2 for v in (residuals, task.values))
        of_mean, scope = total, " within the fixed effects"
    else:
        means = _held_out_means(task, draws, sample.weights)
        error, of_mean, total = (
            _mean_square(task, task.values - each, sample.weights)
            for each in (predictions, means, _mean(task, task.values, sample.weights))
        )
        scope = ""
    if error > _MUCH_WORSE * of_mean > 0:
        text = (
            f"The learner of {task.name!r} does much worse than the mean: its held-out squared "
            f"error{scope} is {error / of_mean:.3g} times as large. That adds noise to the "
            "estimate, and can bias it. Use a learner that is simpler or more regularised."
        )
        yield text, LearnerWarning
    if role != "outcome" and error < _ALMOST_NOTHING * total:
        text = (
            f"The controls leave almost nothing of the {role} {task.name!r}: "
            f"{error / total:.2%} of its variance{scope}. So the estimate rests largely on the "
            f"learners' errors. Leave out any control that is computed from the {role}, or that "
            "determines it."
        )
        yield text, LearnerWarning


def _held_out_means(task: Task, draws: Sequence[Draw], weights: Array | None) -> Array:
    """What a learner of the mean would predict. With few clusters its R squared is negative."""
    means = np.zeros(len(task.values))
    for fold in (fold for draw in draws for fold in draw.folds):
        train = task.training_rows(fold)
        own = None if weights is None else weights[train]
        means[fold.test] += np.average(task.values[train], weights=own) / len(draws)
    return means


def _is_constant(task: Task) -> bool:
    return not np.ptp(task.values if task.among is None else task.values[task.among])


def _mean(task: Task, values: Array, weights: Array | None) -> float:
    among = slice(None) if task.among is None else task.among
    return float(np.average(values[among], weights=None if weights is None else weights[among]))


def _mean_square(task: Task, errors: Array, weights: Array | None) -> float:
    return _mean(task, errors**2, weights)
