"""The Python code in a formula, and how it runs on columns."""

import ast
import builtins
import keyword
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_crse._inputs.formula import arithmetic
from sklearn_crse._inputs.formula.code import (
    Quoted,
    function_name,
    marked_name,
    read_code,
    write_code,
)
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.functions import Reach, look_up, namespace
from sklearn_crse._inputs.formula.tokens import Kind, spell
from sklearn_crse._inputs.formula.tree import Atom
from sklearn_crse._utils.caching import cached_property
from sklearn_crse.exceptions import LimitError

States = list[dict[str, Any]]  # what each stateful transform in an expression has learnt

_MODULES = ("np", "contr")


def quote(name: str) -> str:
    """A column's name as code."""
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else _in_backticks(name)


def _in_backticks(name: str) -> str:
    return f"`{name}`" if "`" not in name and name.splitlines() == [name] else f"Q({name!r})"


def is_stateful(node: ast.AST) -> bool:
    """Whether a node calls a transform that learns from the rows, such as ``center``."""
    return isinstance(node, ast.Call) and look_up(function_name(node)).reach is Reach.FIT


@dataclass(frozen=True)
class Expression:
    """Python code, in which backticks quote the names of columns."""

    code: str

    @classmethod
    def of(cls, atom: Atom) -> "Expression":
        """A column's name, which may hold dots, or Python code, which may stand in braces."""
        if atom.name is not None and atom.tokens[0].kind is Kind.WORD:
            return cls(quote(atom.name))
        return cls(spell(atom.tokens[0].inner) if atom.bracket == "{" else atom.text)

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the code alone to a Dask worker, since pickle would recurse along its tree."""
        return Expression, (self.code,)

    @cached_property
    def _parsed(self) -> tuple[ast.expr, dict[str, Quoted]]:
        return read_code(self.code)

    @property
    def tree(self) -> ast.expr:
        """The syntax tree, which must not be changed."""
        return self._parsed[0]

    @cached_property
    def nodes(self) -> list[ast.AST]:
        """The nodes of the tree, each before its children."""
        return list(ast.walk(self.tree))

    @cached_property
    def calls(self) -> list[ast.Call]:
        """The nodes that call something."""
        return [node for node in self.nodes if isinstance(node, ast.Call)]

    def _copy(self) -> tuple[ast.expr, dict[Any, Any]]:
        """A tree that may be changed, and its node for each of ours."""
        tree = read_code(self.code)[0]
        return tree, dict(zip(self.nodes, ast.walk(tree), strict=True))

    def name_of(self, node: ast.AST) -> str | None:
        """The name that a node spells, if it is a bare one."""
        if not isinstance(node, ast.Name):
            return None
        return self._parsed[1][node.id].name if node.id in self._parsed[1] else node.id

    @property
    def column(self) -> str | None:
        """The column, if the code is nothing but its name."""
        return self.name_of(self.tree)

    @property
    def marked_column(self) -> str | None:
        """The column, if the code is fixest's ``i.x``."""
        name = marked_name(self.tree)
        return name and self.name_of(ast.Name(name))

    @cached_property
    def label(self) -> str:
        """The column's name, or else the code."""
        return self.column or self._pieces([self.tree])[0].code

    def tidied(self) -> "Expression":
        """The code as terms are named after it: in Python's layout, each name quoted alike."""
        (tree, copies), aliases = self._copy(), self._parsed[1]
        spellings = {
            alias: f"Q({name!r})" if is_call else f"`{name}`"
            for alias, (name, is_call) in aliases.items()
        }
        for node in self.column_nodes({name for name, is_call in aliases.values() if not is_call}):
            copies[node].id = spellings.get(node.id, f"`{node.id}`")
        return Expression(write_code(tree, spellings))

    def _pieces(self, nodes: list[ast.expr]) -> list["Expression"]:
        copies = self._copy()[1]
        spellings = {alias: _in_backticks(each.name) for alias, each in self._parsed[1].items()}
        return [Expression(write_code(copies[node], spellings)) for node in nodes]

    def as_call(self) -> tuple[str, list["Expression"], dict[str, "Expression"]]:
        """The function's name and its arguments; an empty name if this is not a call."""
        node = self.tree
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            return "", [], {}
        pieces = self._pieces([*node.args, *(each.value for each in node.keywords)])
        names = [str(each.arg) for each in node.keywords]
        count = len(node.args)
        return node.func.id, pieces[:count], dict(zip(names, pieces[count:], strict=True))

    @cached_property
    def free_names(self) -> list[ast.Name]:
        """The names that the code does not bind itself, as a lambda or a comprehension does."""
        names = [node for node in self.nodes if isinstance(node, ast.Name)]
        stored = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        bound: set[ast.AST] = set()
        for function in (node for node in self.nodes if isinstance(node, ast.Lambda)):
            own = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
            bound.update(node for node in ast.walk(function.body) if getattr(node, "id", 0) in own)
        return [node for node in names if node not in bound and node.id not in stored]

    @cached_property
    def _values(self) -> list[ast.Name]:
        """The free names that may be columns: not functions or modules."""
        others = {call.func for call in self.calls}
        others |= {
            node.value
            for node in self.nodes
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in _MODULES
        }
        return [node for node in self.free_names if node not in others]

    def column_nodes(self, available: Collection[str]) -> list[ast.Name]:
        """The nodes that stand for columns."""
        return [node for node in self._values if self.name_of(node) in available]

    def columns(self, available: Collection[str]) -> list[str]:
        """The columns that the code reads."""
        return list(dict.fromkeys(str(self.name_of(n)) for n in self.column_nodes(available)))

    def unknown(self, available: Collection[str]) -> list[str]:
        """The names that are neither columns nor anything else that a formula sees."""
        return [
            str(self.name_of(node))
            for node in self._values
            if self.name_of(node) not in available
            and (node in self._operands or not is_known(node.id))
        ]

    @cached_property
    def _operands(self) -> set[ast.AST]:
        """The nodes that must be data. In ``type == 'a'``, Python's own ``type`` is not meant."""
        found: set[ast.AST] = {self.tree}
        for node in self.nodes:
            children = list(ast.iter_child_nodes(node))
            has_constant = any(isinstance(child, ast.Constant) for child in children)
            if isinstance(node, ast.BinOp) or (isinstance(node, ast.Compare) and has_constant):
                found.update(children)
        return found

    @cached_property
    def n_stateful(self) -> int:
        """The number of calls to stateful transforms."""
        return sum(map(is_stateful, self.calls))

    def evaluate(self, data: Mapping[str, Any], states: States, *, labels: bool = False) -> Any:
        """Run the code. Empty ``states`` are filled in; ``labels`` keeps integers exact."""
        if self.column is not None and self.column in data:
            return data[self.column]
        tree, copies = self._copy()
        compared = arithmetic.compared(self.tree)
        scope = {"_states_": states, arithmetic.GUARD: arithmetic.Arithmetic(labels=labels)}
        for j, call in enumerate(filter(is_stateful, self.calls)):
            state = ast.parse(f"_states_[{j}]", mode="eval").body
            copies[call].keywords.append(ast.keyword("_state", state))
        try:
            for node in self.column_nodes(data):
                # Under a name of its own, a column called log or scale hides no function.
                alias = copies[node].id = f"_column_{len(scope)}_"
                column = data[str(self.name_of(node))]
                scope[alias] = arithmetic.widen(column, is_compared=node in compared)
            guarded = ast.fix_missing_locations(ast.Expression(arithmetic.guard(tree)))
            with np.errstate(all="ignore"):  # the caller looks for NaN and infinity
                return eval(compile(guarded, "<formula>", "eval"), namespace() | scope)
        except MemoryError:
            raise
        except LimitError as error:
            raise refuse(self.code, str(error), LimitError) from None
        except Exception as error:
            raise refuse(self.code, self._explain(error, data)) from error

    def _explain(self, error: Exception, data: Mapping[str, Any]) -> str:
        if "truth value" in str(error):
            return (
                "takes a whole column as one true or false. Join conditions with & and |, each in "
                "brackets, as (a > 0) & (a < 1); choose with np.where or np.maximum"
            )
        others = [name for name in self.columns(data) if data[name].dtype.kind not in "biuf"]
        hint = f". The column {others[0]!r} does not hold numbers" if others else ""
        return f"failed with {type(error).__name__}: {str(error).rstrip('.')}{hint}"


def is_known(name: str) -> bool:
    """Whether a formula sees a name even if no column has it."""
    return name in namespace() or name in vars(builtins)
