"""What a fit keeps of its learners, and how it predicts from them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse import exceptions
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._learners.cross_fitting import Classes, expected_value
from sklearn_crse._models.double_ml.cast import Cast, read_factors, read_numbers
from sklearn_crse._models.double_ml.controls import (
    LevelMeans,
    for_default_learner,
    locate_levels,
    take_columns,
)
from sklearn_crse._models.double_ml.estimands import ESTIMANDS, Estimand
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice


class Ensemble(NamedTuple):
    """The learners of one target, from every fold."""

    learners: list[Any]
    classes: Classes
    levels: dict[int, list[str]] | None  # of the text controls, if the learner is the default
    score: float

    def predict(self, controls: Any) -> Array:
        """The mean of their predictions."""
        X = controls if self.levels is None else for_default_learner(controls, self.levels)
        total = sum(expected_value(learner, X, self.classes) for learner in self.learners)
        return np.asarray(total) / len(self.learners)


@dataclass(frozen=True)
class Findings:
    """All that cross-fitting leaves, beside the rows of the last step."""

    estimand: Estimand
    means: LevelMeans
    ensembles: dict[str, Ensemble]  # by the name of the target
    n_folds: int
    notices: list[Notice]

    def predict(self, table: Any, schema: Schema, factors: list[Factor], slopes: Array) -> Array:
        """The outcome of new rows. ``factors`` are the fit's, and ``slopes`` its estimates."""
        columns = read_numbers(table, schema, self.estimand.predictors)
        self.estimand.check(columns)
        levels = zip(read_factors(table, schema), factors, schema.factors, strict=True)
        codes = [
            locate_levels(new, known, schema.names[column])
            for new, known, column in (levels if self.means.columns else ())
        ]
        controls = take_columns(table, self.estimand.cast.controls)
        controls = self.means.appended(controls, schema, codes)
        return self.estimand.predict(
            columns, lambda target: self.ensembles[target].predict(controls), slopes
        )

    def dump(self) -> dict[str, Any]:
        """The learners as they are, and all else as arrays and built-in types."""
        return {
            "estimand": vars(self.estimand) | {"cast": self.estimand.cast._asdict()},
            "means": self.means._asdict(),
            "ensembles": {name: each._asdict() for name, each in self.ensembles.items()},
            "n_folds": self.n_folds,
            "notices": [(text, category.__name__) for text, category in self.notices],
        }

    @classmethod
    def load(cls, saved: dict[str, Any], estimand: str) -> "Findings":
        """The inverse of ``dump``, for the estimand of that name."""
        fields = saved["estimand"] | {"cast": Cast(**saved["estimand"]["cast"])}
        return cls(
            ESTIMANDS[estimand](**fields),
            LevelMeans(**saved["means"]),
            {name: Ensemble(**each) for name, each in saved["ensembles"].items()},
            saved["n_folds"],
            [(text, getattr(exceptions, category)) for text, category in saved["notices"]],
        )
