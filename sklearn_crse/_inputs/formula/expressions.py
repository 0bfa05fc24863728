"""The Python code in a formula, and how it runs on columns."""

import ast
import builtins
import copy
import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.options import near
from sklearn_crse._utils.caching import cached_property

States = list[dict[str, Any]]  # what each stateful transform in an expression has learnt

STRING = r"'(?:\\.|[^'\\])*'|\"(?:\\.|[^\"\\])*\""
_COLUMN = re.compile(rf"`([^`]*)`|\bQ\(\s*({STRING})\s*\)|{STRING}")
_MODULES = ("np", "contr")
_MULTIPLYING = ("power", "pow", "square", "multiply")


def refuse(part: str, problem: str) -> ValueError:
    """An error that quotes the part of a formula at fault."""
    return ValueError(f"In the formula, {part!r} {problem}.".replace("?.", "?"))


def quote(name: str) -> str:
    """A column's name as code."""
    return (
        name
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        else f"`{name}`"
    )


@cache
def namespace() -> dict[str, Any]:
    """What a formula sees beside the columns. Those left out are syntax, not functions."""
    from formulaic.transforms import TRANSFORMS

    return {name: value for name, value in TRANSFORMS.items() if name not in ("C", "Q", "hashed")}


def is_stateful(node: ast.AST) -> bool:
    """Whether a node calls a transform that learns from the rows, such as ``center``."""
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return False
    return getattr(namespace().get(node.func.id), "__is_stateful_transform__", False)


@dataclass(frozen=True)
class Expression:
    """Python code, in which backticks quote the names of columns."""

    code: str

    @cached_property
    def _parsed(self) -> tuple[ast.expr, dict[str, str]]:
        """The syntax tree, and the column behind each identifier that stands for a quoted one."""
        aliases: dict[str, str] = {}

        def replace(match: re.Match[str]) -> str:
            if match[1] is None and match[2] is None:
                return match[0]
            alias = f"_quoted_{len(aliases)}_"
            aliases[alias] = match[1] if match[2] is None else ast.literal_eval(match[2])
            return alias

        try:
            return ast.parse(_COLUMN.sub(replace, self.code), mode="eval").body, aliases
        except SyntaxError as error:
            raise refuse(self.code, f"is not valid Python: {error.msg}") from None

    @property
    def tree(self) -> ast.expr:
        """The syntax tree."""
        return self._parsed[0]

    def name_of(self, node: ast.AST) -> str | None:
        """The name that a node spells, if it is a bare one."""
        return self._parsed[1].get(node.id, node.id) if isinstance(node, ast.Name) else None

    @property
    def column(self) -> str | None:
        """The column, if the code is nothing but its name."""
        return self.name_of(self.tree)

    @property
    def label(self) -> str:
        """The column's name, or else the code."""
        return self.column or self._piece(self.tree).code

    def _piece(self, node: ast.AST) -> "Expression":
        aliases = self._parsed[1]
        code = re.sub(r"_quoted_\d+_", lambda m: f"`{aliases[m[0]]}`", ast.unparse(node))
        return Expression(code)

    def as_call(self) -> tuple[str, list["Expression"], dict[str, "Expression"]]:
        """The function's name and its arguments; an empty name if this is not a call."""
        node = self.tree
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            return "", [], {}
        keywords = {str(each.arg): self._piece(each.value) for each in node.keywords}
        return node.func.id, [self._piece(argument) for argument in node.args], keywords

    @cached_property
    def _values(self) -> list[ast.Name]:
        """The names that may be columns: not functions, modules or a lambda's own."""
        nodes = list(ast.walk(self.tree))
        others = [node.func for node in nodes if isinstance(node, ast.Call)]
        others += [
            node.value
            for node in nodes
            if isinstance(node, ast.Attribute) and self.name_of(node.value) in _MODULES
        ]
        names = [node for node in nodes if isinstance(node, ast.Name)]
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        return [node for node in names if node not in others and node.id not in local]

    def column_nodes(self, available: Collection[str]) -> list[ast.Name]:
        """The nodes that stand for columns."""
        return [node for node in self._values if self.name_of(node) in available]

    def columns(self, available: Collection[str]) -> list[str]:
        """The columns that the code reads."""
        return list(dict.fromkeys(str(self.name_of(n)) for n in self.column_nodes(available)))

    def unknown(self, available: Collection[str]) -> list[str]:
        """The names that are neither columns nor anything else that a formula sees."""
        names = [str(self.name_of(node)) for node in self._values]
        known = () if self.column else (*namespace(), *vars(builtins))
        return [name for name in names if name not in available and name not in known]

    @cached_property
    def n_stateful(self) -> int:
        """The number of calls to stateful transforms."""
        return 0 if self.column else sum(map(is_stateful, ast.walk(self.tree)))

    def evaluate(self, data: Mapping[str, Any], states: States, *, labels: bool = False) -> Any:
        """Run the code. Empty ``states`` are filled in; ``labels`` keeps integers exact."""
        if self.column:
            return data[self.column]
        tree = copy.deepcopy(self.tree)
        aliases: dict[str, pd.Series] = {}
        positions = {id(node): j for j, node in enumerate(ast.walk(self.tree))}
        copies = list(ast.walk(tree))
        for node in self.column_nodes(data):
            # Under a name of its own, a column called log or scale hides no function.
            alias = copies[positions[id(node)]].id = f"_column_{len(aliases)}_"  # type: ignore[attr-defined]
            aliases[alias] = _widen(data[str(self.name_of(node))])
        for j, call in enumerate(filter(is_stateful, copies)):
            assert isinstance(call, ast.Call)
            call.keywords.append(
                ast.keyword("_state", ast.parse(f"_states_[{j}]", mode="eval").body)
            )
        _guard_arithmetic(copies, "_integer_" if labels else "_float_")
        own = {"_states_": states, "_integer_": _as_integer, "_float_": _as_float}
        code = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
        try:
            with np.errstate(all="ignore"):  # the caller looks for NaN and infinity
                return eval(code, namespace() | own | aliases)
        except MemoryError:
            raise
        except Exception as error:
            raise refuse(self.code, self._explain(error, data)) from error

    def _explain(self, error: Exception, data: Mapping[str, Any]) -> str:
        if isinstance(error, NameError) and error.name in ("C", "i"):
            return f"has {error.name}() inside an expression. It must stand alone in a term"
        if isinstance(error, NameError):
            return (
                f"uses {error.name!r}, which a formula does not know. It sees the columns, np and "
                f"formulaic's transforms.{near(str(error.name), namespace())}"
            ).rstrip(".")
        others = [name for name in self.columns(data) if data[name].dtype.kind not in "biuf"]
        hint = f". The column {others[0]!r} does not hold numbers" if others else ""
        return f"failed with {type(error).__name__}: {str(error).rstrip('.')}{hint}"


