"""Integer codes and stacks of small matrices."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

Array = NDArray[Any]


def dense_codes(values: Array) -> tuple[Array, Array]:
    """Number the distinct integers 0, 1, ... in increasing order; return codes and values.

    The codes may be ``values`` itself, so they must not be written to or kept.
    """
    if not len(values):
        return np.zeros(0, np.intp), values.copy()
    low, high = int(values.min()), int(values.max())
    if high - low > 4 * len(values) + 1024 or high >= 2**63 - 1:
        distinct, codes = np.unique(values, return_inverse=True)
        return codes, distinct
    offsets = values.astype(np.intp, copy=False)
    if low:
        offsets = offsets - low
    present = np.zeros(high - low + 1, bool)
    # When the labels are few and have no gaps, the first rows usually show them all.
    for part in (offsets[:4096], offsets[4096:]):
        present[part] = True
        if np.count_nonzero(present) == len(present):
            return offsets, np.arange(low, high + 1, dtype=values.dtype)
    return (present.cumsum() - 1)[offsets], (present.nonzero()[0] + low).astype(values.dtype)


def some_member(codes: Array, n_codes: int, wanted: Array) -> Array:
    """The position of one row with each of the ``wanted`` codes."""
    if not len(wanted):
        return wanted
    if len(codes) <= 2048:
        member = np.empty(n_codes, np.intp)
        member[codes] = np.arange(len(codes))
        return member[wanted]
    member = np.full(n_codes, -1)
    # An even sample of the rows usually meets every large group.
    stride = len(codes) // (8 * n_codes + 256)
    for step in (stride | 1, stride // 16 | 1, 1):
        for part in chunks(len(codes), 2**18 * step):
            member[codes[part][::step]] = np.arange(part.start, part.stop, step)
        found = member[wanted]
        if found.min() >= 0:
            break
    return found


def is_nested(fine: Array, n_fine: int, coarse: Array) -> bool:
    """Whether rows with the same fine code always have the same coarse code."""
    parent = np.zeros(n_fine, np.intp)
    # Factors that cross nearly always show it in the first rows.
    for part in (slice(4096), slice(None)):
        parent[fine[part]] = coarse[part]
        if not np.array_equal(parent[fine[part]], coarse[part]):
            return False
    return True


def is_binary(values: Array) -> bool:
    """Whether a column holds only 0 and 1. One that does not nearly always shows it early."""
    parts = (values[:stop] for stop in (64, None))
    return all(((part == 0) | (part == 1)).all() for part in parts)


def intersect(factors: Sequence[tuple[Array, int]]) -> tuple[Array, int]:
    """Codes and count of the cells in which the given (codes, count) pairs meet."""
    (codes, count), *others = sorted(factors, key=lambda factor: -factor[1])
    for other, n_other in others:
        if count < len(codes) and not is_nested(codes, count, other):
            codes, distinct = dense_codes(codes.astype(np.int64, copy=False) * n_other + other)
            count = len(distinct)
    return codes, count


def stable_order(codes: Array, n_codes: int) -> Array:
    """The stable argsort of codes below ``n_codes``."""
    if n_codes <= 2**16:
        # NumPy sorts types this narrow by radix.
        return codes.astype(np.uint8 if n_codes <= 2**8 else np.uint16).argsort(kind="stable")
    # Turning a sparse matrix from columns to rows is a counting sort.
    return sum_by(codes, n_codes, np.ones(len(codes), bool)).indices.astype(np.intp, copy=False)


def sum_by(codes: Array, n_codes: int, values: Array) -> sparse.csr_array:
    """The (codes, rows) matrix that multiplies each row by its value and sums those of a code."""
    by_row = (values, codes, np.arange(len(codes) + 1))
    return sparse.csc_array(by_row, shape=(n_codes, len(codes))).tocsr()


def chunks(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most ``size`` (at least one) that cover ``range(total)``."""
    if 0 < total <= size:
        return [slice(0, total)]
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def fill_nan(values: Array, present: Array) -> Array:
    """A new array with the rows of ``values`` where the mask is true, and NaN elsewhere."""
    if len(values) == len(present):
        return values.copy()
    out = np.full((len(present), *values.shape[1:]), np.nan)
    out[present] = values
    return out


transpose: Callable[[Array], Array] = methodcaller("swapaxes", -1, -2)  # each matrix of a stack


def multiply(a: Array, b: Array, out: Array | None = None) -> Array:
    """``a @ b`` for stacks, without the cost for each matrix when it is an outer product."""
    return np.multiply(a, b, out=out) if a.shape[-1] == 1 else np.matmul(a, b, out=out)


def squared_norms(columns: Array) -> Array:
    """The sum of squares of each column."""
    return np.einsum("ij,ij->j", columns, columns)


def upper_factor(matrix: Array) -> Array:
    """The R of a Householder QR decomposition."""
    if not 0 < matrix.size <= 4096:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    # On a small matrix, NumPy's wrapper costs several times the decomposition.
    packed = lapack.dgeqrf(matrix)[0][: matrix.shape[1]]
    return packed * _upper_mask(*packed.shape)


@lru_cache(maxsize=64)
def _upper_mask(n_rows: int, width: int) -> Array:
    return np.triu(np.ones((n_rows, width)))


def invert_upper(factor: Array) -> Array:
    """The inverse of an upper triangular matrix."""
    return lapack.dtrtri(factor)[0] if len(factor) else factor


def stretch(columns: Array, ones: Array, ratio: float, power: float) -> Array:
    """(I + ratio ones ones')^power @ columns, for stacks; ``ones`` is (clusters, size, 1)."""
    if not ratio:
        return columns
    size = transpose(ones) @ ones
    change = np.expm1(power * np.log1p(ratio * size)) / size
    return columns + multiply(ones, change * (transpose(ones) @ columns))


def inverse_root(gram: Array, tolerance: float = 1e-10) -> Array:
    """Columns T with T' gram T = I, and a zero column for each null direction.

    ``gram`` is a positive semidefinite matrix, or a stack, scaled to a diagonal of about one.
    """
    values, vectors = np.linalg.eigh(gram)
    kept = values > tolerance
    return vectors * (kept / np.sqrt(np.where(kept, values, 1.0)))[..., None, :]
