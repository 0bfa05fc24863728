"""A fitted model as one of several: its tests, its clusters' terms and its bootstrap."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._estimators.base import ClusteredEstimator
from sklearn_crse._fitted.model import FittedModel
from sklearn_crse._inference.bootstrap.run import Plan
from sklearn_crse._inference.bootstrap.step_down import Member
from sklearn_crse._inference.tests.difference import ClusterTerms
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inputs.hypotheses.contrasts import term_positions
from sklearn_crse._results import tables
from sklearn_crse._results.hypothesis_tests import read_plan
from sklearn_crse._utils.arrays import Array

_DEFAULTS = ClusteredEstimator.wild_bootstrap.__kwdefaults__ or {}
_PLAN = {
    name: _DEFAULTS[name] for name in _DEFAULTS.keys() - {"alternative", "alpha", "random_state"}
}


class BootstrapTest(NamedTuple):
    """One contrast of a model, in a family of bootstrap tests."""

    label: str
    estimate: float
    member: Member | None  # None if its statistic is undefined


class ComparedModel(FittedModel):
    """What a comparison may ask of a fitted estimator, or of a wrapper around one.

    Attributes
    ----------
    given : the estimator as it was passed, with any pipeline.
    groups : the names of the columns of ``groups``; empty if there were none.
    dimension : the clusters; with multi-way clustering, those of the dimension with fewest.
    """

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        clusters = self._results.fit.clusters
        self.given, self.weight_name = estimator, self.estimator._fitted.weight_name
        self.groups, self.is_multiway = clusters.given, clusters.is_multiway
        self.dimension = clusters.coarsest

    def positions(self, term: Any) -> list[int]:
        """Where a term, a category's levels or a pattern's matches are. It is an error if none."""
        return term_positions(term, self._results.fit.terms)

    def compare(
        self, positions: list[int], methods: Any, dofs: Any, alpha: float
    ) -> tuple[list[tables.TestName], Array]:
        """The rows of ``compare``. Without ``methods`` or ``dofs``, it takes its own test."""
        results = self._results
        if methods is None:
            own = results.settings
            methods, dofs = own.method, own.dof if dofs is None else dofs
        return tables.compared_rows(results, results.grid(methods, dofs), positions, alpha)

    def cluster_terms(self, hypothesis: Any, name: str) -> tuple[ClusterTerms, str | float]:
        """One contrast's terms under a method, and the name of its reference."""
        results, contrast = self._results, self.contrast(hypothesis, argument="hypothesis")
        if contrast.value:
            raise ValueError(
                f"hypothesis gives {contrast.label!r} a null value, but the null here is that it "
                "is the same in both models. Leave out the constant."
            )
        if results.method(name).correction is None:
            raise ValueError(
                f"method={name!r} is not clustered, so it cannot measure how two models' estimates "
                "move together. Pass a clustered method, such as method='CR2'."
            )
        method, reference = results.choose(name, None)
        measured = results.checked(method, contrast.weights, [contrast.label], reference)
        tests = t_tests(measured, reference)
        if tests.usable[0] and np.isnan(tests.dof[0]):
            raise ValueError(
                f"dof={reference.name!r} has no degrees of freedom, which the test of a difference "
                "needs. Fit the model with another, such as dof='BM'."
            )
        return ClusterTerms.of(tests), reference.name

    def bootstrap_tests(
        self, hypothesis: Any, value: Any, columns: Array
    ) -> Sequence[BootstrapTest]:
        """``wild_bootstrap``'s default test of each contrast. See ``Member`` for ``columns``."""
        results = self._results
        plan: Plan = read_plan(results, **_PLAN)
        weights, values, labels = results.contrasts(hypothesis, value)
        measured = results.checked(plan.method, weights, labels, repair=False)
        members = [
            None if is_undefined else Member(measured, j, values[j], plan, columns)
            for j, is_undefined in enumerate(measured.faults.undefined)
        ]
        return list(map(BootstrapTest, labels, measured.estimates, members))
