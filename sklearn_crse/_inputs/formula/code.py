"""Python code with quoted names as a syntax tree, and back.

A sum of hundreds of columns is a tree hundreds deep, so nothing here recurses along one.
"""

import ast
import unicodedata
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.spellings import advise_on_signs
from sklearn_crse._inputs.formula.tokens import Kind, Token, Tokens, every_level, tokenise
from sklearn_crse.exceptions import LimitError

_MAX_DEPTH = 150  # of operations one inside another, where a chain such as a + b + c counts as one
_CHAINS = ((ast.Add, ast.Sub), (ast.Mult, ast.Div, ast.FloorDiv, ast.Mod), ast.BitAnd, ast.BitOr)
_TOO_LONG = "is too long for Python to read. Make it a column of the data"


class Quoted(NamedTuple):
    """A column that Python could not name."""

    name: str
    is_call: bool  # whether it was written Q('name')


def read_code(code: str) -> tuple[ast.expr, dict[str, Quoted]]:
    """A new syntax tree, and the column behind each identifier that stands for a quoted one."""
    tokens, prefix = tokenise(code), "_quoted_"
    while prefix in code:
        prefix += "_"
    aliases: dict[str, Quoted] = {}
    pieces, position = [], 0
    try:
        for start, end, quoted in sorted(_quoted_names(tokens)):
            aliases[alias := f"{prefix}{len(aliases)}"] = quoted
            pieces += [code[position:start], f" {alias} "]
            position = end
        tree = ast.parse("".join([*pieces, code[position:]]).strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", error)
        raise refuse(
            code, f"is not valid Python: {reason}. {advise_on_signs(tokens)}".strip()
        ) from None
    except (RecursionError, MemoryError):
        raise refuse(code, _TOO_LONG, LimitError) from None
    if _depth(tree) > _MAX_DEPTH:
        raise refuse(code, _TOO_LONG, LimitError)
    if len(aliases) != sum(
        (marked_name(n) or getattr(n, "id", "")) in aliases for n in ast.walk(tree)
    ):
        raise refuse(code, "has backticks round something that is not a column")
    return tree, aliases


def marked_name(node: ast.AST) -> str | None:
    """The x of fixest's ``i.x``, which marks it as a category."""
    is_marked = isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "i"
    return getattr(node, "attr", None) if is_marked else None


def _quoted_names(tokens: Tokens) -> Iterator[tuple[int, int, Quoted]]:
    for level in every_level(tokens):
        for token, following in zip(level, [*level[1:], None], strict=False):
            if token.kind is Kind.QUOTED:
                yield token.start, token.end, Quoted(token.text[1:-1], False)
            if token.kind is not Kind.WORD:
                continue
            head = token.text.partition(".")[0]
            if unicodedata.normalize("NFKC", head) != head:  # Python would read another name
                yield token.start, token.start + len(head), Quoted(head, False)
            elif token.text == "Q" and following and _holds_one_string(following):
                name = ast.literal_eval(following.inner[0].text)
                yield token.start, following.end, Quoted(name, True)


def _holds_one_string(token: Token) -> bool:
    return token.bracket == "(" and [each.kind for each in token.inner] == [Kind.STRING]


def _continues(node: ast.AST) -> bool:
    """Whether a node adds one more link to a chain, as the second + of ``a + b + c`` does."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.left, ast.BinOp)):
        return False
    return any(isinstance(node.op, kin) and isinstance(node.left.op, kin) for kin in _CHAINS)


def _depth(tree: ast.expr) -> int:
    depths: dict[ast.AST, int] = {tree: 0}
    for node in ast.walk(tree):
        for child in ast.iter_child_nodes(node):
            is_link = _continues(node) and child is node.left  # type: ignore[attr-defined]
            depths[child] = depths[node] + (not is_link)
    return max(depths.values())


def write_code(node: ast.expr, spellings: Mapping[str, str]) -> str:
    """A node in Python's own layout, with some identifiers respelt. It uses the node up."""
    nodes = list(ast.walk(node))
    for each in reversed(nodes):  # children before their parents
        if isinstance(each, ast.Name):
            each.id = spellings.get(each.id, each.id)
        elif isinstance(each, ast.Attribute):
            each.attr = spellings.get(each.attr, each.attr)
        elif isinstance(each, ast.BinOp) and _continues(each):
            each.left = ast.Name(ast.unparse(each.left))
    return ast.unparse(node)


def dotted_name(node: ast.AST) -> str:
    """``a.b.c`` for that chain of attributes. It starts with a dot if its root is not a name."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id if isinstance(node, ast.Name) else "", *reversed(parts)])


def function_name(call: ast.Call) -> str:
    """What is called, as the table of functions has it: ``log``, ``np.log`` or ``.str.upper``."""
    root, *attributes = dotted_name(call.func).split(".")
    if not attributes or (root == "np" and len(attributes) == 1):
        return ".".join([root, *attributes])
    has_accessor = attributes[-2:-1] in (["str"], ["dt"])
    return ".".join(["", *attributes[-2 if has_accessor else -1 :]])


def arguments_of(call: ast.Call) -> list[ast.expr]:
    """All that a call is given: the owner of a method first, and the keywords last."""
    is_method = isinstance(call.func, ast.Attribute) and function_name(call).startswith(".")
    owner = [call.func.value] if is_method else []  # type: ignore[attr-defined]
    return [*owner, *call.args, *(keyword.value for keyword in call.keywords)]
