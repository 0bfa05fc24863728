"""Predict each row from learners that never saw its cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._inputs.schema.features import take_rows
from sklearn_crse._learners.fitting import fit_learner
from sklearn_crse._learners.folds import Fold
from sklearn_crse._learners.seeding import seeded
from sklearn_crse._learners.workers import Job, run_jobs
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted

Classes = tuple[float, float] | None


class Draw(NamedTuple):
    """Folds that test each row once, and a seed for their learners."""

    folds: list[Fold]
    seed: int


@dataclass(frozen=True)
class Task:
    """One thing to learn.

    Attributes
    ----------
    classes : the two values of the target if the learner is a classifier, which sees 0 and 1.
    among : whether each row may be learnt from; None for all. Every row is predicted.
    prepare : anything that must be done to a fold's own copy of its training rows of X.
    """

    name: str
    learner: Any
    X: Any
    values: Array
    classes: Classes = None
    among: Array | None = None
    prepare: Callable[[Any], Any] | None = None

    def training_rows(self, fold: Fold) -> Array:
        """The rows of a fold to learn from."""
        return fold.train if self.among is None else fold.train[self.among[fold.train]]


class Learnt(NamedTuple):
    """A task's learners, draw by draw and fold by fold, and their mean held-out predictions."""

    learners: list[Any]
    predictions: Array


def cross_fit(
    tasks: Sequence[Task],
    draws: Sequence[Draw],
    groups: Array,
    weights: Array | None,
    n_jobs: int | None,
) -> dict[str, Learnt]:
    """Fit each task's learner in each fold. Each fit's weights are scaled to a mean of one."""
    folds = named_folds(draws)
    jobs = [
        Job(
            f"the learner of {task.name!r} in {name}",
            partial(_fit_and_predict, task, fold, seed, groups, weights),
        )
        for task in tasks
        for name, fold, seed in folds
    ]
    results, learnt = iter(run_jobs(jobs, n_jobs)), {}
    for task in tasks:
        learners, total = [], np.zeros(len(task.values))
        for _, fold, _ in folds:
            learner, predictions = next(results)
            learners.append(learner)
            total[fold.test] += predictions
        learnt[task.name] = Learnt(learners, total / len(draws))
    return learnt


def named_folds(draws: Sequence[Draw]) -> list[tuple[str, Fold, int]]:
    """Every fold, with what a message calls it, and its seed."""
    return [
        (f"fold {number}" + f" of repeat {repeat}" * (len(draws) > 1), fold, draw.seed)
        for repeat, draw in enumerate(draws, 1)
        for number, fold in enumerate(draw.folds, 1)
    ]


def _fit_and_predict(
    task: Task, fold: Fold, seed: int, groups: Array, weights: Array | None
) -> tuple[Any, Array]:
    train = task.training_rows(fold)
    y = task.values[train]
    if task.classes:
        y = (y == task.classes[1]).astype(np.int64)
    if weights is not None:
        weights = weights[train] / weights[train].mean()
    X = take_rows(task.X, train)
    X = task.prepare(X) if task.prepare else X
    learner = fit_learner(seeded(task.learner, seed), X, y, groups[train], weights)
    return learner, expected_value(learner, take_rows(task.X, fold.test), task.classes)


def expected_value(learner: Any, X: Any, classes: Classes) -> Array:
    """A regressor's predictions, or the mean of a classifier's two classes by its probabilities."""
    if classes:
        chances = np.asarray(learner.predict_proba(X), np.float64)[:, 1]
        values = classes[0] + (classes[1] - classes[0]) * chances
    else:
        values = np.asarray(learner.predict(X), np.float64).reshape(X.shape[0])
    if not np.isfinite(values).all():
        raise ValueError(
            f"{type(learner).__name__} predicted NaN or infinity in "
            f"{counted((~np.isfinite(values)).sum(), 'row')}. Check the controls in those rows, "
            "or use another learner."
        )
    return values
