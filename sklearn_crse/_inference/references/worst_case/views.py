"""The linear functions of the errors that one contrast's estimate and its terms read."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope, arrange
from sklearn_crse._design.design import Design
from sklearn_crse._inference.references.rules import full_adjustment
from sklearn_crse._inference.references.traces.moments import few_clusters
from sklearn_crse._inference.references.worst_case.joint_law import ALL_FREE
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._utils.arrays import Array


class View(NamedTuple):
    """Cluster g's term is vector_g' u_g - fitted_g influence' u, on the rows of a design."""

    design: Design
    vector: Array  # (rows,)
    fitted: Array  # (clusters, k)


def views(analysis: Analysis, method: Method, contrasts: Array) -> Iterator[View]:
    """The view of each of (p, c) contrasts, which need not be of unit length."""
    partition, (p, c) = analysis.clusters.coarsest, contrasts.shape
    n_clusters, found = partition.n_clusters, None
    if (
        analysis.effects
        and analysis.regression.working_model.is_identity
        and n_clusters <= ALL_FREE
    ):
        n_levels = analysis.count_levels(partition, method.full_scope)[1]
        found = few_clusters(analysis, method) if 2 * c * n_clusters**2 < n_levels**2 else None
    if found is None:
        adjustment = full_adjustment(analysis, method)
        design = adjustment.design
        for vector in (adjustment.vectors @ contrast for contrast in contrasts.T):
            yield View(design, vector, design.layout.sums(vector, design.whitened))
        return
    # In place of the effects, this design has the fitted values of each cluster's vector. The
    # vector itself takes the place of the residuals, so that it is compressed with them.
    basis = analysis.solution.basis[0]
    for vector, fitted in map(found.fitted_values, contrasts.T):
        rows = np.column_stack([basis[:, :p], fitted, vector, basis[:, -1]])[None]
        arranged = arrange(rows, analysis.effects, partition, Scope.REGRESSORS, rotate=True)
        design = analysis.regression.working_model.lay_out(arranged, analysis.n_obs)
        yield View(design, design.residuals, np.eye(design.width)[p + design.layout.codes])
