"""Derivatives against their closed forms, by a formula and through a pipeline."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

from sklearn_crse import ClusteredOLS
from sklearn_crse._inputs.effects.derivatives import RowFunction, differentiate
from sklearn_crse.exceptions import NoDerivativeWarning
from sklearn_crse.inspection import marginal_effects

RNG = np.random.default_rng(0)
NORMAL, COUNTS, GROUPS = RNG.normal(size=120), np.arange(120) % 6, np.arange(120) // 10
Y = NORMAL + COUNTS + RNG.normal(size=120)
SALES = 1e6 * np.exp(NORMAL) * (COUNTS > 2)
# The code, the values of x, and the derivative.
CASES = {
    "a log over many decades": ("np.log(x)", np.exp(8 * NORMAL), lambda x: 1 / x),
    "zeros in a large column": ("np.arcsinh(x)", SALES, lambda x: 1 / np.hypot(1, x)),
    "log1p at zeros": ("np.log1p(x)", SALES, lambda x: 1 / (1 + x)),
    "a tiny column": ("np.exp(1e12 * x)", 1e-12 * NORMAL, lambda x: 1e12 * np.exp(1e12 * x)),
    "a huge column": ("np.sqrt(x)", 1e15 * np.exp(NORMAL), lambda x: 0.5 / np.sqrt(x)),
    "a large offset": ("np.sin(x - 1e9)", NORMAL + 1e9, lambda x: np.cos(x - 1e9)),
    "no slope at zero": ("I(x**5)", COUNTS, lambda x: 5.0 * x**4),
    "a power that ends at zero": ("I(x**1.5)", COUNTS, lambda x: 1.5 * x**0.5),
    "on a jump": ("I(x * (x > 2))", COUNTS, lambda x: 1.0 * (x > 2)),
    "on its other side": ("I(x**2 * (x >= 2))", COUNTS, lambda x: 2.0 * x * (x >= 2)),
    "beside a jump": ("I(x + 9 * (x > 2))", COUNTS + 1e-9 * NORMAL, np.ones_like),
    "a lone value": ("I(x**2 + 5 * (x == 1))", COUNTS, lambda x: 2.0 * x),
    "a staircase": ("I(x + np.floor(100 * x))", NORMAL, np.ones_like),
    "a kink": ("np.maximum(x - 2, 0)", COUNTS, lambda x: np.heaviside(x - 2, 0.5)),
    "single precision": ("np.exp(x)", NORMAL.astype("f4"), lambda x: np.exp(x.astype(float))),
}


@pytest.mark.parametrize("way", ["formula", "pipeline"])
@pytest.mark.parametrize("case", CASES)
def test_awkward_derivatives(case, way):
    code, x, slope = CASES[case]
    X = pd.DataFrame({"x": x})
    model = last = ClusteredOLS(formula=f"~ {code}", method="iid")
    if way == "pipeline":
        step = FunctionTransformer(lambda X: eval(code, {"np": np, "I": pd.DataFrame, "x": X}))
        model = make_pipeline(step, last.set_params(formula=None))
    effect = marginal_effects(model.fit(X, Y), X).estimate.item()
    assert_allclose(effect, last.coef_[0] * np.mean(slope(x)), rtol=1e-6)


def slopes(function, x):
    found = differentiate(RowFunction(lambda rows, x: {"f": function(x)}), np.array(x, float))
    return found.slopes.get("f", np.zeros(len(x)))


@given(st.integers(-12, 12), st.integers(-12, 12), st.lists(st.integers(-300, 300), min_size=1))
def test_each_row_in_any_units(inner, outer, hundredths):
    unit, size, z = 10.0**inner, 10.0**outer, np.array(hundredths) / 100
    found = slopes(lambda x: size * (2 + np.tanh(x / unit)), z * unit)
    assert_allclose(found * unit / size, 1 / np.cosh(z) ** 2, rtol=1e-5)


def test_a_function_that_rounds_to_single_precision():
    assert_allclose(slopes(lambda x: np.exp(x.astype("f4")), NORMAL), np.exp(NORMAL), rtol=2e-4)


def test_a_function_that_refuses_values_past_its_range():
    def bounded(x):
        if not (x.min() >= 0 and x.max() <= 5):
            raise ValueError("outside")
        return (x + 1) ** 3

    x = np.append(COUNTS, [1e-7, 5 - 1e-5])
    assert_allclose(slopes(bounded, x), 3 * (x + 1) ** 2, rtol=1e-7)


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler(), MinMaxScaler(clip=True)])
@pytest.mark.parametrize(("unit", "offset"), [(1e12, 0), (1e-12, 0), (1, 1e9)])
def test_scaled_columns_and_single_rows(scaler, unit, offset):
    X = pd.DataFrame({"x": unit * COUNTS + float(offset)})
    model = make_pipeline(scaler, ClusteredOLS(method="iid")).fit(X, Y)
    for rows in (X, X[:1], X[5:6]):
        effect = marginal_effects(model, rows).estimate.item()
        assert_allclose(effect * unit, np.polyfit(COUNTS, Y, 1)[0], rtol=1e-5)


def test_a_single_precision_threshold_keeps_its_rows():
    X = pd.DataFrame({"x": ((COUNTS + 5) / 100).astype("f4")})
    model = ClusteredOLS(formula="~ I(x * (x >= 0.08))").fit(X, Y, GROUPS)
    assert_allclose(model.marginal_effects(X).estimate, model.coef_ * np.mean(COUNTS >= 3))


@pytest.mark.parametrize("ends", ["", ", extrapolation='clip'"])
def test_a_spline_of_a_transform(ends):
    X = pd.DataFrame({"x": 1.0 + COUNTS + (COUNTS % 5 > 0) * NORMAL / 9}).eval("logged = log(x)")
    inner, outer = (
        ClusteredOLS(formula=f"~ bs({code}, df=4{ends})").fit(X, Y, GROUPS)
        for code in ("logged", "np.log(x)")
    )
    expected = inner.marginal_effects(X, sample_weight=1 / X.x).estimate * np.mean(1 / X.x)
    assert_allclose(outer.marginal_effects(X).estimate, expected, rtol=1e-7)


def test_an_infinite_slope_is_refused():
    X = pd.DataFrame({"x": COUNTS})
    for model in (
        ClusteredOLS(formula="~ np.sqrt(x)", method="iid"),
        make_pipeline(FunctionTransformer(np.sqrt), ClusteredOLS(method="iid")),
    ):
        with pytest.raises(ValueError, match=r"no derivative in 'x'.*\(from, to\)"):
            marginal_effects(model.fit(X, Y), X)
        step = marginal_effects(model, X, {"x": (0, 4)}).estimate.item()
        assert_allclose(step, 2 * np.polyfit(np.sqrt(COUNTS), Y, 1)[0])


@pytest.mark.parametrize("digits", range(1, 14))
@pytest.mark.parametrize("x", [COUNTS, np.exp(NORMAL)], ids=["whole", "continuous"])
def test_rounding_gives_the_smooth_slope_or_none_and_never_a_mix(x, digits):
    found = slopes(lambda x: np.log1p(x + 1).round(digits), x)
    assert not found.any() or np.allclose(found, 1 / (x + 2), rtol=1e-3)


def test_rounding_is_named():
    X = pd.DataFrame({"x": COUNTS + 0.0})
    model = ClusteredOLS(formula="~ np.round(np.log1p(x), 6)").fit(X, Y, GROUPS)
    with pytest.raises(ValueError, match="rounding"):
        model.marginal_effects(X)
    model.set_params(formula="~ x + np.round(np.log1p(x), 6)").fit(X, Y, GROUPS)
    with pytest.warns(NoDerivativeWarning, match="step that rounds"):
        assert_allclose(model.marginal_effects(X), model.t_test("x"))


def test_two_equal_jumps_are_no_kink():
    step = 2.0**-13
    assert not slopes(lambda x: 1.0 * (x > 1 + step / 2) + (x > 1 + 1.5 * step), [1.0]).any()
