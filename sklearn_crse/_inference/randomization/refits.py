"""CR2's t statistic under each assignment, as a function of the null value, without refitting."""

import numpy as np

from sklearn_crse._inference.bootstrap.inversion import Curves
from sklearn_crse._inference.randomization.corrections import ordinary_terms, weighted_terms
from sklearn_crse._inference.randomization.restricted import Block
from sklearn_crse._inference.randomization.shifts import inverse_root_shifts
from sklearn_crse._utils.arrays import Array, transpose

_WORKSPACE = 2**17  # numbers in one array of (clusters, draws, rows)
_SPANNED = 1e-18  # the share of a treatment's squared length that is left by rounding alone


class Refits:
    """The refits of one regression. See ``restricted`` for the columns Z, U, s and e."""

    def __init__(self, blocks: list[Block], coordinates: Array, is_weighted: bool) -> None:
        """``coordinates`` is (arms, m), and gives each arm's treatment as a mix of U."""
        self._blocks, self._coordinates, self._is_weighted = blocks, coordinates, is_weighted
        m = coordinates.shape[1]
        self._k = k = blocks[0].influence.shape[1] - m
        self._codes = np.concatenate([block.codes for block in blocks])
        # Each cluster's U'WZ, stacked, which takes the assignments to their fit on Z.
        overlaps = [b.influence[:, k:] @ transpose(b.columns[:, :k]) for b in blocks]
        self._overlaps = np.concatenate(overlaps).reshape(len(self._codes) * m, k)
        n_values = sum(block.values.size for block in blocks)
        self.chunk_size = max(_WORKSPACE // n_values, min(2**22 // n_values, 16), 1)

    def __call__(self, arms: Array) -> tuple[Array, Array]:
        """For (draws, G) arms: (draws, 2) numerators and (draws, 2, 2) variances, for e and s.

        Both are NaN for an assignment that the other columns span.
        """
        k, blocks = self._k, self._blocks
        fitted = self._coordinates[arms[:, self._codes]].reshape(len(arms), -1) @ self._overlaps
        mixes = [self._coordinates[arms[:, block.codes].T] for block in blocks]

        def net(name: str) -> list[Array]:
            """One view of the treatment net of Z: (clusters, draws, rows) for each block."""
            views = (getattr(block, name) for block in blocks)
            stop = k + self._coordinates.shape[1]
            return [a @ v[:, k:stop] - fitted @ v[:, :k] for a, v in zip(mixes, views, strict=True)]

        plain = net("columns")
        weighted = net("influence") if self._is_weighted else plain
        squares = _products(plain, weighted)
        is_spanned = squares <= _SPANNED * (squares + np.square(fitted).sum(axis=1))
        scales = np.divide(1, np.sqrt(np.abs(squares)), out=np.zeros(len(arms)), where=~is_spanned)
        plain = [z * scales[:, None] for z in plain]
        weighted = [x * scales[:, None] for x in weighted] if self._is_weighted else plain
        numerators = self._on_columns(weighted, "columns", [-1, -2])
        totals, lefts = np.ones(len(arms)), plain
        if self._is_weighted:
            totals, again = (
                _products(weighted, weighted),
                self._on_columns(weighted, "influence", slice(k)),
            )
            lefts = [
                local * scales[:, None] - again @ block.columns[:, :k]
                for local, block in zip(net("local"), blocks, strict=True)
            ]
        variances = np.zeros((len(arms), 2, 2))
        for block, z, x, left in zip(blocks, plain, weighted, lefts, strict=True):
            residuals = [block.columns[:, [-1 - j]] - z * numerators[:, [j]] for j in range(2)]
            shifts, weights = inverse_root_shifts(*_spectrum_bounds(block, z, totals))
            inverses = 1 / (block.values[:, :, None] + shifts)
            if self._is_weighted:
                terms = weighted_terms(z, x, left, totals[:, None], residuals, inverses, weights)
            else:
                terms = ordinary_terms(z, residuals, inverses, weights)
            variances += np.einsum("sgd,tgd->dst", terms, terms)
        numerators[is_spanned], variances[is_spanned] = np.nan, np.nan
        return numerators, variances

    def _on_columns(self, vectors: list[Array], view: str, which: list[int] | slice) -> Array:
        """(draws, columns): the vectors' products with some columns of a view, over all rows."""
        parts = zip(vectors, self._blocks, strict=True)
        return np.sum(
            [(v @ transpose(getattr(b, view)[:, which])).sum(axis=0) for v, b in parts], axis=0
        )

    def curves(self, arms: Array, unit: float) -> Array:
        """(draws, 5) the coefficients of ``Curves``, given the actual standard error."""
        numerators, variances = self(arms)
        curves = Curves.coefficients(numerators, variances, unit)
        # The actual assignment, and any that mirrors it, ties with the data at every null value.
        is_same = np.abs(numerators[:, 1]) > 1 - 1e-13
        curves[is_same] = [0, 1, 1, 0, 0]
        curves[is_same, 1] = np.sign(numerators[is_same, 1])
        return curves


def _products(a: list[Array], b: list[Array]) -> Array:
    """(draws,) inner products over all the rows."""
    return np.sum([np.einsum("gdr,gdr->d", *pair) for pair in zip(a, b, strict=True)], axis=0)


def _spectrum_bounds(block: Block, z: Array, totals: Array) -> tuple[float, float]:
    """Bounds on B's eigenvalues. Their roots are within |z_g| |W z| of those of B0."""
    reach = np.sqrt((np.einsum("gdr,gdr->gd", z, z) * totals).max(axis=1))
    largest = np.where(np.isinf(block.values), 1.0, block.values).max(axis=1)
    low = np.maximum(np.sqrt(np.minimum(block.values.min(axis=1), 1.0)) - reach, 0.0).min()
    return float(low**2), float((np.sqrt(np.maximum(largest, 1.0)) + reach).max() ** 2)
