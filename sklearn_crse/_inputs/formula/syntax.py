"""The text of a formula: ``y ~ regressors | effects | endogenous ~ instruments``.

formulaic expands the operators in a list of terms. The bars, the effects and ``i()`` are fixest's.
"""

import ast
import keyword
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

from sklearn_crse._inputs.formula.expressions import STRING, Expression, quote, refuse

# The arguments of C() and i() after the data, in order.
_OPTIONS = {"C": ("contrasts", "levels"), "i": ("ref", "bin", "ref2", "bin2")}
_QUOTED = re.compile(f"`[^`]*`|{STRING}")
# formulaic cannot read a quoted keyword inside code, as in log(`yield`), so it gets another name.
_KEYWORD = re.compile(f"`({'|'.join(keyword.kwlist)})`")
_DISGUISE = " (a keyword)"
_OPERAND = r"[\w.]+"
WITHOUT_TERMS = ("instrument", "exposure")  # the roles whose columns have no coefficient


@dataclass(frozen=True)
class Variable:
    """An expression in a term, which gives numbers or levels."""

    key: str  # its own among the formula's variables
    label: str  # what its columns are named after
    expression: Expression
    function: str = ""  # "C" or "i", if it is an argument of one
    is_category: bool = False  # whether it is one whatever its dtype
    options: tuple[tuple[str, Expression], ...] = ()


@dataclass(frozen=True)
class Operand:
    """What colons join in a term: one variable, or the two of ``i(a, x)``."""

    text: str
    variables: tuple[Variable, ...]


@dataclass(frozen=True)
class Term:
    """A product of operands."""

    operands: tuple[Operand, ...]
    scale: float = 1.0
    role: str = "regressor"  # or "endogenous", "instrument" or "exposure"

    @property
    def variables(self) -> list[Variable]:
        """The variables of all the operands."""
        return [variable for operand in self.operands for variable in operand.variables]


@dataclass(frozen=True)
class Absorbed:
    """An effect: the cells of one or more factors, with a slope or without."""

    factors: tuple[Expression, ...]
    slope: Expression | None = None

    @property
    def name(self) -> str:
        """The name of the cells, such as ``region^year``."""
        return "^".join(factor.label for factor in self.factors)


@dataclass(frozen=True)
class Formula:
    """A parsed formula."""

    response: Expression | None
    terms: tuple[Term, ...]  # the instruments or the exposure come last
    intercept: bool
    effects: tuple[Absorbed, ...]

    @property
    def variables(self) -> list[Variable]:
        """Each variable of the terms, once."""
        return list(dict.fromkeys(chain.from_iterable(term.variables for term in self.terms)))

    @property
    def absorbed(self) -> list[Expression]:
        """The factors and slopes of the effects."""
        return [part for e in self.effects for part in (*e.factors, e.slope) if part is not None]

    def expressions(self, *, predicting: bool = False) -> list[Expression]:
        """What a fit evaluates, or what a prediction does."""
        terms = [term for term in self.terms if not (predicting and term.role == "instrument")]
        found = [variable.expression for term in terms for variable in term.variables]
        first = [] if predicting or self.response is None else [self.response]
        return list(dict.fromkeys(first + found + self.absorbed))


@lru_cache(maxsize=128)
def parse(text: str, effects: str = "", exposure: str = "") -> Formula:
    """Read a formula, with ``fixed_effects`` in a formula's spelling and the exposure's name."""
    main, *others = _split(" ".join(text.splitlines()), "|")
    *left, right = _split(main, "~")
    stages = [_split(part, "~") for part in others]
    if len(left) > 1 or [len(stage) for stage in stages] not in ([], [1], [2], [1, 2]):
        raise refuse(text, "is not of the form 'y ~ x | effects | endogenous ~ instruments'")
    own = _read_effects(stages[0][0]) if stages and len(stages[0]) == 1 else ()
    if own and effects:
        raise ValueError(
            f"The formula has effects of its own ({stages[0][0]!r}), and fixed_effects is given "
            "too. Put them all after the formula's bar."
        )
    terms, intercept = _read_terms(right, "regressor")
    if stages and len(stages[-1]) == 2:
        terms = _with_instruments(terms, *stages[-1])
    if exposure:
        variable = Variable("the exposure", exposure, Expression(quote(exposure)))
        terms.append(Term((Operand(exposure, (variable,)),), role="exposure"))
    response = _read_response(left[0]) if left and left[0] else None
    return Formula(response, tuple(terms), intercept, own or _read_effects(effects or "0"))


