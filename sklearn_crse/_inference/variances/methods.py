"""The table of variance estimators."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._design.design import Design
from sklearn_crse._inference.variances.adjustment import (
    BIAS_REDUCTION,
    JACKKNIFE,
    NO_CORRECTION,
    ROOT_LEVERAGE,
    Adjustment,
    Correction,
    adjust,
)
from sklearn_crse._regression.clusters import Partition


def size_factor(analysis: Analysis, partition: Partition) -> float:
    """Niccodemi and Wansbeek's lambda: 1 + sum p^2 / (1 - p) over the clusters' shares p."""
    if partition.n_clusters < 2:
        return np.nan
    totals = analysis.regression.total_weights(partition)
    shares = totals / totals.sum()
    return float(1 + (shares**2 / (1 - shares)).sum())


def _unit(analysis: Analysis, partition: Partition) -> float:
    return 1.0


def _clusters(analysis: Analysis, partition: Partition) -> float:
    return partition.n_clusters / (partition.n_clusters - 1)


def _stata(analysis: Analysis, partition: Partition) -> float:
    n_obs = analysis.n_obs
    return _clusters(analysis, partition) * (n_obs - 1) / (n_obs - analysis.unnested_rank)


def _jackknife(analysis: Analysis, partition: Partition) -> float:
    return 1 / _clusters(analysis, partition)


def _unequal(analysis: Analysis, partition: Partition) -> float:
    return 1 / size_factor(analysis, partition)


@dataclass(frozen=True, eq=False)
class Method:
    """A variance estimator: a scale times the sum of squares of the clusters' corrected terms."""

    name: str
    correction: Correction | None  # None for no clustering
    scale: Callable[[Analysis, Partition], float]
    reference: str  # what dof="auto" gives
    sees_effects: bool = True  # whether its hat matrix includes the fixed effects

    @property
    def scope(self) -> Scope:
        """The design that its variance needs."""
        return self.correction.scope if self.correction and self.sees_effects else Scope.REGRESSORS

    @property
    def full_scope(self) -> Scope:
        """The design that the distribution of its variance needs."""
        return max(self.scope, Scope.EFFECTS) if self.sees_effects else Scope.REGRESSORS

    @property
    def has_hotelling_test(self) -> bool:
        """Whether the approximate Hotelling test applies, as it does to the forms of CR2."""
        return self.correction in (BIAS_REDUCTION, ROOT_LEVERAGE)

    def adjust(self, design: Design) -> Adjustment:
        """Its adjustment on a design of at least its scope."""
        design = design if self.sees_effects else design.without_effects
        return adjust(design, self.correction or NO_CORRECTION)


METHODS = {
    method.name: method
    for method in (
        Method("iid", None, _unit, "residual"),
        Method("CR0", NO_CORRECTION, _unit, "clusters"),
        Method("CR1", NO_CORRECTION, _clusters, "clusters"),
        Method("CR1S", NO_CORRECTION, _stata, "clusters"),
        Method("CR2", BIAS_REDUCTION, _unit, "BM"),
        Method("CR2A", BIAS_REDUCTION, _unit, "BM", sees_effects=False),
        Method("CR3", JACKKNIFE, _jackknife, "clusters"),
        Method("CR3U", JACKKNIFE, _unit, "clusters"),
        Method("CR3L", JACKKNIFE, _unequal, "IK"),
    )
}
# The estimators for clusters of one row. Unlike CR2, HC2 takes no working model.
UNCLUSTERED = {
    "HC0": replace(METHODS["CR0"], name="HC0"),
    "HC1": replace(METHODS["CR1S"], name="HC1"),
    "HC2": Method("HC2", ROOT_LEVERAGE, _unit, "BM"),
    "HC3": replace(METHODS["CR3U"], name="HC3"),
}
# Hansen's adjusted jackknife. It repeats CR3U's variance, so only a request adds it to a table.
ON_REQUEST = {"Hansen": replace(METHODS["CR3U"], name="Hansen", reference="Young")}
ALL_METHODS = METHODS | ON_REQUEST | UNCLUSTERED


def as_cr2(method: Method) -> Method:
    """The form of CR2 that sees the same hat matrix as a method."""
    return METHODS["CR2" if method.sees_effects else "CR2A"]


def method_adjustment(
    analysis: Analysis, partition: Partition, method: Method, scope: Scope | None = None
) -> Adjustment:
    """A method's adjustment, on the design of its own scope unless a wider one is given."""
    return method.adjust(analysis.design(partition, method.scope if scope is None else scope))
