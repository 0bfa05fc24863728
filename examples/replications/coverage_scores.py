"""How often 95% intervals for a score miss the truth, beside the usual clustered interval.

The usual interval takes each row's influence on the score, sums it by cluster, and uses CR1 with
the normal. For the AUC those influences are DeLong's. Each cluster has its own rate of positives,
and its own strength of each of two signals, so that the models do better in some clusters.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from common import show
from scipy import special, stats
from sklearn import config_context, metrics
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import GroupKFold

from sklearn_crse.exceptions import InferenceWarning
from sklearn_crse.metrics import clustered_score, cross_val_clustered_score

COUNTS = [8, 20, 50]
DESIGNS = list(product(COUNTS, [0.0, 0.8]))  # clusters, and the spread of their log sizes
MEAN_SIZE, N_FOLDS = 50, 4
METRICS = ["accuracy", "roc_auc", "f1"]
ROWS = ["b", "b - a"]


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray


def generate(sizes: np.ndarray, rng: np.random.Generator) -> Data:
    groups = np.arange(len(sizes)).repeat(sizes)
    y = rng.binomial(1, special.expit(rng.normal(-0.4, 0.5, len(sizes)))[groups])
    strengths = rng.normal([0.9, 1.1], 0.4, (len(sizes), 2))[groups]
    shifts = rng.normal(0, 0.3, (len(sizes), 2))[groups]
    return Data((y[:, None] - 0.5) * strengths + shifts + rng.normal(size=shifts.shape), y, groups)


def draw(n_clusters: int, spread: float, rng: np.random.Generator) -> Data:
    shares = rng.lognormal(0, spread, n_clusters)
    return generate(np.ceil(MEAN_SIZE * shares / shares.mean()).astype(int), rng)


class Discriminant(ClassifierMixin, BaseEstimator):
    """Least squares of the class on the first columns. It is lean, since it is fitted so often."""

    def __init__(self, n_columns: int = 1) -> None:
        self.n_columns = n_columns

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Discriminant":
        design = np.column_stack([np.ones(len(y)), X[:, : self.n_columns]])
        self.classes_, self.coef_ = np.arange(2), np.linalg.lstsq(design, y - 0.5, rcond=None)[0]
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.coef_[0] + X[:, : self.n_columns] @ self.coef_[1:]

    def predict(self, X: np.ndarray) -> np.ndarray:
        return 1 * (self.decision_function(X) > 0)


def linearised(metric: str, y: np.ndarray, scores: np.ndarray) -> tuple[float, np.ndarray]:
    """A score, and each row's part of its error."""
    guess, positive = scores > 0, y == 1
    if metric != "roc_auc":
        is_f1 = metric == "f1"
        top, bottom = (2 * y * guess, y + guess) if is_f1 else (y == guess, np.ones(len(y)))
        ratio = top.sum() / bottom.sum()
        return ratio, (top - ratio * bottom) / bottom.sum()
    placements = np.empty(len(y))
    placements[positive] = np.sort(scores[~positive]).searchsorted(scores[positive])
    placements[~positive] = np.sort(-scores[positive]).searchsorted(-scores[~positive])
    n_pairs, own = positive.sum() * (~positive).sum(), np.where(y, y.sum(), len(y) - y.sum())
    auc = placements[positive].sum() / n_pairs
    return auc, placements / n_pairs - auc / own


def with_difference(a: Any, b: Any) -> np.ndarray:
    return np.array([b, b - a])


