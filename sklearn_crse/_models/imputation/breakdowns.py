"""The values of ``by``: how the treated rows are shared among the terms."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor, level_order
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.schema.dummies import Dummies
from sklearn_crse._models.imputation.timing import UNKNOWN, Adoptions, look_up, read_labels
from sklearn_crse._utils.arrays import Array, dense_codes

COHORT, EVENT_TIME = "cohort", "event_time"
REFERENCE = -1  # the event time that the leads are measured from
Window = tuple[int | None, int | None]


@dataclass(frozen=True)
class Overall:
    """One term for all the treated rows. A subclass has a term for each of some levels."""

    variable: str  # what the terms are named after

    @property
    def columns(self) -> list[str]:
        """The columns of X that decide a row's term."""
        return []

    def levels_of(self, frame: Frame, rows: Array) -> Factor:
        """The level of each of some treated rows, or ``UNKNOWN``. The levels are in order."""
        return Factor(np.zeros(len(rows), np.intp), pd.Index([self.variable]))

    def leads_of(self, frame: Frame, rows: Array) -> Factor:
        """The same for the leads of some untreated rows."""
        return Factor(np.full(len(rows), UNKNOWN), np.zeros(0, np.intp))

    def names(self, levels: pd.Index) -> list[str]:
        """The term of each level."""
        return [self.variable] * len(levels)

    def groupings(self, levels: pd.Index) -> tuple[dict[str, list[str]], list[Dummies]]:
        """The names that stand for several terms, and the terms as a set of dummies."""
        return {}, []

    def dump(self) -> dict[str, Any]:
        """As arrays and built-in types."""
        return dict(vars(self))

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        """The inverse of ``dump``."""
        return cls(**saved)


@dataclass(frozen=True)
class ByColumn(Overall):
    """A term for each level of a column."""

    @property
    def columns(self) -> list[str]:
        """That column."""
        return [self.variable]

    def levels_of(self, frame: Frame, rows: Array) -> Factor:
        """Sorted, or in the order of a category."""
        factor = read_labels(frame, self.variable, rows)
        if isinstance(frame.column(self.variable).dtype, pd.CategoricalDtype):
            return factor
        order = level_order(factor.levels)
        return Factor(look_up(order.argsort(), factor.codes), factor.levels[order])

    def names(self, levels: pd.Index) -> list[str]:
        """As ``i()`` names them in a formula."""
        return [f"{self.variable}::{level}" for level in levels]

    def groupings(self, levels: pd.Index) -> tuple[dict[str, list[str]], list[Dummies]]:
        """The variable stands for all its terms, of which none is a reference."""
        name, terms = self.variable, self.names(levels)
        return {name: terms}, [Dummies(name, name, list(levels), terms, [])]


@dataclass(frozen=True)
class ByCohort(ByColumn):
    """A term for each time of adoption."""

    adoptions: Adoptions

    @property
    def columns(self) -> list[str]:
        """The unit."""
        return [self.adoptions.unit]

    def levels_of(self, frame: Frame, rows: Array) -> Factor:
        """The cohort of each row's unit."""
        cohorts = self.adoptions.cohorts_of(frame, rows)
        present = _present(cohorts, cohorts != UNKNOWN)
        return Factor(present.codes, self.adoptions.cohorts[present.distinct])

    def dump(self) -> dict[str, Any]:
        """As arrays and built-in types."""
        return vars(self) | {"adoptions": self.adoptions.dump()}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        """The inverse of ``dump``."""
        return super().load(saved | {"adoptions": Adoptions.load(saved["adoptions"])})


@dataclass(frozen=True)
class ByEventTime(ByCohort):
    """A lag for each step since adoption, and a lead for each but the last before it."""

    window: Window

    @property
    def columns(self) -> list[str]:
        """The unit and the time."""
        return [self.adoptions.unit, self.adoptions.time]

    def levels_of(self, frame: Frame, rows: Array) -> Factor:
        """The steps since adoption, with the late ones pooled."""
        steps, is_known = self.adoptions.steps(frame, rows)
        pooled = steps if self.window[1] is None else np.minimum(steps, self.window[1])
        return _present(pooled, is_known & (steps > REFERENCE))

    def leads_of(self, frame: Frame, rows: Array) -> Factor:
        """The steps before adoption, with the early ones pooled."""
        steps, is_known = self.adoptions.steps(frame, rows)
        pooled = steps if self.window[0] is None else np.maximum(steps, self.window[0])
        return _present(pooled, is_known & (pooled < REFERENCE))

    def groupings(self, levels: pd.Index) -> tuple[dict[str, list[str]], list[Dummies]]:
        """The leads, the lags, and all of them about their reference."""
        name, leads, lags = self.variable, levels[levels < REFERENCE], levels[levels > REFERENCE]
        families = {name: self.names(levels), "leads": self.names(leads), "lags": self.names(lags)}
        steps = levels.insert(len(leads), REFERENCE)
        dummies = Dummies(name, name, list(steps), self.names(steps), [len(leads)], self.window)
        return families, [dummies]


BREAKDOWNS: dict[str, type[Overall]] = {
    "overall": Overall,
    "column": ByColumn,
    COHORT: ByCohort,
    EVENT_TIME: ByEventTime,
}


def _present(numbers: Array, counts: Array) -> Factor:
    """The distinct integers among those that count. The other rows are ``UNKNOWN``."""
    codes = np.full(len(numbers), UNKNOWN)
    codes[counts], distinct = dense_codes(numbers[counts])
    return Factor(codes, distinct)
