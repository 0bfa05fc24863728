"""What the logit and the Poisson estimator share."""

from typing import cast

from sklearn_crse._estimators.attributes import fitted_attribute
from sklearn_crse._estimators.predictors import ClusteredPredictor
from sklearn_crse._inputs import options
from sklearn_crse._models.glm import GLM
from sklearn_crse._results import glm

MANY_PASSES = "Each of Newton's steps needs all the rows. Use fit, which takes Dask collections."


class ClusteredGLM(ClusteredPredictor):
    """An estimator of maximum likelihood."""

    _results: glm.GLMResults
    fit_intercept: bool
    max_iter: int
    tol: float

    def _model(self) -> GLM:
        if not (options.is_number(self.tol) and 0 < self.tol < 1):
            raise ValueError(
                f"tol must be a number between 0 and 1, such as 1e-8; got {self.tol!r}."
            )
        return cast(type[GLM], self._declaration.model)(
            options.read_flag("fit_intercept", self.fit_intercept),
            options.read_count("max_iter", self.max_iter),
            float(self.tol),
        )

    @fitted_attribute
    def n_iter_(self) -> int:
        """The number of Newton steps on the rows that were kept, halved ones included."""
        return self._results.fit.optimum.n_iter

    @fitted_attribute
    def deviance_(self) -> float:
        """The deviance of the rows that were kept, with sample weights of mean one."""
        return self._results.fit.optimum.deviance

    @fitted_attribute
    def n_separated_(self) -> int:
        """The number of rows that were dropped because they can be fitted perfectly."""
        return self._results.fit.n_separated
