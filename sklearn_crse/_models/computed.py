"""Models whose working regression is on columns that they compute from the rows."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary, summarise
from sklearn_crse._design.working_models import WorkingModel
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._inputs.schema.merging import column_map, reported
from sklearn_crse._inputs.schema.roles import Effect, Schema, make_terms
from sklearn_crse._models.base import Check, Fit, WorkingSummary, summarise_unrotated
from sklearn_crse._models.iv import IVFit
from sklearn_crse._models.ols import OLS, OLSFit
from sklearn_crse._regression.least_squares import Solution
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import Notice


class WorkingRows(NamedTuple):
    """What a model hands over: the rows of a least squares or two-stage regression.

    Attributes
    ----------
    sample : the response, the columns and the weights. Make it from ``source.sample``, with
        ``dataclasses.replace`` for a new ``y``, ``weights`` or ``scales``, and with
        ``with_columns`` for a new design.
    findings : anything else that the model learnt, and that its pickle must hold.
    inputs : the columns of the user's X, if the sample has others.
    reported : the names of the terms to report, if not all.
    """

    sample: Sample
    findings: Any = None
    inputs: Schema | None = None
    reported: tuple[str, ...] | None = None


@dataclass(frozen=True)
class ComputedModel(OLS):
    """A subclass writes ``working_rows``, and every method of inference follows."""

    fits_given_columns = False
    working_model: str | Callable[[Any], Any] = field(default="identity", kw_only=True)

    def working_rows(self, source: Source, check: Check) -> WorkingRows:
        """Read the user's rows, and compute those of the working regression.

        If that is slow, first call ``check`` on a fit with the same clusters and effects. It
        refuses multi-way groups, and a method that is not valid for them or is past its limits.
        """
        raise NotImplementedError

    def learn(self, source: Source, check: Check) -> Summary:
        """The summary of the working rows."""
        others = self.working_rows(source, check)._asdict()
        sample = others.pop("sample")
        if sample.scales is not None:
            # As with weights, their unit has no bearing, and the fit takes it to be one.
            n_obs = len(sample.y) if sample.counts is None else sample.counts.sum()
            unit = np.linalg.norm(sample.scales) / np.sqrt(n_obs)
            sample = replace(sample, scales=sample.scales / unit)
        if self.needs_rows(source):
            summary = summarise_unrotated(sample, self.working_model, "working_model")
        else:
            summary = summarise(sample)
        return WorkingSummary.of(summary, **others)

    def fit(self, summary: Summary) -> Fit:
        """Least squares, in two stages if some columns are instruments."""
        assert isinstance(summary, WorkingSummary)
        fit = (IVFit if "instruments" in summary.schema.roles else OLSFit)(self, summary)
        return fit if summary.reported is None else PartlyReported(fit, summary.reported)


def design_matrix(sample: Sample, fit_intercept: bool) -> tuple[list[str], Array]:
    """The names of a sample's terms, and their (rows, terms) values."""
    stored = sample.features.schema
    schema = reported(stored)
    terms = make_terms(schema, fit_intercept)
    to_terms = column_map(stored, schema) @ terms.matrix(schema.width)
    limits.check_memory(
        float(len(sample.y)) * (stored.width + len(terms.names)),
        f"The {len(terms.names):,} terms of {len(sample.y):,} rows",
        "Absorb the categories among them, as in 'y ~ x | category' or with fixed_effects.",
    )
    with np.errstate(invalid="ignore"):
        values = sample.features.take(slice(0, len(sample.y)))[:, :-1] @ to_terms[:-1]
    if not (np.isfinite(values).all() and np.isfinite(sample.y).all()):
        sample.check_finite()
    return terms.names, values


def with_columns(
    sample: Sample,
    regressors: Mapping[str, Array],
    instruments: Mapping[str, Array] | None = None,
    endogenous: Collection[str] = (),
) -> Sample:
    """The sample with other columns, and the same clusters and absorbed effects.

    ``endogenous`` names the regressors for which the instruments stand in.
    """
    old, instruments = sample.features.schema, instruments or {}
    names = [*regressors, *instruments]
    columns = dict(enumerate([*regressors.values(), *instruments.values()]))
    roles = {
        "endogenous": [j for j, name in enumerate(regressors) if name in endogenous],
        "instruments": list(range(len(regressors), len(names))),
    }
    absorbed = dict.fromkeys(old.factors + old.slopes)
    place = {column: len(names) + j for j, column in enumerate(absorbed)}
    columns |= {place[column]: sample.features.values(column) for column in old.slopes}
    effects = [
        Effect(e.key, place[e.factor], None if e.slope is None else place[e.slope])
        for e in old.effects
    ]
    names += [old.names[column] for column in absorbed]
    schema = Schema(tuple(names), True, tuple(effects), roles=roles if instruments else {})
    features = Features(schema, len(sample.y), sample.features.factors, None, columns)
    return replace(sample, features=features)


class PartlyReported(Fit):
    """A fit that shows some of its terms. The others stay in its design, as controls."""

    def __init__(self, whole: Fit, names: Sequence[str]) -> None:
        vars(self).update(vars(whole))
        self._whole, terms = whole, whole.terms
        self._shown = [terms.names.index(name) for name in names]
        families = {
            family: [self._shown.index(j) for j in members]
            for family, members in terms.families.items()
            if set(members) <= set(self._shown)
        }
        self.terms = replace(
            terms,
            names=list(names),
            columns=terms.columns[self._shown],
            variables=terms.variables[self._shown],
            families=families,
        )

    @property
    def whole(self) -> Fit:
        """The fit with all its terms."""
        return self._whole

    @cached_property
    def solution(self) -> Solution:
        """The whole basis, with the reported terms' rows of everything else."""
        solution = self._whole.solution
        by_term = ("kept", "fragile", "estimates", "loadings", "aliases", "spreads")
        rows: dict[str, Any] = {n: np.take(getattr(solution, n), self._shown, 0) for n in by_term}
        return replace(solution, **rows)

    @cached_property
    def working_model(self) -> WorkingModel:
        """That of the whole fit."""
        return self._whole.working_model

    def notices(self) -> Iterator[Notice]:
        """Those of the whole fit."""
        return self._whole.notices()

    def facts(self) -> dict[str, str]:
        """Those of the whole fit."""
        return self._whole.facts()
