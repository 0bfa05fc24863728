"""The results of a model that is fitted by maximum likelihood."""

from typing import Any

import numpy as np

from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inputs.hypotheses.contrasts import label_rows, read_hypothesis
from sklearn_crse._models.glm import GLMFit
from sklearn_crse._results.base import Results
from sklearn_crse._results.prediction import Predictor
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import listing


class GLMResults(Results):
    """The results of a generalized linear model."""

    fit: GLMFit

    @cached_property
    def predictor(self) -> Predictor:
        """What gives the linear predictor."""
        fit = self.fit
        return Predictor.of(
            fit.summary.schema,
            fit.estimates,
            fit.factors,
            self.settings.drops_missing,
            fit.optimum.classes is not None,
            fit.optimum.baseline,
            fit.optimum.parted,
        )

    def contrasts(self, hypothesis: Any, value: Any) -> tuple[Array, Array, list[str]]:
        """Terms that have no finite estimate may still have a finite difference."""
        weights, values = read_hypothesis(hypothesis, value, self.fit.terms, ~self.fit.collinear)
        labels = label_rows(hypothesis, weights, self.fit.terms)
        finite = self.fit.is_finite(weights)
        if not finite.all():
            raise ValueError(
                f"{listing(np.array(labels)[~finite])} has no finite estimate, because of the "
                "separated rows, so it cannot be tested. Leave it out, or merge rare categories."
            )
        return weights, values, labels

    def statistics(self, method: Method) -> dict[str, tuple[str, Any]]:
        """The separated rows, if there are any, and the deviance."""
        count = self.fit.n_separated
        separated = {"n_separated": ("Rows separated", f"{count:,}")} if count else {}
        return separated | {"deviance": ("Deviance", self.fit.optimum.deviance)}
