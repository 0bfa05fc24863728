"""A column's means in the levels of several factors, each net of the other factors."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._utils.arrays import Array, sum_by
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import ConvergenceWarning

_SPANNED = 1e-7  # of the column's spread
_MAX_ITERATIONS = 20_000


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
    scaled = dummies @ sparse.diags_array(scales)
    solution, _, n_iter = lsmr(scaled, centred, atol=1e-12, btol=1e-12, maxiter=_MAX_ITERATIONS)[:3]
    if n_iter >= _MAX_ITERATIONS:
        warn(
            "The solver for a control's means in the fixed effects did not converge, so the "
            "learners get only approximate means and the estimate may be biased. Too few rows link "
            "the effects' levels: keep a well-connected subset, or use coarser levels.",
            ConvergenceWarning,
        )
    effects = scales * solution
    plain = np.column_stack([table[own] - centre for table, own in zip(means, codes, strict=True)])
    fitted = dummies @ effects
    beyond = fitted - plain @ np.linalg.lstsq(plain, fitted, rcond=1e-9)[0]
    if np.linalg.norm(beyond) > _SPANNED * np.linalg.norm(centred):
        edges = np.cumsum([factor.n_levels for factor in factors[:-1]])
        for table, own in zip(means, np.split(effects, edges), strict=True):
            table[:-1] = np.where(np.isnan(table[:-1]), np.nan, centre + own)
