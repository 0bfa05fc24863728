"""Whether an expression gives each row a value that depends on that row alone.

One that does not, such as ``x - x.mean()``, would mean something else on new rows or on a chunk.
A trial on some rows could pass by chance, so the test is of the code: it must use only operations
that the table of ``functions`` knows to work row by row.
"""

import ast
from collections.abc import Collection, Iterable, Sequence

from sklearn_crse._inputs.formula.code import arguments_of, function_name
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.expressions import Expression, is_stateful
from sklearn_crse._inputs.formula.functions import Reach, look_up

_ACCESSORS = ("str", "dt")
_OPERATORS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword)
_TEXT = ("str", "string", "repr", "format", "U")  # as functions, or as dtypes


def check_local(expressions: Iterable[Expression], available: Collection[str], use: str) -> None:
    """Refuse an expression whose value in one row may depend on the others."""
    for expression in expressions:
        if not is_local(expression, available):
            raise refuse(
                expression.code,
                f"may depend on other rows, so {use} would not compute it as one fit does. Make "
                "it a column of the data. In memory, center() and scale() remember their fit",
            )


def check_mergeable(expressions: list[Expression], available: Collection[str]) -> None:
    """Refuse expressions that cannot be computed from one chunk at a time."""
    check_local(expressions, available, "partial_fit or Dask")
    for expression in (each for each in expressions if learns_from_rows(each, available)):
        raise refuse(
            expression.code,
            "needs all the rows at once, so it does not work with partial_fit or Dask. Write its "
            "constants out, as in I(x - 40) or bs(x, knots=, lower_bound=, upper_bound=)",
        )


def is_local(expression: Expression, available: Collection[str]) -> bool:
    """Whether it works row by row, once its stateful transforms have learnt their states."""
    varying = _varying(expression, available)
    waiting: list[ast.AST] = [expression.tree]
    while waiting:
        node = waiting.pop()
        if node in varying and not isinstance(node, ast.Name):
            inputs = _row_inputs(node, varying)
            if inputs is None:
                return False
            waiting += inputs
    return True


def _varying(expression: Expression, available: Collection[str]) -> set[ast.AST]:
    """The nodes that read a column."""
    found: set[ast.AST] = set(expression.column_nodes(available))
    for node in reversed(expression.nodes):
        if not found.isdisjoint(ast.iter_child_nodes(node)):
            found.add(node)
    return found


def _row_inputs(node: ast.AST, varying: set[ast.AST]) -> Sequence[ast.AST] | None:
    """What a node works on row by row; None if it is not known to."""
    if isinstance(node, _OPERATORS):
        is_product = isinstance(getattr(node, "op", None), ast.MatMult)
        return None if is_product else list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Attribute):
        is_known = node.attr in (*_ACCESSORS, "values") or _is_accessor(node.value)
        return [node.value] if is_known else None
    if isinstance(node, ast.Subscript):
        return [node.value] if _is_accessor(node.value) and node.slice not in varying else None
    if not isinstance(node, ast.Call):
        return None
    name, arguments = function_name(node), arguments_of(node)
    function = look_up(name)
    if function.reach is Reach.FIT:  # its other arguments go into its state
        return arguments[:1]
    # pandas takes x.apply('rank') as x.rank().
    is_by_name = name == ".apply" and any(isinstance(a, ast.Constant) for a in arguments[1:2])
    if function.reach is Reach.ALL or is_by_name:
        return None
    return None if function.looks_up and varying.intersection(arguments[1:]) else arguments


def _is_accessor(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and node.attr in _ACCESSORS


def learns_from_rows(expression: Expression, available: Collection[str]) -> bool:
    """Whether it has a stateful transform whose state its constant arguments do not settle."""
    for call in filter(is_stateful, expression.calls):
        given = {each.arg: each.value for each in call.keywords}
        is_raw = getattr(given.get("raw"), "value", False) is True
        spline = [given.get(name) for name in ("knots", "lower_bound", "upper_bound")]
        has_knots = all(each and getattr(each, "value", each) is not None for each in spline)
        is_settled = is_raw or (has_knots and "constraints" not in given)
        if not is_settled or _varying(expression, available).intersection(arguments_of(call)[1:]):
            return True
    return False


def writes_text(expression: Expression) -> bool:
    """Whether it may write numbers as text, which then depends on their dtype."""
    for call in expression.calls:
        for node in (each for a in arguments_of(call)[1:] for each in ast.walk(a)):
            names = [getattr(node, field, None) for field in ("id", "attr", "value")]
            if isinstance(node, ast.JoinedStr) or any(name in _TEXT for name in names):
                return True
    return False
