"""The table of scores and differences, with a warning for each row that has no interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inference.references.distributions import Student
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._results.tables import COLUMNS
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import (
    DegenerateVarianceWarning,
    PrecisionWarning,
    SingleClusterWarning,
    UndefinedTestWarning,
)
from sklearn_crse.metrics._averaging import Scores
from sklearn_crse.metrics._jackknife import cluster_terms, degrees_of_freedom, standard_error
from sklearn_crse.metrics._known import Range
from sklearn_crse.metrics._metric import Metric
from sklearn_crse.metrics._rows import Scored, sum_of_others

_ROUNDING = 1e-12  # changes below this share of a score are taken as none
_LEAST_SHARE = 1e-9  # of all the other clusters, below which their changes lose too many digits


@dataclass(frozen=True)
class Report:
    """Some scores, and what is needed to speak of them."""

    metric: Metric
    scores: Scores
    clusters: Factor
    bounds: Range

    def table(self, baseline: Any, alpha: float) -> pd.DataFrame:
        """A row for each model, and for each one's difference from the baseline."""
        models = self.scores.models
        rows = {name: self._checked(name, scored) for name, scored in models.items()}
        sizes = {name: self._size(scored) for name, scored in models.items()}
        for name in models if baseline is not None else ():
            if name != baseline:
                label = difference_label(name, baseline)
                own, base = rows[name], rows[baseline]
                rows[label] = Scored(own.score - base.score, own.changes - base.changes)
                sizes[label] = max(sizes[name], sizes[baseline])
        estimates = np.array([scored.score for scored in rows.values()])
        errors = np.array([self._error(name, rows[name].changes, sizes[name]) for name in rows])
        dof = np.full(len(rows), np.nan)
        if np.isfinite(errors).any():
            self._warn_of_precision()
            dof[np.isfinite(errors)] = degrees_of_freedom(self._shares)
        is_model = np.arange(len(rows)) < len(models)
        statistics = np.where(is_model, np.nan, estimates / errors)
        pvalues = Student(dof).two_sided(np.abs(statistics))
        ends = estimates + np.outer([-1, 1], Student(dof).quantile(alpha / 2) * errors)
        ends[:, is_model] = ends[:, is_model].clip(*self.bounds)
        return pd.DataFrame(
            np.column_stack([estimates, errors, statistics, dof, pvalues, *ends]),
            pd.Index(list(rows), name="model", tupleize_cols=False),
            pd.Index(COLUMNS, name=self.metric.name),
        )

    @property
    def _shares(self) -> Array:
        return self.scores.masses / self.scores.masses.sum()

    def _size(self, scored: Scored) -> float:
        """The size of the numbers whose rounding a score carries: R squared is one less a ratio."""
        return max(abs(scored.score), float(np.isfinite(self.bounds[1])))

    def _checked(self, name: Any, scored: Scored) -> Scored:
        """Warn of a score that is undefined, on all the rows or without some cluster."""
        subject = f"The {self.metric.name} of {name!r}"
        # Recall with zero_division has a value without its only positives, but no share is left.
        needed = np.isnan(scored.changes) | (sum_of_others(self.scores.masses) == 0)
        if not self.scores.masses.any():
            scored = Scored.undefined(len(needed))
        if np.isnan(scored.score):
            warn(
                f"{subject} is undefined on these rows, as when y has one value or a class is "
                f"never predicted, so it is NaN.{zero_division_hint(self.metric)}",
                UndefinedTestWarning,
            )
        elif needed.any():
            is_folded = len(self.scores.by_fold[name]) > 1
            remedy = "Use fewer folds, or" if is_folded else "Use more clusters, or"
            warn(
                f"{subject} is undefined without {self._name(needed)}, as when one cluster holds "
                f"all the positives{' of its fold' * is_folded}. Its interval and tests are NaN. "
                f"{remedy} the mean of a loss, which needs no particular rows."
                f"{zero_division_hint(self.metric)}",
                SingleClusterWarning,
            )
        return Scored(scored.score, np.where(needed, np.nan, scored.changes))

    def _error(self, name: Any, changes: Array, size: float) -> float:
        if np.isnan(changes).any():
            return np.nan
        shares = self._shares
        terms = cluster_terms(changes, shares)
        if (np.abs(terms) > _ROUNDING * size * sum_of_others(shares)).any():
            return standard_error(terms, shares)
        warn(
            f"The {self.metric.name} of {name!r} is the same whichever cluster is left out, as for "
            "a perfect or constant prediction, or two models that agree. So its standard error "
            "cannot be estimated, and its interval and test are NaN.",
            DegenerateVarianceWarning,
        )
        return np.nan

    def _warn_of_precision(self) -> None:
        dominant = sum_of_others(self._shares) < _LEAST_SHARE
        if dominant.any():
            warn(
                f"The weight of {self._name(dominant)} is over a billion times that of the rest, "
                "so the standard errors may have fewer than six correct digits. Check "
                "sample_weight.",
                PrecisionWarning,
            )

    def _name(self, blocks: Array) -> str:
        labels = self.clusters.levels[blocks[self.scores.blocks]]
        if len(labels) > blocks.sum():
            return f"a block of the clusters {listing(labels, 5)}"
        return (
            f"{'the cluster' if len(labels) == 1 else 'any of the clusters'} {listing(labels, 5)}"
        )


def difference_label(name: Any, baseline: Any) -> str:
    """The name of the row for a difference."""
    return f"{name} - {baseline}"


def zero_division_hint(metric: Metric) -> str:
    """A sentence, with its leading space, for a metric that can be told what 0 / 0 is."""
    if "zero_division" not in metric.defaults or "zero_division" in metric.options:
        return ""
    return f" To count 0 / 0 as 0, pass functools.partial({metric.name}, zero_division=0)."
