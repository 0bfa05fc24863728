"""Formulas that can be read, but would not mean what they seem to say.

These checks are made before a fit. A saved model is not put through them, so it keeps the meaning
that it was fitted with.
"""

from functools import lru_cache
from itertools import pairwise

from sklearn_crse._inputs.formula.code import function_name
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.expressions import Expression, is_known
from sklearn_crse._inputs.formula.functions import FUNCTIONS, RETIRED, Reach, look_up, ufunc
from sklearn_crse._inputs.formula.operators import expand
from sklearn_crse._inputs.formula.parsed import Formula
from sklearn_crse._inputs.formula.spellings import ADVICE
from sklearn_crse._inputs.formula.syntax import parse
from sklearn_crse._inputs.formula.tokens import Kind, every_level, split, tokenise
from sklearn_crse._inputs.formula.tree import Atom, Chain, Node, atoms, read_tree, summands, walk

_CARET = (
    "has a ^, which joins fixed effects after the bar and means nothing here. For a power write "
    "I(x**2), and for an interaction a:b"
)
_COMPARISONS = {"<", "<=", ">", ">=", "==", "!="}


@lru_cache(maxsize=128)
def parse_for_fit(text: str) -> Formula:
    """Read a formula, and refuse it if it holds a trap."""
    tree = read_tree(text)
    if isinstance(tree.response, Chain) and "^" in tree.response.operators:
        raise refuse(tree.response.text, _CARET)
    for part in (tree.regressors, *(tree.first_stage or ())):
        for node in walk(part):
            _check_operators(node)
    formula = parse(text)
    options = [option for variable in formula.variables for _, option in variable.options]
    for expression in formula.expressions() + options:
        if expression.column is None:
            _check_signs(expression.code)
            _check_calls(expression)
    return formula


def _check_operators(node: Node) -> None:
    if isinstance(node, Atom):
        _check_atom(node)
    elif "^" in node.operators:
        raise refuse(node.text, _CARET)
    elif "**" in node.operators:
        base = node.operands[0]
        if not (isinstance(base, Atom) and base.is_grouping and len(expand(base, "")[0]) > 1):
            raise refuse(
                node.text, f"is not a power. Powers go inside I(), as I(x**2): write I({node.text})"
            )
    elif not node.is_sum:
        for sign, (left, right) in zip(node.operators[1:], pairwise(node.operands), strict=True):
            a, b = atoms(left)[-1], atoms(right)[0]
            if sign in ("*", ":") and a.text == b.text and not (a.is_grouping or a.is_number):
                raise refuse(
                    node.text, f"has {a.text} itself, not its square. Write I({a.text}**2)"
                )
        if any(atom.is_number and not float(atom.text) for atom in atoms(node)):
            raise refuse(node.text, "has a product with 0. To leave the intercept out, write 0 + x")


def _check_atom(atom: Atom) -> None:
    if atom.text == ".":
        raise refuse(".", "stands for all other columns in R, which is not supported. Name them")
    if [token.kind for token in atom.tokens] == [Kind.STRING]:
        raise refuse(atom.text, "is text, not a column. Quote an odd name with backticks")
    parts = summands(atom.inside) if atom.is_grouping else []
    signed = {sign + operand.text for sign, operand in parts}
    if signed & {"-1", "+0"} and "+1" not in signed:
        raise refuse(
            atom.text,
            "would neither take the intercept away nor do arithmetic. For the first, write the "
            f"0 or -1 outside the brackets; for the second, write I{atom.text}",
        )


def _check_signs(code: str) -> None:
    """Refuse the operators that Python reads otherwise than R does."""
    for level in every_level(tokenise(code)):
        for argument in split(level, (",", ":"))[0]:
            signs = {token.operator for token in argument}
            if "^" in signs:
                raise refuse(code, _CARET)
            if signs & {"&", "|"} and signs & _COMPARISONS:
                raise refuse(
                    code,
                    "would take & or | before the comparison beside it. Put each comparison in "
                    "brackets, as (t > 2) & treated",
                )


def _check_calls(expression: Expression) -> None:
    free, code = set(expression.free_names), expression.code
    for call in expression.calls:
        name = function_name(call)
        if call.func in free and (name in RETIRED or not is_known(name)):
            raise refuse(code, _describe_unknown(str(expression.name_of(call.func))))
        if (function := ufunc(name)) and len(call.args) > function.nin:
            hint = ". For a base, write log(x, 10)" if name == "np.log" else ""
            raise refuse(
                code,
                f"gives {name} {len(call.args)} arguments, where it takes {function.nin}. NumPy "
                f"would write the result over the next one{hint}",
            )


def _describe_unknown(name: str) -> str:
    if name in ("C", "i"):
        return f"has {name}() inside an expression. It must stand alone in a term"
    advice = "It knows np, formulaic's transforms and Python's own functions"
    if name in ADVICE:
        advice = ADVICE[name]
    elif look_up(f"np.{name}").reach is Reach.ROW:
        advice = f"Write np.{name}"
    elif name.lower() in FUNCTIONS:
        advice = f"Write {name.lower()}"
    return f"calls {name!r}, which a formula does not know. {advice}"
