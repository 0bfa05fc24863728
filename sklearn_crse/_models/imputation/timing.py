"""When each unit adopted the treatment, and how many steps each row lies from that time.

These are facts about the units. So they are read from every row of X that shows them, including
those that the fit leaves out for a missing value or a weight of zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor, factorize, positions
from sklearn_crse._inputs.data.missing import Used, incomplete_rows
from sklearn_crse._inputs.data.stored_labels import dump_labels, load_labels
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice, counted, listing
from sklearn_crse.exceptions import TimingWarning

UNKNOWN = -1  # the code of a label that is missing or was not seen
_ROUNDED = 1.2  # the ratio of two steps that may be equal but for rounding, as twelfths are
_CALENDAR = 1.5  # the same for dates, whose months and quarters differ in length


def read_labels(frame: Frame, name: str, rows: Array | None = None) -> Factor:
    """A column as a factor, with the code ``UNKNOWN`` in a row that lacks a value."""
    values = frame.column(name, rows)
    lacking = incomplete_rows([Used(name, values, True)], len(values))
    if not lacking.any():
        return factorize(values, f"X column {name!r}")
    factor = factorize(values[~lacking], f"X column {name!r}")
    codes = np.full(len(values), UNKNOWN)
    codes[~lacking] = factor.codes
    return Factor(codes, factor.distinct)


def look_up(values: Array, codes: Array) -> Array:
    """The value for each code, and ``UNKNOWN`` where the code is."""
    return np.append(values, UNKNOWN)[codes]


def _natural(levels: pd.Index) -> pd.Index:
    """Times in the type that orders them and prints them plainly: dates, or whole numbers."""
    if levels.dtype == object:
        is_date = levels.inferred_type in ("date", "datetime", "datetime64")
        levels = pd.to_datetime(levels) if is_date else levels.infer_objects()
    if levels.dtype.kind == "f" and (np.abs(numbers := levels.to_numpy(float)) < 2**53).all():
        return pd.Index(numbers.astype(np.int64)) if (numbers % 1 == 0).all() else levels
    return levels


def _has_order(levels: pd.Index) -> bool:
    return levels.dtype.kind in "biufMm" or isinstance(levels, pd.PeriodIndex | pd.IntervalIndex)


def _read_times(frame: Frame, name: str) -> Factor:
    """The times, with their levels in order."""
    factor, dtype = read_labels(frame, name), frame.column(name).dtype
    levels = _natural(factor.levels)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return Factor(factor.codes, levels)
    if not _has_order(levels):
        raise ValueError(
            f"time={name!r} holds text or other labels ({listing(levels, 3)}), whose order is "
            "unknown. Convert it to numbers, to dates with pandas.to_datetime, or to an ordered "
            "category."
        )
    order = levels.argsort()
    return Factor(look_up(order.argsort(), factor.codes), levels[order])


@dataclass(frozen=True)
class Adoptions:
    """The cohort of each unit that is ever treated."""

    unit: str  # the names of two columns of X
    time: str
    units: pd.Index
    times: pd.Index  # in order
    cohorts: pd.Index  # the distinct times of adoption, in order
    starts: Array  # (cohorts,) the position of each one's first treated time among ``times``
    memberships: Array  # (units,) the position of each one's cohort

    def cohorts_of(self, frame: Frame, rows: Array) -> Array:
        """The position of each row's cohort; ``UNKNOWN`` for a unit that was never treated."""
        own = read_labels(frame, self.unit, rows)
        return look_up(look_up(self.memberships, positions(own.levels, self.units)), own.codes)

    def steps(self, frame: Frame, rows: Array) -> tuple[Array, Array]:
        """Each row's steps from its cohort through the times, and whether it has any."""
        cohorts, own = self.cohorts_of(frame, rows), read_labels(frame, self.time, rows)
        moments = look_up(positions(_natural(own.levels), self.times), own.codes)
        return moments - self.starts[cohorts], (cohorts != UNKNOWN) & (moments != UNKNOWN)

    def uneven_steps(self) -> Iterator[Notice]:
        """A warning if a step through the times is not always as long."""
        times, most = self.times, 1.0
        if isinstance(times, pd.PeriodIndex):
            gaps = np.diff(times.asi8)
        elif isinstance(times, pd.DatetimeIndex):
            gaps, most = np.asarray((times[1:] - times[:-1]) / pd.Timedelta(days=1)), _CALENDAR
            if gaps.min(initial=7) < 6:  # working days and opening hours are uneven by nature
                return
        elif times.dtype.kind in "iuf" and times.is_monotonic_increasing:
            gaps = np.diff(times.to_numpy())
            most = _ROUNDED if times.dtype.kind == "f" else 1.0
        else:
            return
        if len(gaps) and gaps.max() > most * gaps.min():
            short, long = (f"{times[j]} to {times[j + 1]}" for j in (gaps.argmin(), gaps.argmax()))
            text = (
                f"The values of time={self.time!r} are unevenly spaced: {short} and {long} each "
                "count as one step of event time. That is right for codes such as 20104 for a "
                "year's fourth quarter. If a time is absent, add a row for it with a weight of 0."
            )
            yield text, TimingWarning

    def dump(self) -> dict[str, Any]:
        """As arrays and built-in types."""
        return {k: dump_labels(v) if isinstance(v, pd.Index) else v for k, v in vars(self).items()}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        """The inverse of ``dump``."""
        labels = {name: load_labels(saved[name]) for name in ("units", "times", "cohorts")}
        return cls(**saved | labels)


