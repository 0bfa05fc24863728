"""Fitted values for new rows."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor, locate, sort_order
from sklearn_crse._inputs.data.outcomes import read_offset
from sklearn_crse._inputs.schema.features import Features, read_table
from sklearn_crse._inputs.schema.new_rows import NewRows, new_rows_kind
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.estimates import EffectEstimates
from sklearn_crse._models.likelihood.separation import FITTED
from sklearn_crse._regression.effect_columns import connected_sets
from sklearn_crse._utils.arrays import Array, fill_nan
from sklearn_crse._utils.messages import counted, listing, warn
from sklearn_crse.exceptions import UnseenLevelWarning


@dataclass(frozen=True)
class Predictor:
    """All that prediction needs; small enough to send to each Dask worker."""

    schema: Schema
    estimates: EffectEstimates
    levels: list[pd.Index]  # of each of schema.factors
    # For two factors' columns, the connected set of each level, if there is more than one set.
    components: dict[tuple[int, int], list[Array]]
    drops_missing: bool
    reads_labels: bool = False  # whether y holds classes
    baseline: float = np.nan  # in a likelihood, the value that separated rows lie far beyond
    parted: tuple[int, ...] = ()  # the factors whose levels separation took infinitely far apart

    @classmethod
    def of(
        cls, schema: Schema, estimates: EffectEstimates, factors: list[Factor], *others: Any
    ) -> Self:
        """The predictor of a fit whose rows had these levels of ``schema.factors``.

        ``others`` are the fields that follow ``components``.
        """
        components = {}
        for (a, first), (b, second) in combinations(zip(schema.factors, factors, strict=True), 2):
            sets = connected_sets(first.codes, first.n_levels, second.codes, second.n_levels)
            if any(each.any() for each in sets):
                # A level whose rows were all separated has no links, and needs none.
                for each, factor in zip(sets, (first, second), strict=True):
                    each[np.bincount(factor.codes, minlength=factor.n_levels) == 0] = -1
                components[a, b] = sets
        return cls(schema, estimates, [factor.levels for factor in factors], components, *others)

    def read(self, table: Any, **inputs: Any) -> NewRows:
        """New rows. ``inputs`` are X as it was given, with any y and weights."""
        kind = new_rows_kind(self.schema)
        return kind(table, self.schema, self.drops_missing, inputs, self.reads_labels)

    def __call__(self, table: Any) -> Array:
        """The fitted value of each row; NaN for an incomplete one."""
        rows = self.read(table)
        values = self.of_rows(rows, table) if rows.complete.any() else np.empty(0)
        return fill_nan(values, rows.complete)

    def beside_outcome(self, **inputs: Any) -> tuple[Array, Array, Array]:
        """y, the fitted values and the weights, in the complete rows of X."""
        table = read_table(inputs["X"], allow_empty=True)
        rows = self.read(table, **inputs)
        if not rows.complete.any():
            return np.empty(0), np.empty(0), np.empty(0)
        y, weights = rows.companions.y, rows.companions.weights
        assert y is not None
        return y, self.of_rows(rows, table), np.ones(len(y)) if weights is None else weights

    def of_rows(self, rows: NewRows, table: Any) -> Array:
        """The fitted value of each complete row. A subclass may need other columns of the table."""
        return self.values(rows.features)

    def values(self, features: Features) -> Array:
        """The linear predictor of each of some complete rows, with the log of any exposure."""
        schema = self.schema
        total = features.dot(self.estimates.coefficients)
        codes = {}
        for position, (column, known) in enumerate(zip(schema.factors, self.levels, strict=True)):
            codes[column], unseen = locate(features.factors[position], known)
            if len(unseen):
                warn(
                    f"The fixed effect {schema.names[column]!r} has "
                    f"{counted(len(unseen), 'level')} unseen in fit ({listing(unseen, 5)}). Those "
                    f"rows get the average effect{self._average(position)}. If that is not meant, "
                    "check the labels.",
                    UnseenLevelWarning,
                )
        for effect, table in zip(schema.effects, self.estimates.tables, strict=True):
            # The code of an unseen level is -1, which picks the row of zeros.
            rows = np.vstack([table, np.zeros(table.shape[1])])[codes[effect.factor]]
            total += rows[:, 0]
            if effect.slope is not None:
                total += rows[:, 1] * features.values(effect.slope)
        self._warn_if_unconnected(codes, total)
        offset = read_offset(features)
        return total if offset is None else total + offset

    def _average(self, factor: int) -> str:
        """What separation means for a factor's average effect."""
        if factor not in self.parted:
            return ""
        if len(self.parted) == 1:
            return " of the levels that separation left finite"
        return ", which is arbitrary, as separation took its levels infinitely far apart"

    def _is_separated(self, values: Array) -> Array:
        """Whether each is at an end of y's range, as separated rows are."""
        gaps = self.baseline - values
        return (np.abs(gaps) if self.reads_labels else gaps) > FITTED - 1

    def _warn_if_unconnected(self, codes: dict[int, Array], values: Array) -> None:
        for (a, b), (first, second) in self.components.items():
            sets = np.append(first, -1)[codes[a]], np.append(second, -1)[codes[b]]
            apart = (sets[0] != sets[1]) & (sets[0] >= 0) & (sets[1] >= 0)
            if self.parted:  # rows that were separated link the sets, though not finitely
                apart &= ~self._is_separated(values)
            if apart.any():
                row, schema = apart.argmax(), self.schema
                levels = dict(zip(schema.factors, self.levels, strict=True))
                example = " with ".join(
                    f"{schema.names[c]} {listing([levels[c][codes[c][row]]])}" for c in (a, b)
                )
                warn(
                    f"In {counted(apart.sum(), 'row')} of X, no chain of the fit's rows connects "
                    f"the levels of two fixed effects, such as {example}. Their sum is not "
                    "identified, so those predictions are arbitrary. Leave the rows out, or fit "
                    "with coarser effects.",
                    UnseenLevelWarning,
                )

    def lazily(self, X: Any) -> Any:
        """The same for a Dask collection: a Dask Series or array."""
        if hasattr(X, "chunks"):
            meta = np.empty(0)
            return X.rechunk({1: -1}).map_blocks(self._block, drop_axis=1, dtype=float, meta=meta)
        return X.map_partitions(self._partition, meta=(None, "float64"))

    def _block(self, block: Any) -> Array:
        return self(read_table(block)) if block.shape[0] else np.empty(0)

    def _partition(self, frame: pd.DataFrame) -> pd.Series:
        return pd.Series(self._block(frame), index=frame.index)

    def effect_tables(self) -> dict[Any, pd.DataFrame]:
        """A table by level for each entry of ``fixed_effects``."""
        tables = {}
        for effect, values in zip(self.schema.effects, self.estimates.tables, strict=True):
            levels = self.levels[self.schema.factors.index(effect.factor)]
            order = sort_order(levels)
            index = levels[order].rename(self.schema.names[effect.factor])
            columns = ["intercept", "slope"][: values.shape[1]]
            tables[effect.key] = pd.DataFrame(values[order], index=index, columns=columns)
        return tables
