"""The results of double machine learning."""

from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.double_ml.findings import Findings
from sklearn_crse._models.double_ml.model import DMLFit
from sklearn_crse._results.instruments import IVResults
from sklearn_crse._utils.arrays import Array


class DMLResults(IVResults):
    """Those of the last step, which may have instruments, and of the learners."""

    @property
    def findings(self) -> Findings:
        """What cross-fitting found."""
        return cast(DMLFit, self.fit).findings

    def require_instruments(self, what: str) -> None:
        """Raise unless the last step has two stages."""
        if not self.findings.estimand.cast.instruments:
            raise ValueError(f"{what} needs instruments, and this model has none. Name some.")
        super().require_instruments(what)

    def learner_scores(self) -> pd.Series:
        """See ``learner_scores_``."""
        scores = {name: each.score for name, each in self.findings.ensembles.items()}
        return pd.Series(scores, name="r2").rename_axis("target")

    def predict(self, table: Any, inputs: Schema) -> Array:
        """See ``predict``. A term that was dropped adds nothing."""
        solution = self.fit.solution
        slopes = np.where(solution.kept, solution.estimates, 0.0)
        return self.findings.predict(table, inputs, self.fit.summary.factors, slopes)
