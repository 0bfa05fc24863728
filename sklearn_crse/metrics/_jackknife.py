"""The jackknife for clusters of unequal weight. For an unweighted mean it is CR2 with BM."""

import numpy as np

from sklearn_crse._utils.arrays import Array
from sklearn_crse.metrics._rows import sum_of_others


def standard_error(changes: Array, shares: Array) -> float:
    """The root of sum T_g^2 / (1 - p_g), where T_g = (1 - p_g) D_g - p_g sum_h (1 - p_h) D_h.

    D_g is the score less the score without cluster g, and p_g is that cluster's share.
    """
    rest, unit = sum_of_others(shares), np.abs(changes).max()
    scaled = rest * (changes / unit)
    terms = scaled - shares * scaled.sum()
    return float(unit * np.sqrt((terms**2 / rest).sum()))


def degrees_of_freedom(shares: Array) -> float:
    """1 / (sum p_g^2 + (sum q_g)^2 - sum q_g^2), where q_g = p_g^2 / (1 - p_g)."""
    q = shares**2 / sum_of_others(shares)
    return float(1 / (shares @ shares + q @ sum_of_others(q)))
