"""From the arguments of ``fit`` to a sample: which rows are used, and how they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._inputs.data.companions import Companions, read_companions, require_y
from sklearn_crse._inputs.data.missing import (
    MissingLabelError,
    Used,
    check_complete,
    incomplete_rows,
)
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.formula.locality import check_mergeable
from sklearn_crse._inputs.formula.syntax import parse
from sklearn_crse._inputs.formula.traps import parse_for_fit
from sklearn_crse._inputs.options import choose, read_flag
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.columns import (
    Columns,
    FormulaColumns,
    PlainColumns,
    spell_effects,
    spell_exposure,
)
from sklearn_crse._inputs.schema.features import read_table
from sklearn_crse._inputs.schema.roles import Roles, read_schema
from sklearn_crse._inputs.schema.selection import warn_if_selecting
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array


class Read(NamedTuple):
    """The rows to use, which a chunk may lack, and how many observations were incomplete."""

    sample: Sample | None
    n_dropped: int


@dataclass(frozen=True)
class Reader:
    """The parameters that say how to read the data, checked."""

    roles: Roles
    fit_intercept: bool  # False if either the parameter or the formula says so
    formula: str | None = None
    drops_missing: bool = False
    frequency_weights: bool = False
    reads_labels: bool = False  # whether y holds classes
    # Where only some columns of X will be passed: all their names, and fixed_effects by name.
    given: tuple[str, ...] = ()
    spelt_effects: str = ""
    needs_leverages: bool = False  # whether the fit will be held to the limit on columns

    @classmethod
    def of(cls, parameters: Mapping[str, Any], fit_intercept: bool, reads_labels: bool) -> "Reader":
        """The reader for an estimator's parameters. One that it lacks takes its default."""
        formula = parameters.get("formula")
        if formula is not None:
            fit_intercept = _check_formula(formula, parameters, fit_intercept)
        roles = Roles(*map(parameters.get, Roles._fields))
        warn_if_selecting(roles)
        return cls(
            roles,
            fit_intercept,
            formula,
            choose("missing", parameters.get("missing", "raise"), ("raise", "drop")) == "drop",
            read_flag("frequency_weights", parameters.get("frequency_weights", False)),
            reads_labels,
        )

    def narrow(self, inputs: dict[str, Any]) -> tuple["Reader", list[Any] | None]:
        """A reader for a few columns of a lazy frame, and those columns; None to read them all."""
        frame = Frame(inputs["X"])
        if self.formula is None or not frame.named:
            return self, None
        effects = spell_effects(self.roles.fixed_effects, frame)
        exposure = spell_exposure(self.roles.exposure, frame)
        formula = parse(self.formula, effects, exposure)
        names = frame.needed(formula.expressions())
        check_mergeable(formula.expressions(), frame.names)
        names += [name for named in frame.names_in(inputs).values() for name in frame.parts(named)]
        labels = dict(zip(frame.names, inputs["X"].columns, strict=True))  # which may be numbers
        reader = replace(self, given=frame.names, roles=Roles(exposure=exposure or None))
        return replace(reader, spelt_effects=effects), [
            labels[n] for n in dict.fromkeys(names)
        ] or None

    def read(self, inputs: dict[str, Any], *, chunk: bool = False, expand: bool = False) -> Read:
        """Check and code the inputs. With ``expand``, frequency weights repeat rows literally."""
        table = read_table(inputs["X"], allow_empty=chunk)
        columns, inputs = self._columns(table, inputs, chunk)
        if inputs.get("y") is None and not columns.has_response:
            raise require_y()
        companions = read_companions(inputs, table.shape[0], labels=self.reads_labels)

        def used(rows: Array | None = None) -> list[Used]:
            every = columns.used() + companions.used(with_y=not columns.has_response)
            return [column.take(rows) for column in every]

        rows, incomplete = self._choose_rows(columns, companions, used, table.shape[0])
        n_dropped = self._count(incomplete, companions.weights)
        if not (table.shape[0] if rows is None else len(rows)):
            if chunk:
                return Read(None, n_dropped)
            raise _nothing_left(used(), table.shape[0], len(incomplete))
        kept, repeats = companions if rows is None else companions.take(rows), None
        if self.frequency_weights and kept.weights is not None:
            repeats, kept = kept.weights.astype(np.int64), replace(kept, weights=None)
        try:
            if repeats is not None and (expand or kept.groups is None):
                copies = _copies(repeats, len(used()))
                rows = copies if rows is None else rows[copies]
                kept, repeats = kept.take(copies), None
            dimensions = kept.dimensions()
            features, y = columns.build(rows, kept.y, repeats)
        except MissingLabelError:
            check_complete(used())
            raise
        sample = Sample(table, rows, partial(used, rows), features, y, kept.weights, dimensions)
        if repeats is not None:
            sample = replace(sample, scales=np.sqrt(repeats), counts=repeats)
        return Read(sample, n_dropped)

    def _columns(
        self, table: Any, inputs: dict[str, Any], chunk: bool
    ) -> tuple[Columns, dict[str, Any]]:
        if self.formula is None:
            return PlainColumns(table, read_schema(table, self.roles), self.needs_leverages), inputs
        frame = Frame(table)
        effects = self.spelt_effects or spell_effects(self.roles.fixed_effects, frame)
        given = self.given or frame.names
        exposure = spell_exposure(self.roles.exposure, frame)
        columns = FormulaColumns(
            frame,
            self.formula,
            effects,
            self.fit_intercept,
            given,
            exposure,
            self.reads_labels,
            self.needs_leverages,
        )
        if chunk:
            frame.needed(columns.formula.expressions())
            check_mergeable(columns.formula.expressions(), frame.names)
        return columns, frame.resolve(inputs, self.drops_missing)

    def _choose_rows(
        self, columns: Columns, companions: Companions, used: Any, n_rows: int
    ) -> tuple[Array | None, Array]:
        """The complete rows of positive weight (None for all), and the incomplete ones."""
        rows, dropped, weights = None, np.empty(0, np.intp), companions.weights
        if self.drops_missing:
            incomplete = incomplete_rows(used(), n_rows)
            if incomplete.any():
                rows, dropped = np.flatnonzero(~incomplete), np.flatnonzero(incomplete)
                weights = None if weights is None else weights[rows]
        is_plain = weights is None or (np.isfinite(weights).all() and weights.all())
        if not (columns.is_lazy and is_plain):
            check_complete(used(rows))
        if weights is not None:
            Companions(None, weights, None).check_weights(as_counts=self.frequency_weights)
        if weights is not None and not is_plain:
            rows = weights.nonzero()[0] if rows is None else rows[weights > 0]
        return rows, dropped

    def _count(self, rows: Array, weights: Array | None) -> int:
        """The observations that some rows stand for. A row without a valid frequency is one."""
        if not self.frequency_weights or weights is None:
            return len(rows)
        counts = weights[rows]
        return int(np.where(np.isfinite(counts) & (counts >= 0), np.round(counts), 1).sum())


