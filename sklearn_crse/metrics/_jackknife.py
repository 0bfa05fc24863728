"""The jackknife for clusters of unequal weight. For an unweighted mean it is CR2 with BM."""

import numpy as np
from scipy import linalg

from sklearn_crse._utils.arrays import Array
from sklearn_crse.metrics._rows import sum_of_others


def cluster_terms(changes: Array, shares: Array) -> Array:
    """T_g = (1 - p_g) D_g - p_g sum_h (1 - p_h) D_h.

    D_g is the score less the score without cluster g, and p_g is that cluster's share.
    """
    scaled = sum_of_others(shares) * changes
    return scaled - shares * scaled.sum()


def standard_error(terms: Array, shares: Array) -> float:
    """The root of sum T_g^2 / (1 - p_g)."""
    return float(linalg.norm(terms / np.sqrt(sum_of_others(shares))))


def degrees_of_freedom(shares: Array) -> float:
    """1 / (sum p_g^2 + (sum q_g)^2 - sum q_g^2), where q_g = p_g^2 / (1 - p_g)."""
    q = shares**2 / sum_of_others(shares)
    return float(1 / (shares @ shares + q @ sum_of_others(q)))