def misses(table: Any, parts: np.ndarray, groups: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Whether the usual interval and ours miss, for each of ROWS. Ours is NaN if there is none."""
    estimates, low, high = table.loc[ROWS, ["estimate", "ci_low", "ci_high"]].to_numpy().T
    sums = np.array([np.bincount(groups, part) for part in parts])
    errors = np.sqrt((sums**2).sum(axis=1) * sums.shape[1] / (sums.shape[1] - 1))
    ours = np.where(np.isnan(low), np.nan, (truth < low) | (truth > high))
    return np.array([np.abs(estimates - truth) > stats.norm.ppf(0.975) * errors, ours])


def fixed_models(metric: str, data: Data, truth: np.ndarray) -> np.ndarray:
    """Each signal is a model's score."""
    predicted = data.X if metric == "roc_auc" else 1 * (data.X > 0)
    models = dict(zip("ab", predicted.T, strict=True))
    table = clustered_score(data.y, models, data.groups, metric=metric, baseline="a")
    parts = with_difference(*(linearised(metric, data.y, x)[1] for x in data.X.T))
    return misses(table, parts, data.groups, truth)


def fitted_models(metric: str, data: Data, true_score: Callable[[Any], float]) -> np.ndarray:
    """One signal against both. The truth is the mean score, on new clusters, of the folds' fits."""
    (X, y, groups), models = data, {"a": Discriminant(1), "b": Discriminant(2)}
    folds = list(GroupKFold(N_FOLDS).split(*data))
    table = cross_val_clustered_score(models, *data, metric=metric, baseline="a", cv=folds)
    truths, parts = np.zeros(2), np.zeros((2, len(y)))
    for (train, test), (j, model) in product(folds, enumerate(models.values())):
        share, scores = len(test) / len(y), model.fit(X[train], y[train]).decision_function(X[test])
        score, within = linearised(metric, y[test], scores)
        parts[j, test] = share * within + score / len(y)
        truths[j] += share * true_score(model.coef_)
    parts -= parts.mean(axis=1, keepdims=True)  # so that differences between the folds count too
    return misses(table, with_difference(*parts), groups, with_difference(*truths))


def population_score(metric: str, coef: np.ndarray) -> float:
    """The score of a linear rule on all clusters. Within a class, its values are normal."""
    intercept, slopes = coef[0], np.append(coef[1:], 0)[:2]
    gap, spread = slopes @ [0.9, 1.1], np.sqrt(slopes @ slopes * (0.2**2 + 0.3**2 + 1))
    if metric == "roc_auc":
        return special.ndtr(gap / spread / np.sqrt(2))
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    rate = np.average(special.expit(-0.4 + 0.5 * nodes), weights=weights)
    true_positives = rate * special.ndtr((intercept + gap / 2) / spread)
    false_positives = (1 - rate) * special.ndtr((intercept - gap / 2) / spread)
    if metric == "accuracy":
        return true_positives + 1 - rate - false_positives
    return 2 * true_positives / (rate + true_positives + false_positives)


def true_scores(metric: str) -> np.ndarray:
    """The truth for the signals. One is checked on a million rows in clusters of their own."""
    truths = [population_score(metric, coef) for coef in np.eye(3)[1:]]
    X, y, _ = generate(np.ones(10**6, int), np.random.default_rng(0))
    predicted = X[:, 1] if metric == "roc_auc" else X[:, 1] > 0
    np.testing.assert_allclose(getattr(metrics, f"{metric}_score")(y, predicted), truths[1], 5e-3)
    return with_difference(*truths)


def study(title: str, trial: Callable[..., Any], truths: dict[str, Any], count: int) -> None:
    rng, rates, lines = np.random.default_rng(1), [], []
    for (n_clusters, spread), metric in product(DESIGNS, METRICS):
        draws = (draw(n_clusters, spread, rng) for _ in range(count))
        missed = np.array([trial(metric, data, truths[metric]) for data in draws])
        rates.append(np.nanmean(missed, axis=0).T.ravel())
        name = f"{n_clusters} {'unequal' if spread else 'equal'} clusters, {metric}"
        lines.append([name, *percents(rates[-1]), np.isnan(missed).any(axis=(1, 2)).sum()])
    by_count = np.reshape(rates, (len(COUNTS), -1, 4)).mean(axis=1)
    lines += [
        [f"mean, {n} clusters", *percents(r), ""] for n, r in zip(COUNTS, by_count, strict=True)
    ]
    lines += [[f.__name__, *percents(f(rates, axis=0)), ""] for f in (np.mean, np.max)]
    header = ["", "score: usual", "ours", "difference: usual", "ours", "no interval"]
    show(f"{title}: misses in {count:,} replications of each row", header, lines)


def percents(rates: np.ndarray) -> list[str]:
    return [f"{rate:.1%}" for rate in rates]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=600, help="default: %(default)s")
    count = parser.parse_args().replications
    warnings.simplefilter("ignore", InferenceWarning)
    study("clustered_score", fixed_models, {m: true_scores(m) for m in METRICS}, count)
    truths = {metric: partial(population_score, metric) for metric in METRICS}
    with config_context(skip_parameter_validation=True):
        study("cross_val_clustered_score", fitted_models, truths, count // 2)


if __name__ == "__main__":
    main()
