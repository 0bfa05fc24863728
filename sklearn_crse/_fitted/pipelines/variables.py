"""The raw columns of X as variables, which reach the model through a pipeline's steps."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._fitted.pipelines.levels import Levels
from sklearn_crse._fitted.pipelines.steps import Steps, has_flat_ends
from sklearn_crse._fitted.pipelines.tables import Output, RawTable
from sklearn_crse._inputs.effects.derivatives import RowFunction, differentiate
from sklearn_crse._inputs.effects.variables import (
    Change,
    DirectVariables,
    Step,
    Variables,
    constant_like,
)
from sklearn_crse._models.base import Fit
from sklearn_crse._utils.arrays import Array, chunks
from sklearn_crse._utils.caching import cached_property, memoized
from sklearn_crse._utils.messages import collecting, counted

_FEW_ROWS = 2000


class PipelineVariables(Variables):
    """A raw column is changed and sent through every step. The model says what follows."""

    def __init__(self, steps: Steps, raw: RawTable, model: DirectVariables, fit: Fit) -> None:
        self._steps, self._raw, self._model = steps, raw.in_double(), model
        self._inputs, self._known = fit.summary.schema.given, set(model.names())
        self._levels = Levels(steps, self._raw, model, self._inputs, fit.moments)
        self._n_rows = raw.data.shape[0]
        with _quietly():
            self._usual = Output(steps.transform(self._raw.data))
            self._check_row_by_row()

    def _check_row_by_row(self) -> None:
        """Refuse a step whose output for a row depends on the other rows, or on chance."""
        rows = np.arange(self._n_rows)[-min(_FEW_ROWS, -(-self._n_rows // 2)) :]
        usual, again = (
            self._usual.take(rows),
            Output(self._steps.transform(self._raw.take(rows).data)),
        )
        for j in usual.changed(again):
            a, b = usual.column(j), again.column(j)
            if a.dtype.kind != "f" or not np.allclose(a, b, 1e-5, 1e-5 * a.abs().max(), True):
                raise ValueError(
                    f"The pipeline gives {self._inputs[j]!r} other values for the same rows when "
                    "it gets fewer of them, so one row cannot be changed alone. Use steps that "
                    "work row by row, such as StandardScaler in place of X - X.mean()."
                )

    def names(self) -> tuple[str, ...]:
        """Every raw column."""
        return self._raw.frame.names

    def _output(self, raw: RawTable, name: str, values: pd.Series) -> Output:
        return Output(self._steps.transform(raw.setting(self.names().index(name), values)))

    @memoized
    def _reached(self, name: str) -> list[str]:
        """The model's inputs that some trial values of a raw column change."""
        rows = np.arange(0, self._n_rows, -(-self._n_rows // _FEW_ROWS))
        found = self._try(name, self._raw.take(rows))
        if not found and len(rows) < self._n_rows:
            blocks = (np.arange(b.start, b.stop) for b in chunks(self._n_rows, 8 * _FEW_ROWS))
            found = next(filter(None, (self._try(name, self._raw.take(b)) for b in blocks)), [])
        return [self._inputs[j] for j in found if self._inputs[j] in self._known]

    def _try(self, name: str, raw: RawTable) -> list[int]:
        values, steps = raw.frame.column(name), self.steps(name)
        trials = [values.take(np.roll(values.index, shift)) for shift in (1, len(values) // 2)]
        if steps:
            trials += [
                constant_like(values, level)
                for level in (steps[0].low, steps[0].high, steps[-1].high)
            ]
        elif (x := _as_numbers(values)) is not None:
            size = np.nanmax(np.abs(x), initial=0) or 1.0
            trials += [pd.Series(x + size * share) for share in (-1e-3, 1e-3, -0.5, 1, -1e12, 1e12)]
        with _quietly():
            return sorted(self._changed_by(name, raw, trials))

    def _changed_by(self, name: str, raw: RawTable, trials: list[pd.Series]) -> set[int]:
        """One call serves all the trials, unless some step refuses one of them."""
        rows = raw.take(np.tile(np.arange(raw.data.shape[0]), len(trials)))
        try:
            output = self._output(rows, name, pd.concat(trials, ignore_index=True))
        except ValueError:
            singly = (self._changed_by(name, raw, [each]) for each in trials if len(trials) > 1)
            return set().union(*singly)
        return set(Output(self._steps.transform(rows.data)).changed(output))

    def is_used(self, name: str) -> bool:
        """Whether a column reaches a term."""
        return bool(self._model.terms_of(self._reached(name)))

    def is_absorbed(self, name: str) -> bool:
        """Whether it reaches an absorbed effect."""
        return any(map(self._model.is_absorbed, self._reached(name)))

    @memoized
    def steps(self, name: str) -> list[Step]:
        """A step from the reference to each other level, if the column has levels."""
        with _quietly():
            return self._levels.of(name)

    def step(self, name: str, step: Step) -> Change:
        """The terms at both ends, from the model's inputs that differ at either."""
        values = self._raw.frame.column(name)
        ends = [
            self._output(self._raw, name, constant_like(values, v)) for v in (step.high, step.low)
        ]
        changed = {
            j for end in ends for j in self._usual.changed(end) if self._inputs[j] in self._known
        }
        high, low = (
            self._model.terms_at({self._inputs[j]: end.column_or_zero(j) for j in changed})
            for end in ends
        )
        if not all(np.isfinite(own).all() for end in (high, low) for own in end.values()):
            raise ValueError(f"The pipeline gives NaN or infinity at an end of {step.label!r}.")
        return Change(
            step.label, high, low, self._model.terms_of([self._inputs[j] for j in changed])
        )

    @cached_property
    def _has_flat_ends(self) -> bool:
        with _quietly():
            inputs = self._steps.inputs(self._raw.take(np.arange(1)).data)
            return any(has_flat_ends(step) for step, _ in inputs)

    def derivative(self, name: str) -> Change:
        """The chain rule, over the rows in which the column has a value."""
        x = _as_numbers(self._raw.frame.column(name))
        if x is None:
            return Change(name, {})

        def call(rows: Array, values: Array) -> dict[int, Array]:
            output = self._output(self._raw.take(rows), name, pd.Series(values))
            changed = {
                j: _as_numbers(output.column(j)) for j in self._usual.take(rows).changed(output)
            }
            return {j: own for j, own in changed.items() if own is not None}

        function = RowFunction(
            call, lambda j: self._usual.column(j).to_numpy(np.float64), self._has_flat_ends
        )
        with _quietly():
            of_inputs, is_rounded = differentiate(function, x)
        total: dict[str | None, Array] = {}
        for j, slopes in of_inputs.items():
            if self._inputs[j] in self._known:
                for term, own in self._model.derivative(self._inputs[j]).high.items():
                    total[term] = total.get(term, 0.0) + own * slopes
        if count := int(np.any([~np.isfinite(own) for own in total.values()], axis=0).sum()):
            raise ValueError(
                f"The pipeline has no derivative in {name!r} at {counted(count, 'row')} of X, as a "
                f"square root has none at zero. Leave those rows out, or ask for a step with "
                f"variables={{{name!r}: (from, to)}}."
            )
        observed = ~np.isnan(x) if np.isnan(x).any() else None
        return Change(name, total, rows=observed, is_rounded=is_rounded)


def _as_numbers(values: pd.Series) -> Array | None:
    """A numeric column, with NaN where it is missing; None for any other."""
    values = values.infer_objects()
    return values.to_numpy(np.float64, na_value=np.nan) if values.dtype.kind in "biuf" else None


@contextmanager
def _quietly() -> Iterator[Any]:
    """Trial values are not the user's, so what the steps say of them is of no interest."""
    with collecting(), np.errstate(all="ignore"):
        yield
