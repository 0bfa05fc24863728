"""y, groups and sample_weight, matched with the rows of X."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import column_or_1d

from sklearn_crse._inputs.data.containers import as_labels, to_native, to_numbers
from sklearn_crse._inputs.data.foreign import unwrap_arrow
from sklearn_crse._inputs.data.groups import read_groups
from sklearn_crse._inputs.data.labels import Factor, factorize
from sklearn_crse._inputs.data.missing import Used
from sklearn_crse._inputs.options import is_number
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted, warn
from sklearn_crse.exceptions import AlignmentWarning


@dataclass(frozen=True)
class Companions:
    """One value of each for each row of X. Values may still be missing."""

    y: Array | None
    weights: Array | None
    groups: dict[Any, Any] | None  # the labels of each dimension

    def used(self, *, with_y: bool = True) -> list[Used]:
        """Those that are given, with their names."""
        vectors = {"y": self.y if with_y else None, "sample_weight": self.weights}
        columns = [Used(name, values) for name, values in vectors.items() if values is not None]
        return columns + [Used(self._describe(k), v, True) for k, v in (self.groups or {}).items()]

    def _describe(self, dimension: Any) -> str:
        return "groups" if len(self.groups or ()) == 1 else f"groups column {dimension!r}"

    def take(self, rows: Array) -> "Companions":
        """The same on some of the rows."""
        return Companions(
            None if self.y is None else self.y.take(rows),
            None if self.weights is None else self.weights[rows],
            self.groups and {name: labels.take(rows) for name, labels in self.groups.items()},
        )

    def dimensions(self) -> dict[Any, Factor] | None:
        """The clusters, coded."""
        return self.groups and {k: factorize(v, self._describe(k)) for k, v in self.groups.items()}

    def check_weights(self, *, as_counts: bool = False) -> None:
        """Raise for a negative weight or, among frequencies, one that is not whole."""
        weights = self.weights
        if weights is None or not len(weights):
            return
        if weights.min() < 0:
            raise ValueError(
                f"sample_weight is negative in {counted((weights < 0).sum(), 'row')}. "
                "Each weight must be positive, or zero to leave its row out."
            )
        if as_counts and len(others := weights[weights != np.round(weights)]):
            raise ValueError(
                "frequency_weights=True needs whole numbers, but sample_weight has others in "
                f"{counted(len(others), 'row')}, such as {others[0]:g}. For sampling or precision "
                "weights, leave frequency_weights=False."
            )
        if as_counts and weights.sum() > 2**53:
            raise ValueError("sample_weight adds up to more than 2**53 rows, too many to count.")


def read_companions(inputs: dict[str, Any], n_rows: int, *, labels: bool = False) -> Companions:
    """Check the lengths and the indexes of the arguments that go with X.

    With ``labels``, y holds classes, and is not turned into numbers.
    """
    y, groups, weights = (inputs.get(name) for name in ("y", "groups", "sample_weight"))
    if y is not None:
        y = (as_labels if labels else partial(to_numbers, name="y"))(_read_vector(y, "y", n_rows))
    if weights is not None:
        weights = np.full(n_rows, weights) if is_number(weights) else weights
        weights = to_numbers(_read_vector(weights, "sample_weight", n_rows), "sample_weight")
        weights = weights.astype(np.float64, copy=False)
    if groups is not None:
        groups = read_groups(groups, n_rows)
        for dimension in groups.values():
            _check_length(dimension, "groups", n_rows)
    _check_alignment(inputs)
    return Companions(y, weights, groups)


def require_y() -> ValueError:
    """The error for a missing y, in the words that scikit-learn's checks look for."""
    return ValueError(
        "This estimator requires y to be passed, but the target y is None. Only a formula with a "
        "left-hand side, as in 'y ~ x', can do without it."
    )


def _read_vector(values: Any, name: str, n_rows: int) -> Any:
    if isinstance(values, str):
        raise TypeError(
            f"{name} must hold one number for each row, as data[{values!r}] does. Only a model "
            "with a formula takes names of columns, and only for groups and sample_weight."
        )
    values = to_native(values)
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse. Pass a dense vector, as from .toarray().ravel().")
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        column_or_1d(np.empty((1, 1)), warn=name == "y")  # for scikit-learn's warning
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series | pd.api.extensions.ExtensionArray):
        values = np.asarray(values)
    values = unwrap_arrow(values)
    if values.ndim == 2 and values.shape[1] == 1:
        values = column_or_1d(values, warn=name == "y")
    if values.ndim != 1:
        raise ValueError(
            f"{name} should be a 1d array, with one number for each row; got shape {values.shape}."
        )
    _check_length(values, name, n_rows)
    return values


def _check_length(values: Any, name: str, n_rows: int) -> None:
    if len(values) != n_rows:
        raise ValueError(
            f"Inconsistent numbers of samples: X has {n_rows} rows, but {name} has length "
            f"{len(values)}. Take them all from the same rows."
        )


def _check_alignment(inputs: dict[str, Any]) -> None:
    indexes = {
        name: value.index
        for name, value in inputs.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    }
    clashes = [(a, b) for a, b in combinations(indexes, 2) if _reordered(indexes[a], indexes[b])]
    if not clashes:
        return
    own = indexes.pop("X", None)
    is_default = isinstance(own, pd.RangeIndex) and (own.start, own.step) == (0, 1)
    if is_default and inputs.get("y") is not None:  # an X that holds the outcome is the data itself
        first, *others = indexes.values()
        if all(index.equals(first) for index in others):
            warn(
                f"X has a default index, and {' and '.join(indexes)} the same labels in another "
                "order. Rows were paired by position, which is right if X came from a "
                "transformer. If not, put the inputs in one order with .loc or .sort_index(). "
                "If y is shuffled on purpose, as by permutation_test_score, pass y.to_numpy().",
                AlignmentWarning,
            )
            return
    a, b = clashes[-1]
    if a == "y":  # y is the one that scikit-learn shuffles
        a, b = b, a
    raise ValueError(
        f"{a} and {b} have the same index labels in different orders, so their rows would be "
        f"mismatched. If the order is meant, as when permutation_test_score shuffles y, pass "
        f"{b}.to_numpy() to pair by position. If not, align them, as with {b}.loc[{a}.index]."
    )


def _reordered(a: pd.Index, b: pd.Index) -> bool:
    """Whether two indexes of one length hold the same labels in different orders."""
    if a.equals(b):
        return False
    codes, distinct = pd.factorize(
        a.to_flat_index().append(b.to_flat_index()), use_na_sentinel=False
    )
    first, second = codes[: len(a)], codes[len(a) :]
    counts = [np.bincount(part, minlength=len(distinct)) for part in (first, second)]
    return np.array_equal(counts[0], counts[1]) and not np.array_equal(first, second)
