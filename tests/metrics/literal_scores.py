"""The jackknife of a score, by calling scikit-learn's function once for each cluster."""

import numpy as np
from scipy import stats


def make_rows(n=90, n_clusters=6, n_classes=2, seed=0):
    """Classes, probabilities with many ties, unequal clusters and weights."""
    rng = np.random.default_rng(seed)
    shares = rng.uniform(1, 3, n_clusters)
    groups = rng.choice(n_clusters, n, p=shares / shares.sum())
    y = rng.integers(n_classes, size=n)
    chances = rng.integers(1, 4, (n, n_classes)) + 1.0 * (y[:, None] == np.arange(n_classes))
    return y, chances / chances.sum(axis=1, keepdims=True), groups, rng.lognormal(size=n)


def changes_of(score, groups):
    """The score on all the rows, and that less the score without each cluster."""
    whole = score(np.ones(len(groups), bool))
    return whole, np.array([whole - score(groups != g) for g in np.unique(groups)])


def jackknife(estimate, changes, groups, masses):
    """The estimate, its standard error and the degrees of freedom."""
    p = np.array([masses[groups == g].sum() for g in np.unique(groups)]) / masses.sum()
    terms = (1 - p) * changes - p * np.sum((1 - p) * changes)
    q = p**2 / (1 - p)
    dof = 1 / (np.sum(p**2) + 2 * np.triu(np.outer(q, q), 1).sum())
    return [estimate, np.sqrt(np.sum(terms**2 / (1 - p))), dof]


def literal_score(metric, y, predicted, groups, weights=None, counted=1):
    def score(rows):
        given = {} if weights is None else {"sample_weight": weights[rows]}
        return metric(y[rows], predicted[rows], **given)

    masses = counted * (np.ones(len(y)) if weights is None else weights)
    return jackknife(*changes_of(score, groups), groups, masses)


def pvalue(estimate, error, dof):
    return 2 * stats.t.sf(abs(estimate / error), dof)


def first(table, row=0):
    return table[["estimate", "std_error", "dof"]].iloc[row].to_numpy()
