"""Two-stage least squares, and the regressions on its instruments."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from sklearn_crse import exceptions
from sklearn_crse._compress.summary import Summary
from sklearn_crse._inputs.schema.roles import Term, Terms, list_terms
from sklearn_crse._models.base import Fit
from sklearn_crse._models.ols import OLS, OLSFit
from sklearn_crse._regression.least_squares import Solution, solve
from sklearn_crse._utils.arrays import Array, invert_upper, squared_norms
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import Notice, counted, listing

_UNRELATED = 1e-10  # a canonical correlation with the instruments that is zero to rounding


@dataclass(frozen=True)
class IV(OLS):
    """Least squares on the regressors' projection on the instruments."""

    name = "ClusteredIV"

    def fit(self, summary: Summary) -> Fit:
        """The model on a summary."""
        return IVFit(self, summary)


class Projection(NamedTuple):
    """[y - X b, endogenous terms] regressed on the instruments and the exogenous terms."""

    coordinates: Array  # (basis vectors, 1 + endogenous) the fit; the instruments' rows are last
    residuals: Array  # (views, rows, 1 + endogenous)
    noise: Array  # (1 + endogenous,) the norm of residuals that rounding alone could explain


class IVFit(OLSFit):
    """The design is the first stage's fit, and the residuals are y - X b."""

    @cached_property
    def _is_endogenous(self) -> Array:
        return np.isin(self.terms.columns, self.summary.schema.roles.get("endogenous", []))

    @cached_property
    def endogenous(self) -> Array:
        """The positions of the endogenous terms that were not dropped."""
        return np.flatnonzero(self._is_endogenous & self.least_squares.kept)

    @cached_property
    def _exogenous(self) -> Array:
        return np.flatnonzero(~self._is_endogenous & self.least_squares.kept)

    @cached_property
    def first_stage_terms(self) -> Terms:
        """The exogenous terms, and then the instruments."""
        schema, own = self.summary.schema, self.terms
        terms = [Term(own.names[j], own.columns[j], own.variables[j]) for j in self._exogenous]
        has_constant = 0 in own.variables[self._exogenous]
        columns = schema.roles.get("instruments", [])
        others, complement = list_terms(schema, columns, has_constant or bool(self.effects))
        return Terms.of(terms + others, own.complement if has_constant else complement, {}, [])

    @cached_property
    def reduced_form(self) -> Solution:
        """The regression of y on the exogenous terms and the instruments."""
        summary, terms = self.summary, self.first_stage_terms
        solution = solve(self.rows, summary.shift, summary.grades, terms, self.effects.absorber)
        self._check_instruments(solution.kept)
        return solution

    def _check_instruments(self, kept: Array) -> None:
        schema, terms = self.summary.schema, self.first_stage_terms
        # A category is still an instrument if only some of its dummies add nothing.
        useful = {schema.source(column) for column in terms.columns[kept] if column >= 0}
        spanned = [c for c in schema.roles.get("instruments", []) if schema.source(c) not in useful]
        if spanned:
            effects = "the fixed effects, " if self.effects else ""
            raise ValueError(
                f"The instrument {listing(schema.names[c] for c in spanned)} is spanned by "
                f"{effects}the exogenous columns and any earlier instruments, so it adds nothing "
                "to the first stage. Remove it, or remove what spans it."
            )
        count = int(kept[len(self._exogenous) :].sum())
        if count < len(self.endogenous):
            raise ValueError(
                f"There are too few instruments: {count} for "
                f"{counted(len(self.endogenous), 'endogenous term')} "
                f"({listing(self.endogenous_names)}). Each such term needs one. Add instruments, "
                "or treat fewer terms as endogenous."
            )

    @property
    def endogenous_names(self) -> list[str]:
        """The names of the endogenous terms that were not dropped."""
        return [self.terms.names[j] for j in self.endogenous]

    @cached_property
    def instruments(self) -> Array:
        """The positions, among ``first_stage_terms``, of the instruments that were not dropped."""
        kept = np.flatnonzero(self.reduced_form.kept)
        return kept[kept >= len(self._exogenous)]

    @property
    def instrument_names(self) -> list[str]:
        """The names of those instruments."""
        return [self.first_stage_terms.names[j] for j in self.instruments]

    @property
    def lost_endogenous(self) -> str:
        """What to say if every endogenous term was dropped; empty otherwise."""
        if len(self.endogenous) or not self._is_endogenous.any():
            return ""
        spanning = "the fixed effects or the other columns" if self.effects else "the other columns"
        return (
            f"{listing(compress(self.terms.names, self._is_endogenous))} was dropped, because "
            f"{spanning} leave it no variation to instrument. Remove what spans it."
        )

    def notices(self) -> Iterator[Notice]:
        """No instruments, or dummies among them that add nothing."""
        if self.lost_endogenous:
            text = f"No endogenous term is left, so this is least squares. {self.lost_endogenous}"
            yield text, exceptions.NoInstrumentsWarning
        elif not len(self.endogenous):
            text = (
                "ClusteredIV has no endogenous term, so this fit is ordinary least squares. Name "
                "columns in endogenous and instruments, or write the formula as 'y ~ x | d ~ z'."
            )
            yield text, exceptions.NoInstrumentsWarning
        elif not self.reduced_form.kept.all():
            spanned = compress(self.first_stage_terms.names, ~self.reduced_form.kept)
            text = (
                f"Left {listing(spanned)} out of the first stage, as collinear with its earlier "
                "columns or the fixed effects. The other dummies remain instruments."
            )
            yield text, exceptions.CollinearityWarning

    def facts(self) -> dict[str, str]:
        """The endogenous terms and the instruments."""
        if not len(self.endogenous):
            return {}
        names = {"Endogenous": self.endogenous_names, "Instruments": self.instrument_names}
        return {role: listing(each).replace("'", "") for role, each in names.items()}

    @cached_property
    def solution(self) -> Solution:
        """Least squares, corrected by the regression of its residuals on the first stage's fit.

        Let Z and Q be orthonormal bases of the regressors and of the instruments, and Q'Z = U R.
        Then Q U is one of the first stage's fit, and the correction is R^-1 (Q U)' e.
        """
        start, p = self.least_squares, self.least_squares.n_terms
        if not len(self.endogenous):
            return start
        instruments = self.reduced_form.basis[:, :, :-2]
        overlap = instruments[0].T @ start.basis[0, :, :-1]
        rotation, factor = np.linalg.qr(overlap[:, :p])
        if len(factor) < p or np.linalg.svd(factor, compute_uv=False)[-1] < _UNRELATED:
            raise ValueError(
                f"The instruments do not identify {listing(self.endogenous_names)}: net of the "
                "other columns, they are exactly uncorrelated with an endogenous term or with a "
                "combination of them. Use other instruments."
            )
        inverse = invert_upper(factor)
        correction = inverse @ (rotation.T @ overlap[:, p])
        basis = np.empty(start.basis.shape)
        basis[:, :, :p], basis[:, :, -1] = instruments @ rotation, start.basis[:, :, -1]
        basis[:, :, p] = start.basis[:, :, :-1] @ np.append(-correction, 1.0)
        norm = float(np.hypot(start.residual_norm, np.linalg.norm(correction)))
        return replace(
            start,
            estimates=start.estimates + start.loadings @ correction,
            loadings=start.loadings @ inverse,
            basis=basis,
            residual_norm=norm,
            noise=start.noise * (norm / start.residual_norm if start.residual_norm else 1.0),
        )

    @cached_property
    def projection(self) -> Projection:
        """All that the first stages, Anderson-Rubin and the overidentification test need."""
        start, summary = self.least_squares, self.summary
        in_basis = invert_upper(start.loadings[start.kept])[:, self._is_endogenous[start.kept]]
        if self.terms.columns[0] < 0:
            in_basis[0] = 0.0  # the intercept takes up a column's mean, which may be huge
        columns = np.concatenate(
            [self.solution.basis[:, :, -2:-1], start.basis[:, :, :-2] @ in_basis], axis=2
        )
        instruments = self.reduced_form.basis[:, :, :-2]
        coordinates = instruments[0].T @ columns[0]
        variables = self.terms.variables[self.endogenous]
        is_iterative = self.effects.absorber is not None and self.effects.absorber.is_iterative
        spreads = np.sqrt(squared_norms(self.rows[0][:, variables]))
        noise = (1e-9 if is_iterative else 1e-12) * spreads
        noise += 1e-15 * np.abs(summary.shift[variables]) * self.clusters.n_obs**0.5
        return Projection(
            coordinates, columns - instruments @ coordinates, np.append(self.solution.noise, noise)
        )

    def on_instruments(self, mix: Array) -> Fit:
        """The regression of [y - X b, endogenous terms] @ mix on ``first_stage_terms``.

        Only the instruments' estimates and the residuals have a meaning.
        """
        reduced, projection = self.reduced_form, self.projection
        basis = reduced.basis.copy()
        basis[:, :, -2] = projection.residuals @ mix
        other = copy(self)
        other.terms, other.n_columns = self.first_stage_terms, len(reduced.kept)
        other.solution = other.least_squares = replace(
            reduced,
            estimates=reduced.loadings @ (projection.coordinates @ mix),
            basis=basis,
            residual_norm=float(np.linalg.norm(basis[0, :, -2])),
            noise=float(np.abs(mix) @ projection.noise),
        )
        return other

    @cached_property
    def orthonormal_instruments(self) -> Array:
        """(instruments, first-stage terms) weights whose estimates are the last coordinates.

        They are the coefficients of the instruments once those are net of the other columns, and
        orthonormal.
        """
        count, loadings = len(self.instruments), self.reduced_form.loadings
        weights = np.zeros((count, len(loadings)))
        weights[:, self.instruments] = invert_upper(loadings[self.instruments, -count:])
        return weights

    @property
    def spare_instruments(self) -> Array:
        """The combinations of those that the first stages leave unused."""
        used = self.projection.coordinates[-len(self.instruments) :, 1:]
        unused = np.linalg.qr(used, mode="complete")[0][:, used.shape[1] :]
        return unused.T @ self.orthonormal_instruments
