"""The regression on the untreated rows, and what it says of the others.

Let F be the absorbed effects, W the weights, and U and T the untreated and treated rows. The mean
of y less its fit on the effects, over the treated rows that a dummy d marks, is q'W y / d'W d, with

    q = d on T,        q = -F_U (F_U' W F_U)^- F_T' W d on U.

It has a meaning only if each of those rows of F, and of the controls, is a combination of the
untreated rows.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._compress.summary import summarise
from sklearn_crse._inputs.data.labels import positions
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._inputs.subsets import select_rows
from sklearn_crse._models.computed import with_columns
from sklearn_crse._models.ols import OLS
from sklearn_crse._regression.absorb import by_rows
from sklearn_crse._utils.arrays import Array, sum_by

# The untreated rows are fitted to some random effects of about unit size. Another row is identified
# if that fit gives back its own effects, to this tolerance.
_N_PROBES, _TOLERANCE = 2, 1e-5
_ILL_CONDITIONED = 1e4  # of the effects; past this, a solution is refined once


class EffectRows(NamedTuple):
    """The effects of some rows: for each factor and level, an intercept and then any slopes."""

    columns: sparse.csr_array  # (rows, all those), with the slopes' variables shifted
    unseen: Array  # (factors, rows) bool: no untreated row has this row's level


def _slopes(features: Features, factor: int) -> list[Array]:
    """The variables on which each level of the factor at this position has a slope."""
    schema = features.schema
    own = (effect for effect in schema.effects if effect.factor == schema.factors[factor])
    return [features.values(effect.slope) for effect in own if effect.slope is not None]


@dataclass(frozen=True)
class Layout:
    """The columns of the effects, as the untreated rows have them."""

    levels: list[pd.Index]  # of each factor
    shifts: list[Array]  # for each factor, of its constant and of its slopes' variables

    @property
    def starts(self) -> Array:
        """Where each factor's columns begin, and where the last one's end."""
        widths = [len(a) * len(b) for a, b in zip(self.levels, self.shifts, strict=True)]
        return np.cumsum([0, *widths])

    def read(self, features: Features, rows: Array) -> EffectRows:
        """The effects of some rows of a table that has the same effects."""
        starts, unseen = self.starts, np.empty((len(self.levels), len(rows)), bool)
        if not self.levels:
            return EffectRows(sparse.csr_array((len(rows), 0)), unseen)
        values = np.ones((len(rows), sum(map(len, self.shifts))))
        places, j = np.empty(values.shape, np.intp), 0
        for f, (factor, shifts) in enumerate(zip(features.factors, self.shifts, strict=True)):
            codes = positions(factor.levels, self.levels[f])[factor.codes[rows]]
            unseen[f] = codes < 0
            places[:, j] = starts[f] + codes.clip(0) * len(shifts)
            for i, slope in enumerate(_slopes(features, f), 1):
                values[:, j + i] = slope[rows] - shifts[i]
                places[:, j + i] = places[:, j] + i
            j += len(shifts)
        return EffectRows(by_rows(values, places, starts[-1]), unseen)


@dataclass(frozen=True)
class Reach:
    """Combinations of the design's columns that are zero in every untreated row.

    A row is identified if they are zero in it too. They are scaled so that one is the tolerance.
    The first are random combinations of the effects alone. Then each dropped control has one.
    """

    layout: Layout
    of_effects: Array  # (the layout's columns, combinations)
    of_terms: Array  # (terms, combinations), with any intercept first

    def gaps(self, effects: EffectRows, terms: Array) -> Array:
        """(rows, combinations): their values in some rows."""
        return effects.columns @ self.of_effects + terms @ self.of_terms

    def strays(self, effects: EffectRows, terms: Array) -> Array:
        """(1 + dropped controls, rows) bool: whether the effects, or that control, are at fault.

        A row with a level that no untreated row has is left to ``effects.unseen``.
        """
        is_far = (np.abs(self.gaps(effects, terms)) > 1).T & ~effects.unseen.any(axis=0)
        unlinked = is_far[:_N_PROBES].any(axis=0)
        return np.vstack([unlinked, is_far[_N_PROBES:] & ~unlinked])

    def made_collinear(self, features: Features, terms: Array, is_dropped: Array) -> Array:
        """The terms of identified rows, with the dropped ones spanned by the others exactly.

        They are so already, to within the tolerance. This makes any later fit drop them too.
        """
        gaps = self.gaps(self.layout.read(features, np.arange(len(terms))), terms)[:, _N_PROBES:]
        terms = terms.copy()
        terms[:, is_dropped] -= gaps / self.of_terms[is_dropped, _N_PROBES:].diagonal()
        return terms


class UntreatedFit:
    """Least squares of y on some columns and the effects, in the untreated rows.

    Attributes
    ----------
    fit : that regression, with a row for each of ``rows``.
    """

    def __init__(
        self, sample: Sample, rows: Array, columns: Sequence[Array], fit_intercept: bool
    ) -> None:
        self._sample, self.rows = sample, rows
        own = select_rows(replace(sample, dimensions=None), rows)
        own = with_columns(own, {str(j): column[rows] for j, column in enumerate(columns)})
        self.fit = OLS(fit_intercept, "identity").fit(summarise(own, rotate=False))
        self._roots, self._absorber = self.fit.rows[0, :, 0], self.fit.effects.absorber
        self.has_intercept = len(self.fit.terms.names) > len(columns)
        shifts = [self.fit.summary.shift[each.variables] for each in self.fit.effects.columns]
        self.layout = Layout([factor.levels for factor in self.fit.summary.factors], shifts)

    def within(self, sample: Sample, rows: Array) -> "UntreatedFit":
        """The same fit, in a sample that has lost some treated rows and has its own here."""
        other = copy(self)
        other._sample, other.rows = sample, rows
        return other

    @property
    def kept(self) -> Array:
        """(columns,) bool: whether the effects and the earlier columns leave it any variation."""
        return self.fit.solution.kept[int(self.has_intercept) :]

    @property
    def weights(self) -> Array:
        """Those of all the sample's rows, in the fit's own unit."""
        sample = self._sample
        given = sample.weights if sample.scales is None else sample.scales**2
        if given is None:
            return np.ones(len(sample.y))
        return given * (self._roots @ self._roots / given[self.rows].sum())

    def residualised(self) -> Array:
        """(untreated rows, kept columns): each net of the effects and of the earlier ones."""
        return self.fit.solution.basis[0, :, int(self.has_intercept) : -2] / self._roots[:, None]

    def coefficients(self, columns: Array) -> Array:
        """The (terms, k) estimates that each of (untreated rows, k) outcomes would give."""
        solution = self.fit.solution
        return solution.loadings @ (solution.basis[0, :, :-2].T @ (columns * self._roots[:, None]))

    def reach(self, terms: Array) -> Reach:
        """Which rows this fit identifies. ``terms`` has its terms' values in all the rows."""
        aliases = self.fit.solution.aliases
        of_terms = np.hstack([np.zeros((len(aliases), _N_PROBES)), aliases])
        of_effects = np.zeros((self.layout.starts[-1], of_terms.shape[1]))
        if self._absorber is not None and (aliases.size or not self._are_all_linked):
            effects = self.layout.read(self._sample.features, self.rows).columns
            of_effects[:, :_N_PROBES] = self._probes() / _TOLERANCE
            values = effects @ of_effects
            values[:, _N_PROBES:] = terms[self.rows] @ aliases
            # The solver's tolerances and sums of squares suit columns of ordinary size.
            units = np.maximum(np.abs(values).max(axis=0), 1.0) if aliases.size else 1.0
            values *= self._roots[:, None] / units
            of_effects -= self._by_level(self._absorber.sweep(values[None], values[None])) * units
        return Reach(self.layout, of_effects, of_terms)

    @property
    def _are_all_linked(self) -> bool:
        """Whether the effects have full rank, but for the constant that they all share."""
        effects = self.fit.effects
        assert self._absorber is not None
        most = effects.width - len(effects.columns) + 1
        return self._absorber.rank_is_exact and effects.rank == most

    def _probes(self) -> Array:
        """Random coefficients under which each intercept and each slope adds up to about one."""
        units = []
        for f, levels in enumerate(self.layout.levels):
            spreads = [float(np.ptp(slope)) or 1.0 for slope in _slopes(self._sample.features, f)]
            units.append(np.tile([1.0, *spreads], len(levels)))
        scales = np.concatenate(units)[:, None]
        return np.random.default_rng(0).standard_normal((len(scales), _N_PROBES)) / scales

    def _by_level(self, coefficients: Array) -> Array:
        """Coefficients of the absorber's orthonormal columns, as those of the layout's."""
        assert self._absorber is not None
        starts, k = self.layout.starts, coefficients.shape[1]
        result, start = np.zeros((starts[-1], k)), 0
        for each in self._absorber.effects:
            part = coefficients[start : start + each.width].reshape(each.n_levels, -1, k)
            own = slice(starts[each.factor], starts[each.factor + 1])
            result[own] = np.einsum("lij,ljk->lik", each.transform, part).reshape(-1, k)
            start += each.width
        return result

    def counterweights(self, treated: Array, terms: Array, n_terms: int) -> Array:
        """(untreated rows, terms): q, for the dummy of each term among some identified rows."""
        absorber = self._absorber
        if absorber is None:
            return np.zeros((len(self.rows), n_terms))
        effects = self.layout.read(self._sample.features, treated).columns
        totals = (sum_by(terms, n_terms, self.weights[treated]) @ effects).toarray().T
        starts, parts = self.layout.starts, []
        for each in absorber.effects:
            part = totals[starts[each.factor] : starts[each.factor + 1]]
            part = part.reshape(each.n_levels, -1, n_terms)
            parts.append(np.einsum("lij,lik->ljk", each.transform, part).reshape(-1, n_terms))
        sums, columns = np.vstack(parts), absorber.matrices[0]
        fitted = columns @ absorber.solve_sums(sums)
        if absorber.condition > _ILL_CONDITIONED:
            fitted += columns @ absorber.solve_sums(sums - columns.T @ fitted)
        return fitted / -self._roots[:, None]
