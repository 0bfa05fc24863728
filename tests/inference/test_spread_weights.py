"""Six digits under any weights, in any order of the rows; or else a warning."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredGLS
from sklearn_crse._inference.variances.numerics.roots import root_quadrature
from sklearn_crse.exceptions import InferenceWarning, PrecisionWarning
from tests.exact import exact_tests, our_tests
from tests.samples import fit, make_frame, make_model

WEIGHTED = ["wls", "wls-inverse", "wls-exchangeable", "gls-weighted"]
PATTERNS = {
    "row": lambda frame: frame.index == frame.index[frame.g == 3][0],
    "rows": lambda frame: frame.groupby("g").cumcount().eq(0) & (frame.g > 1),
    "cluster": lambda frame: frame.g == 3,
    "level": lambda frame: frame.h != 1,
    "every row": lambda frame: frame.time / 10,
}


def spread(frame, pattern, ratio):
    return frame.assign(w=frame.w * ratio ** (1.0 * PATTERNS[pattern](frame)))


def numbers(frame, errors, effects, seed=0):
    model, weights = make_model(errors, effects)
    fit(model, frame.sample(frac=1, random_state=seed), weights, regressors=["a"])
    return model, our_tests(model, "a")


@pytest.mark.parametrize("errors", WEIGHTED)
@pytest.mark.parametrize(
    ("pattern", "ratio", "effects"),
    [
        ("row", 1e8, "none"),
        ("rows", 1e7, "nested"),
        ("cluster", 1e7, "crossing"),
        ("every row", 1e9, "none"),
    ],
)
def test_against_exact_arithmetic(errors, pattern, ratio, effects):
    frame = spread(make_frame((3, 4, 6, 9)).assign(t=lambda rows: rows.t % 2), pattern, ratio)
    model, got = numbers(frame, errors, effects)
    assert_allclose(got, exact_tests(model, frame, ["a"]), rtol=1e-6)


@given(
    st.sampled_from(WEIGHTED),
    st.sampled_from(["none", "crossing", "both"]),
    st.sampled_from(list(PATTERNS)),
    st.sampled_from([1e3, 1e5, 1e7]),
    st.sampled_from([(2, 3, 5, 8, 14), (40, 3, 700, 60, 2000), (1, 2, 3, 4) * 30]),
    st.integers(1, 99),
)
def test_the_order_of_the_rows(errors, effects, pattern, ratio, sizes, seed):
    frame = spread(make_frame(sizes, seed), pattern, ratio)
    first, second = (numbers(frame, errors, effects, order)[1] for order in (0, seed))
    assert_allclose(first, second, rtol=1e-6)


def test_gls_on_large_clusters():
    """The expected value is from 50-digit arithmetic."""
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(6), 30_000)
    frame = pd.DataFrame({"a": rng.normal(size=len(groups)), "g": groups})
    frame["y"] = rng.normal(size=len(groups)) + 2 * rng.normal(size=6)[groups]
    frame["w"] = 10.0 ** np.round(rng.normal(size=len(groups)))
    model = fit(ClusteredGLS(), frame.sample(frac=1, random_state=0), "w", regressors=["a"])
    assert_allclose(model.bse_["a"], 0.016398, rtol=1e-4)


@pytest.mark.parametrize("errors", WEIGHTED)
@pytest.mark.parametrize(
    ("pattern", "effects"), [("row", "none"), ("rows", "both"), ("cluster", "none")]
)
def test_a_warning_where_rounding_forbids_six_digits(errors, pattern, effects):
    with pytest.warns(InferenceWarning) as caught:
        numbers(spread(make_frame(), pattern, 1e13), errors, effects)
    assert PrecisionWarning in [warning.category for warning in caught]


@pytest.mark.parametrize("errors", ["wls", "wls-inverse"])
def test_rows_of_negligible_weight_are_silent(errors):
    frame = spread(make_frame(), "level", 1e40)
    kept = numbers(frame[frame.h != 1], errors, "none")[1]
    assert_allclose(numbers(frame, errors, "none")[1][[0, 1, 3]], kept[[0, 1, 3]], rtol=1e-9)


@pytest.mark.parametrize("ratio", [1, 1e3, 1e20, 1e100])
def test_the_quadrature_for_an_inverse_root(ratio):
    shifts, weights = root_quadrature(0.1, 0.1 * ratio)
    x = np.geomspace(0.1, 0.1 * ratio, 200)
    assert_allclose((weights / (x[:, None] + shifts**2)).sum(axis=1), x**-0.5, rtol=1e-11)
