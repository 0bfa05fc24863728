"""A hypothesis, in any of its forms, as a matrix over the terms."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inputs.hypotheses.equations import Equation, read_equations
from sklearn_crse._inputs.options import is_number, near
from sklearn_crse._inputs.schema.dummies import Dummies
from sklearn_crse._inputs.schema.roles import Terms
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import counted, listing


def term_positions(name: Any, terms: Terms) -> list[int]:
    """The position of a term, of a category's levels, or of the terms that a pattern finds."""
    known = f"The terms are {listing(terms.names, 40)}."
    if isinstance(name, re.Pattern):
        found = [j for j, term in enumerate(terms.names) if name.search(term)]
        if not found:
            raise ValueError(f"The pattern {name.pattern!r} finds no term. {known}")
        return found
    if not isinstance(name, str):
        raise ValueError(f"Unknown term {name!r}. {known}")
    if name not in terms.names and name not in terms.families:
        name = _respell(name, _names(terms))
    if terms.families.get(name):
        return terms.families[name]
    if name in terms.names:
        return [terms.names.index(name)]
    if name in _references(terms):
        raise ValueError(
            f"{name!r} is the reference level of {_references(terms)[name]!r}, so its coefficient "
            "is 0 by definition. Leave it out: each other level is already measured from it."
        )
    raise ValueError(f"Unknown term {name!r}.{near(name, terms.names)} {known}")


def find_dummies(name: Any, terms: Terms) -> Dummies:
    """The dummies of a variable, or of one term of a formula."""
    sources = [each.source for each in terms.dummies]
    source = _respell(name, sources) if isinstance(name, str) else None
    found = [each for each in terms.dummies if each.source == source]
    found = found or [each for each in terms.dummies if each.variable == name]
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(
            f"{name!r} is in several terms. Name one of {listing(each.source for each in found)}."
        )
    raise ValueError(
        f"{name!r} has no dummies in this model. "
        + (f"These have: {listing(sources)}." if sources else "Use i() or the category dtype.")
    )


def _references(terms: Terms) -> dict[str, str]:
    """The name that each reference level would have, and its variable."""
    return {each.names[j]: each.variable for each in terms.dummies for j in each.references}


def _names(terms: Terms) -> list[str]:
    return [*terms.names, *terms.families, *_references(terms)]


def _respell(name: str, names: list[str]) -> str:
    """A formula tidies its code, so that I(x**2) is reported as I(x ** 2). Either will do."""

    def squeeze(text: str) -> str:
        return text.replace(" ", "").replace('"', "'")

    alike = {each for each in names if "(" in each and squeeze(each) == squeeze(name)}
    return alike.pop() if len(alike) == 1 else name


def read_hypothesis(hypothesis: Any, value: Any, terms: Terms, kept: Array) -> tuple[Array, Array]:
    """The (constraints, terms) weights and the null values. ``kept`` marks the usable terms."""
    rows = _rows(hypothesis, terms)
    if not rows:
        raise ValueError("hypothesis is empty. Name at least one term.")
    weights, constants, is_stated = map(np.array, zip(*rows, strict=True))
    if not (np.isfinite(weights).all() and np.isfinite(constants).all()):
        raise ValueError("The weights of hypothesis must be finite numbers.")
    if not weights.any(axis=1).all():
        raise ValueError("A contrast of hypothesis has only zero weights. Give it a term.")
    dropped = weights.any(axis=0) & ~kept
    if dropped.any():
        raise ValueError(
            f"hypothesis uses {listing(np.array(terms.names)[dropped])}, which fit dropped as "
            "collinear. Test the terms that were kept, or refit without the columns that span it."
        )
    values = read_values(value, len(weights))
    if values[is_stated].any():
        raise ValueError(
            f"hypothesis states its null value after an equals sign, and value={value!r} gives "
            "another. Keep one of them."
        )
    return weights, values + constants


