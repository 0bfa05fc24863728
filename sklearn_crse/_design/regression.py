"""All that inference knows of a model."""

from typing import Protocol

from sklearn_crse._design.working_models import WorkingModel
from sklearn_crse._regression.clusters import Clusters, Partition
from sklearn_crse._regression.effects import Effects
from sklearn_crse._regression.least_squares import Solution
from sklearn_crse._utils.arrays import Array


class WorkingRegression(Protocol):
    """The weighted least squares problem that a model's estimates solve, on a summary's rows.

    The solution is read last, so that a request past a limit is refused before anything is solved.
    """

    clusters: Clusters
    effects: Effects
    rows: Array  # (views, rows, width) the summary's own columns: the constant first, and y last
    n_columns: int  # of the design before any is dropped, without the effects
    known_deviation: float | None  # of an error, if the model fixes it as a GLM does

    @property
    def solution(self) -> Solution:
        """The estimates, and the design and residuals with the effects swept out."""

    @property
    def working_model(self) -> WorkingModel:
        """The errors' covariance Phi, and how the weights W relate to it."""

    def total_weights(self, partition: Partition) -> Array:
        """tr(W_g) for each cluster code."""

    def lone_directions(self, dimension: Partition) -> tuple[Array, Array]:
        """Codes and (directions, p) unit vectors of one cluster alone, which no leverage shows."""
