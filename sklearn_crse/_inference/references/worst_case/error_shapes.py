"""The shapes that a cluster's error covariance Omega_g may have in the worst-case test.

The estimate and the G terms read a cluster's errors only through k + 1 linear functions: the
method's vector a_g, and the columns of ``influence``. A shape is given as rows whose
cross-products, within each cluster, are the covariance of those functions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.design import Design
from sklearn_crse._design.layout import Batch, Layout
from sklearn_crse._utils.arrays import Array, stretch, transpose

_NO_LEVERAGE = 1e-12  # a cluster with less partial leverage has no aligned error
_NO_VARIANCE = 1e-14  # the share of its largest possible value that rounding can leave


class Shape(NamedTuple):
    """Independent standard normal shocks, and how each moves [a_g' u_g, influence' u]."""

    name: str
    rows: Array  # (shocks, 1 + k)
    layout: Layout  # the shocks of each of the design's clusters


def shapes(analysis: Analysis, design: Design, vector: Array, contrast: Array) -> Iterator[Shape]:
    """Each shape under which a (p,) contrast's estimate varies. ``vector`` is its (rows,) a."""
    columns, layout = np.column_stack([vector, design.influence]), design.layout
    plain, unturn = columns / design.deviations, analysis.regression.working_model.unturn
    yield Shape("rows", plain, layout)

    if design.variances is not None:
        roots = _root_weights(analysis, layout)
        if np.ptp(roots) > 1e-12:
            yield Shape("precision", unturn(layout, plain) / roots, layout)
    elif design.sampling is not None:
        yield Shape("precision", _over_root_weights(analysis, design, vector), layout)

    numerator = design.influence[:, : len(contrast)] @ contrast
    single = Layout.build(layout.codes, np.ones_like(layout.sizes), None, columns.shape[1])
    for name, error in (("shared", design.ones), ("aligned", _aligned(analysis, design, contrast))):
        rows = layout.sums(error, columns)
        variance = np.sum((rows[:, 1 : 1 + len(contrast)] @ contrast) ** 2)
        if variance > _NO_VARIANCE * layout.totals(error**2) @ layout.totals(numerator**2):
            yield Shape(name, rows, single)

    ratio = design.working_errors.tau2
    if ratio or design.variances is not None:

        def own(batch: Batch) -> Array:
            return stretch(batch.of(columns), batch.of(design.ones)[:, :, None], ratio, 0.5)

        yield Shape("working model", layout.map(own, columns.shape[1]), layout)


def _root_weights(analysis: Analysis, layout: Layout) -> Array:
    """(rows, 1) the roots of the sample weights, for a design that has kept each row."""
    return analysis.solution.basis[0, :, -1:][layout.source]


def _aligned(analysis: Analysis, design: Design, contrast: Array) -> Array:
    """(rows,) Z c, whitened, with a mean square of one in each cluster under the sample weights."""
    layout, p = design.layout, len(contrast)
    whitened, weighted = design.whitened[:, :p] @ contrast, design.weighted[:, :p] @ contrast
    if design.variances is not None:
        ones = _root_weights(analysis, layout)[:, 0]
        plain = whitened[:, None] * design.deviations
        scaled = analysis.regression.working_model.unturn(layout, plain)[:, 0] * ones
    elif design.sampling is not None:
        scaled, ones = weighted, design.sampling.weighted
    else:
        scaled, ones = whitened, design.ones
    squares = layout.totals(scaled**2)
    squares[layout.totals(weighted**2) < _NO_LEVERAGE] = np.inf
    return whitened * layout.spread(np.sqrt(layout.totals(ones**2) / squares))


def _over_root_weights(analysis: Analysis, design: Design, vector: Array) -> Array:
    """W^(-1/2) [a, influence], under sampling weights.

    The second part is the weighted view. The first needs each row's weight, which a compressed
    cluster has lost. There it is projected on W^(1/2) [Z, 1] and W [Z, 1], with which its products
    are known. That is exact for CR0 to CR1S and the jackknife, and wherever a cluster's weights are
    equal. For CR2 it leaves some independent noise out of the cluster's own term, which by
    Anderson's inequality can only raise the p-value.
    """
    assert design.sampling is not None
    layout, sampling = design.layout, design.sampling
    sizes = analysis.clusters.sizes(analysis.clusters.coarsest)[layout.codes]

    def divide(batch: Batch) -> Array:
        own, mixed = batch.of(vector)[:, :, None], sizes[batch.clusters] != batch.size
        ones, roots, weights = (batch.of(v)[:, :, None] for v in (design.ones, *sampling))
        result = own / np.where(mixed[:, None, None], 1.0, roots)
        if mixed.any():
            plain, weighted = batch.of(design.whitened), batch.of(design.weighted)
            targets = [weighted, roots, batch.of(design.influence), weights]
            lowered = [plain, ones, weighted, roots]  # W^(-1/2) times each target
            norms = [np.linalg.norm(t[mixed], axis=(1, 2), keepdims=True) + 1e-150 for t in targets]
            span, known = (
                np.concatenate([v[mixed] / norm for v, norm in zip(views, norms, strict=True)], 2)
                for views in (targets, lowered)
            )
            result[mixed] = np.linalg.pinv(transpose(span), 1e-6) @ (transpose(known) @ own[mixed])
        return result

    return np.hstack([layout.map(divide, 1), design.weighted])
