"""Joint tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_crse import ClusteredOLS
from sklearn_crse._inference.references.table import REFERENCES
from sklearn_crse._inference.references.traces import joint, pairs
from sklearn_crse.exceptions import BootstrapWarning, UndefinedTestWarning
from tests.literal import Literal
from tests.samples import REGRESSORS, fit, joint_test, make_frame, make_model


def numbers(result):
    return [result.statistic, result.df_num, result.df_denom, result.pvalue]


@pytest.mark.parametrize("method", ["iid", "CR1S", "CR2", "CR3"])
def test_f_and_chi2(frame, method):
    model = fit(ClusteredOLS(), frame, "w")
    wald = Literal.of(model, frame, REGRESSORS, weights="w").wald(method, np.eye(4)[1:])
    dof = len(frame) - 4 if method == "iid" else 7
    f, chi2 = (model.wald_test(REGRESSORS, method=method, test=test) for test in ("f", "chi2"))
    assert_allclose(numbers(f), [wald / 3, 3, dof, stats.f.sf(wald / 3, 3, dof)])
    assert_allclose(numbers(chi2), [wald, 3, np.inf, stats.chi2.sf(wald, 3)])
    assert joint_test(model, REGRESSORS, method=method).test == ("AHT" if method == "CR2" else "F")


def test_aht_for_cr2a(frame):
    model = fit(ClusteredOLS(method="CR2A", fixed_effects=["g", "t"]), frame, "w")
    expected = Literal.of(model, frame, REGRESSORS, weights="w").swept.aht(np.eye(3)[:2])
    assert_allclose(numbers(joint_test(model, ["a", "b"]))[::2], expected)


@given(st.integers(0, 2**16), st.sampled_from(["AHT", "F", "chi2"]), st.integers(0, 2))
def test_recombined_and_redundant_constraints(seed, test, n_redundant):
    rng, model = np.random.default_rng(seed), fit(ClusteredOLS(), make_frame(seed=seed), "w")
    weights, values = rng.normal(size=(2, 4)), rng.normal(size=2)
    mix = rng.normal(size=(2 + n_redundant, 2)) * 10.0 ** rng.integers(-6, 6, (2 + n_redundant, 1))
    mixed, plain = (
        joint_test(model, mix @ weights, mix @ values, test=test),
        joint_test(model, weights, values, test=test),
    )
    assert_allclose(numbers(mixed), numbers(plain), rtol=1e-7)


def test_every_form_of_hypothesis(frame):
    model = fit(
        ClusteredOLS(), frame.assign(r=(frame.h % 3).astype("category")), regressors=["r", "a"]
    )
    expected = numbers(joint_test(model, "r"))
    for form in (
        ["r[1]", "r[2]"],
        [{"r[1]": 1}, {"r[1]": 1, "r[2]": -1}],
        np.eye(4)[1:3],
        [[0, 1, 0, 0], "r[2]"],
        pd.DataFrame({"r[2]": [1, 0], "r[1]": [0, 1]}),
    ):
        assert_allclose(numbers(joint_test(model, form)), expected)
    assert model.t_test("r").equals(model.summary().loc[["r[1]", "r[2]"]])
    assert model.t_test({"a": -2, "Intercept": 1}).index.tolist() == ["Intercept - 2*a"]


@pytest.mark.parametrize(
    ("method", "sizes"), [("CR1", (20, 30, 40)), ("CR2", (20, 30)), ("CR3", (20, 30))]
)
def test_more_constraints_than_the_covariance_has_rank(method, sizes):
    model = fit(ClusteredOLS(method=method), make_frame(sizes))
    with pytest.warns(UndefinedTestWarning, match="3 constraints.*rank [12]"):
        assert np.isnan(model.wald_test(REGRESSORS).pvalue)


def test_too_few_effective_degrees_of_freedom():
    model = fit(ClusteredOLS(), make_frame((200, 200, 4, 4, 4)))
    with pytest.warns(UndefinedTestWarning, match="eta = "):
        result = model.wald_test(np.eye(4))
    assert np.isnan([result.statistic, result.pvalue]).all()


def test_the_result_prints_in_one_line(frame):
    result = fit(ClusteredOLS(), frame).wald_test(["a", "b"], method="CR1")
    assert (
        str(result) == f"F test with CR1: F(2, 7) = {result.statistic:.4g}, p = {result.pvalue:.4g}"
    )


@pytest.mark.parametrize("method", ["CR1S", "CR2", "CR3L"])
@pytest.mark.parametrize("dof", ["auto", 3.5, *REFERENCES])
def test_one_constraint_is_the_t_test(frame, method, dof):
    model = fit(ClusteredOLS(method=method, dof=dof), frame, "w")
    row = model.t_test({"a": 1, "b": -1}, 0.2).iloc[0]
    once, twice = {"a": 1, "b": -1}, {"a": 2, "b": -2}
    for result in (model.wald_test(once, 0.2), model.wald_test([once, twice], [0.2, 0.4])):
        assert_allclose(numbers(result), [row["t"] ** 2, 1, row["dof"], row["pvalue"]])
    assert model.wald_test("a", method="iid").pvalue > 0


@pytest.mark.parametrize("method", ["CR2", "CR3", "CR3L"])
@pytest.mark.parametrize("sizes", [(20, 30, 40), (20, 30, 40, 1, 1)])
def test_as_many_constraints_as_informative_clusters(method, sizes):
    model = fit(ClusteredOLS(method=method, fixed_effects=["g"]), make_frame(sizes))
    with pytest.warns(UndefinedTestWarning, match="3 constraints rest on no more than 3"):
        assert np.isnan(model.wald_test(REGRESSORS, test="F").pvalue)
    with pytest.warns(BootstrapWarning, match="no more than 3"):
        assert np.isnan(model.wild_bootstrap(REGRESSORS, studentize=method).pvalue)
    assert model.wald_test(["a", "b"], test="F").pvalue > 0


@pytest.mark.parametrize("paired", ["all", "the largest", "none"])
@pytest.mark.parametrize("errors", ["ols", "wls", "gls", "ols-exchangeable"])
def test_aht_by_pairs_and_by_cross_products(errors, paired, monkeypatch):
    """Some clusters have fewer rows than there are constraints, and one repeats a single row."""

    def chosen(terms, q):
        return terms.design.layout.sizes >= {"all": 0, "the largest": 4, "none": np.inf}[paired]

    monkeypatch.setattr(joint, "_paired_clusters", chosen)
    monkeypatch.setattr(pairs, "_TILE_ROWS", 20)
    monkeypatch.setattr(joint, "_GRAM_SIDE", 32)
    frame, columns = make_frame([1, 2, 3, 4, 7] * 9, seed=1), [*REGRESSORS, "time", "person"]
    frame.loc[frame.g == 3, [*columns, "t"]] = frame[frame.g == 3].iloc[0][[*columns, "t"]].values
    model, weights = make_model(errors, "crossing")
    twin = Literal.of(fit(model, frame, weights, regressors=columns), frame, columns, "g", weights)
    if twin.exchangeable:
        assert_allclose(model.icc_, twin.ratio / (1 + twin.ratio), rtol=1e-5)
    result = joint_test(model, columns)
    rtol = 1e-5 if twin.exchangeable else 1e-9
    assert_allclose((result.statistic, result.df_denom), twin.aht(np.eye(5)), rtol=rtol)