def _check_formula(formula: Any, parameters: Mapping[str, Any], fit_intercept: bool) -> bool:
    """Refuse a formula that does not suit the estimator. Say whether there is an intercept."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'y ~ x | state', or None; got {formula!r}.")
    parsed = parse_for_fit(formula)
    instruments = [term.text for term in parsed.terms if term.role == "instrument"]
    if instruments and "instruments" not in parameters:
        raise refuse(" + ".join(instruments), "stands as an instrument, which needs ClusteredIV")
    if any(parameters.get(role) is not None for role in ("endogenous", "instruments")):
        raise ValueError(
            "With a formula, endogenous and instruments must be None. Name those columns in the "
            "formula, as in 'y ~ x | d ~ z'."
        )
    fit_intercept = fit_intercept and parsed.intercept
    if not (fit_intercept or parsed.terms or parsed.effects or parameters.get("fixed_effects")):
        raise refuse(formula, "has no terms and no intercept. For a mean, write 'y ~ 1'")
    return fit_intercept


def _copies(repeats: Array, n_columns: int) -> Array:
    """Each row's position, as many times as it is repeated."""
    limits.check_memory(
        float(repeats.sum()) * (n_columns + 2),
        f"The {repeats.sum():,} rows that the frequency weights stand for",
        "They are repeated only without groups or with a covariance function: pass groups.",
    )
    return np.arange(len(repeats)).repeat(repeats)


def _nothing_left(used: list[Used], n_rows: int, n_dropped: int) -> ValueError:
    if n_dropped < n_rows:
        return ValueError("sample_weight is zero in every row. At least two must be positive.")
    worst = max(used, key=lambda column: incomplete_rows([column], n_rows).sum())
    return ValueError(
        f"Every row lacks a value, so missing='drop' leaves 0 samples. {worst.name} lacks the "
        f"most ({incomplete_rows([worst], n_rows).sum():,}): fill it, or leave it out."
    )
