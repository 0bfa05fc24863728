"""The cluster weights of the wild bootstrap, sampled or enumerated, in chunks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_crse._utils.arrays import Array, chunks

_GOLDEN = (1 + np.sqrt(5)) / 2
# The values of each discrete distribution, and their probabilities.
_POINTS = {
    "rademacher": (np.array([1.0, -1.0]), np.full(2, 1 / 2)),
    "webb": (np.outer([1, -1], np.sqrt([1.0, 0.5, 1.5])).ravel(), np.full(6, 1 / 6)),
    "mammen": (np.array([1 - _GOLDEN, _GOLDEN]), np.array([_GOLDEN, _GOLDEN - 1]) / np.sqrt(5)),
}
WEIGHT_TYPES = ("auto", *_POINTS, "normal")


class Weights(NamedTuple):
    """The weights of some draws. Those of a discrete distribution are held in one byte each."""

    values: Array  # (draws, clusters) the weights, or their positions in `points`
    points: Array | None = None

    @property
    def are_signs(self) -> bool:
        """Whether every weight is 1 or -1."""
        return self.points is not None and set(self.points) == {1.0, -1.0}

    def of(self, clusters: slice = slice(None)) -> Array:
        """Some clusters' weights, as a new array."""
        values = self.values[:, clusters]
        if self.points is None:
            return values.copy()
        if not self.are_signs:
            return self.points.take(values)
        return (1 - 2 * values.view(np.int8)).astype(np.float64)  # far quicker than a lookup


@dataclass(frozen=True)
class Draws:
    """The weights of G clusters in each of ``count`` draws."""

    weight_type: str
    n_clusters: int
    count: int
    enumerated: bool

    @classmethod
    def plan(cls, weight_type: str, n_clusters: int, n_resamples: int) -> "Draws":
        """Enumerate the patterns if there are at most ``n_resamples`` of them."""
        if weight_type == "auto":
            weight_type = "webb" if n_clusters < 12 else "rademacher"
        if weight_type in _POINTS and n_clusters <= n_resamples.bit_length():
            n_patterns = len(_POINTS[weight_type][0]) ** n_clusters
            if n_patterns <= n_resamples:
                return cls(weight_type, n_clusters, n_patterns, True)
        return cls(weight_type, n_clusters, n_resamples, False)

    def _patterns(self, part: slice) -> Array:
        base = len(_POINTS[self.weight_type][0])
        return (
            np.arange(part.start, part.stop)[:, None] // base ** np.arange(self.n_clusters) % base
        )

    def probabilities(self) -> Array | None:
        """The probability of each enumerated pattern; None for a sample."""
        if not self.enumerated:
            return None
        chances = _POINTS[self.weight_type][1]
        parts = chunks(self.count, 2**16)
        return np.concatenate([chances[self._patterns(part)].prod(axis=1) for part in parts])

    def least_probability(self) -> float:
        """The least that one draw adds to a p-value."""
        if not self.enumerated:
            return 1 / (self.count + 1)
        return float(_POINTS[self.weight_type][1].min() ** self.n_clusters)

    def chance_of_equal(self, either_sign: bool) -> float:
        """The probability that all the weights are equal, and unless ``either_sign`` positive."""
        if self.weight_type == "normal":
            return 0.0
        points, chances = _POINTS[self.weight_type]
        return float((chances[(points > 0) | either_sign] ** self.n_clusters).sum())

    def generate(self, generator: np.random.Generator, size: int) -> Iterator[Weights]:
        """The weights, ``size`` draws at a time. They do not depend on ``size``."""
        for part in chunks(self.count, size):
            shape = (part.stop - part.start, self.n_clusters)
            if self.weight_type == "normal":
                yield Weights(generator.standard_normal(shape))
                continue
            points, chances = _POINTS[self.weight_type]
            if self.enumerated:
                yield Weights(self._patterns(part).astype(np.uint8), points)
            else:
                yield Weights(_sample(generator, chances, shape), points)

    def generate_sets(
        self, generator: np.random.Generator, n_sets: int, size: int
    ) -> Iterator[Array]:
        """(sets, draws, clusters) weights for independent bootstraps, ``size`` draws at a time."""
        if self.enumerated:
            for weights in self.generate(generator, size):
                yield np.broadcast_to(weights.of(), (n_sets, *weights.values.shape))
            return
        for weights in replace(self, count=n_sets * self.count).generate(generator, n_sets * size):
            yield weights.of().reshape(n_sets, -1, self.n_clusters)


def _sample(generator: np.random.Generator, chances: Array, shape: tuple[int, int]) -> Array:
    """Positions among two points, or among equally likely ones, in blocks that fit the cache."""
    out = np.empty(shape[0] * shape[1], np.uint8)
    buffer = np.empty(min(len(out), 2**16))
    for part in chunks(len(out), len(buffer)):
        uniform = generator.random(out=buffer[: part.stop - part.start])
        if len(chances) == 2:
            np.greater_equal(uniform, chances[0], out=out[part].view(bool))
        else:
            out[part] = len(chances) * uniform
    return out.reshape(shape)
