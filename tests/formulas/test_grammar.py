"""Formulas drawn from the grammar, on columns with odd names, against a literal pandas version."""

import pickle
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS

N_ROWS = 240
ODD_NAMES = [
    *("x", "log", "C", "i", "np", "1", "0", "2020", "yield", "a.b", "a b", "a b c", "_quoted_0"),
    *("a|b", "y ~ x", "(", "]", "it's", '"', "x^2", "a:b", "a+b", "-", "m²", "µg", "#"),
    *("%in%", "\\", "{x}", "a`b", "two\nlines", "größe", "."),
]
LABELS = ["a b", "(1, 2]", "x | `y`"]  # text that looks like names and syntax


def make_data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(1, 3, (N_ROWS, 4)), columns=["y", "u", "v", "w"])
    return data.assign(
        f=rng.choice(LABELS, N_ROWS),
        k=rng.integers(0, 3, N_ROWS),
        e=rng.integers(0, 4, N_ROWS),
        g=np.arange(N_ROWS) % 10,
    ).sort_values("k", ignore_index=True)  # so that later chunks bring new levels


DATA = make_data()
# Each atom's text, and the columns that it spans.
ATOMS = {
    "{u}": lambda d: d[["u"]],
    "{v}": lambda d: d[["v"]],
    "np.log({w})": lambda d: np.log(d[["w"]]),
    "log({u}, 10)": lambda d: np.log10(d[["u"]]),
    "I({u} * {v}**2 - {w})": lambda d: (d.u * d.v**2 - d.w).to_frame(),
    "{{{w} / {v}}}": lambda d: (d.w / d.v).to_frame(),
    "I(({u} > 2) & ({f} != 'x | `y`'))": lambda d: ((d.u > 2) & (d.f != LABELS[2])).to_frame(),
    "center({w})": lambda d: d[["w"]] - d.w.mean(),
    "{f}": lambda d: pd.get_dummies(d.f),
    "C({k})": lambda d: pd.get_dummies(d.k),
    "C({f}, contr.sum)": lambda d: pd.get_dummies(d.f),
    "i({k}, bin={{9: (0, 1)}})": lambda d: pd.get_dummies(d.k == 2),
    "i({f}, {v}, '(1, 2]')": lambda d: pd.get_dummies(d.f).drop(columns=LABELS[1]).mul(d.v, axis=0),
    "i({k}, {w}, keep=[0, 2])": lambda d: pd.get_dummies(d.k)[[0, 2]].mul(d.w, axis=0),
}
EFFECTS = {
    "": lambda d: d[[]],
    " | {e}": lambda d: pd.get_dummies(d.e),
    " | ({e} + g)": lambda d: pd.get_dummies(d[["e", "g"]].astype(str)),
    " | {e}:{k}": lambda d: pd.get_dummies(10 * d.e + d.k),
    " | {e}[{v}]": lambda d: pd.concat([e := pd.get_dummies(d.e), e.mul(d.v, axis=0)], axis=1),
}


class Terms(NamedTuple):
    text: str
    terms: frozenset  # of sets of atoms


def join(left, sign, right, space):
    products = {a | b for a, b in product(left.terms, right.terms)}
    parent = frozenset().union(*left.terms)
    terms = {
        "+": left.terms | right.terms,
        "-": left.terms - right.terms,
        ":": products,
        "*": left.terms | right.terms | products,
        "/": left.terms | {parent | b for b in right.terms},
    }[sign]
    # Every operand is in brackets. Precedence is tested against formulaic, in test_columns.
    joined = Terms(f"({left.text}){space}{sign}{space}({right.text})", frozenset(terms))
    return joined if terms else left


atoms = st.sampled_from(list(ATOMS)).map(lambda text: Terms(text, frozenset([frozenset([text])])))
regressors = st.recursive(
    atoms,
    lambda inner: st.builds(
        join, inner, st.sampled_from("++-:*/"), inner, st.sampled_from(["", " ", "\n"])
    ),
    max_leaves=4,
)


def literal_design(terms, constant, effects):
    """Every product of every term's columns, with no level left out."""
    columns = [np.ones(N_ROWS)] * constant + list(EFFECTS[effects](DATA).to_numpy(float).T)
    for term in terms:
        parts = (ATOMS[atom](DATA).to_numpy(float).T for atom in term)
        columns += [reduce(np.multiply, chosen) for chosen in product(*parts)]
    return np.column_stack(columns)


def quoted(name):
    return f"Q({name!r})" if set(name) & set("`\n") else f"`{name}`"


@given(regressors, st.booleans(), st.sampled_from(list(EFFECTS)), st.permutations(ODD_NAMES))
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
def test_a_formula_fits_its_literal_columns(right, constant, effects, odd):
    names = dict(zip("yuvwfke", odd, strict=False))
    text = f"{{y}} ~ {int(constant)} + ({right.text}){effects}"
    formula = text.format(**{key: quoted(name) for key, name in names.items()})
    data, design = DATA.rename(columns=names), literal_design(right.terms, constant, effects)
    expected = design @ np.linalg.lstsq(design, DATA.y, rcond=1e-11)[0]

    def make():
        return ClusteredOLS(formula=formula, method="CR1")

    model = make().fit(data, groups="g")
    others = [pickle.loads(pickle.dumps(model)), make().fit(pl.from_pandas(data), groups="g")]
    if any("center" in atom for term in right.terms for atom in term):
        with pytest.raises(ValueError, match="needs all the rows at once"):
            make().partial_fit(data, groups="g")
    else:
        others.append(
            make().partial_fit(data[150:], groups="g").partial_fit(data[:150], groups="g")
        )
    for each in (model, *others):
        assert list(each.params_.index) == list(model.params_.index)
        assert_allclose(each.predict(data), expected, atol=1e-6)
