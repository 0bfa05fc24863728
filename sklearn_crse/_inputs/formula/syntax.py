"""From the text of a formula to its meaning. Whatever has that text asks here."""

from functools import lru_cache

from sklearn_crse._inputs.formula.effects import read_effects
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.expressions import Expression, quote
from sklearn_crse._inputs.formula.operators import expand
from sklearn_crse._inputs.formula.parsed import Formula, Operand, Term, Variable
from sklearn_crse._inputs.formula.tokens import tokenise
from sklearn_crse._inputs.formula.tree import Atom, Node, atoms, read_node, read_tree


@lru_cache(maxsize=128)
def parse(text: str, effects: str = "", exposure: str = "") -> Formula:
    """Read a formula, with ``fixed_effects`` in a formula's spelling and the exposure's name."""
    tree = read_tree(text)
    absorbed = read_effects(tree.effects) if tree.effects else ()
    if absorbed and effects and tree.effects:
        raise ValueError(
            f"The formula has effects of its own ({tree.effects.text!r}), and fixed_effects is "
            "given too. Put them all after the formula's bar."
        )
    if effects:
        absorbed = read_effects(read_node(tokenise(effects), effects))
    terms, intercept = expand(tree.regressors, "regressor")
    if tree.first_stage:
        terms = _with_instruments(terms, *tree.first_stage)
    if exposure:
        variable = Variable("the exposure", exposure, Expression(quote(exposure)))
        terms.append(Term((Operand(exposure, (variable,)),), role="exposure"))
    response = _read_response(tree.response) if tree.response else None
    return Formula(response, tuple(terms), intercept, absorbed)


def has_response(formula: object) -> bool:
    """Whether a ``formula`` parameter has a left-hand side. It never raises, as tags may not."""
    try:
        return isinstance(formula, str) and read_tree(formula).response is not None
    except ValueError:
        return True  # so that fit is reached, and says what is wrong


def with_regressor(text: str, name: str) -> str:
    """A formula that has a column among its regressors: added last, unless it is read already."""
    if any(each.columns([name]) for each in parse(text).expressions()):
        return text
    tree = read_tree(text)
    end = atoms(tree.regressors)[-1].tokens[-1].end
    return f"{tree.source[:end]} + {quote(name)}{tree.source[end:]}"


def _read_response(node: Node) -> Expression:
    if not isinstance(node, Atom):
        raise refuse(
            node.text,
            f"must be one outcome. For arithmetic write I({node.text}); for several, fit each",
        )
    return Expression.of(node)


def _with_instruments(exogenous: list[Term], left: Node, right: Node) -> list[Term]:
    endogenous, instruments = expand(left, "endogenous")[0], expand(right, "instrument")[0]
    if not (endogenous and instruments):
        raise refuse(f"{left.text} ~ {right.text}", "needs an endogenous term and an instrument")
    seen = {frozenset(term.operands) for term in exogenous}
    for term in endogenous + instruments:
        if frozenset(term.operands) in seen:
            raise refuse(
                term.text,
                "has two roles. Name it once: as a regressor, as endogenous or as an instrument",
            )
        seen.add(frozenset(term.operands))
    return sorted(exogenous + endogenous, key=lambda term: len(term.operands)) + instruments