def _rows(hypothesis: Any, terms: Terms) -> list[Equation]:
    n_terms = len(terms.names)
    is_text = isinstance(hypothesis, str)
    if is_text and hypothesis not in _names(terms):
        return read_equations(
            hypothesis, _names(terms), n_terms, lambda name: term_positions(name, terms)
        )
    if is_text or isinstance(hypothesis, re.Pattern):
        return [_plain(np.eye(1, n_terms, j)[0]) for j in term_positions(hypothesis, terms)]
    # Labelled weights are matched by name, never by position.
    if isinstance(hypothesis, pd.DataFrame):
        hypothesis = [row for _, row in hypothesis.iterrows()]
    if isinstance(hypothesis, pd.Series) and hypothesis.index.inferred_type == "string":
        return [_plain(_from_pairs(hypothesis.items(), terms))]
    if _is_named(hypothesis):
        return [row for each in hypothesis.values() for row in _rows(each, terms)]
    if isinstance(hypothesis, Mapping):
        _refuse_mixture(hypothesis)
        return [_plain(_from_pairs(hypothesis.items(), terms))]
    if not np.iterable(hypothesis) or isinstance(hypothesis, set | frozenset):
        raise TypeError(
            "hypothesis must be a term's name, an equation, a compiled pattern, a dict of term to "
            f"weight, a list of those, or a numeric vector or matrix over the terms; got "
            f"{hypothesis!r}."
        )
    items = list(np.asarray(hypothesis) if isinstance(hypothesis, np.ndarray) else hypothesis)
    if not items or not all(is_number(i) or isinstance(i, bool | np.bool_) for i in items):
        return [row for item in items for row in _rows(item, terms)]
    if len(items) != n_terms:
        raise ValueError(
            f"A numeric hypothesis needs one weight for each of the {n_terms} terms "
            f"({listing(terms.names)}); got {len(items)}."
        )
    return [_plain(np.array(items, dtype=np.float64))]


def _is_named(hypothesis: Any) -> bool:
    """Whether it is a dict of name to hypothesis, and not one of term to weight."""
    if not (isinstance(hypothesis, Mapping) and hypothesis):
        return False
    return all(map(_is_hypothesis, hypothesis.values()))


def _is_hypothesis(value: Any) -> bool:
    return np.iterable(value) or isinstance(value, re.Pattern)


def _refuse_mixture(hypothesis: Mapping[Any, Any]) -> None:
    for name, value in hypothesis.items():
        if _is_hypothesis(value):
            raise TypeError(
                f"The weight of {name!r} must be a number, as the dict's other values are; got "
                f"{value!r}. To name the rows, make every value a hypothesis, as in "
                "{'gap': 'a - b', 'first': 'a'}."
            )


def _plain(weights: Array) -> Equation:
    return Equation(weights, 0.0, False)


def _from_pairs(pairs: Any, terms: Terms) -> Array:
    row = np.zeros(len(terms.names))
    for name, weight in pairs:
        positions = term_positions(name, terms)
        if len(positions) > 1:
            levels = listing(terms.names[j] for j in positions)
            raise ValueError(f"{name!r} stands for several terms. Weight each of {levels}.")
        if not is_number(weight):
            raise TypeError(f"The weight of {name!r} must be a number; got {weight!r}.")
        row[positions[0]] += weight
    return row


def read_values(value: Any, n_constraints: int) -> Array:
    """The null value of each constraint."""
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"value must be a finite number, or one for each contrast; got {value!r}.")
    if values.shape not in ((), (1,), (n_constraints,)):
        raise ValueError(
            f"value has shape {values.shape}, but hypothesis has "
            f"{counted(n_constraints, 'contrast')}. Pass one number, or one for each."
        )
    return np.full(n_constraints, values, dtype=np.float64)


def label_rows(hypothesis: Any, weights: Array, terms: Terms) -> list[str]:
    """A label for each contrast of a hypothesis: the user's name for it, or else its terms."""
    labels = describe(weights, terms)
    names = _given_names(hypothesis, terms)
    if not names:
        return labels
    return [
        label if name is None else name if names.count(name) == 1 else f"{name}: {label}"
        for name, label in zip(names, labels, strict=True)
    ]


def _given_names(hypothesis: Any, terms: Terms) -> list[str | None]:
    """The name that each contrast was given, if any. The list is empty if none has one."""
    if _is_named(hypothesis):
        return [str(name) for name, each in hypothesis.items() for _ in _rows(each, terms)]
    if not isinstance(hypothesis, list | tuple):
        return []
    parts = [_given_names(each, terms) for each in hypothesis]
    if not any(parts):
        return []
    pairs = zip(hypothesis, parts, strict=True)
    return [name for each, names in pairs for name in names or [None] * len(_rows(each, terms))]


def describe(weights: Array, terms: Terms) -> list[str]:
    """A label for each contrast, such as ``"a - 2*b"``."""
    labels = []
    for row in weights:
        label = ""
        for j in row.nonzero()[0]:
            sign = (" - " if row[j] < 0 else " + ") if label else ("-" if row[j] < 0 else "")
            size = "" if abs(row[j]) == 1 else f"{abs(row[j]):g}*"
            label += f"{sign}{size}{terms.names[j]}"
        labels.append(label)
    return labels
