"""Data for double machine learning, and its definitions written out slowly."""

import numpy as np
import pandas as pd
from sklearn import clone
from sklearn.base import BaseEstimator, RegressorMixin, is_classifier
from sklearn.linear_model import LinearRegression

from sklearn_crse import ClusteredDML


def make_data(n_clusters=9, seed=0):
    """Shuffled rows of unequal clusters. d is a dose, t is 0 or 1, and arm is given to clusters."""
    rng = np.random.default_rng(seed)
    g = rng.permutation(np.arange(n_clusters).repeat(rng.integers(15, 45, n_clusters)))
    a, b, z, z2, u, v, noise = rng.normal(size=(7, len(g)))
    frame = pd.DataFrame({"g": g, "a": a, "b": b, "z": z, "z2": z2, "year": np.arange(len(g)) % 4})
    frame["d"], frame["d2"] = a + 2 * z + u + noise, b - 2 * z2 + v
    frame["p"] = 1 / (1 + np.exp(-a.clip(-2, 2) / 2))
    frame["t"], frame["arm"] = 1 * (rng.random(len(g)) < frame.p), g % 2
    frame["level"], frame["w"] = rng.normal(size=n_clusters)[g], rng.lognormal(0, 0.5, len(g))
    frame["y"] = frame.d / 2 + frame.t * (1 + b) + a - b + u + rng.normal(0, 0.3, n_clusters)[g]
    return frame.assign(fold=g % 3)


DATA = make_data()


def splits(frame):
    return [(np.flatnonzero(frame.fold != k), np.flatnonzero(frame.fold == k)) for k in range(3)]


def fit(columns, frame=DATA, weights=None, **parameters):
    """A model of y on some columns, with a linear learner and three folds unless told otherwise."""
    model = ClusteredDML(**{"learner": LinearRegression(), "cv": 3} | parameters)
    return model.fit(
        frame[columns.split()], frame.y, frame.g, sample_weight=weights and frame[weights]
    )


def held_out(learner, frame, controls, target, among=True):
    """Each fold's predictions from the others, under the weights w."""
    predictions = np.empty(len(frame))
    for k in range(3):
        train, test = frame[(frame.fold != k) & among], frame.loc[frame.fold == k, controls]
        model = clone(learner).fit(train[controls], train[target], train.w / train.w.mean())
        found = model.predict_proba(test)[:, 1] if is_classifier(model) else model.predict(test)
        predictions[frame.fold == k] = found
    return predictions


class Spy(RegressorMixin, BaseEstimator):
    """It keeps what it was given, and predicts the mean."""

    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y, sample_weight=None, groups=None):
        self.X_, self.y_, self.weights_, self.groups_ = X, y, sample_weight, groups
        return self

    def predict(self, X):
        return np.full(X.shape[0], self.y_.mean())


class Broken(Spy):
    def fit(self, X, y, sample_weight=None):
        raise RuntimeError("A learner was fitted.")
