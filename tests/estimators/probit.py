"""A whole new model in one file: a probit with no absorbed effects."""

from dataclasses import replace

import numpy as np
from scipy.stats import norm

from sklearn_crse._estimators.predictors import ClusteredPredictor
from sklearn_crse._models.computed import ComputedModel, WorkingRows, design_matrix
from sklearn_crse._results.base import Results
from sklearn_crse._results.declaration import Declaration


class NormalLink:
    mean, slope = staticmethod(norm.cdf), staticmethod(norm.pdf)

    def curvature(self, eta):
        return -eta * norm.pdf(eta)


class Probit(ComputedModel):
    name = "ClusteredProbit"

    def working_rows(self, source, check):
        """Fisher scoring, whose last step is the working regression."""
        sample = source.sample
        _, X = design_matrix(sample, self.fit_intercept)
        eta = np.zeros(len(X))
        for step in range(1, 51):
            mean, slope = norm.cdf(eta), norm.pdf(eta)
            scales = slope / np.sqrt(mean * (1 - mean))
            response = eta + (sample.y - mean) / slope
            fitted = X @ np.linalg.lstsq(X * scales[:, None], response * scales, rcond=None)[0]
            if np.abs(fitted - eta).max() < 1e-10:
                return WorkingRows(replace(sample, y=response, scales=scales), {"n_iter": step})
            eta = fitted
        raise ValueError("The probit did not converge in 50 steps.")


class ClusteredProbit(ClusteredPredictor):
    _declaration = Declaration(
        model=Probit,
        results=Results,
        link=NormalLink(),
        supports={"marginal_effects"},
    )

    def __init__(self, *, formula=None, method="CR2", dof="auto"):
        self.formula, self.method, self.dof = formula, method, dof

    def _model(self):
        return Probit(fit_intercept=True)

    @property
    def n_iter_(self):
        return self._results.fit.summary.findings["n_iter"]

    def predict(self, X):
        return self._mean(self._predict(X))
