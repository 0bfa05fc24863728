"""``C()`` and ``i()``: their arguments, and the levels that those name. All checks are here."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.data.labels import Factor, factorize
from sklearn_crse._inputs.formula.errors import refuse
from sklearn_crse._inputs.formula.expressions import Expression, quote
from sklearn_crse._inputs.formula.functions import namespace
from sklearn_crse._inputs.formula.matching import find_levels, listed
from sklearn_crse._inputs.formula.parsed import Operand, Variable
from sklearn_crse._inputs.formula.spellings import CONSTANTS
from sklearn_crse._inputs.formula.tree import Atom
from sklearn_crse._utils.messages import listing

# The arguments after the first, in order. Those of i() are fixest's.
_ARGUMENTS = {
    "C": ("contrasts", "levels"),
    "i": ("var", "ref", "keep", "bin", "ref2", "keep2", "bin2"),
}
_SYNONYMS = {"var2": "var"}  # pyfixest's name
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")  # names that need no call
_MOST_LABELS = 10**5  # in one argument


def read_operand(atom: Atom) -> Operand:
    """The variable that an atom among the terms stands for, or the two of ``i(a, x)``."""
    if atom.name is not None:
        text, expression = atom.name, Expression(quote(atom.name))
    else:
        expression = Expression.of(atom).tidied()
        text = expression.code
    function, arguments, keywords = expression.as_call()
    if function not in _ARGUMENTS:
        return Operand(text, (Variable(expression.code, text, expression),))
    given = _bind(text, function, arguments, keywords)
    second = given.pop("var", None)
    own = tuple((name, value) for name, value in given.items() if not name.endswith("2"))
    other = tuple((name[:-1], value) for name, value in given.items() if name.endswith("2"))
    label = text if function == "C" else arguments[0].label
    first = Variable(text, label, arguments[0], function, True, own)
    if second is None:
        if other:
            raise refuse(text, f"has {other[0][0]}2, but no second variable")
        return Operand(text, (first,))
    second, is_category = _read_second(second)
    key = f"the second of {text}"
    return Operand(
        text, (first, Variable(key, second.label, second, "i", is_category or bool(other), other))
    )


def _bind(
    text: str, function: str, arguments: list[Expression], keywords: dict[str, Expression]
) -> dict[str, Expression]:
    """The arguments after the first, by name."""
    named = [_SYNONYMS.get(name, name) for name in keywords]
    free = [name for name in _ARGUMENTS[function] if name not in named]
    others = arguments[1:]
    if free[:1] == ["var"] and others and _is_literal(others[0]):  # as in fixest's i(t, 2)
        free = free[1:] if "ref" in free else []
    is_known = len(set(named) & set(_ARGUMENTS[function])) == len(named)
    if not (arguments and is_known and len(others) <= len(free)):
        usage = ", ".join(f"{name}=" for name in _ARGUMENTS[function])
        raise refuse(text, f"does not have the arguments of {function}(a, {usage})")
    return dict(zip(free, others, strict=False)) | dict(zip(named, keywords.values(), strict=True))


def _is_literal(expression: Expression) -> bool:
    """Whether it can be told, without the data, to read no column."""
    return all(getattr(node, "id", "np") in ("np", "range") for node in expression.nodes)


def _read_second(expression: Expression) -> tuple[Expression, bool]:
    """The x of ``i(a, x)``, and whether it is marked as a category, by ``C(x)`` or ``i.x``."""
    function, arguments, keywords = expression.as_call()
    if function == "C" and len(arguments) == 1 and not keywords:
        return arguments[0], True
    if expression.marked_column:
        return Expression(quote(expression.marked_column)), True
    return expression, False


@dataclass(frozen=True)
class Options:
    """The values of the arguments of one variable's ``C()`` or ``i()``."""

    key: str
    ref: Any = None  # a level or several
    keep: Any = None  # the same
    bin: Mapping[Any, Any] = field(default_factory=dict)
    levels: list[Any] | None = None
    base: Any = None  # the reference of plain dummies, which is left out only where one must be
    contrasts: Any = None  # formulaic's; None for plain dummies

    def names_omitted(self, reduced: bool) -> bool:
        """Whether the formula itself says which levels to leave out."""
        references = listed(self._references(reduced), pd.Index([]))
        return bool(references) or self.keep is not None

    def _references(self, reduced: bool) -> Any:
        return [self.base] if reduced and self.base is not None else self.ref

    def omitted(self, levels: pd.Index, reduced: bool) -> set[int]:
        """The positions of the levels that it leaves out, among all of them or a chunk's."""
        found = set(find_levels(self._references(reduced), levels))
        if self.keep is not None:
            found |= set(range(len(levels))) - set(find_levels(self.keep, levels))
        return found - {-1}

    def check_found(self, levels: pd.Index, reduced: bool) -> None:
        """Refuse a reference that is not among the levels of all the rows, or keeping none."""
        references = listed(self._references(reduced), levels)
        found = find_levels(references, levels)
        if -1 in found:
            raise self.unmatched(f"the reference {listing([references[found.index(-1)]])}", levels)
        if self.keep is not None and max(find_levels(self.keep, levels), default=-1) < 0:
            raise self.unmatched(f"keep={listing(listed(self.keep, levels))}", levels)

    def unmatched(self, what: str, levels: pd.Index) -> ValueError:
        """The error for an argument that names no level."""
        return refuse(
            self.key,
            f"has {what}, which is not among the levels of the rows used: {listing(levels)}",
        )

    def check_boolean(self, levels: pd.Index) -> None:
        """Refuse ``ref=True``, which is the first level to fixest and the level 1 to Python."""
        if isinstance(self.ref, bool) and not all(level in (0, 1) for level in levels):
            raise refuse(
                self.key, f"has ref={self.ref}, but its levels are not true and false. Name one"
            )

    def check_bins(self, levels: pd.Index) -> None:
        """Refuse a level that is in two bins."""
        taken: set[int] = set()
        for members in self.bin.values():
            own = set(find_levels(members, levels)) - {-1}
            if own & taken:
                raise refuse(self.key, f"has {listing(levels[[min(own & taken)]])} in two bins")
            taken |= own

    def empty_bins(self, levels: pd.Index) -> list[int]:
        """The positions of the bins that hold none of some levels."""
        found = (find_levels(members, levels) for members in self.bin.values())
        return [j for j, each in enumerate(found) if max(each, default=-1) < 0]

    def binned(self, factor: Factor) -> Factor:
        """The factor with the levels of each bin merged."""
        if not self.bin:
            return factor
        targets = {
            j: name
            for name, members in self.bin.items()
            for j in find_levels(members, factor.levels)
        }
        labels = pd.Series([targets.get(j, level) for j, level in enumerate(factor.levels)])
        merged = factorize(labels, f"In the formula, the name of a bin of {self.key!r}")
        return Factor(merged.codes[factor.codes], merged.levels)


