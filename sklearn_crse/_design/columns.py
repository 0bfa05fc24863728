"""The effects that a design holds as columns, each read a few rows at a time."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_crse._design.sparse import dense_if_full
from sklearn_crse._regression.absorb import Absorber, column_owners
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._regression.effect_columns import EffectColumns, by_rows, stack_effects, to_dense
from sklearn_crse._regression.effects import Effects, Split
from sklearn_crse._regression.roots import Roots, factor_blocks
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, chunks, multiply, stable_order
from sklearn_crse._utils.caching import cached_property

_STEEP = 1e4  # the condition of the cross-products at which the columns count as weakly linked
WITHOUT_LEVERAGES = (
    "Use method='CR2A', or 'CR1S' with dof='clusters', which leave the fixed effects out of the "
    "leverages. In place of ClusteredGLS, use ClusteredOLS with one of those."
)


class CrossingColumns:
    """Effects that cross clusters, less their projection on the nested ones."""

    def __init__(
        self, effects: list[EffectColumns], nested: Absorber | None, whole: Effects
    ) -> None:
        self._effects, self._nested, self._whole = effects, nested, whole
        self.width = sum(effect.width for effect in effects)

    @cached_property
    def _matrices(self) -> list[sparse.csr_array]:
        return stack_effects(self._effects)

    @cached_property
    def _projection(self) -> Any:
        if self._nested is None:
            return None
        n_values = len(self._nested.ranks) * self.width
        if len(self._nested.effects) > 1:
            limits.check_memory(n_values, "Sweeping out the nested effects", WITHOUT_LEVERAGES)
        projection = self._nested.solve(self._matrices[0])
        return dense_if_full(projection) if sparse.issparse(projection) else projection

    @cached_property
    def _used(self) -> Array | None:
        """Which columns are not zero, if they are orthonormal already."""
        if self._nested is not None or len(self._effects) > 1:
            return None
        return self._effects[0].transform.any(axis=1).ravel()

    @cached_property
    def _roots(self) -> tuple[Array, bool]:
        """The (width, rank) matrix that makes the columns orthonormal, and whether it is steep."""
        if self._used is not None:
            return np.eye(self.width)[:, self._used], False
        columns = self._matrices[0]
        gram = to_dense(columns.T @ columns)
        if self._nested is not None:
            gram -= to_dense((columns.T @ self._nested.matrices[0]) @ self._projection)
        # Knowing the rank spares a pass over the rows for the directions that must be null.
        rank = self._whole.rank - (self._nested.rank if self._nested else 0)
        blocks = factor_blocks(np.arange(self.width)[None], gram[None])
        roots = Roots(self.width, blocks, self, rank)
        return roots.matrix(), roots.condition > _STEEP

    @property
    def is_steep(self) -> bool:
        """Whether the columns are so weakly linked that their cross-products lose digits."""
        return self._roots[1]

    @property
    def root(self) -> Array:
        """The (width, rank) matrix that makes the columns of ``take`` orthonormal."""
        root, is_steep = self._roots
        return np.eye(*root.shape) if is_steep else root

    def orthonormal(self, rows: Array) -> Array:
        """Rows of ``take`` times ``root``."""
        if self._used is not None:
            return rows if self._used.all() else rows[..., self._used]
        root, is_steep = self._roots
        return rows[..., : root.shape[1]] if is_steep else rows @ root

    def products(self, vectors: Array) -> Array:
        """The columns' cross-products times some vectors, by way of the rows."""
        columns, products = self._matrices[0], np.empty(vectors.shape)
        for some in chunks(vectors.shape[1], 2**22 // columns.shape[0]):
            rows = columns @ vectors[:, some]
            if self._nested is not None:
                for _ in range(2):  # twice, for orthogonality to rounding
                    rows -= self._nested.matrices[0] @ self._nested.solve(rows)
            products[:, some] = columns.T @ rows
        return products

    def rounding(self, vectors: Array) -> Array:
        """See ``roots.Columns``. Only slopes are stored with any error."""
        total = _squared_errors(self._effects) * vectors
        if self._nested is not None:
            errors = _squared_errors(self._nested.effects)
            total += self._projection.T @ (errors * (self._projection @ vectors))
        return total

    def take(self, view: int, rows: Array) -> Array:
        """Some rows of one view, dense."""
        dense = self._matrices[view][rows].toarray()
        if self._nested is not None:
            dense -= to_dense(self._nested.matrices[view][rows] @ self._projection)
        root, is_steep = self._roots
        if is_steep:  # a cluster's cross-products would lose the weak directions of the raw columns
            dense[:, : root.shape[1]], dense[:, root.shape[1] :] = dense @ root, 0.0
        return dense


def _squared_errors(effects: list[EffectColumns]) -> Array:
    return np.concatenate([effect.errors.ravel() for effect in effects])[:, None] ** 2


class NestedColumns:
    """Effects that are nested in the clusters, with the columns numbered afresh in each cluster."""

    def __init__(self, effects: list[EffectColumns], partition: Partition) -> None:
        owners = column_owners(effects, partition.codes)
        counts = np.bincount(owners)
        numbers = np.empty(len(owners), np.intp)
        numbers[stable_order(owners, len(counts))] = np.arange(len(owners))
        numbers -= (counts.cumsum() - counts)[owners]
        self.width, stacked = int(counts.max()), stack_effects(effects)
        self._stacked, self.clusters = stacked[0], partition.codes
        self._columns = stacked[0].indices.reshape(len(partition.codes), -1)
        self._numbers, self._positions = numbers, numbers[self._columns]
        self._values = [matrix.data.reshape(self._positions.shape) for matrix in stacked]

    def matrices(self, rows: Array | slice) -> list[sparse.csr_array]:
        """Some rows of each view."""
        return [by_rows(view[rows], self._positions[rows], self.width) for view in self._values]

    def is_worth_rotating(self, n_others: int) -> bool:
        """These go through a rotation as dense columns, which pays only if they are few."""
        return self.width <= max(n_others, 32)

    def take(self, view: int, rows: Array) -> Array:
        """Some rows of one view, dense."""
        return self._add(np.zeros((len(rows), self.width)), view, rows)

    def _add(self, dense: Array, view: int, rows: Array) -> Array:
        places = self._positions.take(rows, 0) + self.width * np.arange(len(rows))[:, None]
        dense.ravel()[places] += self._values[view].take(rows, 0)
        return dense


class SweptNestedColumns(NestedColumns):
    """The same for all but one large nested effect, which is swept out of them.

    The weights are constant within each of its levels. So that effect's projection commutes
    with them, and it drops out of CR2.
    """

    def __init__(self, split: Split, partition: Partition) -> None:
        largest = split.even()
        assert largest is not None
        others = [effect for effect in split.nested if effect is not largest]
        super().__init__(others, partition)
        self.largest, cross = largest, self._stacked.T.tocsr() @ stack_effects([largest])[0]
        cross = cross.T.tocoo()
        limits.check_memory(largest.width * self.width, "The nested effects", WITHOUT_LEVERAGES)
        # Of a column that the largest effect spans, only rounding would be left.
        is_kept = np.bincount(cross.col, cross.data**2, cross.shape[1]) < 1 - 1e-10
        self._values = [view * is_kept[self._columns] for view in self._values]
        projection = np.zeros((largest.width, self.width))
        projection[cross.row, self._numbers[cross.col]] = -cross.data * is_kept[cross.col]
        self.projection = projection.reshape(largest.n_levels, -1, self.width)  # with a minus sign

    def is_worth_rotating(self, n_others: int) -> bool:
        """They are dense already."""
        return True

    def take(self, view: int, rows: Array) -> Array:
        """Some rows of one view, dense."""
        values, codes = self.largest.values[view].take(rows, 0), self.largest.codes.take(rows)
        return self._add(
            multiply(values[:, None], self.projection.take(codes, 0))[:, 0], view, rows
        )

    def unswept(self) -> tuple[Array, Array]:
        """The (rows, w) values of the first view before the sweep, and their positions."""
        return self._values[0], self._positions
