"""What the learners see: the controls, their means in the effects' levels, and text as levels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_crse._inputs.data.containers import to_numbers
from sklearn_crse._inputs.data.labels import Factor, locate
from sklearn_crse._inputs.schema.features import get_column
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.double_ml.joint_means import adjust_for_each_other
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted, listing, warn
from sklearn_crse.exceptions import UnseenLevelWarning

_NUMBERS = ("floating", "integer", "mixed-integer-float", "boolean", "decimal")
_MOST_LEVELS = 255  # of a category, in scikit-learn's histogram boosting


def take_columns(table: Any, columns: list[int]) -> Any:
    """Some columns of a table, in the same kind of table."""
    return table.iloc[:, columns] if isinstance(table, pd.DataFrame) else table[:, columns]


def is_numeric(values: Any) -> bool:
    """Whether a column holds numbers, even as objects. A category does not."""
    if values.dtype == object or isinstance(values.dtype, pd.ArrowDtype):
        return pd.api.types.infer_dtype(values) in _NUMBERS
    return values.dtype.kind in "biuf"


def as_floats(values: Any) -> Array:
    """A numeric column, with NaN for what is missing."""
    return to_numbers(values, "A control").astype(np.float64, copy=False)


class LevelMeans(NamedTuple):
    """The unweighted mean of each numeric control in each level of each absorbed factor.

    The last step absorbs the effects, and these let a learner see past them (Mundlak 1978).
    In an unbalanced panel a unit's mean also holds the effects of the years that it happens to
    have, which would bias the slope. There each factor's means are taken net of the others.
    """

    columns: list[int]  # of X
    tables: list[Array]  # for each factor, (levels + 1, columns); the last row is for a new level

    @classmethod
    def of(cls, table: Any, controls: list[int], factors: Sequence[Factor]) -> "LevelMeans":
        """The means over the rows of a fit, without their missing values."""
        if not factors:
            return cls([], [])
        n_means = table.shape[0] * len(controls) * len(factors)
        limits.check_memory(n_means, "The controls' means", "Use fewer controls or effects.")
        columns = {column: get_column(table, column) for column in controls}
        numbers = pd.DataFrame({c: as_floats(v) for c, v in columns.items() if is_numeric(v)})
        if numbers.empty:
            return cls([], [])
        tables = [np.vstack([numbers.groupby(f.codes).mean(), numbers.mean()]) for f in factors]
        for j in range(numbers.shape[1] if len(factors) > 1 else 0):
            adjust_for_each_other(numbers.iloc[:, j].to_numpy(), factors, [t[:, j] for t in tables])
        return cls(numbers.columns.tolist(), tables)

    def appended(self, controls: Any, schema: Schema, codes: Sequence[Array]) -> Any:
        """The controls, followed by the means for each row's levels."""
        if not self.columns:
            return controls
        means = np.hstack([table[each] for table, each in zip(self.tables, codes, strict=True)])
        if sparse.issparse(controls):
            return sparse.hstack([controls, means], format="csr")
        if not isinstance(controls, pd.DataFrame):
            return np.hstack([controls, means])
        labels = controls.columns.tolist()
        for factor in schema.factors:
            for column in self.columns:
                name = f"{schema.names[column]}_mean_by_{schema.names[factor]}"
                label, step = (name, "_") if isinstance(labels[0], str) else (len(labels), 1)
                while label in labels:
                    label += step  # type: ignore[operator]
                labels.append(label)
        joined = pd.concat([controls.reset_index(drop=True), pd.DataFrame(means)], axis=1)
        return joined.set_axis(labels, axis=1).set_axis(controls.index)


def locate_levels(factor: Factor, known: Factor, name: str) -> Array:
    """Each new row's code among the levels of the fit; -1, with a warning, for a new level."""
    codes, unseen = locate(factor, known.levels)
    if len(unseen):
        warn(
            f"The fixed effect {name!r} has {counted(len(unseen), 'level')} unseen in fit "
            f"({listing(unseen, 5)}). For those rows the learners get the controls' overall means. "
            "If that is not meant, check the labels.",
            UnseenLevelWarning,
        )
    return codes


def text_levels(controls: Any) -> dict[int, list[str]]:
    """The commonest values of each control that is text or a category, by position."""
    levels = {}
    for column in range(0 if sparse.issparse(controls) else controls.shape[1]):
        values = get_column(controls, column)
        if values.dtype.kind in "OSU" and not is_numeric(values):
            codes, labels = _spell(values)
            counts = pd.Series(np.bincount(codes[codes >= 0]), labels).groupby(level=0).sum()
            levels[column] = sorted(counts.nlargest(_MOST_LEVELS).index)
    return levels


def for_default_learner(controls: Any, levels: dict[int, list[str]]) -> Any:
    """The controls as histogram boosting takes them. A rare or new level counts as missing."""
    if sparse.issparse(controls):
        raise TypeError(
            "X is sparse, and the default learners need dense data. Pass X.toarray(), or learners "
            "that take sparse data, such as Ridge() and LogisticRegression()."
        )
    if not levels and not (isinstance(controls, pd.DataFrame) or controls.dtype == object):
        return controls
    columns = {}
    for column in range(controls.shape[1]):
        values = get_column(controls, column)
        if column in levels:
            codes, labels = _spell(values)
            known = np.append(pd.Index(levels[column]).get_indexer(labels), -1)
            columns[column] = pd.Categorical.from_codes(known[codes], levels[column])
        elif values.dtype.kind in "mM":
            columns[column] = _seconds(pd.Series(values))
        else:
            columns[column] = as_floats(values)
    frame = pd.DataFrame(columns)
    return frame.set_axis(controls.columns, axis=1) if hasattr(controls, "columns") else frame


def fill_empty(X: Any) -> Any:
    """Zeros for the numeric columns that hold no value, on which histogram boosting can fail.

    A fold has one if a control was measured only in the clusters that it holds out.
    """
    is_empty = np.asarray(pd.isna(X).all(axis=0))
    if not is_empty.any():
        return X
    if not isinstance(X, pd.DataFrame):
        return np.where(is_empty, 0.0, X)
    return X.fillna(dict.fromkeys(X.columns[is_empty & (X.dtypes == np.float64)], 0.0))


def _spell(values: Any) -> tuple[Array, pd.Index]:
    codes, labels = pd.factorize(values)
    return codes, pd.Index([str(label) for label in labels], dtype=object)


def _seconds(times: pd.Series) -> Array:
    if times.dtype.kind == "M":
        times = pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")
    return as_floats(times.dt.total_seconds())
