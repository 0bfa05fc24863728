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
from sklearn_crse._inputs.formula.expressions import Expression, refuse
from sklearn_crse._inputs.formula.syntax import Variable
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted, listing

Numbers = dict[str, Array]  # one column under "", or several under suffixes such as "[1]"
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")  # names that need no call


def option(variable: Variable, name: str) -> Any:
    """The value of an argument of ``C()`` or ``i()``; None if it is not given."""
    expression = dict(variable.options).get(name)
    if expression is None:
        return None
    if expression.unknown(()) and expression.column not in _CONTRASTS:
        raise refuse(expression.code, "must be a constant. Put text in quotes, as ref='West'")
    return Expression(f"[{expression.code}]").evaluate({}, [], labels=True)[0]


def as_columns(result: Any, expression: Expression, n_rows: int) -> dict[str, pd.Series]:
    """What an expression returned, as one column or several."""
    names = getattr(getattr(result, "__formulaic_metadata__", None), "column_names", None)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(zip(names or range(result.shape[1]), result.T, strict=True))
    is_several = isinstance(result, Mapping | pd.DataFrame)
    columns = {f"[{key}]": each for key, each in result.items()} if is_several else {"": result}
    for values in columns.values():
        if not pd.api.types.is_list_like(values) or np.shape(values)[:1] != (n_rows,):
            raise refuse(expression.code, "does not give one value for each row")
    return {
        suffix: values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
        for suffix, values in columns.items()
    }


def one_column(columns: dict[str, Any], expression: Expression) -> Any:
    """The only column of an outcome, a category, an effect or a slope."""
    if len(columns) != 1:
        raise refuse(expression.code, f"gives {len(columns)} columns, where one is needed")
    return next(iter(columns.values()))


def is_category(variable: Variable, columns: dict[str, pd.Series]) -> bool:
    """Whether a variable is dummy-coded. Text is, unless it looks like spoilt numbers."""
    values = next(iter(columns.values()))
    if variable.is_category or isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if values.dtype.kind not in "OSU":
        return variable.function == "i" and values.dtype.kind == "b"
    codes, distinct = pd.factorize(values)
    labels = pd.Series(np.asarray(distinct, dtype=object), dtype=object)
    is_text = labels.map(type).isin([str, np.str_, bytes]).to_numpy()
    if not is_text.any():
        return False
    # Commas are what most often keeps read_csv from seeing numbers.
    bare = labels.astype(str).str.replace(",", "")
    is_number = pd.to_numeric(bare, errors="coerce").notna().to_numpy()
    if 2 * is_number[codes].sum() > len(codes):
        odd = labels[is_text & ~is_number]
        raise refuse(
            variable.label,
            f"is text, such as {(odd if len(odd) else labels[is_text]).iloc[0]!r}, but most of it "
            "reads as numbers. Convert it with pandas.to_numeric(errors='coerce'), or write "
            f"C({variable.expression.code}) to dummy-code it",
        )
    return True


def read_numbers(
    columns: dict[str, pd.Series], expression: Expression, remedy: str = ""
) -> Numbers:
    """The columns as finite numbers. A column of the frame is not copied."""
    name = f"The formula's {expression.label!r}"
    numbers = {suffix: to_numbers(values, name, remedy) for suffix, values in columns.items()}
    if expression.column is None:  # the frame's own columns have been checked
        for values in numbers.values():
            if not np.isfinite(values).all():
                raise refuse(
                    expression.code,
                    f"gives NaN or infinity in {counted((~np.isfinite(values)).sum(), 'row')}, "
                    "as the log of zero would. missing='drop' leaves out only what the data lack: "
                    "drop those rows, or change the transform",
                )
    return numbers


def read_factor(variable: Variable, values: pd.Series) -> Factor:
    """A category's rows as codes, with any ``bin`` applied."""
    factor = factorize(values, f"The formula's {variable.expression.label!r}")
    bins = option(variable, "bin")
    if bins is None:
        return factor
    if not isinstance(bins, Mapping):
        raise refuse(variable.key, "needs bin as a dict, such as {'late': [3, 4]}")
    targets = {old: new for new, olds in bins.items() for old in np.array(olds, object, ndmin=1)}
    merged = factorize(pd.Series([targets.get(level, level) for level in factor.levels]), "bin")
    return Factor(merged.codes[factor.codes], merged.levels)


def learn_levels(variable: Variable, values: pd.Series, factor: Factor) -> Levels:
    """The levels in the order of ``levels=``, or of the dtype, or else sorted."""
    given = option(variable, "levels")
    if given is not None:
        declared = as_index(list(dict.fromkeys(given)))
    elif isinstance(values.dtype, pd.CategoricalDtype) and option(variable, "bin") is None:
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
