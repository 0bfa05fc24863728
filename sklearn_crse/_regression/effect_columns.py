"""The columns of an absorbed effect, which are held as one code and a few values a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklearn_crse._utils.arrays import Array, is_nested
from sklearn_crse._utils.caching import cached_property


@dataclass(frozen=True, eq=False)
class EffectColumns:
    """The intercepts and slopes of one factor, orthonormal within each level."""

    factor: int  # its position among the summary's factors
    variables: list[int]  # the summary's columns behind them: the constant, then the slopes
    codes: Array  # (rows,)
    values: Array  # (views, rows, variables); zero where a level does not identify a slope
    transform: Array  # (levels, variables, variables): values = variables @ transform
    errors: Array  # (levels, variables): the norm of the rounding that each column may hold

    @property
    def n_levels(self) -> int:
        """The number of levels."""
        return len(self.transform)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.n_levels * len(self.variables)

    @property
    def scales(self) -> Array:
        """(levels, variables) the multiple of its own variable in each column."""
        return self.transform.diagonal(axis1=1, axis2=2)

    @property
    def positions(self) -> Array:
        """(rows, variables) the column in which each value stands."""
        each = len(self.variables)
        return self.codes[:, None] if each == 1 else self.codes[:, None] * each + np.arange(each)

    @cached_property
    def has_even_weights(self) -> bool:
        """Whether the weights are constant within each level, to rounding."""
        weighted, *others = self.values[:, :, 0]
        # With one view no row was rotated, so the constant is in proportion to sqrt(w).
        plain, scaled = others or (np.ones(len(weighted)), weighted)
        ratios = np.bincount(self.codes, plain * scaled) / np.bincount(self.codes, plain**2)
        misfit = np.bincount(self.codes, (scaled - ratios[self.codes] * plain) ** 2)
        return bool((misfit <= 1e-24 * np.bincount(self.codes, scaled**2)).all())

    def select(self, rows: Array) -> "EffectColumns":
        """The same effect on some of the rows."""
        codes, values = self.codes[rows], self.values[:, rows]
        zeros = np.zeros(len(self.variables))
        some = effect_columns(
            self.factor, self.variables, codes, self.n_levels, values, zeros, zeros
        )
        return replace(some, errors=self.errors * some.scales)

    def is_nested_in(self, coarse: Array) -> bool:
        """Whether each level lies within one of the ``coarse`` codes."""
        return is_nested(self.codes, self.n_levels, coarse)


def effect_columns(
    factor: int,
    variables: list[int],
    codes: Array,
    n_levels: int,
    values: Array,
    shifts: Array,
    roundings: Array,
) -> EffectColumns:
    """Run Gram-Schmidt on (views, rows, variables) values, in place and in all levels at once.

    ``roundings`` are the relative errors of variables that were stored with few digits.
    """
    errors = np.zeros((n_levels, len(variables)))
    transform = np.tile(np.eye(len(variables)), (n_levels, 1, 1))

    def inner(i: int, j: int) -> Array:
        return np.bincount(codes, values[0, :, i] * values[0, :, j], n_levels)

    constant = np.sqrt(inner(0, 0))
    for j, shift in enumerate(shifts):
        norms, sizes = constant, np.zeros(n_levels)
        if j:
            sizes = np.sqrt(inner(j, j)) + abs(shift) * constant
            for i in [*range(j)] * 2:  # twice, for orthogonality to rounding
                overlap = inner(i, j)
                values[:, :, j] -= overlap[codes] * values[:, :, i]
                transform[:, :, j] -= overlap[:, None] * transform[:, :, i]
            norms = np.sqrt(inner(j, j))
        scale = np.divide(1.0, norms, out=np.zeros(n_levels), where=norms > 1e-12 * sizes)
        values[:, :, j] *= scale[codes]
        transform[:, :, j] *= scale[:, None]
        errors[:, j] = (1e-15 + roundings[j]) * sizes * scale
    return EffectColumns(factor, variables, codes, values, transform, errors)


def without_redundant(effects: Sequence[EffectColumns]) -> list[EffectColumns]:
    """The effects, widest first, less those that a finer one spans (industry, given firm)."""
    kept: list[EffectColumns] = []
    for effect in sorted(effects, key=lambda effect: -effect.width):
        if not any(
            set(effect.variables) <= set(finer.variables) and finer.is_nested_in(effect.codes)
            for finer in kept
        ):
            kept.append(effect)
    return kept


def stack_effects(effects: Sequence[EffectColumns]) -> list[sparse.csr_array]:
    """The columns of all the effects side by side, in each view."""
    positions, values = side_by_side(effects)
    return [by_rows(view, positions, sum(effect.width for effect in effects)) for view in values]


def side_by_side(effects: Sequence[EffectColumns]) -> tuple[Array, Array]:
    """Some effects' (rows, w) positions and (views, rows, w) values. One effect is not copied."""
    if len(effects) == 1:
        return effects[0].positions, effects[0].values
    starts = np.cumsum([0, *(effect.width for effect in effects)])
    positions = np.hstack([e.positions + start for e, start in zip(effects, starts, strict=False)])
    return positions, np.concatenate([effect.values for effect in effects], axis=2)


def by_rows(values: Array, positions: Array, width: int) -> sparse.csr_array:
    """The matrix with the same number of values in each row, given as (rows, each)."""
    pointers = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array((values.ravel(), positions.ravel(), pointers), (len(values), width))


def to_dense(matrix: Any) -> Array:
    """A sparse or dense matrix as a dense one."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def connected_sets(first: Array, n_first: int, second: Array, n_second: int) -> list[Array]:
    """For the levels of each of two factors' codes, the set that a chain of rows connects."""
    edges = (np.ones(len(first), bool), (first, second.astype(np.intp, copy=False) + n_first))
    links = sparse.coo_array(edges, shape=(n_first + n_second,) * 2)
    return np.split(connected_components(links, directed=False)[1], [n_first])
