"""The held-out scores, and the warnings about the learners and the design."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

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


def of_copies(rows: Rows) -> Iterator[Notice]:
    """A control that is the outcome, a treatment or an instrument under another name."""
    names, cast = rows.schema.names, rows.cast
    originals = {"y": rows.sample.y}
    originals |= {f"the treatment {names[c]!r}": rows.numbers[c] for c in cast.treatments}
    originals |= {f"the instrument {names[c]!r}": rows.numbers[c] for c in cast.instruments}
    for column in [] if sparse.issparse(rows.table) else cast.controls:
        if not is_numeric(control := get_column(rows.table, column)):
            continue
        control = as_floats(control)
        for original, values in originals.items():
            if is_recoding(values, control):
                text = (
                    f"The control {names[column]!r} is a copy or a recoding of {original}, so the "
                    "learners take out the very variation that the estimate needs. Every column "
                    "of X with no other role is a control: leave this one out."
                )
                yield text, LearnerWarning


def of_repeats(draws: Sequence[Draw]) -> Iterator[Notice]:
    """Repeats that hold out the same rows."""
    partitions = {frozenset(fold.test.tobytes() for fold in draw.folds) for draw in draws}
    if len(partitions) == 1 < len(draws):
        text = (
            f"cv gave the same folds in all {len(draws)} repeats, so only the learners' seeds "
            "differ. Give cv as a number of folds, fewer than the clusters, or use n_repeats=1."
        )
        yield text, LearnerWarning


def held_out_score(task: Task, predictions: Array, weights: Array | None) -> float:
    """The weighted R squared on the rows that could be learnt from; NaN for a constant."""
    total = _mean_square(task, task.values - _mean(task, task.values, weights), weights)
    error = _mean_square(task, task.values - predictions, weights)
    return 1 - error / total if total else np.nan


def of_learner(
    rows: Rows, role: str, task: Task, predictions: Array, draws: Sequence[Draw]
) -> Iterator[Notice]:
    """A learner that does much worse than the mean, or leaves almost nothing of its target.

    Errors that the fixed effects absorb do no harm, so they do not count.
    """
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
    if np.ptp(task.values) and error > _MUCH_WORSE * of_mean > 0:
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


def _mean(task: Task, values: Array, weights: Array | None) -> float:
    among = slice(None) if task.among is None else task.among
    return float(np.average(values[among], weights=None if weights is None else weights[among]))


def _mean_square(task: Task, errors: Array, weights: Array | None) -> float:
    return _mean(task, errors**2, weights)