def _guard_arithmetic(nodes: list[ast.AST], multiplying: str) -> None:
    """Make True + True two, and keep the products of integers from wrapping round."""

    def wrap(node: ast.expr, name: str) -> ast.expr:
        return ast.Call(ast.Name(name, ast.Load()), [node], [])

    for node in nodes:
        if isinstance(node, ast.BinOp) and isinstance(
            node.op, ast.Add | ast.Sub | ast.Mult | ast.Pow
        ):
            name = multiplying if isinstance(node.op, ast.Mult | ast.Pow) else "_integer_"
            node.left, node.right = wrap(node.left, name), wrap(node.right, name)
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            node.operand = wrap(node.operand, "_integer_")
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _MULTIPLYING:
            node.args = [wrap(argument, multiplying) for argument in node.args]


def _kind(value: Any) -> str:
    is_column = isinstance(value, pd.Series | np.ndarray)
    return value.dtype.kind if is_column else ""


def _as_integer(value: Any) -> Any:
    return value.astype(np.int64) if _kind(value) == "b" else value


def _as_float(value: Any) -> Any:
    return value.astype(np.float64) if _kind(value) in ("b", "i", "u") else value


def _widen(column: pd.Series) -> pd.Series:
    """Numbers in 64 bits. NumPy takes the log of a Stata byte in half precision."""
    if column.dtype == object:
        column = column.infer_objects()
    kind = column.dtype.kind
    if kind == "u" and len(column) and column.max() >= 2**63:
        return column
    wide = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}.get(kind)
    return column if wide is None or column.dtype == wide else pd.Series(column.to_numpy(wide))
