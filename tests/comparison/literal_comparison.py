"""The two tests across models, by dense matrices and a refit for each draw."""

import numpy as np


def _design(rows, columns):
    return np.column_stack([np.ones(len(rows)), rows[columns]])


def cr2_terms(rows, outcome, columns):
    """The first regressor's estimate, and its term in each cluster by label."""
    X, y = _design(rows, columns), rows[outcome].to_numpy()
    influence = np.linalg.pinv(X)
    residuals, terms = y - X @ influence @ y, {}
    for label in rows.g.unique():
        own = (rows.g == label).to_numpy()
        values, vectors = np.linalg.eigh(np.eye(own.sum()) - X[own] @ influence[:, own])
        terms[label] = influence[1, own] @ (vectors / np.sqrt(values)) @ vectors.T @ residuals[own]
    return influence[1] @ y, terms


def difference(first, second):
    (a, terms_a), (b, terms_b) = first, second
    gaps = [terms_b.get(label, 0) - terms_a.get(label, 0) for label in {*terms_a, *terms_b}]
    return b - a, np.linalg.norm(gaps)


def bootstrap_t(rows, outcome, columns, weights, labels):
    """CR1S's t of the first regressor, and its draws. ``weights`` has a column for each label."""
    X, y = _design(rows, columns), rows[outcome].to_numpy()
    member = rows.g.to_numpy()[:, None] == np.array(labels)
    influence, others = np.linalg.pinv(X), np.delete(X, 1, axis=1)
    (n, k), n_clusters = X.shape, rows.g.nunique()
    scale = n_clusters / (n_clusters - 1) * (n - 1) / (n - k)

    def t(outcomes):
        terms = ((outcomes - outcomes @ (X @ influence).T) * influence[1]) @ member
        return outcomes @ influence[1] / np.sqrt(scale * (terms**2).sum(axis=-1))

    fitted = others @ np.linalg.pinv(others) @ y
    return t(y), t(fitted + weights @ member.T * (y - fitted))


def step_down(tests, enumerated):
    """Each test's p-value and adjusted one."""

    def share(draws, t):
        count = (draws >= abs(t) * (1 - 1e-9)).sum()
        return count / len(draws) if enumerated else (count + 1) / (len(draws) + 1)

    def step(t):
        return share(np.max([abs(d) for other, d in tests if abs(other) <= abs(t)], axis=0), t)

    return [
        (share(abs(draws), t), max(step(other) for other, _ in tests if abs(other) >= abs(t)))
        for t, draws in tests
    ]
