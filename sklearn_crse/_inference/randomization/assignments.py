"""The ways in which the treatment could have been assigned, sampled or enumerated, in chunks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sklearn_crse._utils.arrays import Array, chunks


class _Choice(NamedTuple):
    """Some of a stratum's clusters that are still free take one arm."""

    arm: int
    n_chosen: int
    n_free: int

    @property
    def n_ways(self) -> int:
        return math.comb(self.n_free, self.n_chosen)


@dataclass(frozen=True)
class Assignments:
    """The arms of G clusters in each of ``count`` draws. Arms move only within strata."""

    arms: Array  # (G,) the code of each cluster's actual value, dose or path
    strata: Array  # (G,) codes
    count: int
    enumerated: bool

    @classmethod
    def plan(cls, arms: Array, strata: Array, n_resamples: int) -> "Assignments":
        """Enumerate the distinct assignments if there are at most ``n_resamples`` of them."""
        cells = np.unique(strata * (int(arms.max()) + 1) + arms, return_counts=True)[1]
        logs = special.gammaln(np.bincount(strata) + 1).sum() - special.gammaln(cells + 1).sum()
        if logs < math.log(2 * n_resamples):
            choices = (c for own in _mixed(arms, strata) for c in _choices(arms[own]))
            if (count := math.prod(choice.n_ways for choice in choices)) <= n_resamples:
                return cls(arms, strata, count, True)
        return cls(arms, strata, n_resamples, False)

    def generate(self, generator: np.random.Generator, size: int) -> Iterator[Array]:
        """(draws, G) arms, ``size`` draws at a time. They do not depend on ``size``."""
        for part in chunks(self.count, size):
            numbers = np.arange(part.start, part.stop)
            yield self._numbered(numbers) if self.enumerated else self._sample(generator, numbers)

    def _sample(self, generator: np.random.Generator, numbers: Array) -> Array:
        # Sorted by stratum and then by a random key, the clusters are shuffled within each stratum.
        keys = generator.random((len(numbers), len(self.arms))) + 2 * self.strata
        drawn = np.empty(keys.shape, np.intp)
        drawn[:, np.argsort(self.strata, kind="stable")] = self.arms[keys.argsort(axis=1)]
        return drawn

    def _numbered(self, numbers: Array) -> Array:
        """Read each number in a mixed radix, with a digit for each choice.

        Every choice at least doubles the count, so the loops here are short.
        """
        drawn, draws = np.tile(self.arms, (len(numbers), 1)), np.arange(len(numbers))[:, None]
        for own in _mixed(self.arms, self.strata):
            drawn[:, own], free = (
                np.bincount(self.arms[own]).argmax(),
                np.tile(own, (len(draws), 1)),
            )
            for choice in _choices(self.arms[own]):
                numbers, digits = np.divmod(numbers, choice.n_ways)
                chosen = np.zeros(free.shape, bool)
                chosen[draws, _subsets(digits, choice)] = True
                drawn[draws, free[chosen].reshape(len(draws), -1)] = choice.arm
                free = free[~chosen].reshape(len(draws), -1)
        return drawn


def _mixed(arms: Array, strata: Array) -> list[Array]:
    """The clusters of each stratum that has more than one arm."""
    some_arm = np.empty(int(strata.max()) + 1, arms.dtype)
    some_arm[strata] = arms
    return [np.flatnonzero(strata == s) for s in np.unique(strata[arms != some_arm[strata]])]


def _choices(arms: Array) -> Iterator[_Choice]:
    """One choice for each arm of a stratum but the largest, which takes the clusters left over."""
    counts, n_free = np.bincount(arms), len(arms)
    for arm in np.setdiff1d(arms, counts.argmax()).tolist():
        yield _Choice(arm, int(counts[arm]), n_free)
        n_free -= int(counts[arm])


def _subsets(numbers: Array, choice: _Choice) -> Array:
    """(draws, chosen) positions c_1 < ... < c_k, for which the number is the sum of C(c_i, i)."""
    members = []
    for size in range(choice.n_chosen, 0, -1):
        ways = np.round(special.comb(np.arange(choice.n_free), size)).astype(np.int64)
        members.append(np.searchsorted(ways, numbers, side="right") - 1)
        numbers = numbers - ways[members[-1]]
    return np.column_stack(members)
