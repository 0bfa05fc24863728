"""Contrasts that cannot be estimated without one particular cluster."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.design import Design, OrdinaryDesign
from sklearn_crse._inference.variances import deletion, doubts
from sklearn_crse._inference.variances.adjustment import BIAS_REDUCTION, JACKKNIFE, ROOT_LEVERAGE
from sklearn_crse._inference.variances.doubts import Doubt
from sklearn_crse._inference.variances.leverages import (
    dominant,
    leverages,
    outside,
    saturated,
)
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._inference.variances.routes import INFLATION, NEGLIGIBLE, RESOLVED, SATURATED
from sklearn_crse._inference.variances.sparse_adjustment import sparse_adjustment
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, squared_norms

_AFFORDABLE = 2e7  # operations worth spending on leverages for a method that needs none
_WEAK_LINKS = 1e9  # the condition of the effects at which a cluster's own lose their sixth digit


@dataclass(frozen=True)
class Dependence:
    """Directions in the basis that one cluster of a dimension alone informs."""

    dimension: Partition
    codes: Array  # (directions,)
    vectors: Array  # (directions, p)
    doubts: list[Doubt]
    has_outlier: bool = False  # whether such a cluster dwarfs the others in some column
    is_outweighed: bool = False  # whether some directions are so only because of the weights
    gaps: Array | float = 0.0  # (directions, 1) one less the leverage, where it is known

    def involves(self, contrasts: Array) -> Array:
        """(directions, c) bool: whether each of (p, c) unit contrasts needs that cluster."""
        shares = (self.vectors @ contrasts) ** 2
        return shares > np.maximum(NEGLIGIBLE, INFLATION * self.gaps)

    def with_more(self, codes: Array, vectors: Array) -> "Dependence":
        """With more directions, whose gaps are zero."""
        if not len(codes):
            return self
        gaps = np.zeros((len(self.codes) + len(codes), 1))
        gaps[: len(self.codes)] = self.gaps
        codes, vectors = np.append(self.codes, codes), np.vstack([self.vectors, vectors])
        return replace(self, codes=codes, vectors=vectors, gaps=gaps)


def find_dependence(analysis: Analysis, dimension: Partition, method: Method) -> Dependence:
    """The directions that the working regression shows, and any that the model adds."""
    found = _of_regression(analysis, dimension, method)
    return found.with_more(*analysis.regression.lone_directions(dimension))


def _of_regression(analysis: Analysis, dimension: Partition, method: Method) -> Dependence:
    """From the leverages where they are needed or cheap; otherwise by leaving clusters out."""
    if wide := sparse_adjustment(analysis, dimension, method):
        causes = [] if wide.is_precise else [doubts.SUBTRACTED]
        return _with_outliers(analysis, method, Dependence(dimension, *wide.saturated, causes))
    p, n_rows = analysis.solution.n_terms, len(dimension.codes)
    effects = analysis.effects.split(dimension).crossing if analysis.effects else []
    width = p + sum(effect.width for effect in effects)
    is_cheap = width <= limits.MAX_COLUMNS and n_rows * width**2 < _AFFORDABLE
    scope = method.scope or (Scope.EFFECTS if effects and is_cheap else Scope.REGRESSORS)
    design = analysis.brief_design(dimension, scope)
    # Without the whole correction, a variance is far too small even where the gap is not zero.
    found = saturated(design, None if method.scope else SATURATED)
    dependence = Dependence(
        dimension,
        design.layout.codes[found.clusters],
        found.vectors[:, :p],
        [doubts.WEAKLY_LINKED] if _has_weak_links(analysis, dimension, design) else [],
        is_outweighed=_is_outweighed(design),
        gaps=found.gaps[:, None],
    )
    if effects and not scope:
        dependence = _with_deletions(analysis, design, dependence)
    return _with_outliers(analysis, method, dependence)


def _with_deletions(analysis: Analysis, design: Design, certain: Dependence) -> Dependence:
    """What is saturated among the regressors alone is so in the whole. This searches the rest."""
    others = linalg.null_space(certain.vectors).T if len(certain.codes) else np.eye(design.width)
    order = design.layout.codes[np.argsort(-leverages(design), kind="stable")]
    found = deletion.search(analysis, certain.dimension, order, others)
    left = (doubts.UNCHECKED, found.unchecked), (doubts.UNSOLVED, found.unsolved)
    causes = [doubt._replace(directions=some) for doubt, some in left if len(some)]
    return replace(certain, doubts=causes).with_more(found.codes, found.lost)


def _with_outliers(analysis: Analysis, method: Method, found: Dependence) -> Dependence:
    """Add the doubts about contrasts that have a small part in a direction that is left out."""
    if not len(found.codes):
        return found
    vectors, causes = found.vectors, list(found.doubts)
    among_terms = found.codes[squared_norms(vectors.T) > NEGLIGIBLE]
    has_outlier = analysis.source(found.dimension).dwarf(among_terms, SATURATED)
    is_resolved = np.broadcast_to(found.gaps, (len(vectors), 1))[:, 0] > RESOLVED
    if method.correction is JACKKNIFE and not is_resolved.all():
        # Beside a very extreme value, even the contrasts' parts in its direction are rounding.
        directions = None if has_outlier else vectors[~is_resolved]
        causes.append(doubts.OUTLIER._replace(directions=directions))
    elif method.correction in (BIAS_REDUCTION, ROOT_LEVERAGE) and is_resolved.any():
        causes.append(doubts.LEFT_OUT._replace(directions=vectors[is_resolved]))
    return replace(found, doubts=causes, has_outlier=has_outlier)


def _has_weak_links(analysis: Analysis, dimension: Partition, design: Design) -> bool:
    """Whether a design's nested effects are too weakly linked for their cross-products."""
    if design.nested is None or len(analysis.effects.split(dimension).nested) < 2:
        return False
    assert analysis.effects.absorber is not None
    return not analysis.effects.absorber.condition < _WEAK_LINKS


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
