"""Contrasts that cannot be estimated without one particular cluster."""

from dataclasses import dataclass

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.design import Design, OrdinaryDesign
from sklearn_crse._inference.variances.leverages import dominant, dominated, outside, saturated
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.routes import SATURATED
from sklearn_crse._inference.variances.sparse_adjustment import sparse_adjustment
from sklearn_crse._regression.absorb import Absorber
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, squared_norms

_AFFORDABLE = 2e9  # operations worth spending on leverages for a method that needs none
_SUSPECT = 0.25  # the leverage, with the effects swept out, at which a cluster is tested


@dataclass(frozen=True)
class Dependence:
    """Directions in the basis that one cluster of a dimension alone informs."""

    dimension: Partition
    codes: Array  # (directions,)
    vectors: Array  # (directions, p)
    is_outweighed: bool = False  # whether some are so only because of the weights

    def shares(self, contrasts: Array) -> Array:
        """(directions, contrasts): the squared component of each (p, contrasts) unit contrast."""
        return (self.vectors @ contrasts) ** 2


def find_dependence(analysis: Analysis, dimension: Partition, method: Method) -> Dependence:
    """From the leverages where they are needed or cheap; otherwise by deleting suspect clusters.

    Deletion misses only a cluster that holds most of the weight of the crossing levels involved.
    """
    if wide := sparse_adjustment(analysis, dimension, method):
        return Dependence(dimension, *wide.saturated, not wide.is_precise)
    p, n_rows = analysis.solution.n_terms, len(dimension.codes)
    effects = analysis.effects.split(dimension).crossing if analysis.effects else []
    crossing = sum(effect.width for effect in effects)
    is_cheap = crossing + p <= limits.MAX_COLUMNS and n_rows * (crossing + p) ** 2 < _AFFORDABLE
    scope = method.scope or (Scope.EFFECTS if crossing and is_cheap else Scope.REGRESSORS)
    design = analysis.brief_design(dimension, scope)
    if scope or not crossing:
        found = saturated(design)
        codes = design.layout.codes[found.clusters]
        return Dependence(dimension, codes, found.vectors[:, :p], _is_outweighed(design))
    found = dominated(design, _SUSPECT)
    certain = found.gaps <= SATURATED
    parts = [(design.layout.codes[found.clusters[certain]], found.vectors[certain])]
    for code in np.unique(design.layout.codes[found.clusters[~certain]]):
        lost = _lost_without(analysis, dimension.codes != code)
        parts.append((np.full(len(lost), code), lost))
    codes, vectors = map(np.concatenate, zip(*parts, strict=True))
    return Dependence(dimension, codes, vectors)


def _is_outweighed(design: Design) -> bool:
    """Whether the weights alone bring a leverage too near one for six correct digits."""
    if isinstance(design, OrdinaryDesign):
        return False
    found = dominant(design)
    found = found.select(found.gaps < 3 * SATURATED)
    if not len(found.gaps):
        return False
    rows = design.whitened * design.deviations
    elsewhere = squared_norms(outside(design, rows, found))
    return bool((elsewhere > 1e-8 * squared_norms(rows @ found.vectors.T)).any())


def _lost_without(analysis: Analysis, others: Array) -> Array:
    """(directions, p): the contrasts, in the basis, that some of the rows do not identify."""
    regressors = analysis.solution.basis[:, :, :-2]
    columns = regressors[:, others]
    Absorber([effect.select(others) for effect in analysis.effects.columns]).sweep(columns, columns)
    values, vectors = np.linalg.eigh(columns[0].T @ columns[0])
    return vectors.T[values < SATURATED * squared_norms(regressors[0]).mean()]
