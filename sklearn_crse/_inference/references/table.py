"""The table of reference distributions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references import rules
from sklearn_crse._inference.references.distributions import Distribution, Student
from sklearn_crse._inference.references.worst_case.reference import worst_case
from sklearn_crse._inference.variances.covariance import Policy
from sklearn_crse._inference.variances.methods import Method, as_cr2
from sklearn_crse._utils.arrays import Array

Rule = Callable[[Analysis, Method, Array], Distribution]
WORST_CASE = "worst-case"


def _itself(method: Method) -> Method:
    return method


@dataclass(frozen=True)
class Reference:
    """A rule for the distribution of t, with what simulations and limits must know of it."""

    name: str | float
    rule: Rule = field(compare=False)
    # The errors that the rule assumes; None if it does not read the design.
    errors: Literal["working", "reml", "moments"] | None = None
    adjusted_as: Callable[[Method], Method] = _itself  # the method whose terms it reads
    # The bound on the clusters' differences in noise, by which it can answer one treated cluster.
    variance_ratio: float | None = None

    def distribution(self, analysis: Analysis, method: Method, contrasts: Array) -> Distribution:
        """The distribution of each of (p, c) unit contrasts."""
        return self.rule(analysis, method, contrasts) if contrasts.size else Student(np.zeros(0))


def _counted(name: str | float, count: Callable[[Analysis], float]) -> Reference:
    """Student's t, with the same degrees of freedom for every contrast."""
    return Reference(
        name, lambda analysis, _, c: Student(np.full(c.shape[1], count(analysis), np.float64))
    )


def bounded(ratio: float) -> Reference:
    """The worst case over clusters whose variances differ by up to this ratio."""
    return Reference(WORST_CASE, partial(worst_case, ratio=ratio), "working", variance_ratio=ratio)


COUNTS: dict[str, Callable[[Analysis], float]] = {
    "normal": lambda analysis: np.inf,
    "residual": lambda analysis: analysis.n_obs - analysis.rank,
    "clusters": lambda analysis: analysis.clusters.coarsest.n_clusters - 1,
}
REFERENCES = {
    str(reference.name): reference
    for reference in (
        *(_counted(name, count) for name, count in COUNTS.items()),
        Reference("BM", rules.bell_mccaffrey, "working", as_cr2),
        Reference("IK", rules.imbens_kolesar, "reml", as_cr2),
        Reference("IK-moments", rules.imbens_kolesar_moments, "moments", as_cr2),
        Reference("Satterthwaite", rules.satterthwaite, "working"),
        Reference("Young", rules.young, "working"),
        Reference("saddlepoint", rules.saddlepoint, "working"),
        Reference("Imhof", rules.imhof, "reml"),
        bounded(Policy.variance_ratio),
    )
}


def conventional(analysis: Analysis, method: Method) -> str:
    """The conventional count: N - k where nothing is clustered, and otherwise G - 1.

    A variance that the model fixes has no degrees of freedom.
    """
    if method.correction is None and analysis.regression.known_deviation:
        return "normal"
    is_clustered = method.correction and not analysis.clusters.is_unclustered
    return "clusters" if is_clustered else "residual"


def get_reference(
    analysis: Analysis, method: Method, dof: str | float, policy: Policy
) -> Reference:
    """The reference for ``"auto"``, a name in ``REFERENCES`` or a number."""
    if not isinstance(dof, str):
        return _counted(dof, lambda _: dof)
    if dof == "auto":
        is_counted = method.reference in COUNTS or analysis.clusters.is_multiway
        return REFERENCES[conventional(analysis, method) if is_counted else method.reference]
    return bounded(policy.variance_ratio) if dof == WORST_CASE else REFERENCES[dof]
