"""Random effects beside crossing effects that stay sparse, against dense and literal formulas."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse._design import cluster_effect
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.traces import sparse as sparse_traces
from sklearn_crse._inference.variances import identification, routes
from sklearn_crse.exceptions import InferenceWarning, SingleClusterWarning
from sklearn_crse.simulation import size_check
from tests.inference.test_against_literal import check_every_test
from tests.literal import Literal
from tests.samples import REGRESSORS, fit, force, joint_test, make_frame

EFFECTS = {"one": ["worker"], "two": ["worker", "t"], "slopes": [("h", "time"), "t"]}


def panel(sizes=(1, 1, 2, 3, 3, 5, 8, 14, 40, 42, 75), seed=0):
    """Some workers have one row, and two have several rows in a single cluster."""
    frame, rng = make_frame(sizes, seed), np.random.default_rng(seed)
    frame["worker"] = rng.integers(0, len(frame) // 6, len(frame))
    for cluster in (len(sizes) - 1, len(sizes) - 4):
        own = frame.index[frame.g == cluster]
        frame.loc[own[:2], "worker"], frame.loc[own[2:3], "worker"] = -cluster, -100 - cluster
    return frame


def go_sparse(monkeypatch, *more):
    monkeypatch.setattr(cluster_effect, "is_wide", lambda *_: True)
    return force(monkeypatch, routes.SPARSE, *more)


def forbid_designs(monkeypatch):
    def design(analysis, partition, scope, original=Analysis.design):
        assert not scope
        return original(analysis, partition, scope)

    monkeypatch.setattr(Analysis, "design", design)
    monkeypatch.setattr(identification, "_AFFORDABLE", 0)


def numbers(model):
    """Everything that the sparse hat matrix serves."""
    tests = [("CR2", "BM"), ("CR2", "IK"), ("CR3L", "Imhof"), ("CR1S", "Young")]
    found = [model.summary(*test).drop(columns="pvalue") for test in tests]
    found += [model.cluster_diagnostics("a"), model.term_diagnostics(), model.icc_]
    found += [joint_test(model, ["a", "b"]).df_denom, model.summary("CR2", "saddlepoint")]
    for options in ({}, {"residuals": "CR3", "studentize": "CR2"}):
        found += [model.wild_bootstrap("a", n_resamples=99, random_state=0, **options).distribution]
    return np.concatenate([np.ravel(part) for part in found])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", EFFECTS)
def test_every_method_and_reference(effects, weights, monkeypatch):
    go_sparse(monkeypatch)
    frame = panel()
    model = fit(ClusteredGLS(fixed_effects=EFFECTS[effects]), frame, weights)
    assert model._results.fit._effect is not None
    twin = Literal.of(model, frame, REGRESSORS, weights=weights)
    check_every_test(model, twin, 2e-5, ["iid", "CR1S", "CR2", "CR3L"])
    assert_allclose(model.predict(frame[model.feature_names_in_]), twin.X @ twin.beta, atol=1e-5)


@pytest.mark.parametrize("route", routes.BLOCK, ids=lambda route: route.name)
@pytest.mark.parametrize("effects", ["two", "slopes"])
def test_each_route_gives_the_dense_numbers(effects, route, monkeypatch):
    frame, model = panel(), ClusteredGLS(fixed_effects=EFFECTS[effects])
    expected = numbers(fit(model, frame))
    taken = go_sparse(monkeypatch, route)
    forbid_designs(monkeypatch)
    monkeypatch.setattr(sparse_traces, "_has_few_clusters", lambda *_: effects == "two")
    assert_allclose(numbers(fit(model, frame)), expected, rtol=1e-9)
    assert route in taken


@given(st.integers(0, 2**16), st.floats(-2, 3), st.booleans())
def test_any_ratio_and_row_order(seed, log_deviation, has_many_clusters):
    """The largest ratios are past what the sparse sums can hold, and take the dense way."""
    frame = make_frame((4, 5, 6) * 12 if has_many_clusters else (3, 9, 20, 200), seed)
    shocks = np.random.default_rng(seed).normal(size=(2, len(frame)))
    frame["y"] = shocks[0] + 10**log_deviation * shocks[1][frame.g]
    model = ClusteredGLS(fixed_effects=["h"])
    expected = fit(model, frame).summary().iloc[:, [0, 1, 3]], model.icc_
    with pytest.MonkeyPatch.context() as monkeypatch:
        go_sparse(monkeypatch)
        found = fit(model, frame[::-1]).summary().iloc[:, [0, 1, 3]]
    assert_allclose(found, expected[0], rtol=1e-7)
    assert_allclose(model.icc_, expected[1], rtol=1e-8)


def test_one_treated_cluster(monkeypatch):
    frame, model = panel().eval("c = 1.0 * (g == 8)"), ClusteredGLS(fixed_effects=["worker"])
    tables = []
    for _ in range(2):
        with pytest.warns(SingleClusterWarning, match=r"'c' cannot.*\(labelled 8\)"):
            fit(model, frame)
        tables.append([model.params_, model.bse_, model.dof_])
        go_sparse(monkeypatch)
    assert np.isnan(model.bse_).tolist() == [False, False, True]
    assert_allclose(*tables, rtol=1e-9)


def test_a_bootstrap_whose_correction_comes_from_a_design(monkeypatch):
    frame, model = panel(), ClusteredGLS(fixed_effects=["worker"])
    frame.loc[frame.g == 9, "a"] *= 3e3  # too near saturation for the sparse hat matrix
    options = {"studentize": "CR2", "n_resamples": 99, "random_state": 0}
    expected = fit(model, frame).wild_bootstrap("b", **options).distribution
    go_sparse(monkeypatch)
    found = fit(model, frame).wild_bootstrap("b", **options).distribution
    assert_allclose(found, expected, rtol=1e-6)


def test_a_seeded_simulation_is_the_same(monkeypatch):
    def rates():
        model = fit(ClusteredGLS(fixed_effects=["t"]), panel())
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            return size_check(model, "a", methods=["CR2"], n_replications=200, random_state=0)

    expected = rates()
    go_sparse(monkeypatch)
    assert_allclose(rates().select_dtypes("number"), expected.select_dtypes("number"), rtol=1e-8)


@pytest.mark.parametrize("sizes", [(9, 20, 30, 60), (3, 4) * 40, (4,) * 1100])
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_correlation_of_least_squares(sizes, weights, monkeypatch):
    frame, working_model = make_frame(sizes), "inverse_weights" if weights else "identity"
    model = ClusteredOLS(method="CR1S", working_model=working_model, fixed_effects=["t", "h"])
    expected = fit(model, frame, weights).icc_
    go_sparse(monkeypatch)
    forbid_designs(monkeypatch)
    assert_allclose(fit(model, frame, weights).icc_, expected, rtol=1e-9)
    assert expected > 0.1
