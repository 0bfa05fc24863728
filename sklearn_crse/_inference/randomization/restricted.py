"""The regression without the treatment, with each cluster in the eigenvectors of its block.

Every row holds the columns [Z, U, s, e]. Z is a W-orthonormal basis of the other terms and the
crossing effects. A cluster's treatment is U a, for the coordinates a of its arm. s is the actual
treatment net of Z, of unit length, and e is the fit's residuals. So y - value x treatment, net of
Z, is e plus a multiple of s.
"""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.design import Design, nested_basis
from sklearn_crse._design.layout import Batch
from sklearn_crse._regression.absorb import Absorber
from sklearn_crse._utils.arrays import Array, transpose

_SATURATED = 1e-9  # an eigenvalue of B0 that is zero to rounding


class Block(NamedTuple):
    """A stack of clusters. Each array of columns is (clusters, columns, rows)."""

    codes: Array  # (clusters,)
    columns: Array  # [Z, U, s, e]
    influence: Array  # W [Z, U]
    local: Array  # the same, less its fit on the effects that are nested in the cluster
    values: Array  # (clusters, rows) the eigenvalues of B0; infinite where no residual lies


def restrict(analysis: Analysis, contrast: Array, patterns: Array) -> list[Block]:
    """The blocks, given the treatment's unit contrast and the (summary rows, m) values of U."""
    partition, basis = analysis.clusters.coarsest, analysis.solution.basis
    arms = basis[:, :, -1:] * patterns
    if analysis.effects and (nested := analysis.effects.split(partition).nested):
        Absorber(nested).sweep(arms.copy(), arms)
    others = basis[:, :, :-2] @ linalg.null_space(contrast[None])
    treatment = basis[:, :, :-2] @ contrast[:, None]
    # A design carries whatever columns it is given as its terms through any rotation of the rows.
    widened: Any = copy(analysis.regression)
    carried = np.concatenate([others, arms, treatment, basis[:, :, -2:]], axis=2)
    widened.solution = replace(analysis.solution, basis=carried)
    design = Analysis(widened).design(partition, Scope.NESTED)
    n_others, n_carried = others.shape[2], carried.shape[2] - 2
    order = np.r_[:n_others, n_carried : design.width, n_others:n_carried]
    columns = np.column_stack([design.whitened[:, order], design.residuals])
    influence, k = design.influence[:, order[:-1]], len(order) - patterns.shape[1] - 1
    gram = influence[:, :k].T @ influence[:, :k]
    return [
        _block(design, batch, batch.of(columns), batch.of(influence), gram)
        for batch in design.layout.batches
    ]


def _block(design: Design, batch: Batch, columns: Array, influence: Array, gram: Array) -> Block:
    """``gram`` is Z'W^2 Z over all the clusters."""
    k, parts = len(gram), [columns, influence]
    parts += [columns[..., :0]] * 2 if design.nested is None else nested_basis(design.nested, batch)
    if batch.size > sum(part.shape[2] for part in parts):
        # B0 is the identity outside the span of these columns, and nothing else is needed.
        edges = np.cumsum([part.shape[2] for part in parts[:-1]])
        parts = np.split(np.linalg.qr(np.concatenate(parts, axis=2), mode="r"), edges, axis=2)
    columns, influence, nested, nested_influence = parts
    own, weighted = columns[..., :k], influence[..., :k]
    maker = np.eye(own.shape[1]) - own @ transpose(weighted) - nested @ transpose(nested_influence)
    elsewhere = own @ (gram - transpose(weighted) @ weighted) @ transpose(own)
    values, vectors = np.linalg.eigh(maker @ transpose(maker) + elsewhere)
    local = influence - nested @ (transpose(nested_influence) @ influence)
    columns, influence, local = (transpose(part) @ vectors for part in (columns, influence, local))
    values[values < _SATURATED] = np.inf
    return Block(design.layout.codes[batch.clusters], columns, influence, local, values)
