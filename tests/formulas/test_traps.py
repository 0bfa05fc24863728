"""A formula that would mislead is refused, with the part at fault."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from sklearn_crse.exceptions import LimitError, SuspiciousLabelsWarning
from tests.formula_cases import make_mixed

DATA = make_mixed()


def fitted(formula, data=DATA, **options):
    return ClusteredOLS(formula=formula, **options).fit(data, groups="g")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ b + a^2", r"'a\^2'.*I\(x\*\*2\)"),
        ("y ~ I(t^2)", r"I\(x\*\*2\)"),
        ("y ~ b + a**2", r"'a\*\*2'.*I\(x\*\*2\)"),
        ("y ~ np.log(time) ** 2", r"I\(np.log\(time\) \*\* 2\)"),
        ("y ~ (a - 1)**2", r"I\(\(a - 1\)\*\*2\)"),
        ("y ~ a + a*a", r"I\(a\*\*2\)"),
        ("y - a ~ b", r"I\(y - a\)"),
        ("y + a ~ b", "one outcome"),
        ("y ~ tme", "'tme' is not a column.*Did you mean 'time'"),
        ("y ~ np.log(tme)", "uses 'tme'.*Did you mean 'time'"),
        ("y ~ a | wrd", "Did you mean 'word'"),
        ("y ~ centre(a)", "'centre'.*Did you mean 'center'"),
        ("y ~ np.log(a)", r"'np.log\(a\)' gives NaN or infinity in \d+ rows"),
        ("y ~ np.log(word)", "'word' does not hold numbers"),
        ("y ~ I(2)", "one value for each row"),
        ("y ~ I(C(t) * a)", "stand alone"),
        ("y ~ i(t, ref=1999)", "reference 1999.*2000, 2001"),
        ("y ~ i(word, ref=p)", "in quotes"),
        ("y ~ i(t, base=1)", "ref="),
        ("y ~ C(t, levels=[2000])", "2001"),
        ("y ~ a +", r"'a \+' cannot be read"),
        ("y ~ (a", "never closed"),
        ("y ~ a)", "closes nothing"),
        ("y ~ .", "Name them"),
        ("y ~", "y ~ 1"),
        ("y ~ 0", "no terms"),
        ("y ~ a | g | t", "not of the form"),
        ("y ~ a | g*t", r"a\^b"),
        ("y ~ a | g[[time]]", r"a\[x\]"),
        ("y ~ a | g[word]", r"a\^b"),
        ("y ~ a | b ~ c", "ClusteredIV"),
        ("word ~ a", r"cat\.codes"),
        ("~ a", "requires y"),
        ("y ~ a + unused", "'unused' contains NaN in 300 rows.*missing='drop'"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        fitted(formula)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ClusteredOLS().fit("y ~ a", DATA), r"formula='y ~ a'"),
        (lambda: fitted("y ~ a | g", fixed_effects=["t"]), "effects of its own"),
        (lambda: fitted(["a"]), "must be text"),
        (lambda: fitted("y ~ a", DATA.set_index("a")), r"reset_index\('a'\)"),
        (lambda: fitted("y ~ a", DATA.rename(columns={"b": "a"})), "several columns named 'a'"),
        (lambda: ClusteredOLS(formula="y ~ a").fit(DATA, groups="wrd"), "Did you mean 'word'"),
        (lambda: ClusteredOLS(formula="y ~ a").fit(DATA, DATA.b, "g"), "y differs"),
        (lambda: ClusteredOLS(formula="y ~ a").fit(DATA, groups=DATA.g[::-1]), "different orders"),
        (lambda: ClusteredOLS().fit(DATA[["a"]], DATA.y, DATA.g, sample_weight="w"), "formula"),
        (lambda: fitted("y ~ a").score(DATA, DATA.b), "y differs"),
        (lambda: fitted("y ~ a + b").predict(DATA[["a"]]), "'b' is not a column"),
        (lambda: fitted("y ~ word").predict(DATA.assign(word="z")), "did not see: 'z'"),
        (lambda: fitted("y ~ i(t)").predict(DATA.assign(t=1)), "did not see: 1"),
        (lambda: fitted("y ~ log(time)").predict(DATA.assign(time=0)), "infinity"),
        (lambda: fitted("y ~ I(1 / a)", DATA.assign(a=np.inf), missing="drop"), "infinity"),
        (lambda: fitted("y ~ h").partial_fit(DATA.assign(h=DATA.word), groups="g"), "one dtype"),
        (
            lambda: fitted("y ~ a").set_params(formula="y ~ b").partial_fit(DATA, groups="g"),
            "changed since",
        ),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_text_that_is_mostly_numbers():
    data = DATA.assign(wage=DATA.h.astype(str).mask(DATA.index < 30, "n/a"))
    with pytest.raises(ValueError, match=r"'wage' is text, such as 'n/a'.*to_numeric"):
        fitted("y ~ wage", data)
    assert len(fitted("y ~ C(wage)", data).params_) == 6
    assert len(fitted("y ~ h", DATA.astype({"h": object})).params_) == 2


@pytest.mark.parametrize(
    "code",
    [
        "I(a - a.mean())",
        "I(a / np.std(a))",
        "a.rank()",
        "np.cumsum(a)",
        "I(a - a[0])",
        "center(a - max(a))",
        "size.cat.codes",
        "I(a / len(a) * b.sum())",
        "a.groupby(h).transform('mean')",
    ],
)
def test_code_that_depends_on_other_rows(code):
    formula = f"y ~ {{{code}}}"
    model = fitted(formula)
    for call in (
        lambda: model.predict(DATA),
        lambda: ClusteredOLS(formula=formula).partial_fit(DATA, groups="g"),
        lambda: fitted(formula, dd.from_pandas(DATA, npartitions=2)),
    ):
        with pytest.raises(ValueError, match="depend on other rows"):
            call()


@pytest.mark.parametrize(
    "code",
    [
        "np.where(a > 0, a, b)",
        "np.maximum(a - np.log(2), 0)",
        "h.isin([1, 2])",
        "word.str.upper()",
        "abs(a).clip(0, 1)",
        "I(d.astype(float))",
    ],
)
def test_code_that_works_row_by_row(code):
    model = fitted(f"y ~ {{{code}}}")
    assert_allclose(model.predict(DATA[5:8]), model.predict(DATA)[5:8])


@pytest.mark.parametrize("code", ["center(a)", "bs(a, df=4)", "poly(a, 2)"])
def test_streams_refuse_what_needs_all_the_rows(code):
    with pytest.raises(ValueError, match="all the rows at once"):
        ClusteredOLS(formula=f"y ~ {code}").partial_fit(DATA, groups="g")


def test_a_category_with_too_many_levels_is_refused_at_once():
    data = DATA.sample(30_000, replace=True, random_state=0).assign(id=np.arange(30_000))
    with pytest.raises(LimitError, match=r"y ~ x \| category"):
        fitted("y ~ C(id)", data)


def test_labels_are_looked_at_as_without_a_formula():
    with pytest.warns(SuspiciousLabelsWarning, match="'word'.*only in case"):
        fitted("y ~ word", DATA.replace({"word": {"q": "P"}}))
    with pytest.warns(SuspiciousLabelsWarning, match="blank"):
        fitted("y ~ a | word^t", DATA.replace({"word": {"q": ""}}))
    with pytest.warns(SuspiciousLabelsWarning, match=r"'h\^t'"):
        fitted("y ~ a | h[t]", DATA.astype({"t": "category"}))