@lru_cache(maxsize=1024)
def options_of(variable: Variable) -> Options:
    """Run a variable's arguments, and check what they give."""
    key = variable.key
    given = {name: _evaluate(expression) for name, expression in variable.options}
    given = {name: value for name, value in given.items() if value is not None}
    if not isinstance(given.get("bin", {}), Mapping):
        raise refuse(key, "needs bin as a dict, such as {'late': [3, 4]}")
    if not pd.api.types.is_list_like(given.get("levels", [])):
        raise refuse(key, "needs levels as a list, such as ['low', 'high']")
    for labels in (*map(given.get, ("ref", "keep", "levels")), *given.get("bin", {}).values()):
        _check_labels(key, labels)
    if "levels" in given:
        given["levels"] = list(dict.fromkeys(given["levels"]))
    if "contrasts" in given:
        given["base"], given["contrasts"] = _read_contrasts(key, given["contrasts"])
        _check_labels(key, [given["base"]])
    return Options(key, **given)


def _evaluate(expression: Expression) -> Any:
    unknown = [name for name in expression.unknown(()) if name not in _CONTRASTS]
    if unknown:
        advice = CONSTANTS.get(unknown[0], "text in quotes, as ref='West'")
        raise refuse(expression.code, f"must be a constant. Write {advice}")
    value = expression.evaluate({}, [], labels=True)
    return list(value) if hasattr(value, "__next__") else value  # it will be read more than once


def _check_labels(key: str, labels: Any) -> None:
    if isinstance(labels, range) and labels[_MOST_LABELS:]:
        raise refuse(key, f"lists more than {_MOST_LABELS:,} levels")
    if isinstance(labels, Mapping) or not all(
        map(pd.api.types.is_hashable, listed(labels, pd.Index([])))
    ):
        raise refuse(key, f"needs a level or a flat list of levels, where it has {labels!r:.60}")


def _read_contrasts(key: str, given: Any) -> tuple[Any, Any]:
    """The base of plain dummies, or else formulaic's contrasts."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    try:
        contrasts = (
            given() if isinstance(given, type) or given is namespace()["Treatment"] else given
        )
        if isinstance(given, Mapping) or (
            isinstance(given, list | np.ndarray) and np.ndim(given) == 2
        ):
            contrasts = CustomContrasts(given)
    except (TypeError, ValueError, IndexError):
        contrasts = None
    if type(contrasts) is TreatmentContrasts:
        return None if contrasts.base is TreatmentContrasts().base else contrasts.base, None
    if not isinstance(contrasts, Contrasts):
        raise refuse(
            key,
            "needs contrasts, such as contr.treatment(base=...), contr.sum or a matrix with a row "
            "for each level. For the order of the levels, write levels=",
        )
    return None, contrasts
