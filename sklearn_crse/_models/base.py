"""What every model shares."""

from collections.abc import Callable, Collection, Iterator
from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary, summarise, view_factors
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope, check_limits
from sklearn_crse._design.cluster_effect import CrossingSums
from sklearn_crse._design.working_models import (
    AssumedRatio,
    PrecisionWeights,
    Unweighted,
    WorkingModel,
)
from sklearn_crse._inputs.data.covariance import evaluate_covariance
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.moments import Moments
from sklearn_crse._inputs.schema.roles import Schema, make_terms
from sklearn_crse._regression.clusters import Clusters, Partition
from sklearn_crse._regression.effects import Effects
from sklearn_crse._regression.least_squares import Solution, solve
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, squared_norms
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import Notice


@dataclass(frozen=True, kw_only=True)
class WorkingSummary(Summary):
    """The summary of rows that a model computed, with what it found on the way."""

    findings: Any = None  # pickled through the model's ``dump_findings``
    inputs: Schema | None = None  # the columns of the user's X, if these rows have others
    reported: tuple[str, ...] | None = None  # the terms to report, if not all

    @classmethod
    def of(cls, summary: Summary, **others: Any) -> Self:
        """A summary, with the fields of this class beside it."""
        return cls(**{f.name: getattr(summary, f.name) for f in fields(Summary)}, **others)


@dataclass(frozen=True)
class Model:
    """The parameters that decide the estimates and their working regression.

    A pickle holds these fields, and the findings of a ``WorkingSummary``.
    """

    name: ClassVar[str]  # of its estimator
    fits_given_columns: ClassVar[bool] = True  # whether the terms are those of X or its formula
    fit_intercept: bool

    @property
    def situations(self) -> list[str]:
        """What the table of valid choices should know of these parameters."""
        return []

    def learn(self, source: Source, check: "Check") -> Summary:
        """Pass over the rows as often as the model needs, and return all that it keeps of them.

        ``check`` raises if a fit is past the limits of the estimator's method. A model that takes
        many passes calls it before them.
        """
        return source.summarise()

    def fit(self, summary: Summary) -> "Fit":
        """The model on a summary. Nothing is solved until it is asked for."""
        raise NotImplementedError

    def dump_findings(self, findings: Any) -> Any:
        """The findings as arrays and built-in types. A model whose findings are not says how."""
        return findings

    def load_findings(self, saved: Any) -> Any:
        """The inverse of ``dump_findings``."""
        return saved


def keep_rows(source: Source, covariance: Any, argument: str) -> Summary:
    """All the user's rows as they are. See ``summarise_unrotated``."""
    return summarise_unrotated(source.read(expand=True), covariance, argument)


def summarise_unrotated(sample: Sample, covariance: Any, argument: str) -> Summary:
    """The rows as they are, with each cluster's matrix if the covariance is a function."""
    summary = summarise(sample, rotate=False)
    clusters = Clusters(summary)
    if not callable(covariance) or clusters.is_multiway:  # the table refuses the second
        return summary
    factor = Factor(clusters.coarsest.codes, clusters.coarsest.labels)
    matrices = evaluate_covariance(covariance, argument, sample.table, factor)
    return replace(summary, covariances=matrices)


