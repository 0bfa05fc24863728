"""The estimated covariance of the terms, and what makes a contrast's variance unusable."""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._compress.triangular import triangular_factor
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.variances.adjustment import JACKKNIFE
from sklearn_crse._inference.variances.doubts import NOT_FINITE, Doubt
from sklearn_crse._inference.variances.identification import Dependence, find_dependence
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.sparse_adjustment import cluster_terms
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils.arrays import Array, squared_norms
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True)
class Policy:
    """The estimator's settings that bear on a variance and its test."""

    single_cluster: str = "nan"  # or "warn"; the worst-case reference makes it "bound"
    multiway_scale: str = "each"
    repair_psd: bool = False
    multiway_rule: str = "sum"
    variance_ratio: float = 4.0


class Faults(NamedTuple):
    """Why some of c contrasts have no test, or a poor one."""

    undefined: Array  # (c,) bool: its inference is NaN
    single: Array  # (c,) bool: one cluster alone identifies it
    sources: list[tuple[Partition, Array]]  # those clusters' codes in each dimension
    vanishing: Array  # (c,) bool: its variance is zero to rounding, or there are no residuals
    negative: Array  # (c,) bool: its multi-way variance is not positive
    repaired: bool
    doubts: list[tuple[Doubt, Array]]  # each with the (c,) mask of the contrasts that it concerns


class Measured(NamedTuple):
    """c contrasts under one covariance."""

    covariance: "Covariance"
    weights: Array  # (c, terms)
    contrasts: Array  # (p, c) in the basis, of unit length
    lengths: Array  # (c,) what they were divided by
    variances: Array  # (c,) of the unit contrasts; NaN where undefined
    faults: Faults

    @property
    def estimates(self) -> Array:
        """(c,) the contrasts' estimates."""
        return self.weights @ self.covariance.analysis.solution.estimates

    @property
    def std_errors(self) -> Array:
        """(c,) their standard errors, as a new array."""
        return self.lengths * np.sqrt(self.variances)


def partition_weights(
    analysis: Analysis, method: Method, policy: Policy
) -> list[tuple[float, Partition]]:
    """The signed scale of each partition's sum of squares."""
    shared = policy.multiway_scale == "min"
    partitions, coarsest = analysis.clusters.partitions, analysis.clusters.coarsest
    return [(p.sign * method.scale(analysis, coarsest if shared else p), p) for p in partitions]


