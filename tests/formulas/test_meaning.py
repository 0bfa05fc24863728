"""A formula means what it says: each is the model of a plainer one, in memory and by chunks."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredIV, ClusteredOLS
from sklearn_crse._inputs.formula.functions import FUNCTIONS, Reach, look_up, namespace
from sklearn_crse._inputs.formula.syntax import has_response, with_regressor
from tests.formula_cases import make_mixed

DATA = make_mixed().sort_values(["t", "h"], ignore_index=True)
DATA = DATA.assign(
    day=pd.to_datetime(DATA.t.astype(str)),
    zoned=lambda d: d.day.dt.tz_localize("Asia/Tokyo"),
    since=(DATA.t - 2002.0).where(DATA.d == 1, -np.inf),
    dose=((DATA.h + 5) / 100).astype("float32"),
    people=(DATA.time * 1e7).astype(int),
    price=[Decimal(int(h) + 1) for h in DATA.h],
    text=DATA.word.map({"p": "text A", "q": "(1, 2]", "r": "`text`"}),
    digits=np.where(DATA.index < 100, DATA.d.astype(str), "many"),
)


def fitted(formula, data=DATA, **options):
    return ClusteredOLS(formula=formula, **{"method": "CR1"} | options).fit(data, groups="g")


def streamed(formula, chunks=(DATA[:100], DATA[100:])):
    model = ClusteredOLS(formula=formula, method="CR1")
    for chunk in chunks:
        model.partial_fit(chunk, groups="g")
    return model


@pytest.mark.parametrize(
    ("right", "meant"),
    [
        ("a | (g + t)", "a | g + t"),
        ("a | (g^d) + t:h", "a | g^d + t^h"),
        ("a | (t // 2)", "a | I(t // 2)"),
        ("i(t, flag, 2001)", "i(t, I(1 * flag), ref=2001)"),
        ("i(word, i.`d`)", "i(word, C(d))"),
        ("i(t, 2001)", "i(t, ref=2001)"),
        ("i(t, a, keep={2000, 2003})", "i(t, a, ref=(2001, 2002))"),
        ("i(word, h, ref='p', keep2=range(2))", "i(word, h, ref='p', ref2=[2, 3, 4])"),
        ("i(day, ref='2001-01-01')", "i(t, ref='2001')"),
        ("i(zoned, bin={0: {'2002-01-01', '2003-01-01'}}, ref=0)", "i(t, ref=[2002, 2003])"),
        ("i(since, ref=[-np.inf, -1])", "i(t, d, ref=2001)"),
        ("i(dose, ref=0.08)", "i(h, ref=3)"),
        ("i(text, ref='(1, 2]', keep='text A')", "I(word == 'p')"),
        ("I(`text`.isin(['text A', '`text`']))", "I(word != 'q')"),
        ("0 + i(t, ref=2000) + word", "0 + i(t, ref=2000) + i(word, I(0 * a + 1))"),
        ("i(t, ref=2000):a + word:a", "i(t, a, ref=2000) + i(word, a)"),
        ("I(dose >= 0.08) + dose.isin([0.06])", "I(h >= 3) + I(h == 1)"),
        ("poly(people, 3, raw=True)", "people + I(people**2) + people.pow(3)"),
        ("log(price, 10) + sqrt(time) + log1p (w)", "log10(h + 1) + I(time**0.5) + log(1 + w)"),
        ("I(flag & h) + I(flag & ~d)", "I(flag & (h > 0)) + I(flag & (d == 0))"),
        ("a.map(lambda a: 2 * a)", "I(2 * a)"),
        ("digits", "C(digits)"),
    ],
)
def test_a_formula_is_the_model_that_it_says(right, meant):
    expected = fitted(f"y ~ {meant}")
    for model in (fitted(f"y ~ {right}"), streamed(f"y ~ {right}")):
        assert_allclose(model.params_, expected.params_, rtol=1e-7)
        assert_allclose(model.predict(DATA), expected.predict(DATA), atol=1e-8)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("factor(t)", r"C\(x\)"),
        ("as.factor(t)", r"C\(x\)"),
        ("i(t, ref=c(1, 2))", r"a list, as \[1, 2\]"),
        ("i(t, keep=1:3)", r"range\(1, 4\)"),
        ("I(t %in% c(1, 2))", "isin"),
        ("offset(a)", "exposure="),
        ("csw(a, b)", "no stepwise"),
        ("tanh(a)", r"Write np\.tanh"),
        ("log3(a)", "^(?!.*(log2|log10))"),
        ("exp10(a)", r"I\(10\*\*x\)"),
        ("poly(a, 2, raw=TRUE)", "Write True"),
        ("lag(a)", "within each unit"),
        ("np.maximum(a, b, c)", "3 arguments, where it takes 2"),
        ("I(t > 2001 & d)", "in brackets"),
        ("I(a > 0 and b > 0)", "with & and"),
        ("I(~d)", "x == 0"),
        ("I(a * (type == 'x'))", "'type', which is not a column"),
        ("I(a * a.size)", "`a.size`"),
        ("b + (a - 1)", r"I\(a - 1\)"),
        ("'a'", "backticks"),
        ("a * 2", r"I\(2 \* x\)"),
        ("a | C(g^t)", r"has a \^"),
        ("a | (g * t)", "not an effect"),
        ("i(t, ref=True)", "Name one"),
        ("i(t, keep=[1])", "keep=1, which is not among"),
        ("i(word, bin={'pq': ['P', 'Q']})", "the bin 'pq'.*not among"),
        ("i(h, bin={'low': [0, 1], 'high': [1, 2]})", "1 in two bins"),
        ("i(h, ref=[[0]])", "flat list"),
        ("C(h, [1, 2, 3, 4, 5])", "levels="),
    ],
)
def test_the_refusal_gives_the_cause(right, message):
    with pytest.raises(ValueError, match=message) as caught:
        fitted(f"y ~ {right}", DATA.assign(**{"a.size": 1.0}))
    assert str(caught.value).startswith("In the formula, ")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("bs(a, knots=[], lower_bound=a.min(), upper_bound=a.max())", "all the rows at once"),
        ("a.apply('rank')", "other rows"),
        ("a | h.astype(str)", r"'1\.0'"),
        ("i(t, bin={'late': [2009]})", "the bin 'late'"),
        ("I(d.map({0: '1', 1: '2'}))", "reads as numbers"),
    ],
)
def test_streams_refuse_what_one_fit_would_not_give(right, message):
    with pytest.raises(ValueError, match=message):
        streamed(f"y ~ {right}", [DATA[:100], DATA[100:].astype({"h": float})]).summary()


def test_new_rows_that_give_other_columns():
    with pytest.raises(ValueError, match="other columns on these rows"):
        fitted("y ~ 0 + word.str.get_dummies()").predict(DATA[:1])


def test_instruments_within_an_absorbed_category():
    found, expected = (
        ClusteredIV(formula=formula, method="CR1").fit(
            DATA.assign(c=DATA.c + 9 * DATA.d), groups="g"
        )
        for formula in ("y ~ 1 | word | c ~ C(d):word", "y ~ 1 | word | c ~ d:word")
    )
    assert_allclose(found.params_, expected.params_)


def test_cr1s_counts_the_slopes_of_a_nested_effect():
    # These are fixest 0.14's df.K: the regressor, the effects that cross, and a slope a cluster.
    for effects, k in {"g[time]": 2 + 8, "g[time, b] + t": 5 + 16}.items():
        model = fitted(f"y ~ a | {effects}")
        assert model.vcov_("CR1S").iloc[0, 0] == pytest.approx(
            model.bse_["a"] ** 2 * 299 / (300 - k)
        )


def test_a_fit_leaves_the_global_generator_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    fitted("y ~ I(`a b` * `a b` + 1)", DATA.assign(**{"a b": DATA.a}))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_signs_in_quotes_do_not_cut_the_text():
    assert has_response("`a|b` ~ x")
    assert not has_response("I(a == '~') | g")
    assert with_regressor("y ~ I(a | b) | g", "d") == "y ~ I(a | b) + d | g"


def test_the_manual_prints_the_table_of_functions():
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text()
    for reach in Reach:
        (row,) = re.findall(rf"^\| {reach.value} \|([^|]*)\|", page, re.MULTILINE)
        own = {name for name, function in FUNCTIONS.items() if function.reach is reach}
        # One entry stands for all of NumPy's elementwise functions.
        own -= {
            name
            for name in own
            if isinstance(getattr(np, name[3:], None), np.ufunc) and name[:3] == "np."
        }
        assert set(re.findall("`([^`]*)`", row)) == own - {"np.pow"}


def test_the_table_knows_each_of_formulaics_stateful_transforms():
    for name, function in namespace().items():
        is_stateful = getattr(function, "__is_stateful_transform__", False)
        assert is_stateful == (look_up(name).reach is Reach.FIT)
