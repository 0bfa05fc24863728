"""Folds that hold out whole clusters."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold
from sklearn.utils import _safe_indexing  # in scikit-learn's API reference, despite its name
from sklearn.utils.metadata_routing import get_routing_for_object

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.options import is_integer, read_count
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted, listing


class Fold(NamedTuple):
    """The positions of the rows to fit on, and of those to predict."""

    train: Array
    test: Array


def label_ranks(clusters: Factor) -> Array:
    """Each cluster's place among the sorted labels, which the order of the rows cannot change."""
    try:
        order = clusters.levels.argsort()
    except TypeError:  # labels of several types
        order = np.argsort([repr(label) for label in clusters.levels])
    return np.argsort(order)


def sortable_labels(clusters: Factor) -> Array:
    """Each row's label, or its rank where scikit-learn could not sort the labels themselves."""
    if clusters.levels.inferred_type.startswith("mixed"):
        return label_ranks(clusters)[clusters.codes]
    return clusters.levels.to_numpy()[clusters.codes]


def make_folds(cv: Any, X: Any, y: Array, clusters: Factor, used: Array) -> list[Fold]:
    """The folds of a number, a splitter or a list of splits, on the rows that ``used`` marks.

    A splitter that reads groups sees only those rows, as if the others had been deleted. Any other
    may hold positions of its own, so it sees them all.
    """
    rows = np.flatnonzero(used)
    if is_integer(cv):
        splits = _split_evenly(read_count("cv", cv, 2), clusters.select(rows))
    elif isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise TypeError(
            "cv must be a number of folds, a splitter such as GroupKFold(5), or a list of "
            f"(train, test) positions; got {cv!r}."
        )
    elif get_routing_for_object(cv).consumes("split", ["groups"]):
        part = X if used.all() else _safe_indexing(X, rows)
        splits = cv.split(part, y[rows], sortable_labels(clusters)[rows])
    else:
        rows, splits = np.arange(len(used)), _split_by_position(cv, X, y, clusters)
    folds = []
    for train, test in splits:
        fold = Fold(*(part[used[part]] for part in (_take(rows, train), _take(rows, test))))
        if len(fold.test):
            _check_whole(fold, clusters)
            folds.append(fold)
    if not folds:
        raise ValueError("cv holds out no rows. If it is a generator, it may be used up.")
    return folds


def deal_folds(
    n_folds: int, codes: Array, strata: Array, generator: np.random.Generator
) -> list[Fold]:
    """Deal the clusters into folds at random, or one into each if they are no more than that.

    ``strata`` has a value for each cluster code. Each stratum is spread evenly over the folds.
    """
    order = generator.permutation(len(strata))
    order = order[np.argsort(strata[order], kind="stable")]
    homes = (np.argsort(order) % n_folds)[codes]
    return [
        Fold(np.flatnonzero(homes != fold), np.flatnonzero(homes == fold))
        for fold in range(min(n_folds, len(strata)))
    ]


def check_tested_once(folds: list[Fold], n_rows: int) -> None:
    """Raise unless each row is held out by exactly one fold."""
    times = np.bincount(np.concatenate([fold.test for fold in folds]), minlength=n_rows)
    counts = {"never tests": (times == 0).sum(), "repeats the test of": (times > 1).sum()}
    if faults := [f"{fault} {counted(count, 'row')}" for fault, count in counts.items() if count]:
        raise ValueError(
            f"cv must test each row exactly once, but it {' and '.join(faults)}. Use a number of "
            "folds, with n_repeats for several draws of them, or a splitter such as GroupKFold."
        )


def _split_evenly(n_folds: int, clusters: Factor) -> Any:
    if n_folds > clusters.n_levels:
        raise ValueError(
            f"cv={n_folds} needs a cluster for each fold, but groups has "
            f"{counted(clusters.n_levels, 'cluster')}. Use fewer folds."
        )
    ranks = label_ranks(clusters)[clusters.codes]
    return GroupKFold(n_folds).split(ranks, groups=ranks)


def _split_by_position(cv: Any, X: Any, y: Array, clusters: Factor) -> Any:
    if not hasattr(cv, "split"):
        return cv
    # scikit-learn's own splitters warn of groups that they did not ask for.
    is_silent = not type(cv).__module__.startswith("sklearn.")
    return cv.split(X, y, sortable_labels(clusters) if is_silent else None)


def _take(rows: Array, positions: Any) -> Array:
    if not len(positions):
        return rows[:0]
    try:
        return rows[np.asarray(positions)]
    except IndexError as error:
        raise ValueError(f"cv must give positions of rows of X, not labels: {error}.") from None


def _check_whole(fold: Fold, clusters: Factor) -> None:
    if not len(fold.train):
        raise ValueError("cv has a fold with no rows to train on. Use a number of folds, as cv=5.")
    trained, tested = (np.bincount(clusters.codes[p], minlength=clusters.n_levels) for p in fold)
    split = clusters.levels[(trained > 0) & (tested > 0)]
    if len(split):
        raise ValueError(
            f"cv splits {counted(len(split), 'cluster')} ({listing(split, 3)}) between a fold's "
            "training and test rows, so a model would be tested on clusters that it has seen. Use "
            "a number of folds, or a splitter such as GroupKFold or StratifiedGroupKFold."
        )
