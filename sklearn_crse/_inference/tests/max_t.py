"""The null distribution of the smallest of several p-values, by drawing from the working model."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.distributions import Distribution
from sklearn_crse._inference.tests.joint_draws import joint_law
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._utils.arrays import Array

N_DRAWS = 19_999  # a p-value near 0.05 then has a Monte Carlo error of 0.0015
_SEED = 0


def null_statistics(analysis: Analysis, method: Method, contrasts: Array) -> Array:
    """(draws, q) t statistics of (p, q) unit contrasts, if the errors follow the working model."""
    generator = np.random.default_rng(_SEED)
    if method.correction is None:  # it has its own model, under which they are multivariate t
        values, vectors = np.linalg.eigh(contrasts.T @ contrasts)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        numerators = generator.standard_normal((N_DRAWS, len(root))) @ root
        if analysis.regression.known_deviation:  # no variance is estimated, so they are normal
            return numerators
        dof = analysis.n_obs - analysis.rank
        return numerators / np.sqrt(generator.chisquare(dof, (N_DRAWS, 1)) / dof)
    statistics = joint_law(analysis, method, contrasts, generator).draw(N_DRAWS, generator)
    return statistics / np.sqrt(method.scale(analysis, analysis.clusters.coarsest))


def smallest_pvalues(statistics: Array, distribution: Distribution, *, two_sided: bool) -> Array:
    """(draws,) the smallest p-value of each row of statistics, sorted.

    A tail can be costly, so each is interpolated from a grid.
    """
    positions = np.arcsinh(np.abs(statistics) * np.sqrt(distribution.bias))
    grid = np.linspace(0, positions.max(axis=0), 64)
    logs = np.log(np.maximum([distribution.two_sided(np.sinh(row)) for row in grid], 1e-300))
    columns = zip(grid.T, logs.T, positions.T, strict=True)
    pvalues = np.exp([PchipInterpolator(x, y)(at) for x, y, at in columns])
    if not two_sided:
        pvalues = np.where(statistics.T > 0, pvalues / 2, 1 - pvalues / 2)
    return np.sort(pvalues.min(axis=0))
