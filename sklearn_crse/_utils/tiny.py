"""Long stacks of tiny matrices, stored with the stack along the last axis of memory.

``matmul`` calls BLAS once for each matrix, and each call takes a lock, so that two threads are
slower than one. In this layout, a product is a few long loops that need no lock.
"""

import numpy as np

from sklearn_crse._utils.arrays import Array, multiply

_SIDE, _LONG = 7, 128


def packed(stack: Array) -> Array:
    """A (matrices, side, any) stack, in that layout if it suits."""
    return np.asfortranarray(stack) if suits(stack) else stack


def suits(stack: Array) -> bool:
    """Whether a (matrices, side, any) stack is long, and its matrices are tiny."""
    return len(stack) >= _LONG and 1 < stack.shape[1] <= _SIDE and stack.shape[2] <= 4 * _SIDE


def is_packed(stack: Array) -> bool:
    """Whether a stack is in that layout."""
    return (
        len(stack) >= _LONG and 1 < stack.shape[1] <= _SIDE and stack.strides[0] == stack.itemsize
    )


def times(a: Array, b: Array, out: Array | None = None) -> Array:
    """``a @ b`` for two stacks, in the layout of the first."""
    return across(a, b, out) if is_packed(a) else multiply(a, b, out)


def across(a: Array, b: Array, out: Array | None = None) -> Array:
    """The same where the first has its stack along the last axis of memory."""
    b = b if b.strides[0] == b.itemsize else np.asfortranarray(b)
    out = np.empty((*a.shape[:2], b.shape[2]), order="F") if out is None else out
    return np.einsum("gij,gjk->gik", a, b, out=out)


def stacks_like(stack: Array, flat: Array) -> Array:
    """Each row of ``flat``, viewed as a stack with the shape and the layout of this one."""
    if is_packed(stack):
        return flat.reshape(-1, *stack.shape[::-1]).transpose(0, 3, 2, 1)
    return flat.reshape(-1, *stack.shape)