class Histories:
    """The treatment of each unit over time.

    ``status`` is 1, 0 or ``UNKNOWN`` in each row of X, and ``used`` has the rows of the fit.
    """

    def __init__(
        self, frame: Frame, unit: str, time: str, cohort: str | None, status: Array, used: Array
    ) -> None:
        self._frame, self._cohort = frame, cohort
        self._units, self._times = read_labels(frame, unit), _read_times(frame, time)
        is_placed = (self._units.codes != UNKNOWN) & (self._times.codes != UNKNOWN)
        self._status = np.where(is_placed, status, UNKNOWN)
        treated, n_times = np.flatnonzero(self._status == 1), self._times.n_levels
        self._firsts = np.full(self._units.n_levels, n_times)  # past the end, if never treated
        np.minimum.at(self._firsts, self._units.codes[treated], self._times.codes[treated])
        self._adopters = np.flatnonzero(self._firsts < n_times)
        self._check_stays_on(used)
        if cohort is None:
            starts, memberships = np.unique(self._firsts[self._adopters], return_inverse=True)
            found = self._times.levels[starts], starts, memberships
        else:
            found = self._read_cohorts(cohort, used)
        labels = self._units.levels[self._adopters], self._times.levels
        self.adoptions = Adoptions(unit, time, *labels, *found)

    def _describe(self, rows: Array) -> tuple[str, str, Any]:
        """How many units some rows have, and the unit and time of the first row."""
        count = counted(len(np.unique(self._units.codes[rows])), "unit")
        unit = listing([self._units.levels[self._units.codes[rows[0]]]])
        return count, unit, self._times.levels[self._times.codes[rows[0]]]

    def _check_stays_on(self, used: Array) -> None:
        is_after = self._times.codes[used] >= self._firsts[self._units.codes[used]]
        if len(reverted := used[is_after & (self._status[used] == 0)]):
            count, unit, time = self._describe(reverted)
            first = self._times.levels[self._firsts[self._units.codes[reverted[0]]]]
            raise ValueError(
                f"Cohorts and event times need a treatment that stays on, and it does not in "
                f"{count}: {unit} is treated at {first}, and has an untreated row at {time}. Drop "
                "the rows after it ends, or use by=None. If only some of a unit's rows are treated "
                "at one time, name a finer unit."
            )

    def _read_cohorts(self, name: str, used: Array) -> tuple[pd.Index, Array, Array]:
        """The cohorts, starts and memberships that a column of adoption times gives."""
        places = np.full(self._units.n_levels, UNKNOWN)
        places[self._adopters] = np.arange(len(self._adopters))
        owners = look_up(places, self._units.codes)  # each row's unit, among the adopters
        rows = np.flatnonzero(owners != UNKNOWN)
        given = read_labels(self._frame, name, rows)
        rows, codes = rows[given.codes != UNKNOWN], given.codes[given.codes != UNKNOWN]
        memberships = np.full(len(self._adopters), UNKNOWN)
        memberships[owners[rows]] = codes
        is_faulty = memberships == UNKNOWN
        is_faulty[owners[rows][memberships[owners[rows]] != codes]] = True
        if is_faulty.any():
            units = listing(self._units.levels[self._adopters[is_faulty]], 5)
            raise ValueError(
                f"cohort={name!r} must hold one adoption time for each unit that is ever treated. "
                f"It has none or several for {units}."
            )
        cohorts = _natural(given.levels)
        starts = self._place(name, cohorts)
        used = used[owners[used] != UNKNOWN]
        is_after = self._times.codes[used] >= starts[memberships[owners[used]]]
        if len(clashes := used[is_after != (self._status[used] == 1)]):
            count, unit, time = self._describe(clashes)
            raise ValueError(
                f"cohort={name!r} disagrees with the treatment in {count}: {unit} adopts at "
                f"{cohorts[memberships[owners[clashes[0]]]]}, but is "
                f"{'' if self._status[clashes[0]] else 'un'}treated at {time}. The treatment must "
                "be 1 from the time of adoption on, and 0 before it."
            )
        order = cohorts.argsort() if self._are_sorted else starts.argsort()
        return cohorts[order], starts[order], order.argsort()[memberships]

    @property
    def _are_sorted(self) -> bool:
        """Whether the times have an order of their own, and not just that of a category."""
        return _has_order(self._times.levels) and self._times.levels.is_monotonic_increasing

    def _place(self, name: str, cohorts: pd.Index) -> Array:
        """The position of the first time that is not before each cohort."""
        times = self._times.levels
        starts = positions(cohorts, times)
        if (starts != UNKNOWN).all():
            return starts
        try:
            if self._are_sorted and _has_order(cohorts):
                return np.array([(times < cohort).sum() for cohort in cohorts])
        except TypeError:
            pass
        raise ValueError(
            f"cohort={name!r} has {listing(cohorts[starts == UNKNOWN], 3)}, which cannot be placed "
            f"among the times ({listing(times, 3)}). Give the two columns the same type."
        )

    def unsure_cohorts(self, rows: Array) -> Iterator[Notice]:
        """A warning if the data do not show when the unit of one of these rows adopted."""
        if self._cohort is not None:
            return
        units, times, adoptions = self._units.codes, self._times.codes, self.adoptions
        is_unsure = self._firsts < self._times.n_levels
        is_unsure[units[(self._status == 0) & (times == self._firsts[units] - 1)]] = False
        is_unsure &= np.bincount(units[rows], minlength=len(is_unsure)) > 0
        if is_unsure.any():
            text = (
                f"The time before the first treated one is lacking for "
                f"{counted(is_unsure.sum(), 'unit')} of {adoptions.unit!r} "
                f"({listing(self._units.levels[is_unsure], 5)}), so adoption may have come earlier "
                "than the cohort that was taken. Name a column of adoption times in cohort."
            )
            yield text, TimingWarning

    def skipped_levels(self) -> Iterator[Notice]:
        """A warning if the times are an ordered category, and no row has a level between them."""
        name = self.adoptions.time
        values = self._frame.column(name)
        if not (isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered):
            return
        present = np.setdiff1d(values.cat.codes, [UNKNOWN])
        if len(absent := np.setdiff1d(np.arange(present[0], present[-1]), present)):
            text = (
                f"No row has {listing(values.cat.categories[absent], 5)}, which time={name!r} "
                "declares between its other levels, so event time does not count it as a step. If "
                "it should, add a row for it with a weight of 0. If not, remove the category."
            )
            yield text, TimingWarning

    def early_cohorts(self, rows: Array) -> Iterator[Notice]:
        """A warning if the unit of one of these rows adopted before the first time."""
        adoptions = self.adoptions
        if self._cohort is None or not self._are_sorted:
            return
        is_early = np.asarray(adoptions.cohorts < adoptions.times[0])
        is_early &= np.isin(np.arange(len(is_early)), adoptions.cohorts_of(self._frame, rows))
        if is_early.any():
            text = (
                f"cohort={self._cohort!r} has adoptions before the first time in the data "
                f"({listing(adoptions.cohorts[is_early], 5)}). Steps cannot be counted there, so "
                f"those units' event time starts at {adoptions.times[0]}. Leave them out."
            )
            yield text, TimingWarning
