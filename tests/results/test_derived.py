"""Hypotheses as text, ratios, marginal effects and the report."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_crse import ClusteredOLS
from sklearn_crse.exceptions import CollinearityWarning, UnboundedIntervalWarning
from sklearn_crse.plotting import EventStudyDisplay
from tests.formula_cases import make_mixed
from tests.samples import fit

DATA = make_mixed().assign(since=lambda d: d.t - 2003).assign(**{"a-b": lambda d: d.time})


def fitted(formula, data=DATA, **options):
    return ClusteredOLS(formula=formula, **options).fit(data, groups="g")


@pytest.fixture(scope="module")
def model():
    return fitted("y ~ a + b + `a-b` + I(c**2) + i(since, ref=-1) + word")


@pytest.mark.parametrize(
    ("text", "weights", "value"),
    [
        ("a = b", {"a": 1, "b": -1}, 0),
        ("a + 2 * b = 1", {"a": 1, "b": 2}, 1),
        ("1 + a*3 == -b/2 - 1e-1", {"a": 3, "b": 0.5}, -1.1),
        ("-(a - b) / 2", {"a": -0.5, "b": 0.5}, 0),
        ("a-b = 2", {"a-b": 1}, 2),
        ("`a`-`b` - 2", {"a": 1, "b": -1}, 2),
        ("since::-2 = since::-3", {"since::-2": 1, "since::-3": -1}, 0),
        ("since::-2-since::0", {"since::-2": 1, "since::0": -1}, 0),
        ("I(c**2) = word[T.q]", {"I(c ** 2)": 1, "word[T.q]": -1}, 0),
        ("a = 1, b = 2", ["a", "b"], [1, 2]),
        ("a = b = 0", [{"a": 1, "b": -1}, "b"], 0),
        ("word = 1", ["word[T.q]", "word[T.r]"], 1),
        (re.compile("since::-"), ["since::-3", "since::-2"], 0),
    ],
)
def test_text_and_patterns(model, text, weights, value):
    assert_frame_equal(model.t_test(text), model.t_test(weights, value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("since::-1 = 0", "reference level of 'since'"),
        ("word[T.p]", "reference level of 'word'"),
        ("since::-25 = 0", "Unknown term 'since::-25'. Did you mean 'since::-2'"),
        ("a * b = 0", "not linear"),
        ("a / b = 1", "ratio_test"),
        ("a > 0", "alternative"),
        ("a b", "operator"),
        ("a =", "needs a term"),
        ("(a = 1", r"needs '\)'"),
        ("a / 0", "zero"),
        ("1 = 1", "only zero weights"),
        ("word + a", "several terms"),
        ("print('x')", "Unknown term"),
        (re.compile("z"), "finds no term"),
    ],
)
def test_bad_text(model, text, message):
    with pytest.raises(ValueError, match=message):
        model.t_test(text)


def test_a_value_beside_an_equals_sign(model):
    with pytest.raises(ValueError, match="Keep one"):
        model.wald_test("a = 1", 2)
    assert_frame_equal(model.t_test(["a = 1", "b"], [0, 2]), model.t_test(["a", "b"], [1, 2]))


def test_exponentiate(model):
    plain, table = model.summary(), model.summary(exponentiate=True)
    ends = ["estimate", "ci_low", "ci_high"]
    assert_allclose(table[ends], np.exp(plain[ends]))
    assert_allclose(table["std_error"], table["estimate"] * plain["std_error"])
    assert_frame_equal(table[["t", "dof", "pvalue"]], plain[["t", "dof", "pvalue"]])
    assert model.t_test("a", alternative="less", exponentiate=True)["ci_low"].item() == 0


@pytest.mark.parametrize("dof", ["BM", "Imhof", "clusters"])
def test_a_ratio_inverts_the_t_test(dof):
    model = fitted("y ~ a + c", DATA.assign(y=DATA.y + 3 * DATA.a))
    row = model.ratio_test("c + 1", "2 * a", 0.1, dof=dof, alpha=0.1).iloc[0]
    assert row["estimate"] == pytest.approx((model.params_["c"] + 1) / 2 / model.params_["a"])
    assert row["ci_low"] < row["estimate"] < row["ci_high"]
    for ratio, pvalue in [(0.1, row["pvalue"]), (row["ci_low"], 0.1), (row["ci_high"], 0.1)]:
        test = model.t_test({"c": 1, "a": -2 * ratio}, -1, dof=dof)
        assert test["pvalue"].item() == pytest.approx(pvalue)


def test_a_ratio_whose_denominator_may_be_zero(model):
    with pytest.warns(UnboundedIntervalWarning, match="'b'"):
        row = model.ratio_test("a", "b").iloc[0]
    assert (row["ci_low"], row["ci_high"]) == (-np.inf, np.inf)
    assert row["pvalue"] == pytest.approx(model.pvalues_["a"])


def test_marginal_effects_through_squares_and_interactions():
    model = fitted("y ~ a * d + I(a**2) + np.log(time) + word * a + I(b > 0)")
    table = model.marginal_effects(DATA, sample_weight="w")

    def mean(values):
        return np.average(values, weights=DATA.w)

    expected = {
        "a": {"a": 1, "a:d": mean(DATA.d), "I(a ** 2)": mean(2 * DATA.a)}
        | {f"word[T.{level}]:a": mean(DATA.word == level) for level in "qr"},
        "d": {"d": 1, "a:d": mean(DATA.a)},
        "time": {"np.log(time)": mean(1 / DATA.time)},
        **{f"word[{k}]": {f"word[T.{k}]": 1, f"word[T.{k}]:a": mean(DATA.a)} for k in "qr"},
    }
    assert list(table.index) == list(expected)
    assert_allclose(table, model.t_test(list(expected.values())), rtol=1e-7)


@pytest.mark.parametrize(
    ("code", "x", "slope"),
    [
        ("np.log(x)", np.exp(4 * DATA.a), lambda x: 1 / x),
        ("I((x + 5)**3)", DATA.a * (DATA.d * 1e-14 + DATA.flag), lambda x: 3 * (x + 5) ** 2),
        ("np.sin(x - 1e9)", DATA.a + 1e9, lambda x: np.cos(x - 1e9)),
        ("I(x * (x > 2))", DATA.h, lambda x: x > 2),
        ("bs(x, degree=1, df=1)", DATA.time, lambda x: 1 / np.ptp(x)),
    ],
)
def test_awkward_derivatives(code, x, slope):
    model = fitted(f"y ~ {code}", DATA.assign(x=x))
    effect = model.marginal_effects(DATA.assign(x=x), "x")["estimate"].item()
    assert effect == pytest.approx(model.coef_[0] * np.mean(slope(x)), rel=1e-4)


def test_a_step_is_decided_by_the_fit_not_by_the_rows_given():
    model = fitted("y ~ np.exp(d)")
    effect = model.marginal_effects(DATA[DATA.d == 1])["estimate"].item()
    assert effect == pytest.approx(model.coef_[0] * (np.e - 1))


def test_marginal_effects_without_a_formula():
    model = fit(ClusteredOLS(fixed_effects=["t"]), DATA, regressors=["a", "size"])
    assert_frame_equal(model.marginal_effects(DATA[["a", "size", "t"]]), model.summary())
    for name, message in [("t", "absorbed"), ("sise", "Did you mean 'size'")]:
        with pytest.raises(ValueError, match=message):
            model.marginal_effects(DATA[["a", "size", "t"]], name)


def test_a_marginal_effect_that_the_effects_absorb():
    data = DATA.assign(treated=DATA.g % 2)
    with pytest.warns(CollinearityWarning):
        table = fitted("y ~ treated * a | g", data).marginal_effects(data)
    assert table["pvalue"].isna().to_dict() == {"treated": True, "a": False}


def test_the_report():
    data = DATA.assign(a=DATA.a.mask(DATA.index < 7), twice=2 * DATA.a).rename(columns={"y": "<y>"})
    model = ClusteredOLS(formula="`<y>` ~ a + twice + i(since, ref=-1) | h^d", missing="drop")
    with pytest.warns(CollinearityWarning):
        model.fit(data, groups="g", sample_weight="w")
    facts, table, cautions = str(model.report()).split("\n\n")
    for fact in [
        "<y>",
        "293",
        "7 (missing",
        "8 by g",
        "h^d (10 levels)",
        " w\n",
        "since = -1",
        "CR2, BM",
    ]:
        assert fact in facts
    assert f"{model.params_['a']:.4g}" in table
    assert cautions.startswith("Caution: Dropped 'twice'")
    for html in (model._repr_html_(), model._repr_mimebundle_()["text/html"]):
        assert model.report()._repr_html_() in html
        assert "<y>" not in html


def test_maketables_shows_freedom_weights_and_outcome():
    maketables = pytest.importorskip("maketables")
    models = [
        ClusteredOLS(formula="np.exp(y) ~ a:d + i(since, ref=-1) | h^d").fit(
            DATA, groups="g", sample_weight=weights
        )
        for weights in ("w", None)
    ]
    table = maketables.ETable(models, coef_fmt="b:.2f [dof:.1f]").df.droplevel(0)
    assert set(table.columns.get_level_values(0)) == {"np.exp(y)"}
    assert table.loc["since=0"].iloc[0].endswith(f"[{models[0].dof_['since::0']:.1f}]")
    assert list(table.loc["Weights"]) == ["w", "-"]
    assert table.loc["Degrees of freedom"].iloc[1].startswith(f"{models[1].dof_.min():.1f} to")


def test_an_event_study_is_drawn_with_its_reference(model):
    display = EventStudyDisplay.from_estimator(model, "since", alpha=0.1)
    bars = np.array([bar for bar in display.ax_.collections[0].get_segments() if len(bar)])
    assert_allclose(bars[:, 0, 0], [-3, -2, 0])
    assert_allclose(bars[:, :, 1], model.conf_int(0.1).filter(like="since", axis=0))
    assert display.ax_.lines[1].get_xydata().tolist() == [[-1, 0]]


def test_event_studies_of_several_models_and_of_a_category():
    odd = r"$\oops$"
    data = DATA.assign(word=DATA.word.replace("q", odd).astype("category"))
    models = {
        "_" + odd: fit(ClusteredOLS(), data, regressors=["word"]),
        "b": fitted("y ~ i(word, a)", data),
    }
    display = EventStudyDisplay.from_estimator(models, "word")
    display.figure_.canvas.draw()
    assert display.table["is_reference"].tolist() == [True, *[False] * 5]
    assert [text.get_text() for text in display.ax_.get_legend().get_texts()] == list(models)


def test_an_event_study_must_name_one_set_of_dummies():
    model = fitted("y ~ i(t, a) + i(t, b)")
    for name, message in [("t", r"'i\(t, a\)', 'i\(t, b\)'"), ("a", "no dummies")]:
        with pytest.raises(ValueError, match=message):
            EventStudyDisplay.from_estimator(model, name)
    assert len(EventStudyDisplay.from_estimator(model, "i(t,b)").table) == 4
