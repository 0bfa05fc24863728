"""The rows of a design before they are sorted by cluster, and how a cluster's are rotated."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_crse._compress import triangular
from sklearn_crse._design.columns import CrossingColumns, NestedColumns, SweptNestedColumns
from sklearn_crse._design.swept_products import swept_products, two_views
from sklearn_crse._utils.arrays import Array


@dataclass(frozen=True)
class Gatherer:
    """Rows of [terms, crossing effects, residuals, ones, nested effects], in every view."""

    basis: Array
    least_views: int = 1  # three for weighted rows, since W does not commute with a rotation
    crossing: CrossingColumns | None = None
    local: NestedColumns | None = None

    @property
    def n_views(self) -> int:
        """The number of views that rotated rows have."""
        return max(self.least_views, len(self.basis))

    @property
    def n_columns(self) -> int:
        """The number of columns in each view."""
        return self.basis.shape[2] + sum(part.width for part in (self.crossing, self.local) if part)

    def take(self, rows: Array, n_views: int) -> Array:
        """(rows, views, columns)."""
        n_stored, _, n_basis = self.basis.shape
        if n_views == 1 and self.n_columns == n_basis:
            return self.basis[0].take(rows, axis=0)[:, None]
        # Column by column, since NumPy is slow along short rows.
        out, p = np.empty((n_views, self.n_columns, len(rows))), n_basis - 2
        stop = p + (self.crossing.width if self.crossing else 0)
        for view in range(n_stored):
            own, target = self.basis[view].take(rows, axis=0).T, out[view]
            target[:p], target[stop : stop + 2] = own[:p], own[p:]
            if self.crossing:
                target[p:stop] = self.crossing.take(view, rows).T
            if self.local:
                target[stop + 2 :] = self.local.take(view, rows).T
        if n_stored < n_views:  # then no row was rotated, and the column of ones is sqrt(w)
            np.multiply(out[0], 1 / out[0, stop + 1], out=out[1])
            np.multiply(out[0], out[0, stop + 1], out=out[2])
        return out.transpose(2, 0, 1)

    @property
    def width(self) -> int:
        """The number of columns that go through a rotation, and so of the rows that come out."""
        return self.n_views * self.n_columns

    def to_rotate(self, rows: Array) -> Array:
        """(rows, width)."""
        return self.take(rows, self.n_views).reshape(len(rows), -1)

    def cross_products(self, groups: triangular.LargeGroups) -> Array:
        """Those of ``to_rotate`` in each large cluster. An orthonormal basis loses no digits."""

        def read(block: slice, index: Array, _: Array) -> Array:
            return self.to_rotate(index.ravel() + block.start).reshape(*index.shape, self.width)

        return triangular.cross_products(read, groups, self.width)

    def rotated(self, grams: Array) -> Array:
        """(views, clusters x width, columns): rows with each cluster's cross-products."""
        if self.n_views > 1:  # a factor has each column's views side by side
            order = np.arange(self.width).reshape(self.n_views, -1).T.ravel()
            grams = grams.take(order, 1).take(order, 2)
        return triangular.separate(triangular.cholesky(grams), self.n_views)


class TwoViewGatherer(Gatherer):
    """A cheaper rotation of weighted rows that were not rotated before.

    It carries A and W A alone. Only the cross-products of sqrt(W) A are ever needed, and those are
    the products of the other two.
    """

    @property
    def width(self) -> int:
        """Two views."""
        return 2 * self.n_columns

    def to_rotate(self, rows: Array) -> Array:
        """(rows, width)."""
        own = self.basis[0].take(rows, axis=0)
        parts = [own[:, :-2], self.crossing.take(0, rows), own[:, -2:]] if self.crossing else [own]
        parts += [self.local.take(0, rows)] if self.local else []
        weighted = np.hstack(parts) if len(parts) > 1 else own
        return two_views(weighted, own[:, -1])  # the column of ones is sqrt(w)

    def cross_products(self, groups: triangular.LargeGroups) -> Array:
        """Where it is safe, the nested effects are never made dense."""
        local, k = self.local, self.basis.shape[2]
        if self.crossing or not isinstance(local, SweptNestedColumns) or local.width < k // 4:
            return super().cross_products(groups)
        grams = swept_products(self.basis[0], local, groups)
        if grams is None:
            return super().cross_products(groups)
        dense = replace(self, local=None).cross_products(groups)
        grams[:, :, :k, :, :k] = dense.reshape(-1, 2, k, 2, k)
        return grams.reshape(-1, self.width, self.width)

    def rotated(self, grams: Array) -> Array:
        """The first view leaves out the nested effects, which CR2 reads from the other two."""
        n, k = self.n_columns, self.n_columns - (self.local.width if self.local else 0)
        # Swept effects are collinear, so a factorisation without a shift would only fail first.
        factors = triangular.cholesky(grams, 1e-14)
        out = np.zeros((3, len(grams), 2 * n, n))
        out[0, :, :k, :k] = triangular.cholesky(grams[:, :k, n : n + k], 1e-14)
        out[1], out[2] = factors[:, :, :n], factors[:, :, n:]
        return out.reshape(3, -1, n)
