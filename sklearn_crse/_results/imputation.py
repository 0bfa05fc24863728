"""The results of the imputation estimator, whose predictions come from its untreated fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_crse._inputs.data.labels import positions
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.schema.new_rows import NewRows
from sklearn_crse._inputs.schema.roles import Terms, make_terms
from sklearn_crse._models.estimates import EffectEstimates
from sklearn_crse._models.imputation.findings import Findings
from sklearn_crse._models.imputation.fits import ImputationFit
from sklearn_crse._models.imputation.identification import Shortfall
from sklearn_crse._models.imputation.rows import blanked, check_binary, column_name
from sklearn_crse._models.imputation.timing import UNKNOWN, look_up
from sklearn_crse._results.base import Results, by_column
from sklearn_crse._results.prediction import Predictor
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import counted, listing, warn
from sklearn_crse.exceptions import UnidentifiedRowsWarning, UnseenLevelWarning


@dataclass(frozen=True, kw_only=True)
class _Imputer(Predictor):
    """The untreated fit, plus its term's estimate for a treated row."""

    findings: Findings
    terms: Terms  # of X or its formula
    effects: Array  # the estimate of each of the treatment's terms

    def read(self, table: Any, **inputs: Any) -> NewRows:
        """New rows, whose columns that only describe a row may hold anything."""
        return super().read(blanked(table, self.findings.cast.aside), **inputs)

    def of_rows(self, rows: NewRows, table: Any) -> Array:
        """The fitted value of each complete row."""
        findings, features = self.findings, rows.features
        every = np.arange(features.n_rows)
        values = features.take(every)[:, :-1] @ self.terms.matrix(self.schema.width)[:-1]
        check_binary(values[:, findings.cast.treatment], findings.treatment)
        controls = values[:, findings.cast.controls]
        shortfall = Shortfall(findings.reach, features, every, controls, findings.dropped)
        if shortfall.strays.any():
            warn(
                f"The untreated rows of the fit do not identify the outcome of "
                f"{counted(shortfall.strays.sum(), 'row')} of X, so those predictions are "
                f"arbitrary. {' '.join(shortfall.of_strays())} Leave them out.",
                UnidentifiedRowsWarning,
            )
        fitted, is_treated = self.values(features), values[:, findings.cast.treatment] == 1
        if is_treated.any():
            treated = np.flatnonzero(rows.complete)[is_treated]
            fitted[is_treated] += self._effects_of(Frame(table), treated)
        return fitted

    def _effects_of(self, frame: Frame, rows: Array) -> Array:
        findings, breakdown = self.findings, self.findings.breakdown
        for name in breakdown.columns:
            column_name(frame, f"by={breakdown.variable!r}", name)
        own = breakdown.levels_of(frame, rows)
        terms = look_up(positions(own.levels, findings.levels), own.codes)
        if (terms == UNKNOWN).any():
            warn(
                f"The fit has no term of {breakdown.variable!r} for "
                f"{counted((terms == UNKNOWN).sum(), 'treated row')} of X. Those rows get the "
                f"overall effect. If that is not meant, check {listing(breakdown.columns)}.",
                UnseenLevelWarning,
            )
        return np.append(self.effects, findings.shares @ self.effects)[terms]


class ImputationResults(Results):
    """Those of the working regression. With no treatment, they are those of least squares."""

    @cached_property
    def predictor(self) -> Predictor:
        """What ``predict`` needs."""
        if not isinstance(fit := self.fit, ImputationFit):
            return super().predictor
        findings, terms = fit.findings, make_terms(fit.inputs, fit.model.fit_intercept)
        to_controls = terms.matrix(fit.inputs.width)[:-1, findings.cast.controls]
        coefficients = to_controls @ findings.slopes
        coefficients[0] += findings.constant
        return _Imputer(
            fit.inputs,
            EffectEstimates(coefficients, findings.tables),
            findings.reach.layout.levels,
            {},  # the reach covers effects that are not connected
            self.settings.drops_missing,
            findings=findings,
            terms=terms,
            effects=fit.solution.estimates[fit.own_terms],
        )

    @property
    def n_unidentified(self) -> int:
        """See ``n_unidentified_``."""
        return self.fit.findings.n_unidentified if isinstance(self.fit, ImputationFit) else 0

    def coefficients(self) -> Array:
        """See ``coef_``. A treatment with several terms has no one coefficient."""
        if not isinstance(fit := self.fit, ImputationFit):
            return super().coefficients()
        terms, findings = make_terms(fit.inputs, fit.model.fit_intercept), fit.findings
        estimates = np.zeros(len(terms.names))
        estimates[findings.cast.controls] = findings.slopes
        overall = fit.solution.estimates[fit.own_terms[0]]
        estimates[findings.cast.treatment] = np.nan if findings.breakdown.columns else overall
        return by_column(fit.inputs, terms, estimates)
