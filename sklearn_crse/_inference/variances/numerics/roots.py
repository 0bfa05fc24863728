"""Gamma (Gamma S Gamma)^(+1/2) times a target, from the spectrum of S, for a stack of clusters.

The product Gamma S Gamma is never formed. Its condition number is the square of the working
model's, which spread weights take far beyond what double precision can hold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ellipk, ellipkm1

from sklearn_crse._inference.variances import routes
from sklearn_crse._utils.arrays import Array, stretch, transpose


class ResidualSpectrum(NamedTuple):
    """S = I + vectors diag(values - 1) vectors'. The values fall, and any zeros come last."""

    vectors: Array  # (clusters, size, j), orthonormal
    values: Array  # (clusters, j)
    rank: int  # the number of values that are not zero

    @classmethod
    def of(cls, vectors: Array, values: Array, nullity: int) -> "ResidualSpectrum":
        """The spectrum whose last ``nullity`` values are zero but for rounding."""
        rank = values.shape[1] - nullity
        return cls(vectors, values * (np.arange(values.shape[1]) < rank), rank)


@dataclass(frozen=True)
class WorkingMatrix:
    """Gamma = M diag(variances) M, where M is the root of I + ratio ones ones'."""

    variances: Array  # (clusters, size, 1), each at least one
    ones: Array  # (clusters, size, 1)
    ratio: float

    @property
    def condition(self) -> float:
        """A bound on its largest eigenvalue. None is below one."""
        return self.variances.max() * (1 + self.ratio * (self.ones**2).sum(axis=1).max())

    def times(self, columns: Array, power: int = 1) -> Array:
        """Gamma, or its inverse, times some columns."""
        columns = stretch(columns, self.ones, self.ratio, power / 2) * self.variances**power
        return stretch(columns, self.ones, self.ratio, power / 2)

    def resolvent(self, columns: Array, shift: float) -> tuple[Array, Array]:
        """shift^2 and shift Gamma, each over Gamma^2 + shift^2, times some columns.

        They are the real and imaginary parts of i shift (Gamma + i shift)^-1, whose norm is at
        most one. Sherman and Morrison's denominator is written as a sum that does not cancel.
        """
        diagonal = 1j * shift / (self.variances + 1j * shift)
        if not self.ratio:
            return diagonal.real * columns, diagonal.imag * columns
        columns, ones = stretch(columns, self.ones, self.ratio, -0.5), diagonal * self.ones
        rest = self.variances / (self.variances + 1j * shift)
        denominator = 1 / self.ratio + transpose(self.ones) @ (rest * self.ones)
        solved = diagonal * columns + ones * (transpose(ones) @ columns / denominator)
        solved = stretch(solved, self.ones, self.ratio, -0.5)
        return solved.real, solved.imag


def _inverse_root_times(spectrum: ResidualSpectrum, target: Array) -> Array:
    """S^(+1/2) target, which is the whole adjustment when Gamma is the identity."""
    vectors, values, rank = spectrum
    powers = np.zeros_like(values)
    powers[:, :rank] = values[:, :rank] ** -0.5
    return target + vectors @ ((powers - 1)[:, :, None] * (transpose(vectors) @ target))


def weighted_root_times(spectrum: ResidualSpectrum, gamma: WorkingMatrix, target: Array) -> Array:
    """Gamma (Gamma S Gamma)^(+1/2) target."""
    vectors, values, rank = spectrum
    lowest, highest = values[:, :rank].min(initial=1.0), values.max(initial=1.0)
    condition, has_all_vectors = gamma.condition, vectors.shape[1] == vectors.shape[2]
    case = routes.Root(condition == 1, has_all_vectors, condition * np.sqrt(highest / lowest))
    route = routes.choose(routes.ROOT, case)
    if route is routes.PLAIN_ROOT:
        return _inverse_root_times(spectrum, target)
    if route is routes.QUADRATURE:
        nodes = root_quadrature(lowest, highest * condition**2)
        return _by_quadrature(spectrum, gamma, target, nodes)
    factor = gamma.times(vectors[:, :, :rank] * np.sqrt(values[:, None, :rank]))
    vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
    return gamma.times((vectors / singular[:, None, :]) @ (transpose(vectors) @ target))


def _by_quadrature(
    spectrum: ResidualSpectrum, gamma: WorkingMatrix, target: Array, nodes: tuple[Array, Array]
) -> Array:
    """The sum over the nodes of weight (S + shift^2 Gamma^-2)^-1 Gamma^-1 target.

    Woodbury's identity gives each term. With S = I - U L U' and J = shift^2 / (Gamma^2 + shift^2),
    its small matrix is (I - L) + L U'J U, in which no large terms cancel.
    """
    vectors, values, rank = spectrum
    width, null = values.shape[1], vectors[:, :, rank:]
    if rank < width:
        unreached = np.linalg.qr(gamma.times(null, -1))[0]
        target = target - unreached @ (transpose(unreached) @ target)
    leverages, total = 1 - values[:, :, None], target.copy()
    for shift, weight in zip(*nodes, strict=True):
        damped, turned = gamma.resolvent(vectors, shift)
        small = leverages * (transpose(vectors) @ damped)
        diagonal = np.einsum("gii->gi", small)
        # The last term keeps a direction that rounding has made singular from stopping the solve.
        diagonal += values + 1e-15 * np.abs(diagonal)
        solved = np.linalg.solve(small, leverages * (transpose(turned) @ target))
        # The null vectors have no bearing on the result, and their coefficients can be huge.
        kept = vectors[:, :, :rank] @ solved[:, :rank]
        total += weight / shift * (kept - damped @ solved)
    return total - null @ (transpose(null) @ total)


def root_quadrature(low: float, high: float) -> tuple[Array, Array]:
    """Shifts and weights with x^(-1/2) = sum weights / (x + shifts^2) on [low, high], to rounding.

    This is the third method of Hale, Higham and Trefethen (2008). Jacobi's functions cs and dn
    come from their hyperbolic series, since SciPy's lose digits when high / low is large.
    """
    high = max(high, 4 * low)
    half = int(np.ceil(0.8 * (np.log(high / low) + 3)))
    quarter, rate = ellipkm1(low / high), np.pi / (2 * ellipk(low / high))
    step, images = quarter / (2 * half), np.arange(-10, 11)[:, None]
    arguments = np.clip(rate * ((np.arange(half) + 0.5) * step - 2 * quarter * images), -700, 700)
    cs = rate * (1 / np.sinh(arguments)).sum(axis=0)
    dn = rate * (1 / np.cosh(arguments)).sum(axis=0)
    # The shifts mirror each other about the geometric mean of the interval.
    shifts = np.append(np.sqrt(low) / cs, np.sqrt(high) * cs)
    return shifts, 2 / np.pi * step * shifts * np.tile(dn * (cs + 1 / cs), 2)
