"""Means and marginal effects of a model, from the raw data that its pipeline takes."""

from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_crse._estimators.predictors import ClusteredPredictor
from sklearn_crse._fitted.model import FittedModel
from sklearn_crse._fitted.pipelines.steps import Steps
from sklearn_crse._fitted.pipelines.tables import raw_table
from sklearn_crse._fitted.pipelines.variables import PipelineVariables
from sklearn_crse._inputs.data.companions import read_companions
from sklearn_crse._inputs.effects.variables import Variables, without_derivative
from sklearn_crse._results.means import predict_mean
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import NoDerivativeWarning


class FittedPipeline(FittedModel):
    """A fitted model with any steps before it, which are taken as fixed."""

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        self._steps, self._model = Steps(estimator), cast(ClusteredPredictor, self.estimator)

    def predict_mean(self, X: Any, method: Any, dof: Any, alpha: Any) -> pd.DataFrame:
        """See ``inspection.predict_mean``."""
        self._results.require("", "predict_mean")
        if not self._steps.steps:
            return self._model.predict_mean(X, method=method, dof=dof, alpha=alpha)
        rows = self._model._new_rows(self._steps.transform(X))
        table = predict_mean(self._results, rows, method, dof, alpha)
        return table.set_axis(X.index.copy()) if isinstance(X, pd.DataFrame | pd.Series) else table

    def marginal_effects(
        self, X: Any, asked: Any, sample_weight: Any, method: Any, dof: Any, alpha: Any
    ) -> pd.DataFrame:
        """See ``inspection.marginal_effects``."""
        self._results.require("", "marginal_effects")
        if self._steps.steps:
            raw = raw_table(X)
            inputs = raw.frame.resolve({"X": X, "sample_weight": sample_weight})
            weights = read_companions(inputs, raw.data.shape[0]).weights
            margins = self._model._margins(self._steps.transform(raw.data), weights)
            used = raw.take(np.flatnonzero(margins.rows.complete))
            variables: Variables = PipelineVariables(
                self._steps, used, margins.variables, self._results.fit
            )
        else:
            margins = self._model._margins(X, sample_weight)
            variables = margins.variables
        table = margins.table(variables, asked, method, dof, alpha)
        if not self._steps.steps:
            margins.warn_if_last_step(asked)
        if margins.left_out:
            warn(f"{without_derivative(margins.left_out)} It was left out.", NoDerivativeWarning)
        return table