def with_regressor(text: str, name: str) -> str:
    """A formula that has a column among its regressors: added last, unless it is read already."""
    if any(each.columns([name]) for each in parse(text).expressions()):
        return text
    main, *others = _split(text, "|")
    return " | ".join([f"{main} + {quote(name)}", *others])


def _mask(text: str, *, groups: bool = True) -> str:
    """The text with what is quoted or bracketed replaced by underscores, which keeps positions.

    Without ``groups``, parentheses that only group terms stay visible.
    """
    plain = _QUOTED.sub(lambda match: "_" * len(match[0]), text)
    hiding: list[bool] = []
    opened, masked = [], ""
    for character in plain:
        if character in "([{":
            is_group = character == "(" and not re.search(r"\w$", masked)
            hiding.append(groups or not is_group)
            opened.append(character)
        masked += "_" if any(hiding) else character
        if character in ")]}":
            if not opened or opened.pop() + character not in ("()", "[]", "{}"):
                raise refuse(text, f"has a {character!r} that closes nothing")
            hiding.pop()
    if opened or re.search("[`'\"]", plain):
        raise refuse(text, "has a bracket or a quote that is never closed")
    return masked


def _split(text: str, separator: str) -> list[str]:
    cuts = [-1, *(j for j, character in enumerate(_mask(text)) if character == separator)]
    return [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _read_response(text: str) -> Expression:
    _check_caret(text)
    if not re.fullmatch(_OPERAND, _mask(text)):
        raise refuse(
            text, f"must be one outcome. For arithmetic write I({text}); for several, fit each"
        )
    return _read_expression(text)


def _read_expression(text: str) -> Expression:
    """A column's name, which may hold dots, or Python code, which may stand in braces."""
    if re.fullmatch(_OPERAND, text):
        return Expression(quote(text))
    return Expression(text[1:-1].strip() if text.startswith("{") else text)


def _read_terms(text: str, role: str) -> tuple[list[Term], bool]:
    """The terms other than the intercept, and whether that is among them."""
    import formulaic

    if not text:
        raise ValueError("A part of the formula is empty. For a mean alone, write 'y ~ 1'.")
    _check_caret(text)
    _check_operators(text)
    try:
        parsed = formulaic.SimpleFormula(formulaic.Formula(_KEYWORD.sub(rf"`\1{_DISGUISE}`", text)))
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise refuse(text, f"cannot be read: {reason}. Arithmetic goes inside I()") from None
    terms, intercept = [], False
    for term in parsed:
        scale, operands = 1.0, []
        for factor in term.factors:
            if factor.eval_method.value == "literal":
                scale *= float(factor.expr)
            else:
                is_name = factor.eval_method.value == "lookup"
                operands.append(_read_operand(factor.expr.replace(_DISGUISE, ""), is_name))
        if operands:
            terms.append(Term(tuple(operands), scale, role))
        intercept = intercept or not operands
    return terms, intercept


def _check_caret(text: str) -> None:
    if "^" in _QUOTED.sub("", text):
        raise refuse(
            next(part for part in _split(text, "+") if "^" in _QUOTED.sub("", part)),
            "has a ^, which joins fixed effects after the bar and means nothing here. For a "
            "power write I(x**2), and for an interaction a:b",
        )


def _check_operators(text: str) -> None:
    """Refuse what formulaic would read, in silence, as the variable itself."""
    masked = _mask(text, groups=False)
    for match in re.finditer(rf"({_OPERAND}|\([^()]*\))\s*\*\*\s*{_OPERAND}", masked):
        base = text[slice(*match.span(1))]
        if not (base.startswith("(") and len(_read_terms(base[1:-1], "regressor")[0]) > 1):
            part = text[slice(*match.span())]
            raise refuse(part, f"is not a power. Powers go inside I(), as I(x**2): write I({part})")
    for match in re.finditer(rf"(?<![\w.])(?=({_OPERAND})\s*[*:]\s*({_OPERAND}))", masked):
        first, second = (text[slice(*match.span(group))] for group in (1, 2))
        if first == second:
            part = text[match.start() : match.end(2)]
            raise refuse(part, f"is {first} itself, not its square. Write I({first}**2)")
    if re.search(r"(?<![\w.])\.(?![\w.])", masked):
        raise refuse(text, "has a dot for all other columns, which is not supported. Name them")


def _read_operand(text: str, is_name: bool) -> Operand:
    expression = Expression(quote(text) if is_name else text)
    function, arguments, keywords = expression.as_call()
    if function not in _OPTIONS:
        return Operand(text, (Variable(expression.code, text, expression),))
    if function == "C" and len(arguments) == 2:
        keywords["contrasts"] = arguments.pop()
    if function == "i" and "var2" in keywords:
        arguments.append(keywords.pop("var2"))
    if not 1 <= len(arguments) <= 1 + (function == "i") or set(keywords) - set(_OPTIONS[function]):
        usage = (
            "C(a, contrasts, levels=)" if function == "C" else "i(a, x, ref=, bin=, ref2=, bin2=)"
        )
        raise refuse(text, f"has an argument that is not in {usage}")
    own = tuple((name, value) for name, value in keywords.items() if not name.endswith("2"))
    label = text if function == "C" else arguments[0].label
    first = Variable(text, label, arguments[0], function, True, own)
    other = tuple((name[:-1], value) for name, value in keywords.items() if name.endswith("2"))
    if len(arguments) == 1:
        if other:
            raise refuse(text, "has ref2 or bin2, but no second variable")
        return Operand(text, (first,))
    second, is_category = _read_second(arguments[1])
    key = f"the second of {text}"
    return Operand(
        text, (first, Variable(key, second.label, second, "i", is_category or bool(other), other))
    )


def _read_second(expression: Expression) -> tuple[Expression, bool]:
    """The x of ``i(a, x)``, and whether it is marked as a category, by ``C(x)`` or ``i.x``."""
    function, arguments, keywords = expression.as_call()
    if function == "C" and len(arguments) == 1 and not keywords:
        return arguments[0], True
    node = expression.tree
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "i":
        return Expression(expression.code.removeprefix("i.")), True
    return expression, False


def _with_instruments(exogenous: list[Term], left: str, right: str) -> list[Term]:
    endogenous, instruments = (
        _read_terms(left, "endogenous")[0],
        _read_terms(right, "instrument")[0],
    )
    if not (endogenous and instruments):
        raise refuse(f"{left} ~ {right}", "needs an endogenous term and an instrument")
    seen = [frozenset(term.operands) for term in exogenous]
    for term in endogenous + instruments:
        if frozenset(term.operands) in seen:
            raise refuse(
                ":".join(operand.text for operand in term.operands),
                "has two roles. Name it once: as a regressor, as endogenous or as an instrument",
            )
        seen.append(frozenset(term.operands))
    return sorted(exogenous + endogenous, key=lambda term: len(term.operands)) + instruments


def _read_effects(text: str) -> tuple[Absorbed, ...]:
    if text in ("0", "1"):
        return ()
    return tuple(dict.fromkeys(e for part in _split(text, "+") for e in _read_effect(part, text)))


def _read_effect(text: str, whole: str) -> list[Absorbed]:
    cells, slopes = text, ""
    if text.endswith("]"):
        start = _QUOTED.sub(lambda match: "_" * len(match[0]), text).index("[")
        cells, slopes = text[:start], text[start + 1 : -1].strip()
        if not slopes or slopes.startswith("["):
            raise refuse(text, "must be written a[x]: each level has an intercept and a slope")
    factors = []
    for part in _split(cells, "^"):
        if not re.fullmatch(_OPERAND, _mask(part)):
            raise refuse(text or whole, "is not an effect. Write a + b, a^b or a[x]")
        expression = _read_expression(part)
        function, arguments, _ = expression.as_call()
        factors.append(arguments[0] if function == "C" and arguments else expression)
    if not slopes:
        return [Absorbed(tuple(factors))]
    _check_caret(slopes)
    parts = _split(slopes, ",")
    if not all(re.fullmatch(_OPERAND, _mask(part)) for part in parts):
        raise refuse(text, "must list its slopes as a[x, z], with any arithmetic inside I()")
    return [Absorbed(tuple(factors), _read_expression(part)) for part in parts]
