"""What each estimand has the learners predict, and the regression that follows.

The scores are those of Chernozhukov and others (2018), written as least squares problems.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from sklearn_crse._inputs.sample import Sample
from sklearn_crse._models.computed import with_columns
from sklearn_crse._models.double_ml.cast import Cast, check_probabilities, require_binary
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice, counted
from sklearn_crse.exceptions import OverlapWarning

Columns = Mapping[int, Array]  # by position in X
Predict = Callable[[str], Array]  # from the name of a target to its predictions
_CLIP = 0.01  # how near a learnt propensity may come to 0 or 1
_ROUNDING = 1e-10  # residuals that are this small a part of a column are no variation


class Target(NamedTuple):
    """Something to predict from the controls."""

    name: str
    role: Literal["outcome", "treatment", "instrument"]
    values: Array
    among: Array | None = None  # whether each row may be learnt from; None for all


@dataclass(frozen=True)
class Estimand:
    """An effect of the treatment. The columns' values are passed to each method."""

    cast: Cast
    names: tuple[str, ...]  # of the columns of X
    outcome: str
    probability: float | None  # a propensity that is known, and the same in every row

    @property
    def is_randomised(self) -> bool:
        """Whether the propensity is known."""
        return self.probability is not None or bool(self.cast.propensity)

    @property
    def predictors(self) -> list[int]:
        """The columns, beside the controls, that a prediction reads."""
        return self.cast.treatments

    @property
    def only_for_predictions(self) -> list[str]:
        """The targets on which the estimate does not depend."""
        return []

    def check(self, columns: Columns) -> None:
        """Raise for values that the estimand has no meaning for."""
        for column in self.cast.propensity:
            if column in columns:
                check_probabilities(columns[column], self.names[column])

    def targets(self, y: Array, columns: Columns) -> list[Target]:
        """What the learners must predict."""
        learnt = [] if self.is_randomised else self.cast.treatments
        return [
            *self._outcomes(y, columns),
            *(Target(self.names[c], "treatment", columns[c]) for c in learnt),
            *(Target(self.names[c], "instrument", columns[c]) for c in self.cast.instruments),
        ]

    def design(self, sample: Sample, columns: Columns, moved: Columns) -> Sample:
        """The treatments and instruments as they are in ``moved``, and times each modifier."""

        def terms(own: list[int]) -> dict[str, Array]:
            products = {
                f"{self.names[c]}:{self.names[m]}": moved[c] * columns[m]
                for c in own
                for m in self.cast.modifiers
            }
            return {self.names[c]: moved[c] for c in own} | products

        regressors = terms(self.cast.treatments)
        return with_columns(sample, regressors, terms(self.cast.instruments), regressors)

    def working_sample(
        self, sample: Sample, columns: Columns, predict: Predict
    ) -> tuple[Sample, list[Notice]]:
        """The rows of the last step, from held-out predictions, and any warnings about them."""
        raise NotImplementedError

    def predict(self, columns: Columns, predict: Predict, slopes: Array) -> Array:
        """The outcome of new rows, given the estimate of each term."""
        raise NotImplementedError

    def _outcomes(self, y: Array, columns: Columns) -> list[Target]:
        raise NotImplementedError

    def _expected(self, column: int, columns: Columns, predict: Predict) -> Array:
        """The mean of a treatment or an instrument, given the controls."""
        if self.probability is not None:
            return np.full(len(columns[column]), self.probability)
        if self.cast.propensity:
            return columns[self.cast.propensity[0]]
        return predict(self.names[column])


class Slope(Estimand):
    """The partially linear model: y - yhat on v = d - dhat, and on v times each modifier."""

    @property
    def predictors(self) -> list[int]:
        """The treatments, the modifiers and any column of propensities."""
        return self.cast.treatments + self.cast.modifiers + self.cast.propensity

    def check(self, columns: Columns) -> None:
        """A propensity is the mean of a treatment only if that is 0 or 1."""
        super().check(columns)
        for column in self.cast.treatments if self.is_randomised else []:
            require_binary(columns[column], self.names[column], "propensity")

    def _outcomes(self, y: Array, columns: Columns) -> list[Target]:
        return [Target(self.outcome, "outcome", y)]

    def working_sample(
        self, sample: Sample, columns: Columns, predict: Predict
    ) -> tuple[Sample, list[Notice]]:
        """Residuals on residuals, in two stages if there are instruments."""
        residuals = {
            column: _residuals(columns[column], self._expected(column, columns, predict))
            for column in self.cast.treatments + self.cast.instruments
        }
        y = _residuals(sample.y, predict(self.outcome))
        return replace(self.design(sample, columns, residuals), y=y), []

    def predict(self, columns: Columns, predict: Predict, slopes: Array) -> Array:
        """yhat + slope x (d - dhat)."""
        v = [columns[c] - self._expected(c, columns, predict) for c in self.cast.treatments]
        terms = v + [each * columns[m] for each in v for m in self.cast.modifiers]
        return predict(self.outcome) + np.column_stack(terms) @ slopes


