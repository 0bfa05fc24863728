"""The steps of the imputation estimator, from the user's rows to a working regression."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_crse import exceptions
from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.features import read_table
from sklearn_crse._inputs.schema.roles import INTERCEPT
from sklearn_crse._models.base import Check, Fit, WorkingSummary
from sklearn_crse._models.computed import ComputedModel, WorkingRows, with_columns
from sklearn_crse._models.estimates import estimate_effects
from sklearn_crse._models.imputation import breakdowns
from sklearn_crse._models.imputation.breakdowns import COHORT, EVENT_TIME, Overall, Window
from sklearn_crse._models.imputation.differences import lacking_effects
from sklearn_crse._models.imputation.findings import Findings
from sklearn_crse._models.imputation.fits import ImputationFit, NoTreatmentFit
from sklearn_crse._models.imputation.identification import Identified, identify
from sklearn_crse._models.imputation.rows import Rows, column_name, read_rows, without_incomplete
from sklearn_crse._models.imputation.timing import Histories
from sklearn_crse._models.imputation.working import Imputation
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice, counted, listing


@dataclass(frozen=True)
class DiD(ComputedModel):
    """The parameters of ``ClusteredDiD``."""

    name = "ClusteredDiD"
    fits_given_columns = True  # each control is a term, so too many are refused as they are read
    treatment: Any
    by: Any
    unit: Any
    time: Any
    cohort: Any
    window: Window
    baseline: str

    @property
    def _is_timed(self) -> bool:
        return isinstance(self.by, str) and self.by in (COHORT, EVENT_TIME)

    def working_rows(self, source: Source, check: Check) -> WorkingRows:
        """Fit the untreated rows, drop the others that they say nothing of, and state the 2SLS."""
        expand = self.needs_rows(source)
        if self.treatment is None:
            return WorkingRows(source.read(expand=expand))
        frame = Frame(read_table(source.inputs["X"]))
        roles = self._read_roles(frame)
        rows = read_rows(source, frame, self.treatment, set(roles.values()), expand=expand)
        inputs, histories = rows.sample.features.schema, None
        _check_both_arms(rows)
        if self._is_timed:
            timing, status = [roles["unit"], roles["time"]], rows.status()
            rows = without_incomplete(rows, source, timing, np.ones(len(rows.values), bool))
            _check_both_arms(rows)
            given = roles.get("cohort")
            histories = Histories(rows.frame, timing[0], timing[1], given, status, rows.positions)
        elif "by" in roles:
            rows = without_incomplete(rows, source, [roles["by"]], rows.is_treated)
            _check_both_arms(rows)
        breakdown = self._breakdown(rows.treatment, roles, histories)
        found = identify(rows, self.fit_intercept)
        notices = [*lacking_effects(found.rows, roles), *found.notices]
        notices += self._cautions(histories, found.rows.positions)
        sample, findings = self._state(found, breakdown, notices)
        return WorkingRows(sample, findings, inputs)

    def _read_roles(self, frame: Frame) -> dict[str, str]:
        """The name of the column that each of by, unit, time and cohort stands for, if any."""
        given = {"unit": self.unit, "time": self.time, "cohort": self.cohort}
        if self._is_timed and (self.unit is None or self.time is None):
            raise ValueError(
                f"by={self.by!r} needs unit and time, the columns that say who adopts and when, "
                "as in unit='state', time='year'."
            )
        given["by"] = None if self._is_timed else self.by
        return {k: column_name(frame, k, each) for k, each in given.items() if each is not None}

    def _breakdown(self, name: str, roles: dict[str, str], histories: Histories | None) -> Overall:
        if histories is None:
            return breakdowns.ByColumn(roles["by"]) if "by" in roles else Overall(name)
        if self.by == COHORT:
            return breakdowns.ByCohort(COHORT, histories.adoptions)
        return breakdowns.ByEventTime(EVENT_TIME, histories.adoptions, self.window)

    def _cautions(self, histories: Histories | None, used: Array) -> list[Notice]:
        """The warnings about the timing."""
        notices = list(histories.unsure_cohorts(used)) if histories else []
        if histories and self.by == EVENT_TIME:
            spacing = list(histories.skipped_levels()) or histories.adoptions.uneven_steps()
            return [*notices, *histories.early_cohorts(used), *spacing]
        if self.window != (None, None) or self.baseline != "all":
            text = (
                "window and baseline apply only with by='event_time', and were ignored. Each term "
                "averages all its treated rows, against all the untreated ones."
            )
            notices.append((text, exceptions.TimingWarning))
        return notices

    def _state(
        self, found: Identified, breakdown: Overall, notices: list[Notice]
    ) -> tuple[Sample, Findings]:
        """The working regression, and all that is kept beside it."""
        rows, untreated = found.rows, found.untreated
        treated = np.flatnonzero(rows.is_treated)
        lags = breakdown.levels_of(rows.frame, rows.positions[treated])
        leads = breakdown.leads_of(rows.frame, rows.positions[untreated.rows])
        levels = leads.levels.append(lags.levels) if leads.n_levels else lags.levels
        names, controls = breakdown.names(levels), [rows.names[j] for j in rows.cast.controls]
        _check_terms(names, controls, len(rows.values))
        work = Imputation(rows.sample, untreated, found.controls, treated, lags, leads)
        work.check_leads(names[: leads.n_levels])

        dummies = work.from_all() if self.baseline == "all" else work.dummies
        regressors = dict(zip([*names, *controls], [*dummies, *found.controls.T], strict=True))
        if untreated.has_intercept:
            del regressors[INTERCEPT]
        instruments = {f"instrument {j}": each for j, each in enumerate(work.instruments())}
        sample = with_columns(rows.sample, regressors, instruments, endogenous=regressors)

        imputing = (untreated if self.baseline == "all" else work.with_leads).fit
        estimates = estimate_effects(imputing)
        clusters = {name: factor.codes for name, factor in (sample.dimensions or {}).items()}
        clusters = clusters or {None: np.arange(len(sample.y))}
        return sample, Findings(
            treatment=rows.treatment,
            cast=rows.cast,
            breakdown=breakdown,
            levels=levels,
            shares=np.append(np.zeros(leads.n_levels), work.masses / work.masses.sum()),
            n_treated=rows.count(treated),
            n_unidentified=found.n_unidentified,
            lone={name: work.lone_terms(codes) for name, codes in clusters.items()},
            constant=float(estimates.coefficients[0]) if imputing.effects else 0.0,
            slopes=imputing.solution.estimates[: len(controls)],
            tables=estimates.tables,
            reach=found.reach,
            dropped=found.dropped,
            notices=notices,
        )

    def fit(self, summary: Summary) -> Fit:
        """The working regression."""
        assert isinstance(summary, WorkingSummary)
        return (NoTreatmentFit if summary.findings is None else ImputationFit)(self, summary)

    def dump_findings(self, findings: Findings | None) -> Any:
        """See ``Findings.dump``."""
        return findings and findings.dump()

    def load_findings(self, saved: Any) -> Findings | None:
        """See ``Findings.load``."""
        return saved and Findings.load(saved)


def _check_both_arms(rows: Rows) -> None:
    is_treated = rows.is_treated
    if is_treated.all() or not is_treated.any():
        raise ValueError(
            f"The treatment {rows.treatment!r} is {int(is_treated.any())} in every row that is "
            f"used ({counted(len(is_treated), 'sample')}). It needs treated and untreated rows."
        )


def _check_terms(names: list[str], controls: list[str], n_rows: int) -> None:
    if twice := [name for name, count in Counter(names + controls).items() if count > 1]:
        raise ValueError(
            f"Duplicate term names: {listing(twice)}. If a control is i() of the column in by, "
            "write C() in its place. Otherwise rename the column or its levels."
        )
    limits.check_memory(
        2.0 * n_rows * (len(names) + len(controls)),
        f"The {len(names) + len(controls):,} terms and their instruments, on {n_rows:,} rows,",
        "Pool event times with window, use a column with fewer levels in by, or absorb the "
        "categories among the controls.",
    )
