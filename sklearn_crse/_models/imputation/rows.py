"""The user's rows, as a treatment, controls, and columns that only describe a row."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._compress.sources import Source
from sklearn_crse._inputs.data.missing import Used, check_complete, incomplete_rows
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.hypotheses.contrasts import term_positions
from sklearn_crse._inputs.sample import Sample
from sklearn_crse._inputs.schema.merging import reported
from sklearn_crse._inputs.schema.roles import Schema, Terms, make_terms, read_role, read_schema
from sklearn_crse._inputs.subsets import select_rows
from sklearn_crse._models.computed import design_matrix
from sklearn_crse._models.imputation.timing import UNKNOWN
from sklearn_crse._utils.arrays import Array, intersect, is_binary
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import counted, listing


class Cast(NamedTuple):
    """The part that each of the terms of X, or of its formula, plays."""

    treatment: int
    controls: list[int]  # with any intercept first
    aside: list[int]  # the columns of X that describe a row, and would otherwise be regressors


@dataclass(frozen=True)
class Rows:
    """The rows that are used, with the values of the terms that X or its formula gives."""

    frame: Frame  # all of X
    sample: Sample
    cast: Cast
    treatment: str  # its name
    names: list[str]
    values: Array  # (rows, terms)
    inputs: frozenset[str]  # the columns of X that the treatment reads
    modelled: frozenset[str]  # and those that the controls and the effects read

    @cached_property
    def positions(self) -> Array:
        """Where each row lies in X."""
        return np.arange(len(self.values)) if self.sample.rows is None else self.sample.rows

    @cached_property
    def is_treated(self) -> Array:
        """(rows,) bool."""
        return self.values[:, self.cast.treatment] == 1

    def select(self, kept: Array) -> "Rows":
        """The rows of a mask."""
        if kept.all():
            return self
        sample = select_rows(self.sample, np.flatnonzero(kept))
        return replace(self, sample=sample, values=self.values[kept])

    def count(self, chosen: Array) -> int:
        """The observations that some rows stand for."""
        counts = self.sample.counts
        return len(chosen) if counts is None else int(counts[chosen].sum())

    def status(self) -> Array:
        """1, 0 or ``UNKNOWN`` for each row of X.

        A row that is not used has the treatment of those with the same values in its columns.
        """
        if self.sample.rows is None:
            return self.is_treated.astype(np.int8)
        coded = [pd.factorize(self.frame.column(name)) for name in sorted(self.inputs)]
        cells, n_cells = intersect([(codes + 1, len(distinct) + 1) for codes, distinct in coded])
        by_cell = np.full(n_cells, UNKNOWN, np.int8)
        by_cell[cells[self.positions]] = self.is_treated
        status = by_cell[cells]
        status[self.positions] = self.is_treated
        return status


def column_name(frame: Frame, argument: str, given: Any) -> str:
    """The name of the one column of X that a parameter stands for."""
    found = read_role(frame.table, frame.names, frame.named, argument, given)
    if len(found) != 1:
        raise ValueError(
            f"{argument} must be the name or position of one column of X; got {len(found)}."
        )
    return frame.names[found[0]]


def blanked(table: Any, columns: Sequence[int]) -> Any:
    """A table with zeros in some columns, which may have held text or lacked values."""
    if not columns:
        return table
    if isinstance(table, pd.DataFrame):
        table = table.copy(deep=False)
        for column in columns:
            table.isetitem(column, np.zeros(len(table)))
        return table
    table = table.copy()
    if sparse.issparse(table):
        table.data[np.isin(table.indices, columns)] = 0
    else:
        table[:, columns] = 0
    return table


def read_rows(
    source: Source, frame: Frame, treatment: Any, described: Collection[str], *, expand: bool
) -> Rows:
    """Read X, held in ``frame``. Without a formula, ``described`` columns are no regressors."""
    reader, has_formula = source.reader, source.reader.formula is not None
    if not (has_formula and isinstance(treatment, str)):
        is_level = isinstance(treatment, str) and treatment.partition("[")[0] in frame.names
        treatment = treatment if is_level else column_name(frame, "treatment", treatment)
    if treatment in described:
        raise ValueError(
            f"{treatment!r} is the treatment, so it cannot also be by, unit, time or cohort."
        )
    aside = []
    if described and not has_formula:
        regressors = read_schema(frame.table, reader.roles).regressors
        aside = [column for column in regressors if frame.names[column] in described]
    inputs = source.inputs | {"X": blanked(frame.table, aside)} if aside else source.inputs
    sample, source.n_dropped = reader.read(inputs, expand=expand)
    assert sample is not None
    schema = reported(sample.features.schema)
    terms = make_terms(schema, reader.fit_intercept)
    own = _find_treatment(treatment, terms)
    names, values = design_matrix(sample, reader.fit_intercept)
    check_binary(values[:, own], treatment)
    controls = [j for j, column in enumerate(terms.columns) if j != own and column not in aside]
    _check_alone(frame, schema, terms, own, treatment)
    cast, read = Cast(own, controls, aside), schema.inputs_of(terms.columns[own])
    name = treatment if treatment in terms.families else names[own]
    others = [c for c in terms.columns[controls] if c >= 0] + schema.factors + schema.slopes
    modelled = frozenset(each for column in others for each in schema.inputs_of(column))
    return Rows(frame, replace(sample, X=frame.table), cast, name, names, values, read, modelled)


def _find_treatment(name: str, terms: Terms) -> int:
    """The position of its term. A category will do if its one dummy is that of 1 or True."""
    try:
        found = term_positions(name, terms)
    except ValueError as error:
        raise ValueError(f"treatment must be one of the regressors. {error}") from None
    names = [terms.names[j] for j in found]
    if terms.columns[found[0]] < 0:
        raise ValueError("treatment must be one of the regressors, and not the intercept.")
    if name not in terms.families:
        return found[0]
    levels = [d.levels[d.names.index(names[0])] for d in terms.dummies if names[0] in d.names]
    if len(found) > 1 or levels != [1]:
        raise ValueError(
            f"treatment={name!r} is a category, with the terms {listing(names)}. Make it a column "
            "that is 1 in the treated rows and 0 in the others. For an effect of each of several "
            "treatments, name their column in by."
        )
    return found[0]


def check_binary(values: Array, name: str) -> None:
    """Raise unless a treatment is 0 or 1 in every row."""
    if not is_binary(values):
        others = values[(values != 0) & (values != 1)]
        raise ValueError(
            f"The treatment {name!r} must be 0 or 1, but has other values in "
            f"{counted(len(others), 'row')}, such as {others[0]:g}. If an earlier step scales it, "
            "pass it through unchanged. For a dose, make the treatment 1 wherever it is positive, "
            "and name a column of its levels in by."
        )


def _check_alone(frame: Frame, schema: Schema, terms: Terms, own: int, name: str) -> None:
    """Refuse a control or an effect that is made from the treatment, and so is not untreated."""
    read = schema.inputs_of(terms.columns[own])
    others = {terms.names[j]: c for j, c in enumerate(terms.columns) if c >= 0 and j != own}
    others |= {schema.names[column]: column for column in schema.factors + schema.slopes}
    sharing = [other for other, column in others.items() if read <= schema.inputs_of(column)]
    # A treatment such as I(year >= 2006) may well share the year with a trend.
    if sharing and all(frame.column(each).nunique() <= 2 for each in read):
        raise ValueError(
            f"The treatment {name!r} also enters {listing(sharing)}. The controls and effects "
            "describe the outcome without it, so leave that out. For an effect that varies with a "
            "column, name the column in by."
        )


def without_incomplete(rows: Rows, source: Source, columns: Sequence[str], among: Array) -> Rows:
    """Drop or refuse those of the rows ``among`` that lack a value in one of some columns."""
    chosen = np.flatnonzero(among)
    places = rows.positions[chosen]
    used = [Used(f"X column {c!r}", rows.frame.column(c, places), True) for c in columns]
    lacking = chosen[incomplete_rows(used, len(chosen))]
    if not len(lacking):
        return rows
    if not source.reader.drops_missing:
        check_complete(used)
        raise ValueError(
            f"A label in {listing(columns)} is blank in {counted(len(lacking), 'row')}. To leave "
            "such rows out, pass missing='drop' to the estimator. Or fill them."
        )
    source.n_dropped += rows.count(lacking)
    return rows.select(~np.isin(np.arange(len(among)), lacking))
