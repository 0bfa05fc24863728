"""The approximate Hotelling test (AHT) of Pustejovsky and Tipton (2018)."""

import numpy as np

from sklearn_crse._inference.references.traces.moments import Moments
from sklearn_crse._utils.arrays import Array, inverse_root


def wishart_dof(moments: Moments, contrasts: Array) -> float:
    """The degrees of freedom eta of the Wishart with the covariance's mean and total variance.

    Let C_st be the G x G covariance between the terms of constraints s and t, with the q
    constraints rescaled so that the matrix of tr(C_st) is the identity. Then

        eta = q (q + 1) / sum_st [tr(C_st C_st) + tr(C_ss C_tt)].

    That sum is the total variance of the entries of the estimated covariance.
    """
    q, mean = contrasts.shape[1], moments.joint_mean(contrasts)
    rescale = inverse_root(mean / mean.trace(), 1e-14) / np.sqrt(mean.trace())
    return float(q * (q + 1) / moments.total_variance(contrasts @ rescale))


def hotelling(wald: float, q: int, eta: float) -> tuple[float, float]:
    """The statistic (eta - q + 1) / (eta q) Wald, and the second dof of its F(q, eta - q + 1)."""
    return (eta - q + 1) / (eta * q) * wald, eta - q + 1
