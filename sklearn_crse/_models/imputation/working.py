"""The two-stage regression whose estimates are those of imputation.

Its regressors are X = [leads, treated dummies, controls], with the effects absorbed. Its
instruments span the rows of L / w, where the estimates are L y: each dummy's q (see
``untreated``), and the leads and controls net of the effects in the untreated rows, with zero in
the others. That gives the estimates of the untreated fit with the leads. For lags and controls
from the fit without them, the regressors are X (L X)^-1, which changes only the leads' columns.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._models.imputation.timing import UNKNOWN
from sklearn_crse._models.imputation.untreated import UntreatedFit
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import listing


@dataclass(frozen=True)
class Imputation:
    """The columns of the working regression on all of a sample's rows, as (columns, rows)."""

    sample: Sample
    untreated: UntreatedFit  # without the leads
    controls: Array  # (rows, the terms of that fit)
    treated: Array  # the positions of the treated rows
    lags: Factor  # the term of each of those
    leads: Factor  # the lead of each untreated row, or ``UNKNOWN``

    @cached_property
    def terms(self) -> Array:
        """Each row's term, with the leads first, or ``UNKNOWN``."""
        terms = np.empty(len(self.controls), np.intp)
        terms[self.untreated.rows] = self.leads.codes
        terms[self.treated] = self.lags.codes + self.leads.n_levels
        return terms

    @cached_property
    def dummies(self) -> Array:
        """The dummy of each term."""
        return 1.0 * (self.terms == np.arange(self.leads.n_levels + self.lags.n_levels)[:, None])

    @cached_property
    def masses(self) -> Array:
        """The weight of each lag's rows."""
        return np.bincount(self.lags.codes, self.untreated.weights[self.treated])

    @cached_property
    def _contrasts(self) -> Array:
        """q for each lag."""
        contrasts, codes = self.dummies[self.leads.n_levels :].copy(), self.lags.codes
        others = self.untreated.counterweights(self.treated, codes, self.lags.n_levels)
        contrasts[:, self.untreated.rows] = others.T
        return contrasts

    @cached_property
    def with_leads(self) -> UntreatedFit:
        """The untreated fit on the controls and then the leads."""
        fit = self.untreated
        if not self.leads.n_levels:
            return fit
        columns = [*self.controls.T[int(fit.has_intercept) :], *self.dummies[: self.leads.n_levels]]
        return UntreatedFit(self.sample, fit.rows, columns, fit.has_intercept)

    def check_leads(self, names: list[str]) -> None:
        """Raise unless the untreated rows identify the leads, which have these names."""
        kept = self.with_leads.kept[len(self.untreated.kept) :]
        if not kept.all():
            raise ValueError(
                "The leads are not identified: the fixed effects, the controls and the other "
                f"leads span {listing(compress(names, ~kept))}. With no never-treated unit, "
                "or with a trend for each unit, they need a second reference. Pool the early "
                "leads with window, as in window=(-3, None); window=(-1, None) has no leads."
            )

    def instruments(self) -> list[Array]:
        """As many as there are regressors that are not collinear, but for any intercept."""
        residualised = self.with_leads.residualised()
        others = np.zeros((residualised.shape[1], len(self.controls)))
        others[:, self.untreated.rows] = residualised.T
        return [*self._contrasts, *others]

    def from_all(self) -> Array:
        """The dummies of X (L X)^-1, for lags and controls from the fit without the leads."""
        n_leads, fit = self.leads.n_levels, self.untreated
        if not n_leads:
            return self.dummies
        leads, lags = np.split(self.dummies, [n_leads])
        leads = leads - fit.coefficients(leads[:, fit.rows].T).T @ self.controls.T
        leads -= (leads * fit.weights) @ self._contrasts.T / self.masses @ lags
        return np.vstack([leads, lags])

    def lone_terms(self, clusters: Array) -> Array:
        """(2, k): the terms whose rows all have one of these codes, and that code."""
        rows = np.flatnonzero(self.terms != UNKNOWN)
        terms, codes = self.terms[rows], clusters[rows]
        some = np.empty(len(self.dummies), np.intp)
        some[terms] = codes
        lone = np.flatnonzero(np.bincount(terms, codes != some[terms]) == 0)
        return np.array([lone, some[lone]])
