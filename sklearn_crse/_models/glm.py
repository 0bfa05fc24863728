"""Logit and Poisson regression, whose working regression is that of Newton's last step."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sklearn_crse import exceptions
from sklearn_crse._compress.precision import is_lopsided
from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary
from sklearn_crse._design.working_models import Unweighted, WorkingModel
from sklearn_crse._inputs.data import outcomes
from sklearn_crse._inputs.data.labels import Factor, factorize, positions
from sklearn_crse._inputs.data.stored_labels import dump_labels, load_labels
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.moments import Moments, sampled_moments
from sklearn_crse._models.base import Check, Fit, Model, WorkingSummary
from sklearn_crse._models.estimates import EffectEstimates, estimate_effects
from sklearn_crse._models.likelihood import families
from sklearn_crse._models.likelihood.levels import SMALL
from sklearn_crse._models.likelihood.maximum import Optimum, maximise
from sklearn_crse._models.likelihood.newton import Control
from sklearn_crse._models.likelihood.passes import Part, Rows
from sklearn_crse._models.likelihood.totals import take_survey
from sklearn_crse._regression.least_squares import Solution
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import Notice, counted, listing
from sklearn_crse._utils.progress import counting

_LARGEST_MEAN = 1e120
_RESIDUAL_NOISE = 1e-12  # what rounding leaves in a working response, on the scale of eta


@dataclass(frozen=True)
class GLM(Model):
    """Maximum likelihood with a canonical link."""

    family: ClassVar[families.Family]
    max_iter: int
    tol: float

    def read(self, rows: Rows) -> tuple[Rows, pd.Index | None]:
        """The rows with y checked and as numbers, and any classes that those stand for."""
        raise NotImplementedError

    def learn(self, source: Source, check: Check) -> Summary:
        """Newton's method, with a pass for each step.

        The last pass is kept: the summary of sqrt(w v) [1, X, (y - mu) / v], and where on the
        likelihood it was taken.
        """
        rows, classes = self.read(Rows(source))
        survey = take_survey(rows)
        assert survey is not None
        if not survey.outcome > 0:
            raise ValueError("y is zero in every row that is used, so its mean has no log.")
        if not 1 / _LARGEST_MEAN < survey.outcome / survey.weight < _LARGEST_MEAN:
            raise ValueError(
                f"The mean of y is {survey.outcome / survey.weight:.3g}, which is too far from 1 "
                "for floating point. Rescale y, which changes only the intercept."
            )
        with counting("steps") as count:
            control = Control(self.max_iter, self.tol, count)
            summary, optimum = maximise(
                self.family, rows, survey, self.fit_intercept, control, check
            )
        moments = {} if source.is_distributed else sampled_moments(source.sample.features)
        findings = replace(optimum, classes=classes, moments=moments)
        return WorkingSummary.of(summary, findings=findings)

    def fit(self, summary: Summary) -> Fit:
        """The model on the summary of its last pass."""
        return GLMFit(self, summary)

    def dump_findings(self, findings: Optimum) -> dict[str, Any]:
        """The optimum, with its estimates and labels as arrays."""
        return vars(findings) | {
            "solved": None,
            "estimates": dict(vars(findings.estimates)),
            "levels": list(map(dump_labels, findings.levels)),
            "classes": None if findings.classes is None else dump_labels(findings.classes),
        }

    def load_findings(self, saved: dict[str, Any]) -> Optimum:
        """The inverse of ``dump_findings``."""
        parts = {
            "estimates": EffectEstimates(**saved["estimates"]),
            "levels": list(map(load_labels, saved["levels"])),
            "classes": saved["classes"] and load_labels(saved["classes"]),
        }
        return Optimum(**saved | parts)


def _as_part(family: families.Family, sample: Sample) -> Part:
    if not (sample.features.is_finite() and np.isfinite(sample.y).all()):
        sample.check_finite()
    weights = sample.weights if sample.counts is None else sample.counts.astype(np.float64)
    return Part(sample, family.sides(sample.y), weights, outcomes.read_offset(sample.features))


class Logit(GLM):
    """y is one of two classes."""

    name, family = "ClusteredLogit", families.Binomial()

    def read(self, rows: Rows) -> tuple[Rows, pd.Index | None]:
        """The later class in sorted order is 1. Finding the two takes a pass of its own on Dask."""
        labelled = rows.then(_with_labels)
        classes = outcomes.find_classes(labelled.visit(_labels).notes)
        return labelled.then(partial(_with_class_numbers, classes)), classes

    def fit(self, summary: Summary) -> Fit:
        """The model on the summary of its last pass."""
        return LogitFit(self, summary)


def _with_labels(sample: Sample) -> tuple[Sample, Factor]:
    sample.check_outcome()
    return sample, factorize(sample.y, "y")


def _labels(labelled: tuple[Sample, Factor]) -> tuple[None, pd.Index]:
    return None, labelled[1].levels


def _with_class_numbers(classes: pd.Index, labelled: tuple[Sample, Factor]) -> Part:
    sample, labels = labelled
    y = positions(labels.levels, classes).astype(np.float64).take(labels.codes)
    return _as_part(Logit.family, replace(sample, y=y))


class Poisson(GLM):
    """y is any number from zero up."""

    name, family = "ClusteredPoisson", families.Poisson()

    def read(self, rows: Rows) -> tuple[Rows, pd.Index | None]:
        """y may not be negative."""
        return rows.then(_with_counts), None


def _with_counts(sample: Sample) -> Part:
    part = _as_part(Poisson.family, replace(sample, y=sample.y.astype(np.float64, copy=False)))
    outcomes.check_counts(part.sample.y)
    return part


class GLMFit(Fit):
    """The design is sqrt(w v) X, the residuals are sqrt(w / v) (y - mu), and there are no weights.

    Least squares on the summary gives one more step, which the estimates include.
    """

    def __init__(self, model: GLM, summary: Summary) -> None:
        assert isinstance(summary, WorkingSummary)
        super().__init__(model, summary)
        self.optimum: Optimum = summary.findings
        self.n_separated = self.optimum.n_separated
        if solved := self.optimum.solved:
            self.effects, self.least_squares = solved.effects, solved.least_squares
        self.known_deviation = 1 / self.optimum.unit
        self.is_unsolved = self.optimum.ending != "converged"

    @cached_property
    def working_model(self) -> WorkingModel:
        """The working rows have equal variances."""
        return Unweighted()

    @cached_property
    def moments(self) -> Moments:
        """Those of the rows themselves, since the summary's carry the working weights."""
        return self.optimum.moments

    @cached_property
    def factors(self) -> list[Factor]:
        """The absorbed factors on the summary's rows, coded among the levels of all the rows."""
        return [
            Factor(positions(factor.levels, levels)[factor.codes], levels)
            for factor, levels in zip(self.summary.factors, self.optimum.levels, strict=True)
        ]

    @cached_property
    def estimates(self) -> EffectEstimates:
        """The coefficients and the effects, all finite."""
        reached = self.optimum.estimates
        if self.is_unsolved:
            return reached
        last = copy(self)
        last.solution = self.least_squares
        step, schema, tables = estimate_effects(last), self.summary.schema, []
        for owner, table, change in zip(schema.owners, reached.tables, step.tables, strict=True):
            levels = positions(self.summary.factors[owner].levels, self.optimum.levels[owner])
            tables.append(table.copy())
            tables[-1][levels] += change
        return EffectEstimates(reached.coefficients + step.coefficients, tables)

    @property
    def collinear(self) -> Array:
        """(terms,) bool: collinear even with the separated rows."""
        return ~(self.optimum.independent | self.least_squares.kept)

    @property
    def binary(self) -> list[str]:
        """The regressors that held only 0 and 1."""
        return self.optimum.binary

    @property
    def is_lopsided(self) -> bool:
        """Whether some weights or fitted means are lost in the rounding of others."""
        return self.optimum.is_lopsided or is_lopsided(self.summary.magnitudes)

    def is_finite(self, weights: Array) -> Array:
        """Whether each of (c, terms) contrasts is identified without the separated rows."""
        step = self.least_squares
        return self._avoids(weights, step.aliases[:, ~self.collinear[~step.kept]])

    def is_identified(self, weights: Array) -> Array:
        """Whether each is also the same whichever of some collinear terms is dropped."""
        return self._avoids(weights, self.least_squares.aliases)

    def _avoids(self, weights: Array, aliases: Array) -> Array:
        # A contrast's standard error from one row sets a scale that is free of all units.
        lengths = np.linalg.norm(weights @ self.least_squares.loadings, axis=1)
        bounds = lengths[:, None] * self.clusters.n_obs**0.5
        return (np.abs(weights @ aliases) <= bounds).all(axis=1)

    @cached_property
    def solution(self) -> Solution:
        """A term with no finite estimate counts as dropped, but keeps its coefficient."""
        step, terms = self.least_squares, self.terms
        coefficients = self.optimum.estimates.coefficients
        estimates = coefficients[terms.variables]
        if terms.complement is not None:  # each dummy's coefficient is measured from the first's
            span = terms.complement
            is_dummy = (span.start <= terms.variables) & (terms.variables < span.stop)
            estimates[is_dummy] += coefficients[0]
        estimates += 0.0 if self.is_unsolved else step.estimates
        estimates[self.collinear] = 0.0
        noise = step.noise + _RESIDUAL_NOISE * self.clusters.n_obs**0.5
        return replace(
            step,
            kept=step.kept & self.is_finite(np.eye(len(estimates))),
            estimates=estimates,
            noise=np.inf if self.is_unsolved else noise,  # which leaves no test defined
        )

    def notices(self) -> Iterator[Notice]:
        """Separation, and failure to converge."""
        sentences = []
        if self.n_separated:
            sentences.append(
                f"Dropped {counted(self.n_separated, 'separated row')}, which a fixed effect's "
                "level or a combination of the columns fits perfectly. They count in neither N "
                "nor G, and say nothing of the estimates that are finite."
            )
        infinite = ~self.solution.kept & ~self.collinear
        if infinite.any() and (self.n_separated or not self.is_lopsided):
            sentences.append(
                f"There is no finite estimate of {listing(compress(self.terms.names, infinite))}: "
                "the inference is NaN, and coef_ holds a number that predicts the separated rows. "
                "Merge rare categories, or use ClusteredOLS."
            )
        if sentences:
            yield " ".join(sentences), exceptions.SeparationWarning
        if self.optimum.ending == "all separated":
            text = (
                "The columns of X separate the classes perfectly, so no estimate is finite and "
                "all inference is NaN. coef_ is the first step that classifies every row. Check "
                "whether y, or something it is computed from, is among the columns or effects."
            )
            yield text, exceptions.SeparationWarning
        if self.optimum.ending == "out of steps":
            text = (
                f"{self.model.name} did not converge in {counted(self.optimum.n_iter, 'step')}, "
                "so all inference is NaN. Raise max_iter or tol, or remove columns that are nearly "
                "collinear or that nearly separate the outcome."
            )
            yield text, exceptions.ConvergenceWarning

    def facts(self) -> dict[str, str]:
        """What the mean is of, and the steps."""
        optimum, classes = self.optimum, self.optimum.classes
        facts = {} if classes is None else {"Event": f"{classes[1]} (against {classes[0]})"}
        for column in self.summary.schema.roles.get("exposure", []):
            facts["Exposure"] = self.summary.schema.names[column]
        return facts | {"Newton steps": f"{optimum.n_iter:,}"}


class LogitFit(GLMFit):
    """Unlike Poisson's, the logit's estimates are biased by effects that have few rows each."""

    def notices(self) -> Iterator[Notice]:
        """Those of any GLM, and small levels."""
        yield from super().notices()
        schema, findings = self.summary.schema, []
        for column, factor in zip(schema.factors, self.summary.factors, strict=True):
            if (size := self.clusters.n_obs / factor.n_levels) < SMALL:
                name = schema.names[column]
                findings.append(f"The fixed effect {name!r} averages {size:.3g} rows a level.")
        for names, size in self.optimum.small_levels:
            findings.append(
                f"Where the other columns vary, the levels of {listing(names, 3)} average "
                f"{size:.3g} rows."
            )
        for finding in findings:
            text = (
                f"{finding} A logit with such small levels is biased away from zero, by a factor "
                "of two at two rows, and no standard error allows for that. Use coarser levels, "
                "or ClusteredOLS."
            )
            yield text, exceptions.SmallLevelsWarning
