"""The levels of a raw column: those that a fitted encoder or model knows, or else those of X."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._fitted.pipelines.steps import Steps
from sklearn_crse._fitted.pipelines.tables import Output, RawTable, same_values
from sklearn_crse._inputs.data.labels import factorize, level_order
from sklearn_crse._inputs.effects.variables import DirectVariables, Step, level_steps
from sklearn_crse._utils.arrays import is_binary
from sklearn_crse._utils.caching import cached_property

_SAMPLE = 200  # the rows on which a column is followed through the steps
_MOST_LEVELS = 100  # text with more values than this, that no encoder knows, is not a category


class Levels:
    """It finds which input of an encoder, or of the model, is the raw column itself."""

    def __init__(
        self,
        steps: Steps,
        raw: RawTable,
        model: DirectVariables,
        columns: tuple[str, ...],
        moments: Mapping[str, tuple[float, float]],
    ) -> None:
        """``columns`` names the model's inputs. ``moments`` describes them in the fit."""
        self._steps, self._raw, self._model = steps, raw, model
        self._columns, self._moments = columns, moments

    @cached_property
    def _sample(self) -> RawTable:
        n_rows = self._raw.data.shape[0]
        return self._raw.take(np.arange(0, n_rows, -(-n_rows // _SAMPLE)))

    def _coded(self, X: Any) -> Iterator[tuple[pd.Series, list[Any], int]]:
        """Each column that is taken for a category: its values, its levels and the reference."""
        for step, given in self._steps.inputs(X):
            for j, known in enumerate(getattr(step, "categories_", ())):
                levels = [level for level in known.tolist() if pd.notna(level)]
                yield Output(given).column(j), levels, _reference(step, j, levels)
        output, names = Output(self._steps.transform(X)), set(self._model.names())
        for j, column in enumerate(self._columns):
            if column in names and (steps := self._model.steps(column)):
                yield output.column(j), [steps[0].low, *(step.high for step in steps)], 0

    @cached_property
    def _candidates(self) -> list[tuple[pd.Series, list[Any], int]]:
        return list(self._coded(self._sample.data))

    def of(self, name: str) -> list[Step]:
        """A step from the reference to each other level; none if the column has no levels."""
        own = self._sample.frame.column(name)
        for number, (values, levels, reference) in enumerate(self._candidates):
            is_same = same_values(values[own.notna()], own.dropna())
            if is_same and len(levels) > 1 and self._follows(name, number, pd.Series(levels)):
                is_step = all(level in (0, 1) for level in levels)
                return [Step(name, 0, 1)] if is_step else level_steps(name, levels, reference)
        return self._seen(name, self._raw.frame.column(name).dropna())

    def _follows(self, name: str, number: int, levels: pd.Series) -> bool:
        """Whether a candidate takes each level when the raw column does, and not just by chance."""
        rows = self._sample.take(np.zeros(len(levels), np.intp))
        dtype = rows.frame.column(name).dtype
        if isinstance(dtype, pd.CategoricalDtype) and levels.isin(dtype.categories).all():
            levels = levels.astype(dtype)
        try:
            trial = rows.setting(rows.frame.names.index(name), levels)
            return same_values(next(islice(self._coded(trial), number, None))[0], levels)
        except (TypeError, ValueError):
            return False

    def _seen(self, name: str, values: pd.Series) -> list[Step]:
        """The levels that X itself shows."""
        if values.infer_objects().dtype.kind in "biuf":
            is_step = is_binary(values.to_numpy(np.float64)) and self._was_binary(name)
            return [Step(name, 0, 1)] if is_step else []
        if isinstance(values.dtype, pd.CategoricalDtype):
            return level_steps(name, values.dtype.categories)
        if values.dtype.kind in "mM" or not len(values):
            return []
        levels = factorize(values, f"X column {name!r}").levels
        return level_steps(name, levels[level_order(levels)]) if len(levels) <= _MOST_LEVELS else []

    def _was_binary(self, name: str) -> bool:
        """Whether the fit agrees, as far as it shows, that the column held only 0 and 1.

        An input of the model that depends on this column alone then had two values, a and b. So
        its mean m and variance v have v = (m - a) (b - m).
        """
        sample = self._sample
        position, n_rows = sample.frame.names.index(name), sample.data.shape[0]
        try:
            zero, one = (
                Output(self._steps.transform(sample.setting(position, pd.Series([x] * n_rows))))
                for x in (0.0, 1.0)
            )
        except (TypeError, ValueError):
            return sample.frame.column(name).dtype.kind == "b"
        verdicts = []
        for j in zero.changed(one):
            a, b = zero.column(j), one.column(j)
            mean, deviation = self._moments.get(self._columns[j], (0.0, 0.0))
            if deviation and a.nunique() == b.nunique() == 1:
                expected = (mean - a.iloc[0]) * (b.iloc[0] - mean)
                verdicts.append(bool(np.isclose(deviation**2, expected, 1e-4, 0)))
            elif self._model.knows_binary and a.eq(0).all() and b.eq(1).all():
                verdicts.append(False)  # the model got the column itself, and would have said so
        return any(verdicts) or not verdicts


def _reference(encoder: Any, column: int, levels: list[Any]) -> int:
    """The level that an encoder drops, or else the first."""
    dropped = getattr(encoder, "drop_idx_", None)
    if dropped is None or dropped[column] is None:
        return 0
    level = encoder.categories_[column][dropped[column]]
    return levels.index(level) if level in levels else 0
