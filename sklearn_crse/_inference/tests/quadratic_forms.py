"""The Wald statistic of each of many estimates, each with its own covariance."""

from contextlib import suppress

import numpy as np

from sklearn_crse._inference.tests.wald import SINGULAR
from sklearn_crse._utils.arrays import Array


def wald_statistics(gaps: Array, variances: Array) -> Array:
    """gaps' V^-1 gaps for (draws, q) gaps; NaN where V is not positive definite."""
    if _are_all_regular(variances):
        return np.einsum("ds,ds->d", gaps, np.linalg.solve(variances, gaps[:, :, None])[:, :, 0])
    values, vectors = np.linalg.eigh(variances)
    values[values[:, 0] <= SINGULAR * np.abs(values[:, -1])] = np.nan
    return (np.einsum("dst,ds->dt", vectors, gaps) ** 2 / values).sum(axis=1)


def _are_all_regular(variances: Array) -> bool:
    """Whether a Cholesky factor, which costs far less than eigenvalues, proves them all to be."""
    margins = 2 * SINGULAR * np.abs(np.einsum("dss->d", variances))
    with suppress(np.linalg.LinAlgError):
        factors = np.linalg.cholesky(
            variances - margins[:, None, None] * np.eye(variances.shape[1])
        )
        return bool(np.isfinite(factors[:, -1, -1]).all())
    return False
