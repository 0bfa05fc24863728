"""Summarise Dask collections where their partitions live, and merge the summaries in a tree."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.containers import library
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._inputs.sample import Sample

Result = TypeVar("Result")
_Part = tuple[Any, int]  # a result or None, with the number of incomplete rows

_FAN_IN = 8
_ALIGN = "Take them all from one Dask DataFrame, or rechunk arrays to the same rows."


def is_dask(value: Any) -> bool:
    """Whether ``value`` is a Dask collection. Dask itself is not imported."""
    return library(value) in ("dask", "dask_expr")


def stand_in(X: Any) -> Any:
    """One row of zeros with the columns of a Dask DataFrame or array."""
    zeros = np.zeros((1, *X.shape[1:]) if hasattr(X, "chunks") else (1, len(X.columns)))
    return zeros if hasattr(X, "chunks") else pd.DataFrame(zeros, columns=X.columns)


def reduce_partitions(
    inputs: dict[str, Any],
    reader: Reader,
    visit: Callable[[Sample], Result],
    combine: Callable[[list[Result]], Result],
) -> tuple[Result, int]:
    """Visit each partition's rows on the active Dask scheduler, and combine the results in a tree.

    It also returns the count of the rows that were dropped.
    """
    import dask

    reader, columns = reader.narrow(inputs)
    inputs = inputs | {"X": inputs["X"][columns]} if columns else inputs
    level = _for_each_partition(partial(_visit, reader, visit), inputs, bool(reader.formula))
    join = dask.delayed(partial(_combine, combine))
    while len(level) > 1:
        level = [join(*level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
    result, n_dropped = level[0].compute()
    if result is None:
        raise ValueError(
            "X has 0 samples that are complete, or sample_weight is zero in every row."
        )
    return result, n_dropped


def collect(function: Callable[..., Any], inputs: dict[str, Any], takes_names: bool) -> list[Any]:
    """``function(**parts)`` for each partition, computed together so that their rows match."""
    import dask

    return list(dask.compute(*_for_each_partition(function, inputs, takes_names)))


def _for_each_partition(
    function: Callable[..., Any], inputs: dict[str, Any], takes_names: bool
) -> Any:
    """A delayed ``function(**parts)`` for each partition. Names of columns pass as they are."""
    import dask

    names = Frame(inputs["X"]).names_in(inputs) if takes_names else {}
    given = {k: value for k, value in inputs.items() if value is not None and k not in names}
    function = partial(function, **{k: value for k, value in inputs.items() if k not in given})
    in_memory = [name for name, value in given.items() if not is_dask(value)]
    if in_memory:
        raise TypeError(
            f"X is a Dask collection but {' and '.join(in_memory)} is not, so their rows cannot "
            f"be matched. {_ALIGN}"
        )
    partitions = {
        name: _partitions(value, name, alone=len(given) == 1) for name, value in given.items()
    }
    for name, parts in partitions.items():
        if len(parts) != len(partitions["X"]):
            raise ValueError(
                f"The partitions do not line up: X has {len(partitions['X'])} and {name} has "
                f"{len(parts)}. {_ALIGN}"
            )
    return [
        dask.delayed(_on_partition)(function, number, **dict(zip(partitions, parts, strict=True)))
        for number, parts in enumerate(zip(*partitions.values(), strict=True))
    ]


def _partitions(collection: Any, name: str, *, alone: bool) -> list[Any]:
    # Optimised one by one, the inputs would stop sharing their tasks. Files would be joined into
    # different partitions, and a shuffle would run once for each, with its rows in another order.
    # A frame that is alone has no such risk, and then only the columns that are used are read.
    if not hasattr(collection, "chunks"):
        return list(
            (collection.optimize() if alone else collection).to_delayed(optimize_graph=False)
        )
    if collection.ndim > 2 or collection.ndim < 1:
        raise ValueError(f"{name} has the wrong number of dimensions: {collection.ndim}.")
    by_rows = collection.rechunk({1: -1}) if collection.ndim == 2 else collection
    return list(by_rows.to_delayed(optimize_graph=False).ravel())


def _on_partition(function: Callable[..., Any], number: int, **parts: Any) -> Any:
    indexes = {n: p.index for n, p in parts.items() if isinstance(p, pd.Series | pd.DataFrame)}
    for name, part in parts.items():
        first = next(iter(indexes), name)
        if part.shape[0] != parts["X"].shape[0]:
            problem = f"X has {parts['X'].shape[0]} rows and {name} has {part.shape[0]}"
        elif name in indexes and not indexes[name].equals(indexes[first]):
            problem = f"{first} and {name} have different indexes"
        else:
            continue
        raise ValueError(
            f"The partitions do not line up: in partition {number}, {problem}. {_ALIGN}"
        )
    try:
        return function(**parts)
    except (TypeError, ValueError) as error:
        error.add_note(f"This is in partition {number}, and any count is of that partition.")
        raise


def _visit(reader: Reader, visit: Callable[[Sample], Any], **parts: Any) -> _Part:
    sample, n_dropped = reader.read(parts, chunk=True)
    return None if sample is None else visit(sample), n_dropped


def _combine(combine: Callable[[list[Any]], Any], *parts: _Part) -> _Part:
    present = [result for result, _ in parts if result is not None]
    return combine(present) if present else None, sum(n_dropped for _, n_dropped in parts)
