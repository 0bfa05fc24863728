"""Find the clusters that alone identify a contrast, without the leverages of the fixed effects.

If the regressors keep their rank when a whole set of clusters is left out, then no cluster of that
set is needed. So half of the clusters are left out at a time, and a set is split further only if
something is lost with it. Most fits are settled by two small samples of the rows.
"""

from typing import NamedTuple

import numpy as np

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.variances.routes import SATURATED
from sklearn_crse._regression.absorb import Absorber, without_redundant
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._utils import tall
from sklearn_crse._utils.arrays import Array, squared_norms
from sklearn_crse._utils.messages import holding
from sklearn_crse._utils.progress import with_progress

_SAMPLE_ROWS = 20_000
_LEAST_LEVELS = 12  # that a sample keeps of the effect by which it is chosen
_SWEEPS = 32, 400  # the least and the most that the search may make
_SWEPT_ROWS = 20_000_000  # between those, it makes as many as sweep this many rows


class Deletions(NamedTuple):
    """What the search found. The directions are unit vectors in the basis."""

    codes: Array  # (directions,) the cluster without which each is lost
    lost: Array  # (directions, p)
    unchecked: Array  # (any, p) lost with some set of clusters that was not searched to its end
    unsolved: Array  # (any, p) not tried, since the solver for the effects failed


class _Search:
    def __init__(self, analysis: Analysis, dimension: Partition) -> None:
        self._effects, self._dimension = without_redundant(analysis.effects.columns), dimension
        self._regressors = analysis.solution.basis[:, :, :-2]
        self.pending: list[tuple[Array, Array]] = []  # sets of clusters, and directions to try
        self.found: list[tuple[int, Array]] = []
        self.unsolved: list[Array] = []

    def sample(self) -> Array:
        """The rows of a few levels of one effect.

        Among those of the second, the first still repeats. If it has too few, it repeats anyway.
        """
        first, second = self._effects[0], self._effects[:2][-1]
        stride = max(len(first.codes) // _SAMPLE_ROWS, 1)
        effect = second if second.n_levels >= _LEAST_LEVELS * stride else first
        is_kept = np.arange(effect.n_levels) % stride == 0
        return np.flatnonzero(is_kept[effect.codes])

    def lost(self, clusters: Array, directions: Array, rows: Array | None = None) -> Array | None:
        """The mixes of the directions that the other clusters' rows do not identify, if known."""
        codes, is_kept = self._dimension.codes, np.ones(self._dimension.n_clusters, bool)
        is_kept[clusters] = False
        rows = np.flatnonzero(is_kept[codes]) if rows is None else rows[is_kept[codes[rows]]]
        if not len(rows):
            return directions
        columns = tall.times(self._regressors.take(rows, 1), directions.T)
        with holding() as failures:
            absorber = Absorber([effect.select(rows) for effect in self._effects])
            if absorber.sweep_cheaply(columns, columns, slice(None)) is None:
                absorber.sweep(columns, columns)
        values, vectors = np.linalg.eigh(tall.gram(columns[0]))
        return None if failures else vectors.T[values <= SATURATED] @ directions

    def split(self, clusters: Array, directions: Array) -> list[Array]:
        """The cluster that informs the directions most; then the others, dealt out in two."""
        squares = squared_norms(directions @ self._regressors[0].T)
        order = np.argsort(-np.bincount(self._dimension.codes, squares)[clusters], kind="stable")
        return [clusters[order[part]] for part in (slice(1), slice(1, None, 2), slice(2, None, 2))]

    def step(self) -> None:
        """Leave out one pending set, and then its likeliest cluster if anything is lost."""
        clusters, directions = self.pending.pop()
        lost = self.lost(clusters, directions)
        if lost is None:
            self.unsolved.append(directions)
        elif len(lost):
            first, *halves = self.split(clusters, lost)
            alone = self.lost(first, lost) if len(clusters) > 1 else lost
            if alone is None:
                self.unsolved.append(lost)
                return
            self.found.append((int(first[0]), alone))
            if len(alone) < len(lost):
                self.pending += [(half, lost) for half in halves if len(half)]


def search(analysis: Analysis, dimension: Partition, order: Array, directions: Array) -> Deletions:
    """Among some orthonormal directions, given the clusters' codes in the order of leverage."""
    state = _Search(analysis, dimension)
    sample = state.sample()
    for half in (order[::2], order[1::2]):
        is_smaller = len(sample) < len(dimension.codes) and len(directions)
        left = state.lost(half, directions, sample) if is_smaller else None
        left = directions if left is None else left
        state.pending += [(half, left)] if len(left) else []
    most = int(np.clip(_SWEPT_ROWS // len(dimension.codes), *_SWEEPS))
    for _ in with_progress(range(most), most, "sets of clusters"):
        if not state.pending:
            break
        state.step()
    codes = [code for code, lost in state.found for _ in lost]
    return Deletions(
        np.array(codes, np.intp),
        np.vstack([directions[:0], *(lost for _, lost in state.found)]),
        np.vstack([directions[:0], *(lost for _, lost in state.pending)]),
        np.vstack([directions[:0], *state.unsolved]),
    )