class Fit:
    """A model on a summary: a ``WorkingRegression``, with what the estimator reports beside it.

    Attributes
    ----------
    rows : the summary's rows, with the weights scaled to mean one.
    known_deviation : the standard deviation of a working error, if the model fixes it.
    n_separated : the number of rows that the model dropped as perfectly fitted.
    is_unsolved : whether its steps ended short of the estimates, so that no test is defined.
    """

    known_deviation: float | None = None
    n_separated, is_unsolved = 0, False

    def __init__(self, model: Any, summary: Summary) -> None:
        self.model, self.summary, self.rows = model, summary, summary.rows
        self.terms = make_terms(summary.schema, model.fit_intercept)
        self.clusters = Clusters(summary)
        self.n_columns, self.is_weighted = len(self.terms.names), summary.weight_unit is not None
        if self.is_weighted:
            rescale = self.clusters.n_obs / tall.sum_of_squares(self.rows[0, :, 0])
            if abs(rescale - 1) > 1e-12:
                self.rows = self.rows * view_factors(rescale, len(self.rows))[:, None, None]
        self.effects = Effects.of(summary, self.rows)

    @cached_property
    def least_squares(self) -> Solution:
        """The regression of y on the terms, under the sample weights."""
        summary = self.summary
        return solve(self.rows, summary.shift, summary.grades, self.terms, self.effects.absorber)

    @cached_property
    def solution(self) -> Solution:
        """The solution that is reported."""
        return self.least_squares

    @cached_property
    def working_model(self) -> WorkingModel:
        """The errors' covariance, and how the weights relate to it."""
        raise NotImplementedError

    @property
    def collinear(self) -> Array:
        """(terms,) bool: dropped because the earlier terms and the effects span it."""
        return ~self.solution.kept

    @property
    def whole(self) -> "Fit":
        """The fit with all its terms, including any that are not reported."""
        return self

    @property
    def binary(self) -> Collection[str]:
        """The columns that held only 0 and 1, if a step in them differs from a derivative."""
        return ()

    @cached_property
    def moments(self) -> Moments:
        """The unweighted mean and standard deviation of each numeric regressor, by name."""
        schema, rows = self.summary.schema, self.summary.rows
        columns = [column for column in schema.regressors if not schema.is_dummy(column)]
        variables = [schema.spans[column].start for column in columns]
        plain = rows[1 if len(rows) > 1 else 0][:, [0, *variables]]
        if self.is_weighted and len(rows) == 1:  # then no row was rotated
            plain /= plain[:, :1]
        ones, count = plain[:, 0], plain[:, 0] @ plain[:, 0]
        means = ones @ plain[:, 1:] / count
        deviations = np.sqrt(squared_norms(plain[:, 1:] - np.outer(ones, means)) / count)
        pairs = zip(means + self.summary.shift[variables], deviations, strict=True)
        return dict(zip((schema.names[column] for column in columns), pairs, strict=True))

    def is_finite(self, weights: Array) -> Array:
        """Whether each of (c, terms) contrasts has a finite estimate."""
        return np.ones(len(weights), bool)

    def is_identified(self, weights: Array) -> Array:
        """Whether each is also the same whichever of some collinear terms is dropped."""
        return self.solution.identifies(weights)

    def lone_directions(self, dimension: Partition) -> tuple[Array, Array]:
        """Clusters' codes, and the (directions, p) unit vectors that only those clusters inform.

        A model gives those that it knows of, where the leverages of its design may not show them.
        """
        return np.zeros(0, np.intp), np.zeros((0, self.solution.n_terms))

    def notices(self) -> Iterator[Notice]:
        """Any warnings that only this model can have."""
        yield from ()

    def facts(self) -> dict[str, str]:
        """Any lines that this model adds to the head of its report."""
        return {}

    def total_weights(self, partition: Partition) -> Array:
        """tr(W_g) for each cluster code."""
        return np.bincount(partition.codes, self.rows[0, :, 0] ** 2)

    def reml_ratio(self, analysis: Analysis) -> float:
        """The REML estimate of tau2 / sigma2 for the whole design; NaN where there is none."""
        clusters, partition = self.clusters, self.clusters.coarsest
        if clusters.is_multiway or clusters.is_unclustered or self.effects.split(partition).nested:
            return np.nan
        if not analysis.has_residuals or partition.n_clusters < 2:
            return np.nan
        if isinstance(self.working_model, Unweighted | PrecisionWeights) and self._crossing_sums:
            ratio = self._crossing_sums.reml_ratio(self.solution.basis[0], clusters.n_obs)
            if ratio is not None:
                return ratio
        return analysis.design(partition, Scope.EFFECTS).reml_ratio

    @cached_property
    def _crossing_sums(self) -> CrossingSums | None:
        """The crossing effects, if they are many enough to stay sparse."""
        partition, ones = self.clusters.coarsest, self.rows[0, :, 0]
        check_limits(self.n_columns, self.effects, partition, Scope.EFFECTS)
        return CrossingSums.of(self.effects, partition, ones, self.n_columns)

    def at_ratio(self, ratio: float) -> Self:
        """The fit as it would be if REML had estimated this ratio. Its designs keep their rows."""
        other = copy(self)
        other.working_model = AssumedRatio(self.working_model, ratio)
        return other


Check = Callable[[Fit], None]
