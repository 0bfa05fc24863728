"""The effects after the bar: ``a + b``, their cells ``a^b`` or ``a:b``, and slopes ``a[x, z]``."""

from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.expressions import Expression
from sklearn_crse._inputs.formula.parsed import Absorbed
from sklearn_crse._inputs.formula.tokens import Kind, Token, split
from sklearn_crse._inputs.formula.tree import Atom, Chain, Node, atoms, read_node

_NOT_AN_EFFECT = "is not an effect. Write a + b, a^b or a[x], with any arithmetic inside I()"


def read_effects(node: Node) -> tuple[Absorbed, ...]:
    """Each effect once. A lone 0 or 1 stands for none."""
    return () if node.text in ("0", "1") else tuple(dict.fromkeys(_read_sum(node)))


def groups_effects(atom: Atom) -> bool:
    """Whether an atom is effects in brackets, as ``(id + t)``, and not Python, as ``(t // 2)``."""
    if atom.bracket != "(":
        return False
    inner = atom.tokens[0].inner
    if len(inner) == 1:
        return groups_effects(Atom(inner))
    signs = {token.operator for token in inner} - {""}
    has_number = any(token.kind is Kind.WORD and Atom([token]).is_number for token in inner)
    is_slope = not signs and bool(inner) and inner[-1].bracket == "["
    return is_slope or (bool(signs) and signs <= {"+", "*", ":", "^"} and not has_number)


def without_slopes(atom: Atom) -> tuple[Atom, Token | None]:
    """The ``a`` of ``a[x]``, and its square brackets if it has any."""
    *head, last = atom.tokens
    return (Atom(head), last) if head and last.bracket == "[" else (atom, None)


def _read_sum(node: Node) -> list[Absorbed]:
    if isinstance(node, Atom) and groups_effects(node):
        return _read_sum(node.inside)
    if isinstance(node, Chain) and node.is_sum and "-" not in node.operators:
        return [effect for operand in node.operands for effect in _read_sum(operand)]
    *others, last = _crossed(node)
    last, slopes = without_slopes(last)
    factors = tuple(_read_factor(a, node) for atom in (*others, last) for a in _crossed(atom))
    if slopes is None:
        return [Absorbed(factors)]
    return [Absorbed(factors, slope) for slope in _read_slopes(slopes, node.text)]


def _crossed(node: Node) -> list[Atom]:
    """The factors of one effect."""
    if isinstance(node, Atom):
        return _crossed(node.inside) if groups_effects(node) else [node]
    if not set(node.operators) <= {"", "^", ":"}:
        raise refuse(node.text, _NOT_AN_EFFECT)
    return [atom for operand in node.operands for atom in _crossed(operand)]


def _read_factor(atom: Atom, effect: Node) -> Expression:
    if atom.tokens[-1].bracket == "[":
        raise refuse(effect.text, "must have its slopes last, as in a^b[x, z]")
    expression = Expression.of(atom)
    function, arguments, _ = expression.as_call()
    return arguments[0] if function == "C" and arguments else expression


def _read_slopes(brackets: Token, text: str) -> list[Expression]:
    if not brackets.inner or brackets.inner[0].bracket == "[":
        raise refuse(text, "must be written a[x]: each level has an intercept and a slope")
    nodes = [read_node(run, text) for run in split(brackets.inner, (",",))[0]]
    if not all(isinstance(node, Atom) for node in nodes):
        raise refuse(text, "must list its slopes as a[x, z], with any arithmetic inside I()")
    return [Expression.of(atom) for node in nodes for atom in atoms(node)]
