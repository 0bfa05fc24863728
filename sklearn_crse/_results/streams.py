"""A fitted state with one more chunk of rows."""

from collections.abc import Iterator

import pandas as pd

from sklearn_crse._compress.merge import push
from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary, summarise
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._results import notices
from sklearn_crse._results.base import Results
from sklearn_crse._results.settings import Settings
from sklearn_crse._results.state import State
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import SuspiciousLabelsWarning

# Labels of two of these kinds are never equal. Each comes with pandas' names for it.
_KINDS = {
    "numbers": ("integer", "floating", "mixed-integer-float", "decimal", "boolean"),
    "text": ("string",),
    "bytes": ("bytes",),
    "dates": ("datetime64", "datetime", "date"),
    "periods": ("period",),
    "durations": ("timedelta64", "timedelta"),
}


def read_chunk(settings: Settings, source: Source) -> State | None:
    """The state of one chunk alone; None if it has no rows. It touches no estimator."""
    settings.require("partial_fit")
    if source.weight_name:
        settings.require("sample_weight")
    sample = source.read(chunk=True)
    if sample is None and not source.n_dropped:
        return None
    summaries = () if sample is None else (summarise(sample),)
    return State(settings, summaries, source.response_name, source.weight_name, source.n_dropped)


def extend_state(state: State | None, chunk: State) -> State:
    """A new state with the rows of both. The old one is left as it was."""
    earlier = state if state and state.summaries else None
    summaries = earlier.summaries if earlier else ()
    for summary in chunk.summaries:
        summaries = push(summaries, summary)
        # Settings that are undefined for one chunk stay so for the whole, so refuse them now.
        alone = Results(chunk.settings.model.fit(summary), chunk.settings)
        alone.reference(alone.method())
        if earlier is None:
            notices.warn_if_unclustered(alone.analysis, [alone.method()])
        else:
            for text in (*_renamed(earlier, chunk), *_retyped(earlier.summaries[0], summary)):
                warn(text, SuspiciousLabelsWarning)
    first, n_dropped = earlier or chunk, chunk.n_dropped + (state.n_dropped if state else 0)
    return State(chunk.settings, summaries, first.response, first.weight_name, n_dropped)


def _renamed(earlier: State, chunk: State) -> Iterator[str]:
    """A message for each argument that is another column than it was."""
    before, now = _column_names(earlier), _column_names(chunk)
    for argument, name in now.items():
        if isinstance(name, str) and isinstance(before[argument], str) and name != before[argument]:
            yield (
                f"{argument} is the column {name!r} in this chunk, but was {before[argument]!r} in "
                "earlier ones. They are taken as one column. If that is a slip, start again with "
                "a clone. If the column was only renamed, give it one name in every chunk."
            )


def _column_names(state: State) -> dict[str, object]:
    weights = None if state.weight_name == "sample_weight" else state.weight_name  # if unnamed
    groups = next(iter(state.summaries[0].dimensions or ()), None)
    return {"y": state.response, "groups": groups, "sample_weight": weights}


def _retyped(earlier: Summary, chunk: Summary) -> Iterator[str]:
    """A message for each column of labels that cannot match those of the earlier chunks."""
    for (name, before), (_, now) in zip(_factors(earlier), _factors(chunk), strict=True):
        old, new = label_kind(before.levels), label_kind(now.levels)
        if old and new and old != new:
            yield (
                f"The labels of {name} are {new} in this chunk, such as {listing(now.levels[:1])}, "
                f"but were {old} in earlier ones, such as {listing(before.levels[:1])}. Labels "
                "that differ only in type are kept apart. If that is a slip, start again with a "
                "clone, and give the column one dtype in every chunk."
            )


def _factors(summary: Summary) -> list[tuple[str, Factor]]:
    effects = [f"the fixed effect {summary.schema.names[c]!r}" for c in summary.schema.factors]
    groups = [("groups", factor) for factor in (summary.dimensions or {}).values()]
    return [*groups, *zip(effects, summary.factors, strict=True)]


def label_kind(levels: pd.Index) -> str | None:
    """What some labels are, such as "numbers" or "text"; None if they are mixed or unusual."""
    inferred = levels.inferred_type
    return next((kind for kind, names in _KINDS.items() if inferred in names), None)
