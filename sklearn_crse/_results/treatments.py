"""A treatment's assignment to the clusters, read back from a fit's summary."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inference.randomization.assignments import Assignments
from sklearn_crse._inference.randomization.run import Treatment
from sklearn_crse._inputs.data.labels import Factor, as_index, factorize, positions
from sklearn_crse._inputs.options import near
from sklearn_crse._models.base import Fit
from sklearn_crse._models.estimates import has_constant
from sklearn_crse._regression.effect_columns import connected_sets
from sklearn_crse._results.last_step import siblings_of
from sklearn_crse._utils.arrays import Array, is_nested
from sklearn_crse._utils.messages import counted, listing, warn
from sklearn_crse.exceptions import RandomizationWarning

_SAME = 1e-10  # values this close, beside the term's range, differ by rounding alone


class _Cells(NamedTuple):
    """The clusters by the times."""

    fit: Fit
    times: Array  # (summary rows,) codes
    n_times: int

    def sums(self, values: Array) -> Array:
        partition = self.fit.clusters.coarsest
        size = partition.n_clusters * self.n_times
        return np.bincount(self._codes, values, size).reshape(-1, self.n_times)

    @property
    def _codes(self) -> Array:
        return self.fit.clusters.coarsest.codes.astype(np.intp) * self.n_times + self.times

    def values_of(self, term: int) -> tuple[Array, Array]:
        """A term's (clusters, times) means, 0 where there is no row, and which clusters stray."""
        fit, rows = self.fit, self.fit.rows[0]
        weights = fit.terms.matrix(fit.summary.schema.width)[:, term]
        ones, column = rows[:, 0], rows @ weights
        masses = self.sums(ones**2)
        means = self.sums(ones * column) / np.where(masses > 0, masses, 1.0)
        misfits = self.sums((column - ones * means.ravel()[self._codes]) ** 2).sum(axis=1)
        spread = max(np.ptp(means[masses > 0]), np.abs(means).max())
        strays = misfits > (_SAME * spread) ** 2 * masses.sum(axis=1)
        return (means + fit.summary.shift @ weights) * (masses > 0), strays


def read_treatment(fit: Fit, term: int, strata: Any, time: Any, n_resamples: int) -> Treatment:
    """The arms of the term at this position, and how they may be reassigned."""
    name, partition = fit.terms.names[term], fit.clusters.coarsest
    cells = _Cells(fit, np.zeros(len(partition.codes), np.intp), 1)
    if time is not None:
        factor = _absorbed(fit, "time", time)
        cells = _Cells(fit, factor.codes, factor.n_levels)
    values, strays = cells.values_of(term)
    if strays.any():
        raise _varies(fit, name, strays, time)
    is_seen = cells.sums(fit.rows[0, :, 0] ** 2) > 0
    codes = _read_strata(fit, strata)
    siblings = _siblings(fit, term)
    _check_alone(fit, term, siblings, time)
    # A cluster in another arm of the category stays there, as a stratum of its own.
    stays = _in_other_arms(cells, term, siblings, values)
    codes = np.unique(np.where(stays, -1 - np.arange(len(codes)), codes), return_inverse=True)[1]
    _check_gaps(fit, is_seen, codes, time)
    paths, arms = _distinct_paths(values, is_seen)
    if has_constant(fit):  # which takes up any common part, as the effects of the times do
        paths = paths - paths.mean(axis=0)
    order = partition.label_order()
    assignments = Assignments.plan(arms[order], codes[order], n_resamples)
    if assignments.enumerated and assignments.count == 1:
        where = "all the clusters" if strata is None else "all the clusters of each stratum"
        raise ValueError(
            f"There is only one possible assignment, because {name!r} is the same in {where} "
            "that may be reassigned. The test needs clusters that could have changed places. Pass "
            "the strata within which the treatment was drawn, or use t_test."
        )
    return Treatment(paths, cells.times, assignments)


