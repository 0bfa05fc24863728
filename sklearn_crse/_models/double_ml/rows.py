"""The rows of a fit, in an order that does not depend on the user's, and their folds."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from sklearn_crse._inputs.data.companions import Companions, read_companions, require_y
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.data.missing import check_complete
from sklearn_crse._inputs.options import is_integer
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.columns import PlainColumns
from sklearn_crse._inputs.schema.features import Features, take_rows
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._learners.cross_fitting import Draw
from sklearn_crse._learners.folds import (
    Fold,
    check_tested_once,
    deal_folds,
    label_ranks,
    make_folds,
    sortable_labels,
)
from sklearn_crse._learners.ordering import canonical_order, sort_keys
from sklearn_crse._models.double_ml.cast import Cast, read_factors, read_numbers
from sklearn_crse._utils.arrays import Array, is_binary


@dataclass(frozen=True)
class Rows:
    """The rows of positive weight, cluster by cluster.

    Attributes
    ----------
    sample : y, the weights, the clusters and the effects. It has no regressors yet.
    table : these rows of X.
    numbers : the columns of ``cast.numeric``, by position.
    clusters : each row's cluster, coded in the order of the labels. Without groups, each is one.
    given : y and groups for all the user's rows, in the user's order.
    """

    sample: Sample
    cast: Cast
    table: Any
    numbers: dict[int, Array]
    clusters: Factor
    given: Companions

    @property
    def schema(self) -> Schema:
        """The columns of X, among which only the fixed effects have a role."""
        return self.sample.features.schema

    @property
    def treatment(self) -> Array:
        """The first treatment."""
        return self.numbers[self.cast.treatments[0]]

    @property
    def labels(self) -> Array:
        """Each row's cluster, for a learner that asks for groups."""
        return sortable_labels(self.clusters)

    def draw_folds(self, cv: Any, n_repeats: int, generator: np.random.Generator) -> list[Draw]:
        """Each repeat's folds, as positions among these rows."""
        if not (isinstance(cv, str) or hasattr(cv, "split")) and np.iterable(cv):
            cv = list(cv)  # a generator of splits lasts for only one repeat
        return [
            Draw(
                self._deal(cv, generator) if is_integer(cv) else self._split(cv),
                int(generator.integers(2**31)),
            )
            for _ in range(n_repeats)
        ]

    def _deal(self, n_folds: int, generator: np.random.Generator) -> list[Fold]:
        """Folds that share out the untreated, the mixed and the treated clusters evenly."""
        codes, strata = self.clusters.codes, np.zeros(self.clusters.n_levels)
        if is_binary(self.treatment):
            shares = np.bincount(codes, self.treatment) / np.bincount(codes)
            strata = np.floor(shares) + np.ceil(shares)
        return deal_folds(n_folds, codes, strata, generator)

    def _split(self, cv: Any) -> list[Fold]:
        """The user's own folds, whose positions are those of the user's rows."""
        order, n_given = self.sample.rows, self.sample.X.shape[0]
        assert order is not None and self.given.y is not None
        places = np.full(n_given, len(order))
        places[order] = np.arange(len(order))
        target = self.given.y
        if is_binary(self.treatment):  # a stratified splitter then balances the arms
            target = np.append(self.treatment, 0)[places].astype(np.int64)
        unclustered = {None: Factor(places, np.arange(places.max() + 1))}
        (clusters,) = (self.given.dimensions() or unclustered).values()
        folds = [
            Fold(np.sort(places[train]), np.sort(places[test]))
            for train, test in make_folds(cv, self.sample.X, target, clusters, places < len(order))
        ]
        check_tested_once(folds, len(order))
        return folds


def read_rows(inputs: dict[str, Any], table: Any, schema: Schema, cast: Cast) -> Rows:
    """Check the arguments of ``fit``. Only the controls may lack values."""
    if inputs["y"] is None:
        raise require_y()
    given = read_companions(inputs, table.shape[0])
    complete = PlainColumns(table, schema).used(sorted({*cast.numeric, *schema.absorbed}))
    check_complete(complete + given.used(), can_drop=False)
    given.check_weights()
    order = _order_rows(table, given)
    kept, own = given.take(order), take_rows(table, order)
    assert kept.y is not None
    slopes = read_numbers(own, schema, schema.slopes)
    features = Features(schema, len(order), read_factors(own, schema), None, slopes)
    y, dimensions = kept.y.astype(np.float64), kept.dimensions()
    sample = Sample(table, order, list, features, y, kept.weights, dimensions)
    clusters = _sorted_clusters(dimensions) or Factor(np.arange(len(y)), np.arange(len(y)))
    if clusters.n_levels < 2:
        raise ValueError(
            "groups has only one cluster, and the learners of each cluster are fitted on the "
            "others. Cluster at a finer level, or leave out groups and choose method='HC2'."
        )
    return Rows(sample, cast, own, read_numbers(own, schema, cast.numeric), clusters, given)


def _order_rows(table: Any, given: Companions) -> Array:
    """The positions of the rows of positive weight, in their canonical order."""
    rows = np.arange(table.shape[0]) if given.weights is None else np.flatnonzero(given.weights)
    if not len(rows):
        raise ValueError("sample_weight is zero in every row. At least two must be positive.")
    if len(rows) == 1:
        raise ValueError("X has 1 sample of positive weight, and a regression needs at least two.")
    kept = given.take(rows)
    clusters = _sorted_clusters(kept.dimensions())
    codes = clusters.codes if clusters else np.zeros(len(rows), np.intp)
    others = [values for values in (kept.y, kept.weights) if values is not None]
    return rows[canonical_order(codes, chain(sort_keys(table, rows), others))]


def _sorted_clusters(dimensions: dict[Any, Factor] | None) -> Factor | None:
    """The first dimension, coded in the order of its labels."""
    if dimensions is None:
        return None
    clusters = next(iter(dimensions.values()))
    ranks = label_ranks(clusters)
    return Factor(ranks[clusters.codes], clusters.levels[np.argsort(ranks)])
