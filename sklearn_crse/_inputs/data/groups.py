"""``groups`` as one column of labels for each dimension of clustering."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.containers import to_native
from sklearn_crse._inputs.data.foreign import unwrap_arrow

_HOW = (
    "For multi-way clustering pass one column for each dimension, as data[['firm', 'year']] or "
    "numpy.column_stack([firm, year])."
)


def read_groups(groups: Any, n_rows: int) -> dict[Any, Any]:
    """Each dimension's labels, under its column's name or position."""
    groups = to_native(groups)
    if isinstance(groups, str):
        raise TypeError(
            f"groups must hold one label for each row of X, as data['state'] does; got {groups!r}. "
            "Only a model with a formula takes the name of a column."
        )
    if isinstance(groups, dict):
        raise TypeError(f"groups must hold one label for each row; got a dict. {_HOW}")
    if isinstance(groups, list | tuple):
        groups = _from_sequence(groups, n_rows)
    if isinstance(groups, pd.DataFrame):
        if not groups.columns.is_unique:
            names: Any = range(groups.shape[1])
        else:
            names = groups.columns.tolist()
        columns = {name: groups.iloc[:, j] for j, name in enumerate(names)}
    elif isinstance(groups, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        columns = {getattr(groups, "name", None): groups}
    else:
        array = np.asarray(groups)
        if array.ndim not in (1, 2):
            raise TypeError(
                f"groups must hold one label for each row of X, as data['state'] does; got "
                f"{groups!r:.60}."
            )
        if array.ndim == 2 and len(array) != n_rows and array.shape[1] == n_rows:
            raise ValueError(f"groups has shape {array.shape}, but X has {n_rows} rows. {_HOW}")
        columns = {None: array} if array.ndim == 1 else dict(enumerate(array.T))
    if not columns:
        raise ValueError("groups has no columns. Pass one label for each row of X.")
    return {name: unwrap_arrow(labels) for name, labels in columns.items()}


def _from_sequence(groups: Any, n_rows: int) -> Any:
    # Through objects: NumPy alone would turn [1, "1"] into two equal strings.
    labels = np.fromiter(groups, dtype=object, count=len(groups))
    kind = pd.api.types.infer_dtype(labels, skipna=False)
    if kind == "string" and len(groups) < min(n_rows, 5):
        raise ValueError(
            f"groups is {groups!r}, but X has {n_rows} rows. It takes a label for each row, not "
            f"the names of columns. {_HOW}"
        )
    if kind != "mixed" or not pd.api.types.is_list_like(groups[0]):
        return labels if kind.startswith("mixed") else pd.Series(labels).infer_objects()
    lengths = {len(row) if pd.api.types.is_list_like(row) else None for row in groups}
    if len(groups) != n_rows or len(lengths) > 1 or (lengths == {n_rows} and n_rows > 1):
        raise ValueError(
            f"groups is a list of {len(groups)} sequences, which is not one entry for each of "
            f"the {n_rows} rows of X. {_HOW}"
        )
    if isinstance(groups[0], tuple) and lengths != {1}:
        raise ValueError(
            "groups is a list of tuples, which is ambiguous. Pass pandas.Series(groups) if each "
            "tuple is one label, or pandas.DataFrame(groups) for multi-way clustering."
        )
    return np.array(groups, dtype=object)
