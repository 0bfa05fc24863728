"""The rows that columns are measured from.

A column that is constant in the rows that hold nearly all the weight must be exactly zero in them.
Otherwise their rounding swamps what the light rows say of it. So an origin is never a light row.
"""

import numpy as np

from sklearn_crse._inputs.sample import Sample
from sklearn_crse._utils.arrays import Array, some_member

_LIGHT = 1e-6  # of the largest weight
_FEW = 31


def few_rows(sample: Sample) -> Array:
    """An even sample of [1, variables, y], with each column sorted."""
    few = sample.take(_few(sample))
    few.sort(axis=0)
    return few


def _few(sample: Sample) -> Array:
    return np.arange(0, len(sample.y), -(-len(sample.y) // _FEW))


def _weights_if_light(sample: Sample, rows: Array) -> Array | None:
    """Every row's weight, if some of these rows are light."""
    values, power = (sample.scales, 2) if sample.weights is None else (sample.weights, 1)
    if values is None or values[rows].min(initial=np.inf) >= _LIGHT ** (1 / power) * values.max():
        return None
    return values**power


def find_shift(sample: Sample, few: Array) -> Array:
    """The median of ``few_rows``, which is a value of the column, so subtracting it is often exact.

    If some of those are light, it is weighted, and the heaviest row of all joins them.
    """
    shift, is_even = few[len(few) // 2].copy(), sample.weights is None and sample.scales is None
    if not is_even and (weights := _weights_if_light(sample, rows := _few(sample))) is not None:
        shares = np.append(weights[rows] * len(weights) / len(rows), weights.max())
        values = sample.take(np.append(rows, weights.argmax()))
        order, columns = values.argsort(axis=0), np.arange(len(shift))
        middle = (shares[order].cumsum(axis=0) >= shares.sum() / 2).argmax(axis=0)
        shift = values[order[middle, columns], columns]
    shift[0] = 0.0
    return shift


def heavy_members(sample: Sample, atoms: Array, n_atoms: int, wanted: Array) -> Array:
    """The position of one row of each of the ``wanted`` atoms, which is not light in its atom."""
    members = some_member(atoms, n_atoms, wanted)
    if (weights := _weights_if_light(sample, members)) is None:
        return members
    most = np.zeros(n_atoms)
    np.maximum.at(most, atoms, weights)
    heaviest, rows = np.zeros(n_atoms, np.intp), np.flatnonzero(weights == most[atoms])
    heaviest[atoms[rows]] = rows
    return np.where(weights[members] < _LIGHT * most[wanted], heaviest[wanted], members)
