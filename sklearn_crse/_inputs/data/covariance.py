"""A user's covariance function, called once on each cluster."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.schema.features import take_rows
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, stable_order
from sklearn_crse._utils.messages import listing
from sklearn_crse.exceptions import LimitError

# The eigenvalues of a matrix this ill-conditioned have no correct digits at the small end.
_SINGULAR = 1e-13


def evaluate_covariance(
    function: Callable[[Any], Any], name: str, table: Any, clusters: Factor
) -> list[Array]:
    """The checked matrix of each cluster, over its rows in input order."""
    sizes = np.bincount(clusters.codes)
    remedy = f"Use {name}='exchangeable', which has no such limit."
    if sizes.max() > limits.MAX_CALLABLE_ROWS:
        raise LimitError(
            f"Cluster {listing([clusters.levels[sizes.argmax()]])} has {sizes.max():,} rows, past "
            f"the limit of {limits.MAX_CALLABLE_ROWS:,} for a callable {name}. {remedy}"
        )
    limits.check_memory(np.square(sizes, dtype=float).sum(), f"The {name} matrices", remedy)
    members = np.split(stable_order(clusters.codes, len(sizes)), sizes.cumsum()[:-1])
    return [
        _checked(function(take_rows(table, rows)), len(rows), name, label)
        for rows, label in zip(members, clusters.levels, strict=True)
    ]


def _checked(result: Any, size: int, name: str, label: Any) -> Array:
    def problem(what: str) -> ValueError:
        return ValueError(
            f"For cluster {listing([label])}, {name} returned {what}. It must return a symmetric "
            f"positive definite matrix of shape {(size, size)}."
        )

    try:
        matrix = np.asarray(result.toarray() if sparse.issparse(result) else result)
        matrix = matrix.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise problem("something other than real numbers") from None
    if matrix.shape != (size, size):
        raise problem(f"shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise problem("NaN or infinity")
    largest = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-7 * largest:
        raise problem("a matrix that is not symmetric")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix - _SINGULAR * largest * np.eye(size))
    except np.linalg.LinAlgError:
        raise problem("a matrix that is not positive definite, to rounding") from None
    return matrix
