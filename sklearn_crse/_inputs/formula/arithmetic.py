"""Arithmetic on columns that means what it says, whatever their dtypes.

Sums count True as 1, and products are taken in floating point, where they cannot wrap round.
Everything is done in 64 bits, but for comparisons: single-precision 0.08 is below the constant
0.08 once it is widened, so a comparison sees its columns as they are, as it would in pandas.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.formula.code import arguments_of, function_name
from sklearn_crse._inputs.formula.functions import look_up
from sklearn_crse._utils.limits import MAX_COLUMNS
from sklearn_crse.exceptions import LimitError

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "MatMult": operator.matmul,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
}
_LARGEST_EXACT_POWER = 64  # past this, a power of Python's integers could take for ever
GUARD = "_arithmetic_"  # the name under which rewritten code finds its ``Arithmetic``


def compared(tree: ast.expr) -> set[ast.AST]:
    """The nodes that lie within a comparison."""
    inside: set[ast.AST] = set()
    for node in ast.walk(tree):
        operation = look_up(function_name(node)).operation if isinstance(node, ast.Call) else ""
        if node in inside or isinstance(node, ast.Compare) or operation in ("comparison", "search"):
            inside.update(ast.iter_child_nodes(node))
    return inside


def widen(column: pd.Series, *, is_compared: bool) -> pd.Series:
    """Numbers in 64 bits. NumPy takes the log of a Stata byte in half precision."""
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind == "O" and pd.api.types.infer_dtype(column[:1].tolist()) == "decimal":
        floats = column.astype(np.float64)
        return floats if floats.abs().max() < 2**53 else column  # a long id must stay exact
    kind = column.dtype.kind
    if kind == "u" and len(column) and column.max() >= 2**63:
        return column
    wide = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}.get(kind)
    if kind == "f" and is_compared:
        wide = getattr(column.dtype, "numpy_dtype", column.dtype)
    is_ready = isinstance(column.dtype, np.dtype) and column.dtype == wide
    return column if wide is None or is_ready else pd.Series(column.to_numpy(wide))


def guard(tree: ast.expr) -> ast.expr:
    """The tree, changed in place so that its operations go through an ``Arithmetic``.

    For instance, ``a * b + c`` becomes ``chain(a, "Mult", b, "Add", c)``.
    """
    nodes = list(ast.walk(tree))
    # ~d is wrong for a column of 0 and 1, but in a & ~d the & sets that right.
    joined = {
        child
        for node in nodes
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd)
        for child in (node.left, node.right)
    }
    replaced: dict[ast.AST, ast.expr] = {}
    chains: dict[ast.AST, ast.Call] = {}
    for node in reversed(nodes):  # children before their parents
        for field, value in ast.iter_fields(node):
            if isinstance(value, list):
                value[:] = [replaced.get(each, each) for each in value]
            elif isinstance(value, ast.AST):
                setattr(node, field, replaced.get(value, value))
        if isinstance(node, ast.BinOp):
            # One flat call for a + b + c, since the compiler recurses along a chain.
            chain = chains.get(node.left) or _call("chain", node.left)
            chain.args += [ast.Constant(type(node.op).__name__), node.right]
            replaced[node] = chains[chain] = chain
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            node.operand = _call("summand", node.operand)
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            node.operand = _call("truth" if node in joined else "boolean", node.operand)
        elif isinstance(node, ast.Call):
            _guard_call(node)
    return replaced.get(tree, tree)


def _guard_call(call: ast.Call) -> None:
    name = function_name(call)
    operation = look_up(name).operation
    if operation in ("sum", "product"):
        prepare = "summand" if operation == "sum" else "multiplicand"
        call.args = [_call(prepare, argument) for argument in call.args]
        if isinstance(call.func, ast.Attribute) and name.startswith("."):
            call.func.value = _call(prepare, call.func.value)
    elif operation == "transform" or (operation == "search" and call.args):
        function: list[ast.expr] = [call.func]
        if name.startswith("."):
            function = [ast.Constant(name), arguments_of(call)[0]]
        call.args, call.func = [*function, *call.args], _call(operation).func


def _call(method: str, *arguments: ast.expr) -> ast.Call:
    function = ast.Attribute(ast.Name(GUARD, ast.Load()), method, ast.Load())
    return ast.Call(function, list(arguments), [])


class Arithmetic:
    """What guarded code calls. Where the result is ``labels``, integers stay exact."""

    def __init__(self, *, labels: bool) -> None:
        self.multiplicand = self.summand if labels else _as_float

    @staticmethod
    def summand(value: Any) -> Any:
        """A column with True as 1."""
        return value.astype(np.int64) if _kind(value) == "b" else value

    @staticmethod
    def truth(value: Any) -> Any:
        """A column of 0 and 1 as False and True, and any other as it is."""
        return value == 1 if _kind(value) == "i" and np.isin(value, (0, 1)).all() else value

    @staticmethod
    def boolean(value: Any) -> Any:
        """What ``~`` may be applied to."""
        if _kind(value) == "i":
            raise TypeError("~ turns the integers 0 and 1 into -1 and -2. Write x == 0")
        return value

    def chain(self, total: Any, *links: Any) -> Any:
        """``total`` after each of some operations, given as an operator's name and an operand."""
        for name, value in zip(links[::2], links[1::2], strict=True):
            if name in ("Add", "Sub"):
                total, value = self.summand(total), self.summand(value)
            elif name in ("Mult", "Pow"):
                total, value = self.multiplicand(total), self.multiplicand(value)
            elif name in ("BitAnd", "BitOr") and {_kind(total), _kind(value)} == {"b", "i"}:
                total, value = total != 0, value != 0  # bit by bit, True & 2 would be false
            if name == "Pow" and isinstance(total, int) and isinstance(value, int):
                total = float(total) if value > _LARGEST_EXACT_POWER else total
            total = _OPERATORS[name](total, value)
        return total

    @staticmethod
    def search(function: Any, *arguments: Any, **keywords: Any) -> Any:
        """Call a function, or a method by its name, with a table rounded as the column is."""
        column, *others = arguments
        is_narrow = _kind(column) == "f" and column.dtype.itemsize < 8
        if is_narrow and others and pd.api.types.is_list_like(others[0]):
            others[0] = np.asarray(list(others[0]), column.dtype)
        if isinstance(function, str):
            return getattr(column, function[1:])(*others, **keywords)
        return function(column, *others, **keywords)

    @staticmethod
    def transform(function: Any, *arguments: Any, **keywords: Any) -> Any:
        """A transform that learns, on floats, if it would not build too many columns."""
        sizes = [keywords.get("df"), keywords.get("degree")]
        sizes += [] if function.__name__ in ("scale", "standardize") else arguments[1:2]
        if any(isinstance(size, int) and size > MAX_COLUMNS for size in sizes):
            raise LimitError(f"asks for more than {MAX_COLUMNS:,} columns")
        keywords = {name: _as_float(value) for name, value in keywords.items()}
        return function(*map(_as_float, arguments), **keywords)


def _kind(value: Any) -> str:
    return value.dtype.kind if isinstance(value, pd.Series | np.ndarray) else ""


def _as_float(value: Any) -> Any:
    return value.astype(np.float64) if _kind(value) in ("b", "i", "u") else value
