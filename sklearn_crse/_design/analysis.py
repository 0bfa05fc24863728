"""A working regression with its designs, each laid out when it is first asked for."""

from functools import partial

import numpy as np

from sklearn_crse._design import sparse
from sklearn_crse._design.arrange import Scope, arrange, check_limits
from sklearn_crse._design.cluster_effect import ClusterEffect
from sklearn_crse._design.design import Design, Source
from sklearn_crse._design.gather import Gatherer, TwoViewGatherer
from sklearn_crse._design.regression import WorkingRegression
from sklearn_crse._design.whitened import WhitenedHat
from sklearn_crse._regression.absorb import column_owners
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._regression.effect_columns import EffectColumns
from sklearn_crse._regression.least_squares import Solution
from sklearn_crse._utils import limits
from sklearn_crse._utils.caching import cached_property, memoized
from sklearn_crse.exceptions import LimitError

_LARGE_DESIGN = 20_000  # rows of the summary


class Analysis:
    """What each function of inference starts from."""

    def __init__(self, regression: WorkingRegression) -> None:
        self.regression = regression
        self.clusters, self.effects = regression.clusters, regression.effects
        self.n_obs = self.clusters.n_obs

    @cached_property
    def solution(self) -> Solution:
        """The regression's solution."""
        return self.regression.solution

    @cached_property
    def rank(self) -> int:
        """k, the rank of the whole design."""
        return self.solution.n_terms + self.effects.rank

    @cached_property
    def unnested_rank(self) -> int:
        """The k of Stata's factor, which leaves out the effects nested in any dimension."""
        return self.solution.n_terms + self.effects.unnested_rank(self.clusters.dimensions)

    @property
    def has_residuals(self) -> bool:
        """False for a perfect fit."""
        # The bound on the rank spares a factorisation of the effects.
        has_room = self.n_obs > self.solution.n_terms + self.effects.width or self.n_obs > self.rank
        return has_room and self.solution.residual_norm > self.solution.noise

    def least_scope(self, partition: Partition, scope: Scope) -> Scope:
        """The narrowest design that serves a scope."""
        if not (scope and self.effects):
            return Scope.REGRESSORS
        nested, model = self.effects.split(partition).nested, self.regression.working_model
        scope = model.scope(scope) if nested else Scope.EFFECTS
        if scope == Scope.NESTED and model.follows_weights and self._is_worth_sweeping(partition):
            return Scope.OTHER_NESTED if len(nested) > 1 else Scope.EFFECTS
        return scope

    @memoized
    def _is_worth_sweeping(self, partition: Partition) -> bool:
        """Whether the design is large, and a nested effect has constant weights in each level.

        A small design keeps that effect all the same, so that its seeded simulations draw on rows.
        """
        split, has_many_rows = self.effects.split(partition), len(partition.codes) > _LARGE_DESIGN
        is_large = has_many_rows or split.nested[0].width > 300 * partition.n_clusters
        return is_large and split.even() is not None

    def swept_effect(self, partition: Partition) -> EffectColumns | None:
        """The nested effect, if any, that designs leave out because its weights are even."""
        asked = self.regression.working_model.scope(Scope.NESTED)
        is_narrower = self.least_scope(partition, Scope.NESTED) < asked == Scope.NESTED
        return self.effects.split(partition).even() if is_narrower else None

    def check_limits(self, partition: Partition, scope: Scope) -> None:
        """Raise ``LimitError`` if ``design`` would, without solving anything."""
        if scope and (self.effects or self.regression.n_columns > limits.MAX_COLUMNS):
            least = self.least_scope(partition, scope)
            check_limits(self.regression.n_columns, self.effects, partition, least)

    @property
    def _may_rotate(self) -> bool:
        return not self.regression.working_model.needs_rows

    @memoized
    def design(self, partition: Partition, scope: Scope) -> Design:
        """The rows that inference works on, with each large cluster compressed."""
        self.check_limits(partition, scope)
        least = self.least_scope(partition, scope)
        return self._lay_out(partition, least, self._may_rotate, Gatherer)

    def whole_design(self, partition: Partition) -> Design:
        """The widest design, with any effect that even weights would let it leave out."""
        if self.swept_effect(partition) is None:
            return self.design(partition, Scope.NESTED)
        check_limits(self.regression.n_columns, self.effects, partition, Scope.NESTED)
        return self._lay_out(partition, Scope.NESTED, self._may_rotate, Gatherer)

    def brief_design(self, partition: Partition, scope: Scope) -> Design:
        """As ``design``, but the weighted view need only have each cluster's cross-products."""
        is_wide = scope and self.least_scope(partition, scope) == Scope.OTHER_NESTED
        is_allowed = is_wide and self.is_oblique and self.is_within_limits(partition, scope)
        if is_allowed and len(self.solution.basis) == 1:
            return self._lay_out(partition, Scope.OTHER_NESTED, True, TwoViewGatherer)
        return self.design(partition, scope)

    def rowwise_design(self, partition: Partition, scope: Scope) -> Design:
        """As ``design``, with a row for each row of the summary, so that partitions match."""
        design = self.design(partition, scope)
        if design.layout.source is not None:
            return design
        return self._lay_out(partition, self.least_scope(partition, scope), False, Gatherer)

    @memoized
    def _lay_out(
        self, partition: Partition, scope: Scope, rotates: bool, kind: type[Gatherer]
    ) -> Design:
        basis, model = self.solution.basis, self.regression.working_model
        gather = partial(kind, least_views=model.n_views)
        arranged = arrange(
            basis,
            self.effects,
            partition,
            scope,
            rotate=rotates,
            gather=gather,
            source=self.source(partition),
        )
        return model.lay_out(arranged, self.n_obs)

    def source(self, partition: Partition) -> Source:
        """The summary's columns but for y, with their clusters."""
        return Source(self.regression.rows[0, :, :-1], partition.codes)

    def is_within_limits(self, partition: Partition, scope: Scope) -> bool:
        """Whether ``design`` would accept these."""
        try:
            self.check_limits(partition, scope)
        except LimitError:
            return False
        return True

    @property
    def is_oblique(self) -> bool:
        """Whether there are weights that the working model does not know of."""
        return self.regression.working_model.n_views > 1

    @property
    def cluster_effect(self) -> ClusterEffect | None:
        """The random effect by which the sparse hat matrix's rows are whitened, if any."""
        return self.regression.working_model.cluster_effect

    def count_levels(self, partition: Partition, scope: Scope) -> tuple[int, int]:
        """The columns of effects that cost time in a sparse hat matrix, and in a design."""
        nested, crossing = self.effects.split(partition)
        widths = [effect.width for effect in nested + crossing]
        levels = sum(effect.width for effect in crossing)
        if self.least_scope(partition, scope) == Scope.NESTED:
            # Only the largest cluster has this many, and the others cost far less.
            levels += int(np.bincount(column_owners(nested, partition.codes)).max()) // 4
        return sum(widths) - max(widths), levels

    def largest_drops_out(self, partition: Partition, is_oblique: bool) -> bool:
        """Whether a sparse hat matrix's largest effect has no bearing on the corrections."""
        if self.cluster_effect:  # then the clusters stand in its place
            return True
        assert self.effects.absorber is not None
        largest = self.effects.absorber.effects[0]
        is_nested = largest in self.effects.split(partition).nested
        return is_nested and (not is_oblique or largest.has_even_weights)

    @cached_property
    def symmetric_hat(self) -> sparse.SparseHat:
        """The sparse hat matrix of the weighted rows."""
        if self.cluster_effect:
            return WhitenedHat.of(self.solution.basis, self.cluster_effect)
        assert self.effects.absorber is not None
        return sparse.symmetric_hat(self.solution.basis, self.effects.absorber)

    @cached_property
    def oblique_hat(self) -> sparse.SparseHat:
        """The same for rows that are not weighted, under the weighted fit."""
        assert self.effects.absorber is not None
        return sparse.oblique_hat(self.solution.basis, self.effects.absorber)
