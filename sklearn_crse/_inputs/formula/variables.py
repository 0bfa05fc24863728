"""The value of an expression, as checked numbers or as levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.containers import to_numbers
from sklearn_crse._inputs.data.labels import (
    Factor,
    Levels,
    as_index,
    factorize,
    level_order,
    locate,
    positions,
)
from sklearn_crse._inputs.formula.categories import options_of
from sklearn_crse._inputs.formula.code import function_name
from sklearn_crse._inputs.formula.errors import reading_values, refuse
from sklearn_crse._inputs.formula.expressions import Expression
from sklearn_crse._inputs.formula.findings import is_text
from sklearn_crse._inputs.formula.parsed import Variable
from sklearn_crse._inputs.formula.spellings import ADVICE
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted, listing

Numbers = dict[str, Array]  # one column under "", or several under suffixes such as "[1]"


def as_columns(result: Any, expression: Expression, n_rows: int) -> dict[str, pd.Series]:
    """What an expression returned, as one column or several."""
    names = getattr(getattr(result, "__formulaic_metadata__", None), "column_names", None)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(zip(names or range(result.shape[1]), result.T, strict=False))
    is_several = isinstance(result, Mapping | pd.DataFrame)
    columns = {f"[{key}]": each for key, each in result.items()} if is_several else {"": result}
    if not (columns and all(_has_rows(values, n_rows) for values in columns.values())):
        raise refuse(expression.code, "does not give one value for each row")
    return {
        suffix: values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
        for suffix, values in columns.items()
    }


def _has_rows(values: Any, n_rows: int) -> bool:
    if isinstance(values, list | tuple | range):
        return len(values) == n_rows
    return pd.api.types.is_list_like(values) and getattr(values, "shape", None) == (n_rows,)


def one_column(columns: dict[str, Any], expression: Expression) -> Any:
    """The only column of an outcome, a category, an effect or a slope."""
    if len(columns) != 1:
        raise refuse(expression.code, f"gives {len(columns)} columns, where one is needed")
    return next(iter(columns.values()))


def is_category(variable: Variable, columns: dict[str, pd.Series]) -> bool:
    """Whether a variable is dummy-coded, as text is. True and False are 1 and 0."""
    values = next(iter(columns.values()))
    if is_declared(variable, values):
        return True
    if values.dtype.kind not in "OSU":
        return False
    return bool(is_text(read_factor(variable, values).levels).any())


def is_declared(variable: Variable, values: pd.Series) -> bool:
    """Whether the formula or the dtype says that a variable is a category."""
    return variable.is_category or isinstance(values.dtype, pd.CategoricalDtype)


def read_numbers(
    columns: dict[str, pd.Series], expression: Expression, remedy: str = ""
) -> Numbers:
    """The columns as finite numbers. A column of the frame is not copied."""
    name = f"The formula's {expression.label!r}"
    with reading_values():
        numbers = {suffix: to_numbers(values, name, remedy) for suffix, values in columns.items()}
    if expression.column is None:  # the frame's own columns have been checked
        for values in numbers.values():
            if not np.isfinite(values).all():
                raise _not_finite(expression, int((~np.isfinite(values)).sum()))
    return numbers


def _not_finite(expression: Expression, count: int) -> ValueError:
    called = {function_name(call).rpartition(".")[2] for call in expression.calls}
    cause = ", as the log of zero would" if any(name.startswith("log") for name in called) else ""
    remedy = (
        "missing='drop' leaves out only what the data lack: drop those rows, or change the "
        "transform"
    )
    if called & {"lag", "shift", "diff"}:
        cause, remedy = ", since a shift leaves rows without a value", ADVICE["lag"]
    return refuse(
        expression.code, f"gives NaN or infinity in {counted(count, 'row')}{cause}. {remedy}"
    )


def read_factor(variable: Variable, values: pd.Series) -> Factor:
    """A category's rows as codes, before any ``bin`` is applied."""
    with reading_values():
        return factorize(values, f"The formula's {variable.expression.label!r}")


def learn_levels(variable: Variable, values: pd.Series, factor: Factor) -> Levels:
    """The levels in the order of ``levels=``, or of the dtype, or else sorted."""
    options = options_of(variable)
    if options.levels is not None:
        declared = as_index(options.levels)
    elif isinstance(values.dtype, pd.CategoricalDtype) and not options.bin:
        declared = as_index(values.dtype.categories)
    else:
        declared = factor.levels[level_order(factor.levels)]
    used = positions(factor.levels, declared)
    if len(others := factor.levels[used < 0]):
        raise refuse(variable.key, f"meets {listing(others)}, which its levels do not list")
    return Levels(declared[np.sort(used)], declared)


def known_codes(variable: Variable, factor: Factor, levels: Levels) -> Array:
    """Each row's position among the levels in use."""
    codes, unseen = locate(factor, levels.used)
    if len(unseen):
        raise refuse(
            variable.expression.label,
            f"has levels that fit did not see: {listing(unseen)}. The known levels are "
            f"{listing(levels.used)}. Drop those rows, or refit with them",
        )
    return codes
