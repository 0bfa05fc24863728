"""Powers of I - H_gg, a cluster's block of the residual maker, from its smaller side."""

import math
from functools import cache

import numpy as np
from scipy.special import binom

from sklearn_crse._inference.variances import routes
from sklearn_crse._inference.variances.routes import LARGE_SIDE, MODERATE, SATURATED, SLIGHT
from sklearn_crse._utils import tiny
from sklearn_crse._utils.arrays import Array, multiply, transpose


@cache
def _series(exponent: float) -> Array:
    """The Taylor coefficients of (1 - x)^exponent."""
    powers = np.arange(64)
    return binom(powers - exponent - 1, powers)


def _scalar_power(leverages: Array, exponent: float, order: int) -> Array:
    """(1 - x)^exponent less its first ``order`` Taylor terms, over x^order; 0^exponent is 0."""
    if leverages.max(initial=0) > 1 - SATURATED:
        saturated = leverages > 1 - SATURATED
        values = _scalar_power(np.where(saturated, 0.0, leverages), exponent, order)
        return np.where(saturated, -_series(exponent)[:order].sum(), values)
    if exponent == -1:
        return 1 / (1 - leverages)
    root = np.sqrt(1 - leverages)
    return (1 + root / 2 if order == 2 else 1) / (root * (1 + root) ** order if order else root)


def matrix_power(hat: Array, exponent: float, order: int = 0) -> Array:
    """``_scalar_power`` of a stack of symmetric matrices. The exponent is -1/2 or -1."""
    if hat.shape[-1] == 1:
        return _scalar_power(hat, exponent, order)
    norms, square = np.sqrt(np.einsum("gij,gij->g", hat, hat)), None
    if hat.shape[-1] >= LARGE_SIDE and norms.max() > SLIGHT:
        # Many small eigenvalues add up in that norm. The square's is nearer to the largest alone.
        square = hat @ transpose(hat)
        norms = np.einsum("gij,gij->g", square, square) ** 0.25
    largest = float(norms.max())
    for bound in (SLIGHT, MODERATE) if hat.size > 4096 else ():
        if largest >= bound and (small := norms < bound).any():
            out = np.empty_like(hat)
            for some in (small, ~small):
                out[some] = matrix_power(tiny.packed(hat[some]), exponent, order)
            return out
    if routes.choose(routes.POWER, routes.Power(largest, hat.shape[-1])) is routes.SERIES:
        degree = int(math.log(1e-15) / math.log(max(largest, 1e-15)))
        return _polynomial(hat, _in_blocks(exponent, order, degree), square)
    values, vectors = np.linalg.eigh(hat)
    return (vectors * _scalar_power(values, exponent, order)[:, None, :]) @ transpose(vectors)


@cache
def _in_blocks(exponent: float, order: int, degree: int) -> Array:
    """The series as a polynomial in x^s. Each row is one of its coefficients, from 1 to x^s."""
    step = math.ceil(math.sqrt(degree))
    starts = np.arange(order, order + degree, step)
    blocks = _series(exponent)[starts[:, None] + np.arange(step + 1)]
    blocks[:-1, -1] = 0.0
    return blocks


def _polynomial(hat: Array, blocks: Array, square: Array | None) -> Array:
    """Paterson and Stockmeyer's rule, which takes about 2 sqrt(degree) matrix products."""
    flat = np.empty((blocks.shape[1], hat.size))
    powers = tiny.stacks_like(hat, flat)
    powers[0], powers[1] = np.eye(hat.shape[-1]), hat
    for j in range(2, len(powers)):
        if j == 2 and square is not None:
            powers[j] = square
        else:
            tiny.times(powers[j - 1], hat, powers[j])
    *lower, total = tiny.stacks_like(hat, blocks @ flat)
    for part in reversed(lower):
        total = np.add(part, tiny.times(total, powers[-1]), out=part)
    return total


def apply_power(weighted: Array, vectors: Array, exponent: float, order: int = 0) -> Array:
    """``matrix_power`` of Z_g'Z_g times (k, c) or (clusters, k, c) vectors; Z is ``weighted``."""
    size, width = weighted.shape[1:]
    if size >= width:
        return matrix_power(transpose(weighted) @ weighted, exponent, order) @ vectors
    inner = matrix_power(outer_gram(weighted), exponent, order + 1)
    return _series(exponent)[order] * vectors + multiply(
        transpose(weighted), multiply(inner, weighted @ vectors)
    )


def power_of_residual_maker(weighted: Array, n_terms: int, exponent: float) -> Array:
    """(I - Z_g Z_g')^exponent times the first columns of Z_g.

    By equation 6 of Niccodemi and others (2020) it is Z_g (I - Z_g'Z_g)^exponent, so the smaller
    of the two matrices serves.
    """
    size, width = weighted.shape[1:]
    if size <= width:
        weighted = tiny.packed(weighted)
        return tiny.times(matrix_power(outer_gram(weighted), exponent), weighted[:, :, :n_terms])
    return multiply(
        weighted, matrix_power(transpose(weighted) @ weighted, exponent)[:, :, :n_terms]
    )


def outer_gram(stack: Array) -> Array:
    """Each matrix of a stack times its transpose."""
    if stack.shape[1] == 1:
        return np.einsum("gij,gij->g", stack, stack)[:, None, None]
    return tiny.times(stack, transpose(stack))
