"""What one chunk cannot judge. It is noted as the rows are read, and judged once all are in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Levels
from sklearn_crse._inputs.formula.categories import options_of
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.parsed import Variable
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing


@dataclass(frozen=True)
class Findings:
    """Facts about the rows of a fit. Variables go by their keys."""

    # For text that is dummy-coded unasked: how many rows read as numbers, less how many do not.
    number_votes: dict[str, int] = field(default_factory=dict)
    empty_bins: dict[str, list[int]] = field(default_factory=dict)  # see Options.empty_bins
    # The dtype's kind for each column that is written as text, where 1 and 1.0 differ.
    written: dict[str, str] = field(default_factory=dict)

    @classmethod
    def merged(cls, chunks: Sequence["Findings"]) -> "Findings":
        """What one fit would find in the rows of them all."""
        votes: dict[str, int] = {}
        for key, count in (item for chunk in chunks for item in chunk.number_votes.items()):
            votes[key] = votes.get(key, 0) + count
        empty_bins = {
            key: [j for j in bins if all(j in chunk.empty_bins.get(key, ()) for chunk in chunks)]
            for key, bins in chunks[0].empty_bins.items()
        }
        return cls(votes, empty_bins, chunks[0].written)

    def check_alike(self, later: "Findings") -> None:
        """Refuse a chunk in which the same numbers would be written as other text."""
        for name, kind in self.written.items():
            if later.written.get(name, kind) != kind:
                raise refuse(
                    name,
                    "is turned into text, but its dtype differs between chunks, so that 1 would "
                    "be '1' in some and '1.0' in others. Give it one dtype, or use it as it is",
                )

    def check(self, variables: Sequence[Variable], levels: Mapping[str, Levels]) -> None:
        """Refuse text that is mostly numbers, and a bin that holds no level."""
        for variable in variables:
            key = variable.key
            if self.number_votes.get(key, 0) > 0:
                raise spoilt_numbers(variable, levels[key].used)
            for j in self.empty_bins.get(key, ()):
                options = options_of(variable)
                name, members = list(options.bin.items())[j]
                what = f"the bin {listing([name])} for {members!r:.80}"
                raise options.unmatched(what, levels[key].used)


def reads_as_number(labels: pd.Index) -> Array:
    """Whether each label is a number, or text that spells one."""
    # Commas are what most often keeps read_csv from seeing numbers.
    bare = pd.Series(list(map(str, labels)), dtype=object).str.replace(",", "")
    return pd.to_numeric(bare, errors="coerce").notna().to_numpy()


def is_text(labels: pd.Index) -> Array:
    """Whether each label is text."""
    return np.array([isinstance(label, str | bytes) for label in labels], bool)


def spoilt_numbers(variable: Variable, labels: pd.Index) -> ValueError:
    """The error for text of which most reads as numbers."""
    text = labels[is_text(labels)]
    odd = text[~reads_as_number(text)]
    return refuse(
        variable.label,
        f"is text, such as {listing((odd if len(odd) else text)[:1])}, but most of it reads as "
        "numbers. Convert it with pandas.to_numeric(errors='coerce'), or write "
        f"C({variable.expression.code}) to dummy-code it",
    )
