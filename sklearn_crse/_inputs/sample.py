"""The rows that a fit uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.containers import check_finite
from sklearn_crse._inputs.data.labels import Factor
from sklearn_crse._inputs.data.missing import Used, check_complete
from sklearn_crse._inputs.schema.features import Features, take_rows
from sklearn_crse._utils.arrays import Array


@dataclass(frozen=True)
class Sample:
    """The complete rows of positive weight. It may share memory with the user's inputs."""

    X: Any  # the user's table
    rows: Array | None  # their positions in it; None if they are all its rows
    used: Callable[[], list[Used]]  # the user's own columns on these rows, for an error
    features: Features
    y: Array
    weights: Array | None
    dimensions: dict[Any, Factor] | None  # None when each row is a cluster
    # In place of weights, a row may be multiplied by a scale and then treated as unweighted. A row
    # that stands for several copies of itself has their count, and its square root as its scale.
    scales: Array | None = None
    counts: Array | None = None

    @property
    def table(self) -> Any:
        """These rows of X, for a callable covariance."""
        return self.X if self.rows is None else take_rows(self.X, self.rows)

    def take(self, rows: Array | slice) -> Array:
        """A new (rows, width) array of [1, variables, y]."""
        out = self.features.take(rows)
        out[:, -1] = self.y[rows]
        return out

    def check_outcome(self) -> None:
        """Raise for a class that is missing or infinite."""
        is_float = self.y.dtype.kind == "f"
        if (~np.isfinite(self.y) if is_float else pd.isna(self.y)).any():
            check_complete(self.used())
            check_complete([Used("The formula's left-hand side", self.y)])

    def check_finite(self) -> None:
        """Raise for NaN or infinity. The fit calls this only once its sums show some."""
        check_complete(self.used())
        self.features.check_finite()
        check_finite(self.y, "y")