def _residuals(values: Array, predictions: Array) -> Array:
    """The difference, or zeros if it is only rounding, which no later step could tell."""
    residuals = values - predictions
    return residuals * (np.ptp(residuals) > _ROUNDING * np.ptp(values))


class MeanEffect(Estimand):
    """An average effect of a 0/1 treatment: the slope of a weighted regression on it and 1."""

    @property
    def _arms(self) -> list[str]:
        return [f"{self.outcome}[{self._treatment}={arm}]" for arm in (0, 1)]

    @property
    def _treatment(self) -> str:
        return self.names[self.cast.treatments[0]]

    def check(self, columns: Columns) -> None:
        """The treatment must be 0 or 1."""
        super().check(columns)
        needing = f"estimand={type(self).__name__!r}"
        require_binary(columns[self.cast.treatments[0]], self._treatment, needing)

    def _outcomes(self, y: Array, columns: Columns) -> list[Target]:
        d = columns[self.cast.treatments[0]]
        return [Target(name, "outcome", y, d == arm) for arm, name in enumerate(self._arms)]

    def working_sample(
        self, sample: Sample, columns: Columns, predict: Predict
    ) -> tuple[Sample, list[Notice]]:
        """The response and the weights of ``reweigh``."""
        (column,) = self.cast.treatments
        e = self._expected(column, columns, predict)
        e, notices = (e, []) if self.is_randomised else self._clipped(e)
        w = np.ones(len(e)) if sample.weights is None else sample.weights
        mu0, mu1 = map(predict, self._arms)
        y, weights = self.reweigh(sample.y, columns[column], w, e, mu0, mu1)
        return replace(self.design(sample, columns, columns), y=y, weights=weights), notices

    def reweigh(
        self, y: Array, d: Array, w: Array, e: Array, mu0: Array, mu1: Array
    ) -> tuple[Array, Array]:
        """The response and the weights, from the propensity e and each arm's mean of y."""
        raise NotImplementedError

    def _clipped(self, e: Array) -> tuple[Array, list[Notice]]:
        clipped = np.clip(e, _CLIP, 1 - _CLIP)
        count = int((clipped != e).sum())
        text = (
            f"The learnt propensity of {self._treatment!r} was clipped to [{_CLIP}, {1 - _CLIP}] "
            f"in {counted(count, 'row')} of {len(e):,}. Either the arms hardly overlap there, so "
            "that the estimate rests on extrapolation, or the learner overfits. Use a smoother "
            "treatment_learner, leave out the rows that have no match in the other arm, or in an "
            "experiment give the known propensity."
        )
        return clipped, [(text, OverlapWarning)] if count else []

    def predict(self, columns: Columns, predict: Predict, slopes: Array) -> Array:
        """The mean of y in each row's own arm."""
        mu0, mu1 = map(predict, self._arms)
        return np.where(columns[self.cast.treatments[0]], mu1, mu0)


class ATT(MeanEffect):
    """The average effect on the treated."""

    @property
    def only_for_predictions(self) -> list[str]:
        """The mean of y among the treated."""
        return self._arms[1:]

    def reweigh(
        self, y: Array, d: Array, w: Array, e: Array, mu0: Array, mu1: Array
    ) -> tuple[Array, Array]:
        """y - mu0, with the untreated weighted by their odds of treatment."""
        return y - mu0, np.where(d, w, w * e / (1 - e))


class ATE(MeanEffect):
    """The average effect on all the rows."""

    def reweigh(
        self, y: Array, d: Array, w: Array, e: Array, mu0: Array, mu1: Array
    ) -> tuple[Array, Array]:
        """y - mu_d + d m + (2d - 1)(tau - m) w / a, under the inverse probability weights a.

        tau is mu1 - mu0, and m its mean. The last part adds up to nothing in the slope, and puts
        the variation of tau into the clusters' terms.
        """
        a = w / np.where(d, e, 1 - e)
        a *= w.sum() / np.where(d, a @ d, a @ (1 - d))
        tau = mu1 - mu0
        m = np.average(tau, weights=w)
        return y - np.where(d, mu1, mu0) + d * m + (2 * d - 1) * (tau - m) * w / a, a


ESTIMANDS = {"slope": Slope, "ATE": ATE, "ATT": ATT}