def _varies(fit: Fit, name: str, strays: Array, time: Any) -> ValueError:
    example = listing(fit.clusters.coarsest.labels[strays], 3)
    within, remedy = "", "If it changes only over time, absorb the time and name it in time. "
    if time is not None:
        within, remedy = f" at one level of {time!r}", ""
    return ValueError(
        f"{name!r} varies within {counted(strays.sum(), 'cluster')}{within} ({example}), so it was "
        f"not assigned to whole clusters. {remedy}If it was assigned to smaller units, fit with "
        "those as groups. Otherwise use t_test or wild_bootstrap."
    )


def _absorbed(fit: Fit, argument: str, name: Any) -> Factor:
    """The absorbed factor that an argument names."""
    schema = fit.summary.schema
    names = [schema.names[column] for column in schema.factors]
    spelt = {e.key: names[owner] for e, owner in zip(schema.effects, schema.owners, strict=True)}
    if isinstance(name, str | int) and (found := spelt.get(name, name)) in names:
        return fit.summary.factors[names.index(found)]
    others = " or a dict from cluster label to stratum" * (argument == "strata")
    raise ValueError(
        f"{argument} must be the name of an absorbed effect{others}; got {name!r}."
        f"{near(str(name), names)} The model absorbs {listing(names) or 'none'}. Fit it with that "
        "column among its fixed effects."
    )


def _read_strata(fit: Fit, strata: Any) -> Array:
    """The stratum of each cluster code."""
    partition = fit.clusters.coarsest
    if strata is None:
        _warn_if_grouped(fit)
        return np.zeros(partition.n_clusters, np.intp)
    if isinstance(strata, Mapping | pd.Series):
        _check_not_by_row(fit, strata)
        return _strata_by_label(partition.labels, strata)
    if not isinstance(strata, str | int):
        raise TypeError(
            "strata must be a dict or Series from cluster label to stratum, or the name of an "
            f"absorbed effect; got {type(strata).__name__}. From a frame, use "
            "data.groupby('cluster')['stratum'].first()."
        )
    factor, codes = _absorbed(fit, "strata", strata), np.empty(partition.n_clusters, np.intp)
    if not is_nested(partition.codes, partition.n_clusters, factor.codes):
        raise ValueError(
            f"strata={strata!r} varies within clusters, and each cluster must lie in one stratum. "
            "Pass a dict from cluster label to stratum."
        )
    codes[partition.codes] = factor.codes
    return codes


def _check_not_by_row(fit: Fit, strata: Any) -> None:
    """Refuse a column of the data, whose row numbers would pass for the labels of clusters."""
    if not isinstance(strata, pd.Series):
        return
    is_long = len(strata) >= fit.clusters.n_obs > fit.clusters.coarsest.n_clusters
    is_named = strata.index.name is not None and strata.index.name in fit.clusters.given
    if is_long and strata.index.is_unique and not is_named:
        raise ValueError(
            "strata has an entry for each row, but it must be indexed by cluster label. From a "
            "frame, use data.groupby('cluster')['stratum'].first()."
        )


def _strata_by_label(labels: pd.Index, strata: Any) -> Array:
    if isinstance(strata, Mapping):
        index = pd.Index(list(strata), tupleize_cols=False)
        strata = pd.Series(list(strata.values()), index, dtype=object)
    strata = strata.dropna()
    keys, given = factorize(as_index(strata.index), "strata"), factorize(strata, "strata")
    if not is_nested(keys.codes, keys.n_levels, given.codes):
        raise ValueError("strata gives some cluster more than one stratum. Give each just one.")
    by_key, found = np.empty(keys.n_levels, np.intp), positions(labels, keys.levels)
    by_key[keys.codes] = given.codes
    if (found < 0).any():
        raise ValueError(
            f"strata has no stratum for {counted((found < 0).sum(), 'cluster')} "
            f"({listing(labels[found < 0], 5)}). It must map each label of groups to a stratum, "
            f"and its own labels are {listing(keys.levels, 5) or 'none'}."
        )
    return by_key[found]


