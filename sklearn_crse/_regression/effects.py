"""The absorbed effects of a regression, and how they lie among its clusters."""

from collections.abc import Sequence
from typing import NamedTuple

from sklearn_crse._compress.precision import ROUNDING
from sklearn_crse._compress.summary import Summary
from sklearn_crse._regression.absorb import Absorber
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._regression.effect_columns import (
    EffectColumns,
    effect_columns,
    without_redundant,
)
from sklearn_crse._regression.iterative import Series
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property, memoized


class Split(NamedTuple):
    """The effects that are nested in some clusters, and those that cross them; widest first."""

    nested: list[EffectColumns]
    crossing: list[EffectColumns]

    def even(self) -> EffectColumns | None:
        """The widest nested effect, if any, within whose levels the weights are constant."""
        return next((effect for effect in self.nested if effect.has_even_weights), None)


class Effects:
    """The columns of each absorbed factor. It is false when there are none."""

    def __init__(self, columns: Sequence[EffectColumns], series: Series | None = None) -> None:
        self.columns, self._series = columns, series

    @classmethod
    def of(cls, summary: Summary, rows: Array) -> "Effects":
        """The effects on a summary's rows, given with weights of mean one."""
        schema, columns = summary.schema, []
        for position, factor in enumerate(summary.factors):
            own = [e for e in schema.effects if e.factor == schema.factors[position]]
            variables = [0, *(schema.spans[e.slope].start for e in own if e.slope is not None)]
            values, shifts = rows[:, :, variables], summary.shift[variables]
            coded, roundings = (factor.codes, factor.n_levels), ROUNDING[summary.grades[variables]]
            columns.append(effect_columns(position, variables, *coded, values, shifts, roundings))
        return cls(columns)

    def __bool__(self) -> bool:
        return bool(self.columns)

    @cached_property
    def absorber(self) -> Absorber | None:
        """Least squares on all the effects."""
        return Absorber(self.columns, self._series) if self.columns else None

    @property
    def rank(self) -> int:
        """Their rank, the constant included."""
        return self.absorber.rank if self.absorber else 0

    @property
    def width(self) -> int:
        """The number of their columns: a bound on the rank that needs no factorisation."""
        return sum(effect.width for effect in self.columns)

    def unnested_rank(self, dimensions: Sequence[Partition]) -> int:
        """What CR1S counts: the constant, the effects nested in no dimension, and others' slopes.

        As in fixest, a nested effect has a slope for each level, whether or not that identifies it.
        """
        crossing = [c for c in self.columns if not any(c.is_nested_in(d.codes) for d in dimensions)]
        if len(crossing) == len(self.columns):
            return self.rank
        nested = without_redundant([c for c in self.columns if c not in crossing])
        slopes = sum(effect.width - effect.n_levels for effect in nested)
        rank = Absorber(crossing).rank if crossing else 1
        return min(rank + slopes, self.rank) if slopes else rank

    @memoized
    def split(self, partition: Partition) -> Split:
        """The effects by how they lie in a partition, less those that a finer one spans."""
        columns = without_redundant(self.columns)
        nested = [effect for effect in columns if effect.is_nested_in(partition.codes)]
        return Split(nested, [effect for effect in columns if effect not in nested])
