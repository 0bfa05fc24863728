"""Whether one contrast is the same in two models, whose clusters may overlap in any way."""

from typing import NamedTuple

import numpy as np

from sklearn_crse._inference.references.distributions import Student
from sklearn_crse._inference.tests.ttest import TTests
from sklearn_crse._inference.variances.covariance import partition_weights
from sklearn_crse._inference.variances.sparse_adjustment import terms_by_code
from sklearn_crse._utils.arrays import Array

# Two ways to the same model, such as dummies and absorbed effects, give terms that agree only to
# about this share of the standard error, because some of the solvers iterate.
_AGREEMENT = 1e-7


class ClusterTerms(NamedTuple):
    """A contrast's estimate, and each cluster's part in its error."""

    estimate: float
    terms: Array  # (clusters,) by code; their squares add up to the variance, or all are NaN
    dof: float
    noise: float  # the standard error that cannot be told from zero

    @classmethod
    def of(cls, tests: TTests) -> "ClusterTerms":
        """From the one-way clustered test of one contrast, with any rescaling by its reference."""
        measured, estimate = tests.measured, float(tests.estimates[0])
        covariance, analysis = measured.covariance, measured.covariance.analysis
        if not tests.usable[0]:
            undefined = np.full(analysis.clusters.coarsest.n_clusters, np.nan)
            return cls(estimate, undefined, np.nan, np.nan)
        ((scale, partition),) = partition_weights(analysis, covariance.method, covariance.policy)
        terms = terms_by_code(analysis, partition, covariance.method) @ measured.contrasts[:, 0]
        length = float(measured.lengths[0] / np.sqrt(np.ravel(tests.distribution.bias)[0]))
        noise = length * np.sqrt(covariance.floor) + _AGREEMENT * tests.std_errors[0]
        return cls(estimate, length * np.sqrt(scale) * terms, float(tests.dof[0]), float(noise))


class Difference(NamedTuple):
    """The test of one estimate less another."""

    estimate: float
    std_error: float
    dof: float
    is_vanishing: bool = False  # whether the test is NaN because the two have the same terms

    def columns(self, alpha: float) -> list[float]:
        """The estimate, standard error, t, degrees of freedom, p-value and interval."""
        if np.isnan(self.std_error):
            return [self.estimate, *[np.nan] * 6]
        reference, t = Student(np.array([self.dof])), self.estimate / self.std_error
        (pvalue,) = reference.two_sided(np.abs([t]))
        (margin,) = reference.quantile(alpha / 2) * self.std_error
        interval = self.estimate - margin, self.estimate + margin
        return [self.estimate, self.std_error, t, self.dof, pvalue, *interval]


def difference(a: ClusterTerms, b: ClusterTerms, places_a: Array, places_b: Array) -> Difference:
    """The test of b - a. The places are those of each model's clusters in one list of them all.

    The variance is sum_g (T_bg - T_ag)^2, where a model's term is 0 for a cluster that it lacks.
    The degrees of freedom are the smaller of the two models' own.
    """
    terms = np.zeros(max(places_a.max(), places_b.max()) + 1)
    terms[places_b] = b.terms
    terms[places_a] -= a.terms
    estimate, std_error = b.estimate - a.estimate, float(np.linalg.norm(terms))
    if std_error <= a.noise + b.noise:
        return Difference(estimate, np.nan, np.nan, is_vanishing=True)
    return Difference(estimate, std_error, min(a.dof, b.dof))
