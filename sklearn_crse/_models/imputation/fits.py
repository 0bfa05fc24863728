"""The working regression of the imputation estimator, under the names that its user reads."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.schema.dummies import Dummies
from sklearn_crse._inputs.schema.merging import reported
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.base import WorkingSummary
from sklearn_crse._models.imputation.breakdowns import ByEventTime
from sklearn_crse._models.imputation.findings import Findings
from sklearn_crse._models.iv import IVFit
from sklearn_crse._models.ols import OLSFit
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice
from sklearn_crse.exceptions import NoTreatmentWarning

_BASELINES = {"all": "all the untreated rows", "last": "the last time before adoption"}


class NoTreatmentFit(OLSFit):
    """Least squares, for want of a treatment."""

    def notices(self) -> Iterator[Notice]:
        """Say so."""
        text = (
            "ClusteredDiD has no treatment, so this fit is ordinary least squares. Name the 0/1 "
            "term in treatment, as in treatment='post'."
        )
        yield text, NoTreatmentWarning


@dataclass(frozen=True, kw_only=True)
class _NamedSchema(Schema):
    """The working columns, with the families and dummies of the controls and the treatment."""

    inputs: Schema
    findings: Findings

    @property
    def given(self) -> tuple[str, ...]:
        """The columns of the user's X."""
        return self.inputs.given

    def labels(self) -> list[tuple[str, pd.Index]]:
        """The levels of the controls' categories, and of the treatment's terms."""
        own = f"by={self.findings.breakdown.variable!r}", self.findings.levels
        return [*self.inputs.labels(), own]

    def groupings(self, terms: Collection[str]) -> tuple[dict[str, list[str]], list[Dummies]]:
        """Those whose members are all terms. A family gives way to a term of the same name."""
        families, dummies = self.inputs.groupings(terms)
        own_families, own_dummies = self.findings.breakdown.groupings(self.findings.levels)
        families = {
            name: members
            for name, members in (families | own_families).items()
            if members and name not in terms and all(member in terms for member in members)
        }
        dummies = [each for each in dummies if any(name in terms for name in each.names)]
        return families, own_dummies + dummies


class ImputationFit(IVFit):
    """Two-stage least squares on instruments that are the estimator's own weights."""

    def __init__(self, model: Any, summary: WorkingSummary) -> None:
        assert summary.inputs is not None
        self.findings: Findings = summary.findings
        self.inputs = reported(summary.inputs)
        common = {field.name: getattr(summary.schema, field.name) for field in fields(Schema)}
        schema = _NamedSchema(**common, inputs=self.inputs, findings=self.findings)
        super().__init__(model, replace(summary, schema=schema))

    @property
    def own_terms(self) -> Array:
        """The positions of the treatment's terms, which follow any intercept."""
        return np.arange(len(self.findings.levels)) + int(self.terms.columns[0] < 0)

    def lone_directions(self, dimension: Partition) -> tuple[Array, Array]:
        """For each term whose rows lie in one cluster, the direction that only it has a part in."""
        terms, codes = self.findings.lone[dimension.name]
        if not len(terms):
            return super().lone_directions(dimension)
        loadings = self.solution.loadings[self.solution.kept]
        inverse = np.linalg.inv(loadings / np.linalg.norm(loadings, axis=1, keepdims=True))
        vectors = inverse.T[self.own_terms[terms]]  # no earlier term is ever dropped
        return codes, vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def notices(self) -> Iterator[Notice]:
        """Those about the rows and their timing. The instruments are not the user's concern."""
        yield from self.findings.notices

    def facts(self) -> dict[str, str]:
        """The treatment, its rows, and what an event study's lags are measured from."""
        findings = self.findings
        lost = f"; {findings.n_unidentified:,} more dropped as not identified"
        facts = {
            "Treatment": findings.treatment,
            "Treated rows": f"{findings.n_treated:,}" + lost * bool(findings.n_unidentified),
        }
        if isinstance(findings.breakdown, ByEventTime):
            facts["Baseline of lags"] = _BASELINES[self.model.baseline]
        return facts
