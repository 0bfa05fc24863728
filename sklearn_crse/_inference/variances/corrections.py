"""The formulas of CR2 and the jackknife, for a stack of clusters of one size.

Each gives the vectors a_g, of shape (clusters, size, p), with which a contrast c has the terms
(a_g c)' e_g. Its variance is the method's scale times the sum of their squares: equation 4 of
Pustejovsky and Tipton (2018), with a_g = A_g' W_g Z_g.
"""

import numpy as np

from sklearn_crse._inference.variances.numerics.powers import power_of_residual_maker
from sklearn_crse._inference.variances.numerics.roots import (
    ResidualSpectrum,
    WorkingMatrix,
    weighted_root_times,
)
from sklearn_crse._utils.arrays import Array, transpose


def ordinary_cr2(weighted: Array, n_terms: int) -> Array:
    """CR2 without weights or a working model: A_g = (I - H_gg)^(+1/2), with H_gg = Z_g Z_g'.

    This is Bell and McCaffrey's (2002) estimator, with the Moore-Penrose root of Pustejovsky and
    Tipton (2018), equation 7. On rows times sqrt(w) it is also HC2.
    """
    return power_of_residual_maker(weighted, n_terms, -0.5)


def cr2(residuals: ResidualSpectrum, working: WorkingMatrix, influence: Array) -> Array:
    """CR2 in general: equations 7 and 8 of Pustejovsky and Tipton (2018).

        A_g = D' B^(+1/2) D,    B = D (I - H)_g Phi (I - H)_g' D',    Phi_g = D'D.

    Let S be the covariance of the cluster's whitened residuals, and Gamma = D D', which has the
    eigenvalues of Phi_g. Then B = Gamma S Gamma, and a_g = Gamma B^(+1/2) D W_g Z_g. The last
    three factors are ``influence``. ``working`` is Gamma.
    """
    return weighted_root_times(residuals, working, influence)


def residual_shortfall(whitened: Array, influence: Array, k: int) -> Array:
    """I - S, where S is the sum over all clusters h of (I - H)_gh (I - H)_gh'.

    Here H_gh = whitened_g influence_h'. The first k columns of ``influence`` are orthonormal over
    all the rows, and the others are effects that are nested in this cluster.
    """
    # Over all the rows, the cross-products of ``influence`` differ from these only in that corner.
    products = transpose(influence) @ influence
    products[:, :k, :k] = np.eye(k)
    half = whitened @ transpose(influence - whitened @ (products / 2))
    return half + transpose(half)


def jackknife(weighted: Array, n_terms: int) -> Array:
    """CR3: A_g = (I - H_gg)^+, on rows times W^(1/2).

    Each term is then the change in the estimate when the cluster is left out. See section 2 of
    Niccodemi and Wansbeek (2022).
    """
    return power_of_residual_maker(weighted, n_terms, -1.0)
