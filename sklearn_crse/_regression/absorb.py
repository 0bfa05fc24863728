"""Project fixed effects out of columns.

The effect with most columns is swept in closed form. The others are solved for through their
Schur complement: directly where it falls into small blocks, and otherwise by conjugate gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import (
    Array,
    inverse_root,
    is_nested,
    squared_norms,
    stable_order,
    transpose,
)
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import ConvergenceWarning

_MAX_DIRECT_ENTRIES = 5 * 10**7
_MAX_ITERATIONS = 10_000
_TOLERANCE = 1e-12  # of the iterative solver, relative to the column's norm


@dataclass(frozen=True, eq=False)
class EffectColumns:
    """The intercepts and slopes of one factor, orthonormal within each level."""

    factor: int  # its position among the summary's factors
    variables: list[int]  # the summary's columns behind them: the constant, then the slopes
    codes: Array  # (rows,)
    values: Array  # (views, rows, variables); zero where a level does not identify a slope
    transform: Array  # (levels, variables, variables): values = variables @ transform

    @property
    def n_levels(self) -> int:
        """The number of levels."""
        return len(self.transform)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.n_levels * len(self.variables)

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
        codes, values, shifts = self.codes[rows], self.values[:, rows], [0.0] * len(self.variables)
        return effect_columns(self.factor, self.variables, codes, self.n_levels, values, shifts)

    def is_nested_in(self, coarse: Array) -> bool:
        """Whether each level lies within one of the ``coarse`` codes."""
        return is_nested(self.codes, self.n_levels, coarse)


def effect_columns(
    factor: int, variables: list[int], codes: Array, n_levels: int, values: Array, shifts: Any
) -> EffectColumns:
    """Run Gram-Schmidt on (views, rows, variables) values, in place and in all levels at once."""
    transform = np.tile(np.eye(len(variables)), (n_levels, 1, 1))

    def inner(i: int, j: int) -> Array:
        return np.bincount(codes, values[0, :, i] * values[0, :, j], n_levels)

    constant = np.sqrt(inner(0, 0))
    for j, shift in enumerate(shifts):
        norms, noise = constant, np.zeros(n_levels)
        if j:
            noise = 1e-12 * (np.sqrt(inner(j, j)) + abs(shift) * constant)
            for i in [*range(j)] * 2:  # twice, for orthogonality to rounding
                overlap = inner(i, j)
                values[:, :, j] -= overlap[codes] * values[:, :, i]
                transform[:, :, j] -= overlap[:, None] * transform[:, :, i]
            norms = np.sqrt(inner(j, j))
        scale = np.divide(1.0, norms, out=np.zeros(n_levels), where=norms > noise)
        values[:, :, j] *= scale[codes]
        transform[:, :, j] *= scale[:, None]
    return EffectColumns(factor, variables, codes, values, transform)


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
    starts = np.cumsum([0, *(effect.width for effect in effects)])
    positions = np.hstack([e.positions + start for e, start in zip(effects, starts, strict=False)])
    values = np.concatenate([effect.values for effect in effects], axis=2)
    return [by_rows(view, positions, starts[-1]) for view in values]


def by_rows(values: Array, positions: Array, width: int) -> sparse.csr_array:
    """The matrix with the same number of values in each row, given as (rows, each)."""
    pointers = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array((values.ravel(), positions.ravel(), pointers), (len(values), width))


def to_dense(matrix: Any) -> Array:
    """A sparse or dense matrix as a dense one."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class Absorber:
    """Least squares on some effects, in the metric of the first view.

    Attributes
    ----------
    matrices : the effects' columns in each view.
    cross : the products of the largest one's columns with the others'.
    ranks : what each column adds to the rank. Only sums over connected levels have a meaning.
    """

    def __init__(self, effects: Sequence[EffectColumns]) -> None:
        self.effects = without_redundant(effects)
        self.matrices = stack_effects(self.effects)
        self.ranks = np.concatenate([e.transform.any(axis=1).ravel() for e in self.effects]) * 1
        self.is_iterative = False
        self.rank_is_exact = True
        self._split, self._condition = self.effects[0].width, 1.0
        self.cross = sparse.csr_array((self._split, 0))
        self._blocks: list[tuple[Array, Array]] = []
        if len(self.effects) > 1:
            self._prepare_others()

    def _prepare_others(self) -> None:
        largest, others = stack_effects(self.effects[:1])[0], stack_effects(self.effects[1:])[0]
        self.cross = sparse.csr_array((others.T.tocsr() @ largest).T)
        self._gram = others.T.tocsr() @ others
        # Two columns are linked if they share a row, or a level of the largest effect.
        pointers = np.append(self.cross.indptr, self.cross.nnz + self._gram.indptr[1:])
        ends = np.append(self.cross.indices, self._gram.indices) + self._split
        links = sparse.csr_array((np.ones(len(ends)), ends, pointers), (len(self.ranks),) * 2)
        components = connected_components(links, directed=False)[1][self._split :]
        sizes = np.bincount(components)
        self.is_iterative = bool(
            sizes.max() > limits.MAX_COLUMNS
            or np.square(sizes, dtype=float).sum() > _MAX_DIRECT_ENTRIES
        )
        if self.is_iterative:
            self._count_by_components()
        else:
            self._factor(components, sizes)

    def _factor(self, components: Array, sizes: Array) -> None:
        """Invert the Schur complement, a batch of equally large blocks at a time."""
        cross = self.cross
        if cross.nnz > 0.05 * cross.shape[0] * cross.shape[1]:
            cross = cross.toarray()
        schur = sparse.csr_array(self._gram - sparse.csr_array(cross.T @ cross))
        order = stable_order(components, len(sizes))
        for size in np.unique(sizes[sizes > 0]):
            members = order[sizes[components[order]] == size]
            entries = schur[members][:, members].tocoo()
            blocks = np.zeros((len(members), size))
            blocks[entries.row, entries.col % size] = entries.data
            roots = inverse_root(blocks.reshape(-1, size, size))
            self._condition = max(self._condition, (roots**2).sum(axis=1).max())
            self._blocks.append((members.reshape(-1, size), roots))
            self.ranks[self._split + members] = roots.any(axis=1).ravel()

    def _count_by_components(self) -> None:
        """An effect loses one column for each set of levels that it shares with an earlier one."""
        start = self._split
        for position, effect in enumerate(self.effects[1:], 1):
            leaders = max((_leaders(effect, e) for e in self.effects[:position]), key=len)
            self.ranks[start + leaders * len(effect.variables)] = 0
            start += effect.width
        slopes = any(len(effect.variables) > 1 for effect in self.effects)
        self.rank_is_exact = len(self.effects) == 2 and not slopes

    @property
    def rank(self) -> int:
        """The rank of the effects; an upper bound unless ``rank_is_exact``."""
        return int(self.ranks.sum())

    def schur_inverse(self) -> Array:
        """A generalized inverse of the other effects' products, once the largest is swept out."""
        inverse = np.zeros((self.cross.shape[1],) * 2)
        for members, roots in self._blocks:
            inverse[members[:, :, None], members[:, None]] = roots @ transpose(roots)
        return inverse

    def solve(self, columns: Any, some: slice = slice(None)) -> Any:
        """The (effect columns, columns) coefficients; sparse for sparse columns and one effect."""
        sums = (self.matrices[0].T @ columns)[:, some]
        if len(self.effects) == 1:
            return sums
        sums = to_dense(sums)
        first, right = sums[: self._split], sums[self._split :]
        right = right - self.cross.T @ first
        if self.is_iterative:
            squares = columns.power(2).sum(axis=0) if sparse.issparse(columns) else None
            rest = self._iterate(
                right, (squared_norms(columns) if squares is None else squares)[some]
            )
        else:
            rest = np.zeros_like(right)
            for members, roots in self._blocks:
                rest[members] = roots @ (transpose(roots) @ right[members])
        return np.vstack([first - self.cross @ rest, rest])

    def _iterate(self, right: Array, squares: Array) -> Array:
        cross, gram, cross_t = self.cross, self._gram, sparse.csr_array(self.cross.T)
        schur = LinearOperator(
            gram.shape, matvec=lambda x: gram @ x - cross_t @ (cross @ x), dtype=np.float64
        )
        diagonal = gram.diagonal() - cross.power(2).sum(axis=0)
        # A level that the first effect spans has a zero diagonal, and nothing to solve for.
        jacobi = sparse.diags_array(1 / np.where(diagonal > 1e-10, diagonal, 1.0))
        solution, failed = np.zeros_like(right), 0
        # SciPy asks for a definite matrix. This one is singular, but `right` lies in its range,
        # where conjugate gradients converge, and its null space does not change the residuals.
        for j, tolerance in enumerate(_TOLERANCE * np.sqrt(squares)):
            solution[:, j], status = cg(
                schur, right[:, j], rtol=0, atol=tolerance, maxiter=_MAX_ITERATIONS, M=jacobi
            )
            failed += status != 0
        if failed:
            warn(
                f"The solver for the fixed effects did not converge in {_MAX_ITERATIONS:,} "
                "iterations, so the results may be inaccurate. The effects' levels are too weakly "
                "linked: keep a well-connected subset, or use coarser levels.",
                ConvergenceWarning,
            )
        return solution

    def sweep(self, rows: Array, out: Array, columns: slice = slice(None)) -> Array:
        """Write (views, rows, columns) to ``out``, some as residuals; return their coefficients."""
        coefficients = self._subtract(rows, out, columns)
        # A direct solve squares the condition number, and errs in proportion to what it removes.
        errors = self._condition**2 * squared_norms(coefficients)
        again = not self.is_iterative and (1e6 * squared_norms(out[0])[columns] < errors).any()
        return coefficients + self._subtract(out, out, columns) if again else coefficients

    def _subtract(self, rows: Array, out: Array, columns: slice) -> Array:
        # Whole rows are contiguous, so it is quicker to give the other columns zero coefficients.
        coefficients = np.zeros((len(self.ranks), rows.shape[2]))
        coefficients[:, columns] = self.solve(rows[0], columns)
        for view, matrix in enumerate(self.matrices):
            np.subtract(rows[view], matrix @ coefficients, out=out[view])
        return coefficients[:, columns]


def column_owners(effects: Sequence[EffectColumns], clusters: Array) -> Array:
    """The cluster of each column of some effects that are nested in ``clusters``."""
    parts = []
    for effect in effects:
        parents = np.zeros(effect.n_levels, np.intp)
        parents[effect.codes] = clusters
        parts.append(parents.repeat(len(effect.variables)))
    return np.concatenate(parts)


def connected_sets(first: Array, n_first: int, second: Array, n_second: int) -> list[Array]:
    """For the levels of each of two factors' codes, the set that a chain of rows connects."""
    edges = (np.ones(len(first), bool), (first, second.astype(np.intp, copy=False) + n_first))
    links = sparse.coo_array(edges, shape=(n_first + n_second,) * 2)
    return np.split(connected_components(links, directed=False)[1], [n_first])


def _leaders(effect: EffectColumns, other: EffectColumns) -> Array:
    """One level of ``effect`` from each connected set of the two effects' levels."""
    sets = connected_sets(effect.codes, effect.n_levels, other.codes, other.n_levels)[0]
    return np.unique(sets, return_index=True)[1]
