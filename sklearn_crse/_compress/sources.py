"""Where the rows are. A model may pass over them more than once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sklearn_crse._compress.distributed import is_dask, reduce_partitions
from sklearn_crse._compress.merge import merge
from sklearn_crse._compress.summary import Summary, summarise
from sklearn_crse._inputs.formula.syntax import parse
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._utils.caching import cached_property

Result = TypeVar("Result")


class Source:
    """The arguments of ``fit`` by name, and how to read them.

    Attributes
    ----------
    n_dropped : the number of incomplete rows, once the rows have been read.
    """

    def __init__(self, inputs: dict[str, Any], reader: Reader) -> None:
        self.inputs, self.reader, self.n_dropped = inputs, reader, 0
        self._n_passes = 0
        self._tally: pd.Series | None = None  # of the last pass on Dask
        self.is_distributed = is_dask(inputs["X"])
        self.is_weighted = inputs["sample_weight"] is not None and not reader.frequency_weights

    def expect_leverages(self) -> None:
        """Refuse, as the rows are read, more dummies than a method with leverages can take."""
        if self.reader.formula or not isinstance(self.inputs["X"], np.ndarray):  # or it has none
            self.reader = replace(self.reader, needs_leverages=True)

    def read(self, **how: bool) -> Any:
        """The rows in memory, as ``Reader.read`` gives them. Dask collections are refused."""
        sample, self.n_dropped = self.reader.read(self.inputs, **how)
        return sample

    @cached_property
    def sample(self) -> Sample:
        """All the rows at once."""
        return self.read()

    def summarise(self) -> Summary:
        """One pass over the rows."""
        return self.reduce(summarise, merge)

    def reduce(
        self, visit: Callable[[Sample], Result], combine: Callable[[list[Result]], Result]
    ) -> Result:
        """One pass, which visits each part of the rows. Results are combined a few at a time."""
        if not self.is_distributed:
            return visit(self.sample)
        self._n_passes += 1
        if self._n_passes == 1:  # a model of one pass should not pay for the check
            result, self.n_dropped = reduce_partitions(self.inputs, self.reader, visit, combine)
            return result
        steps = partial(_visit_and_tally, visit), partial(_combine_tallies, combine)
        (result, tally), self.n_dropped = reduce_partitions(self.inputs, self.reader, *steps)
        self._check_unchanged(tally)
        return result

    def _check_unchanged(self, tally: pd.Series) -> None:
        earlier, self._tally = self._tally, tally
        if earlier is not None and not np.allclose(earlier.reindex(tally.index), tally, 1e-9, 0):
            raise ValueError(
                "The Dask collection gave other rows each time that it was computed, as a random "
                "sample does, and this model passes over them several times. Call .persist() on "
                "it first, or seed whatever is random."
            )

    @property
    def response_name(self) -> str | None:
        """What the outcome is called, if anything."""
        side = self.reader.formula and parse(self.reader.formula).response
        return side.label if side else _name(self.inputs["y"])

    @property
    def weight_name(self) -> str | None:
        """What the weights are called; None if there are none."""
        weights = self.inputs["sample_weight"]
        if weights is None or isinstance(weights, str):
            return weights
        return _name(weights) or "sample_weight"


def _visit_and_tally(visit: Callable[[Sample], Result], sample: Sample) -> tuple[Result, pd.Series]:
    """A visit, with sums that do not depend on how the rows are ordered or shared out."""
    numeric = (
        each for each in sample.used() if not each.is_label and each.values.dtype.kind in "biuf"
    )
    sums = {name: np.abs(np.asarray(values, np.float64)).sum() for name, values, _ in numeric}
    return visit(sample), pd.Series({"rows": len(sample.y), **sums}, dtype=float)


def _combine_tallies(
    combine: Callable[[list[Result]], Result], parts: list[tuple[Result, pd.Series]]
) -> tuple[Result, pd.Series]:
    results, tallies = zip(*parts, strict=True)
    return combine(list(results)), pd.concat(tallies, axis=1).sum(axis=1)


def _name(column: Any) -> str | None:
    is_series = type(column).__name__ == "Series"  # a Dask array's name is a token
    name = column.name if is_series else None
    return name if isinstance(name, str) and name else None
