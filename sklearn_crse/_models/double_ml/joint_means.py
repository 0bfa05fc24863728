"""A column's means in the levels of several factors, each net of the other factors."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._utils.arrays import Array, sum_by

_SPANNED = 1e-7  # of the column's spread


def adjust_for_each_other(values: Array, factors: Sequence[Factor], means: list[Array]) -> None:
    """Replace plain means, in place, unless they already span the column's fit on all the factors.

    They do in a balanced panel. The effects that replace them are the least squares ones of least
    norm, which do not depend on the order of the rows or of the levels.
    """
    seen = np.flatnonzero(~np.isnan(values))
    if not (len(seen) and np.ptp(values[seen])):
        return
    centre, codes = values[seen].mean(), [factor.codes[seen] for factor in factors]
    parts = (
        sum_by(own, f.n_levels, np.ones(len(seen))) for own, f in zip(codes, factors, strict=True)
    )
    dummies = sparse.vstack(list(parts)).T.tocsr()
    scales = 1 / np.sqrt(np.maximum(dummies.sum(axis=0), 1))
    centred = values[seen] - centre
    solved = lsmr(
        dummies @ sparse.diags_array(scales), centred, atol=1e-12, btol=1e-12, maxiter=2000
    )
    effects = scales * solved[0]
    plain = np.column_stack([table[own] - centre for table, own in zip(means, codes, strict=True)])
    fitted = dummies @ effects
    beyond = fitted - plain @ np.linalg.lstsq(plain, fitted, rcond=1e-9)[0]
    if np.linalg.norm(beyond) > _SPANNED * np.linalg.norm(centred):
        edges = np.cumsum([factor.n_levels for factor in factors[:-1]])
        for table, own in zip(means, np.split(effects, edges), strict=True):
            table[:-1] = np.where(np.isnan(table[:-1]), np.nan, centre + own)
