"""REML for the ratio r = tau2 / sigma2 of a random cluster effect's variance to the noise's."""

from contextlib import AbstractContextManager
from copy import copy
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._design.layout import Batch, Layout
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, multiply, squared_norms
from sklearn_crse._utils.progress import counting
from sklearn_crse._utils.threads import one_thread_if_brief, ordered_map

_IMPROVEMENT = 1e-6  # by which a positive ratio must beat zero
_LARGEST = 1e12  # r n_g beyond which the variation within clusters is rounding


class Responses(NamedTuple):
    """What the criterion needs of R response vectors."""

    between: Array  # (clusters, R) coordinate along each cluster's unit ones vector
    cross: Array  # (k, R) within-cluster products with the regressors
    within: Array  # (R,) within-cluster sums of squares


class Profile:
    """The criterion, with sigma2 and the coefficients profiled out.

    The GLS cross-products are kept as a within-cluster part plus between-cluster parts divided
    by 1 + r n_g, a sum that does not cancel for large r.
    """

    def __init__(
        self, regressors: Array, ones: Array, sizes: Array, layout: Layout, n_obs: int
    ) -> None:
        self._layout = layout
        self._dof = n_obs - regressors.shape[1]
        self._sizes, self._counts = sizes, np.ones(len(sizes))  # the clusters behind each row
        self._unit = ones / layout.spread(np.sqrt(self._sizes))
        self._regressors = regressors
        self._between, self._within, _ = self.responses(regressors)

    def responses(self, columns: Array, unseen: Any = 0.0) -> Responses:
        """Reduce (rows, R) responses; ``unseen`` is their sum of squares outside these rows."""
        between = np.empty((len(self._sizes), columns.shape[1]))

        def work(batch: Batch) -> tuple[Array, Array]:
            unit, own = batch.of(self._unit)[:, None], batch.of(columns)
            between[batch.clusters] = (along := multiply(unit, own))[:, 0]
            centred = np.einsum("gi,gr->gir", unit[:, 0], along[:, 0])
            centred = np.subtract(own, centred, out=centred).reshape(unit.size, -1)
            if columns is self._regressors:  # both sides are centred, to keep it semidefinite
                return (cross := centred.T @ centred), cross.diagonal()
            return self._regressors[batch.rows].T @ centred, squared_norms(centred)

        parts = ordered_map(work, self._layout.batches, columns.size)
        cross, within = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)
        return Responses(between, cross, within + unseen)

    def _by_size(self, responses: Responses) -> tuple["Profile", Responses]:
        """The same criterion, with each long run of clusters of one size rotated onto few rows."""
        if len(self._sizes) < 1000:
            return self, responses
        rows, sizes = np.hstack([self._between, responses.between]), self._sizes
        # The layout keeps equal sizes together, but for the clusters that it has compressed.
        edges = np.flatnonzero(np.diff(sizes, prepend=0, append=0))
        lengths = np.diff(edges)
        is_long = lengths > max(4 * rows.shape[1], 50)
        alone = ~is_long.repeat(lengths)
        parts = [(rows[alone], sizes[alone], self._counts[alone])]
        for start, length in zip(edges[:-1][is_long], lengths[is_long], strict=True):
            factor = triangular_factor(rows[start : start + length])
            ones = np.ones(len(factor))
            parts.append((factor, sizes[start] * ones, length / len(factor) * ones))
        other = copy(self)
        rows, other._sizes, other._counts = map(np.concatenate, zip(*parts, strict=True))
        other._between = rows[:, :-1]
        return other, responses._replace(between=rows[:, -1:])

    def evaluate(self, ratio: float, responses: Responses) -> tuple[Array, Array]:
        """The criterion and its slope in the ratio, for each response."""
        shrink = 1 / (1 + ratio * self._sizes)
        rate = self._sizes * shrink**2
        weighted = self._between.T * shrink
        inverse, log_det = _inverse(self._within + weighted @ self._between)
        cross = responses.cross + weighted @ responses.between
        coefficients = inverse @ cross
        squares = responses.within + shrink @ responses.between**2
        squares = np.maximum(squares - (cross * coefficients).sum(axis=0), 1e-16 * squares)
        misfit = responses.between - self._between @ coefficients
        value = self._dof * np.log(squares) + log_det - self._counts @ np.log(shrink)
        leverage = np.vdot(inverse, (self._between.T * rate) @ self._between)
        growth = (self._counts * self._sizes) @ shrink
        return value, growth - leverage - self._dof * (rate @ misfit**2) / squares

    def _scan(self, responses: Responses, step: float) -> tuple[Array, Array, Array]:
        """Ratios, values and slopes from zero until every criterion is rising for good."""
        largest, smallest = self._sizes.max(), self._sizes.min()
        ratios, results = [0.0], [self.evaluate(0.0, responses)]
        ratio = 0.02 / largest
        with counting("ratios") as count:
            while ratio * largest < _LARGEST:
                count()
                ratios.append(ratio)
                results.append(self.evaluate(ratio, responses))
                if ratio * smallest > 100 and (ratio * results[-1][1] > -_IMPROVEMENT / 100).all():
                    break
                ratio *= step
        values, slopes = np.array(results).swapaxes(0, 1)
        return np.array(ratios), values, slopes

    def estimate(self, response: Array) -> float:
        """The best ratio, or NaN if the criterion is flat. It can have two local minima."""
        if self._dof < 1 or not response.any():
            return np.nan
        return self._minimise(self.responses(response[:, None] / np.abs(response).max()))

    @classmethod
    def from_sums(cls, sizes: Array, between: Array, responses: Responses, dof: int) -> float:
        """The same from orthonormal regressors' (clusters, k) parts along the clusters' ones."""
        if dof < 1 or not len(sizes) or not (responses.between.any() or responses.within.any()):
            return np.nan
        profile = cls.__new__(cls)
        profile._dof, profile._sizes, profile._counts = dof, sizes, np.ones(len(sizes))
        profile._between, profile._within = between, np.eye(between.shape[1]) - tall.gram(between)
        return profile._minimise(responses)

    @classmethod
    def from_matrix(
        cls, matrix: Array, sizes: Array, totals: Array, squares: float, dof: int
    ) -> float:
        """The same from the cross-products of the clusters' dummies, net of the regressors.

        ``totals`` are the residuals' sums in the clusters, and ``squares`` their sum of squares.
        """
        values, vectors = np.linalg.eigh(matrix)
        kept = values > 1e-10 * sizes.max()
        # Along each eigenvector, the residuals have a variance of 1 + r times its eigenvalue.
        between = totals @ vectors[:, kept] / np.sqrt(values[kept])
        within = np.array([max(squares - between @ between, 0.0)])
        responses = Responses(between[:, None], np.zeros((0, 1)), within)
        return cls.from_sums(values[kept], np.zeros((len(between), 0)), responses, dof)

    def _briefly(self) -> AbstractContextManager[None]:
        return one_thread_if_brief(
            self._between.shape[1] * (self._between.size + self._within.size)
        )

    def _minimise(self, responses: Responses) -> float:
        with self._briefly():
            profile, responses = self._by_size(responses)
            return profile._best(responses)

    def _best(self, responses: Responses) -> float:
        ratios, values, slopes = (part.ravel() for part in self._scan(responses, 2.0))
        if np.ptp(values) <= _IMPROVEMENT:
            return np.nan

        def slope(ratio: float) -> float:
            return self.evaluate(ratio, responses)[1][0]

        candidates = [
            brentq(slope, ratios[j], ratios[j + 1], xtol=1e-13 * ratios[j + 1])
            for j in ((slopes[:-1] < 0) & (slopes[1:] >= 0)).nonzero()[0]
        ]
        scored = [(self.evaluate(r, responses)[0][0], r) for r in candidates]
        value, best = min([*scored, (values[-1], ratios[-1])])
        return float(best) if value < values[0] - _IMPROVEMENT else 0.0

    def estimate_many(self, responses: Responses) -> Array:
        """The best ratio of each response, to about three digits, from one shared fine scan."""
        with self._briefly():
            ratios, values, slopes = self._scan(responses, 1.1)
        each = np.arange(values.shape[1])
        lowest = values.argmin(axis=0)
        start = np.clip(lowest - (slopes[lowest, each] >= 0), 0, len(ratios) - 2)
        before, after = slopes[start, each], slopes[start + 1, each]
        crosses = (before < 0) & (after >= 0)
        share = np.divide(before, before - after, out=np.zeros_like(before), where=crosses)
        gap = share * np.diff(ratios)[start]
        best = np.where(crosses, ratios[start] + gap, ratios[lowest])
        value = np.where(crosses, values[start, each] + before * gap / 2, values[lowest, each])
        return np.where(value < values[0] - _IMPROVEMENT, best, 0.0)


def _inverse(gram: Array) -> tuple[Array, float]:
    """The inverse and log determinant of a positive definite matrix."""
    if not len(gram):
        return gram, 0.0
    factor, failed = lapack.dpotrf(gram)
    if failed:
        factor = lapack.dpotrf(gram + 1e-12 * np.diag(gram.diagonal()))[0]
    root = lapack.dtrtri(factor)[0]
    return root @ root.T, 2 * np.log(factor.diagonal()).sum()