def _warn_if_grouped(fit: Fit) -> None:
    partition, summary = fit.clusters.coarsest, fit.summary
    for column, factor in zip(summary.schema.factors, summary.factors, strict=True):
        sets = connected_sets(partition.codes, partition.n_clusters, factor.codes, factor.n_levels)
        if 1 < (count := len(np.unique(sets[0]))) < partition.n_clusters:
            name = summary.schema.names[column]
            is_stratum = is_nested(partition.codes, partition.n_clusters, factor.codes)
            warn(
                f"The fixed effect {name!r} puts the clusters in {count:,} groups, but the test "
                "reassigns the treatment across them all. If it was drawn within those groups, "
                + (f"pass strata={name!r}." if is_stratum else "pass them as a dict in strata."),
                RandomizationWarning,
            )


def _siblings(fit: Fit, term: int) -> list[int]:
    """The other dummies of the term's category, if it is one of them."""
    names = fit.terms.names
    for dummies in (each for each in fit.terms.dummies if names[term] in each.names):
        if not dummies.references:
            raise ValueError(
                f"{names[term]!r} is the mean of one arm, because {dummies.variable!r} has no "
                "reference level. Fit with an intercept, so that the term is a difference."
            )
        return [names.index(n) for n in dummies.names if n in names and n != names[term]]
    return []


def _check_alone(fit: Fit, term: int, siblings: list[int], time: Any) -> None:
    """Refuse a treatment that another column of the design is also made from."""
    schema, terms = fit.summary.schema, fit.terms
    own = schema.inputs_of(terms.columns[term]) - {time}
    made_with = siblings_of(schema.given)  # such as the products of PolynomialFeatures
    own = own.union(*(made_with[name] for name in own))
    others = {
        name: column
        for j, (name, column) in enumerate(zip(terms.names, terms.columns, strict=True))
        if column >= 0 and j not in (term, *siblings)
    }
    others |= {schema.names[column]: column for column in schema.factors + schema.slopes}
    if sharing := [name for name, column in others.items() if own & schema.inputs_of(column)]:
        raise ValueError(
            f"{terms.names[term]!r} shares a column of X with {listing(sharing)}, which would have "
            "to change with each assignment. Fit a model in which the treatment is one column "
            "that enters one term, or use t_test."
        )


def _in_other_arms(cells: _Cells, term: int, siblings: list[int], values: Array) -> Array:
    """Whether each cluster ever has one of the other dummies."""

    def is_ever(means: Array) -> Array:
        return (np.abs(means) > _SAME * np.abs(means).max()).any(axis=1)

    found = np.zeros(len(values), bool)
    for means, strays in map(cells.values_of, siblings):
        found |= is_ever(means) | strays
    if (both := found & is_ever(values)).any():
        raise ValueError(
            f"{counted(both.sum(), 'cluster')} with {cells.fit.terms.names[term]!r} also hold "
            "other levels of its category, which would have to change with each assignment. Fit a "
            "model in which the treatment is one column that enters one term, or use t_test."
        )
    return found


def _check_gaps(fit: Fit, is_seen: Array, strata: Array, time: Any) -> None:
    """Refuse a path that lacks a time at which another cluster of its stratum has rows."""
    needed = np.zeros((int(strata.max()) + 1, is_seen.shape[1]), bool)
    np.logical_or.at(needed, strata, is_seen)
    gaps = needed[strata] & ~is_seen
    if gaps.any():
        code, moment = np.argwhere(gaps)[0]
        label, level = (
            fit.clusters.coarsest.label(code),
            _absorbed(fit, "time", time).levels[moment],
        )
        raise ValueError(
            f"Cluster {listing([label])} has no row at {time} {listing([level])}, so its path has "
            "a gap that another cluster would need. The gaps lie in "
            f"{counted(gaps.any(axis=1).sum(), 'cluster')}. Keep only times or clusters that leave "
            "no gap, or pass strata within which the clusters share their times."
        )


def _distinct_paths(values: Array, is_seen: Array) -> tuple[Array, Array]:
    """The distinct rows of the values, in sorted order and but for rounding, and each row's."""
    levels, codes = np.unique(values, return_inverse=True)
    is_new = np.append(True, np.diff(levels) > _SAME * np.ptp(values[is_seen]))
    codes = (is_new.cumsum() - 1)[codes].reshape(values.shape)
    paths, arms = np.unique(codes, axis=0, return_inverse=True)
    return levels[is_new][paths], arms.ravel()