class Covariance:
    """A method's covariance in the basis, held as a signed sum of squares of small roots."""

    def __init__(self, analysis: Analysis, method: Method, policy: Policy) -> None:
        self.analysis, self.method, self.policy = analysis, method, policy
        self.roots: list[tuple[float, Array]] = []
        self.dependence: list[Dependence] = []
        has_clusters = analysis.clusters.coarsest.n_clusters > 1
        if not (analysis.has_residuals and has_clusters and analysis.solution.n_terms):
            return
        if method.correction is None:
            sigma = analysis.solution.residual_norm / np.sqrt(analysis.n_obs - analysis.rank)
            sigma = analysis.regression.known_deviation or sigma
            self.roots = [(1.0, sigma * np.eye(analysis.solution.n_terms))]
            return
        for weight, partition in partition_weights(analysis, method, policy):
            terms = cluster_terms(analysis, partition, method)
            self.roots.append((weight, triangular_factor(terms) if len(terms) > 64 else terms))
        self.dependence = [
            find_dependence(analysis, d, method) for d in analysis.clusters.dimensions
        ]

    def under(self, **changes: Any) -> "Covariance":
        """The same sums of squares, read under other values of the policy's two rules."""
        other = copy(self)
        other.policy = replace(self.policy, **changes)
        return other

    @property
    def one_way_roots(self) -> list[tuple[float, Array]]:
        """The dimensions' own roots if the max rule compares the sum with them, or else none."""
        applies = self.policy.multiway_rule == "max" and len(self.roots) > 1
        return self.roots[: len(self.analysis.clusters.dimensions)] if applies else []

    @property
    def single_is_nan(self) -> bool:
        """Whether a contrast that one cluster alone identifies has no test."""
        rule, method = self.policy.single_cluster, self.method
        # CR2A's hat matrix hides that the cluster's residual is zero, so its bound would not hold.
        is_hidden = rule == "bound" and not method.sees_effects and bool(self.analysis.effects)
        return rule == "nan" or method.correction is JACKKNIFE or is_hidden

    @cached_property
    def floor(self) -> float:
        """The variance of a unit contrast that cannot be told from zero."""
        solution = self.analysis.solution
        return (1e-11 * solution.residual_norm + solution.noise / self.analysis.n_obs**0.5) ** 2

    def matrix(self, contrasts: Array, *, repair: bool = True) -> Array:
        """The covariance of (p, c) contrasts."""
        total = np.zeros((contrasts.shape[1],) * 2)
        for weight, root in self._repaired if repair and self._repaired else self.roots:
            part = root @ contrasts
            total += weight * (part.T @ part)
        return total

    @cached_property
    def _repaired(self) -> list[tuple[float, Array]]:
        """The root after clipping the terms' eigenvalues at zero; empty if that is not needed."""
        if not (self.policy.repair_psd and len(self.roots) > 1):
            return []
        # The signs of the eigenvalues do not depend on the basis, and this one is well scaled.
        values = np.linalg.eigvalsh(
            self.matrix(np.eye(self.analysis.solution.n_terms), repair=False)
        )
        if values[0] >= -1e-12 * values[-1]:
            return []
        loadings = self.analysis.solution.loadings
        loadings = loadings[loadings.any(axis=1)]
        values, vectors = np.linalg.eigh(self.matrix(loadings.T, repair=False))
        root = vectors * np.sqrt(np.maximum(values, 0))
        return [(1.0, np.linalg.solve(loadings, root).T)]

    def measure(self, weights: Array, *, repair: bool = True) -> Measured:
        """The variances of (c, terms) weights, and what is wrong with any.

        Without ``repair``, a multi-way variance is the plain sum: not clipped, and not the largest.
        """
        contrasts, lengths = to_basis(self.analysis, weights)
        repaired = repair and bool(self._repaired)
        total, size = np.zeros((2, contrasts.shape[1]))
        for weight, root in self._repaired if repaired else self.roots:
            squares = squared_norms(root @ contrasts)
            total += weight * squares
            size += abs(weight) * squares
        for weight, root in self.one_way_roots if repair else []:
            total = np.maximum(total, weight * squared_norms(root @ contrasts))
        single, sources = np.zeros(len(total), bool), []
        for dependence in self.dependence:
            if len(dependence.codes):
                involved = dependence.involves(contrasts)
                single |= involved.any(axis=0)
                codes = np.unique(dependence.codes[involved.any(axis=1)])
                sources += [(dependence.dimension, codes)] if len(codes) else []
        vanishing = size <= self.floor
        negative = (total <= 1e-12 * size) & ~vanishing
        undefined = vanishing | negative
        if sources and self.single_is_nan:
            vanishing, negative = vanishing & ~single, negative & ~single
            undefined |= single
        masks = [(d, d.concerns(contrasts) & ~undefined) for e in self.dependence for d in e.doubts]
        if not math.isfinite(sum(size.tolist())):
            masks.append((NOT_FINITE, ~np.isfinite(size)))
            undefined |= masks[-1][1]
        total[undefined] = np.nan
        doubts = [(doubt, mask) for doubt, mask in masks if mask.any()]
        faults = Faults(undefined, single, sources, vanishing, negative, repaired, doubts)
        return Measured(self, weights, contrasts, lengths, total, faults)


def to_basis(analysis: Analysis, weights: Array) -> tuple[Array, Array]:
    """(c, terms) weights as (p, c) unit contrasts in the basis, and their lengths."""
    contrasts = analysis.solution.loadings.T @ weights.T
    lengths = np.sqrt(squared_norms(contrasts))
    return contrasts / (lengths + (lengths == 0)), lengths
