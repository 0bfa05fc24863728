"""The rows of a likelihood, in memory or in Dask partitions, and one pass over them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from sklearn_crse._compress.merge import merge
from sklearn_crse._compress.pooled import Pool
from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary, summarise
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.subsets import select_rows
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True)
class Part:
    """Some rows, checked, with y as numbers."""

    sample: Sample
    sides: Array  # see Family.sides
    weights: Array | None  # sample weights or frequencies
    offset: Array | None  # the log of the exposure

    def select(self, chosen: Array) -> "Part | None":
        """The rows where a mask is true; None if there are none."""
        if chosen.all():
            return self
        rows = chosen.nonzero()[0]
        if not len(rows):
            return None
        vectors = (v if v is None else v[rows] for v in (self.weights, self.offset))
        return Part(select_rows(self.sample, rows), self.sides[rows], *vectors)

    def summarise(self, y: Array, scales: Array | None, *, by_cluster: bool) -> Summary:
        """The unweighted regression of y on the columns, each row times its scale.

        Without its clusters, a summary is smaller and quicker, and gives the same estimates.
        """
        if by_cluster:
            return summarise(replace(self.sample, y=y, weights=None, scales=scales))
        return self._pool.summarise(y, scales)

    @cached_property
    def _pool(self) -> Pool:
        return Pool(self.sample)


class Found(NamedTuple):
    """What a pass gives: the summary of any rows that it summarised, and a note from each part."""

    summary: Summary | None
    notes: list[Any]


Visit = Callable[[Any], tuple[Summary | None, Any]]


@dataclass(frozen=True)
class Rows:
    """A source whose samples go through some stages, each of which may drop rows.

    In memory the stages run once. On Dask they run again in each pass, so nothing is held.
    """

    source: Source
    stages: tuple[Callable[[Any], Any], ...] = ()
    held: Any = None  # in memory, what the stages gave

    def then(self, stage: Callable[[Any], Any]) -> "Rows":
        """The same with one more stage. The first is given a sample, and the last gives a part."""
        held = None
        if not self.source.is_distributed:
            held = stage(self.held if self.stages else self.source.sample)
        return Rows(self.source, (*self.stages, stage), held)

    def visit(self, visit: Visit) -> Found:
        """One pass, which calls ``visit`` on each part that has rows."""
        if self.source.is_distributed:
            return self.source.reduce(partial(_visit, self.stages, visit), _combine)
        return _visit((), visit, self.held)


def _visit(stages: tuple[Callable[[Any], Any], ...], visit: Visit, part: Any) -> Found:
    for stage in stages:
        part = None if part is None else stage(part)
    if part is None:
        return Found(None, [])
    summary, note = visit(part)
    return Found(summary, [note])


def _combine(found: list[Found]) -> Found:
    summaries = [each.summary for each in found if each.summary is not None]
    return Found(merge(summaries) if summaries else None, [n for f in found for n in f.notes])
