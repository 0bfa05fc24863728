"""The ways round turning a large effect into columns, against the dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._design.arrange import Scope
from sklearn_crse._inference.bootstrap import sums
from sklearn_crse._inference.references.traces import sparse as sparse_traces
from sklearn_crse._inference.variances import identification, routes
from sklearn_crse._inference.variances.numerics.block_powers import lanczos_power
from sklearn_crse._utils import limits
from sklearn_crse.exceptions import PrecisionWarning, SingleClusterWarning
from tests.inference.test_against_literal import check_every_test
from tests.literal import Literal, Multiway
from tests.samples import REGRESSORS, fit, force, joint_test, make_frame

EFFECTS = {
    "one crossing": ["worker"],
    "one nested": ["person"],
    "nested and crossing": ["person", "t"],
    "crossing and nested": ["worker", "g", "h"],
    "all nested": ["person", "team"],
    "slopes": [("mover", "time"), ("h", "time")],
}


def panel(sizes=(2, 3, 3, 5, 8, 14, 40, 40, 75), seed=0):
    """``worker`` crosses the clusters, and ``mover`` is nested in them but for one row."""
    frame, rng = make_frame(sizes, seed), np.random.default_rng(seed)
    frame["worker"] = rng.integers(0, len(frame) // 6, len(frame))
    frame["mover"] = frame.person.mask(frame.index == frame.g.idxmin(), frame.person.max())
    return frame.assign(even=np.exp(2 * np.sin(frame.person)))


@pytest.fixture
def go_sparse(monkeypatch):
    """Use the sparse hat matrix always, and fail on any design with the effects in it."""

    def design(analysis, partition, scope, original=Analysis.design):
        assert not scope
        return original(analysis, partition, scope)

    force(monkeypatch, routes.SPARSE)
    monkeypatch.setattr(Analysis, "design", design)
    monkeypatch.setattr(identification, "_AFFORDABLE", 0)


def check_sparse_tests(model, twin, weights):
    contrast = np.array([1.0, -0.5, 0.2])
    tests = [("CR2", "BM"), ("CR2", "Young"), ("CR3", "BM"), ("CR1S", "Young"), ("CR3", "Young")]
    for method, dof in tests[:4] if weights else tests:
        assert_allclose(model.vcov_(method), twin.vcov(method), rtol=1e-8)
        row = model.t_test(contrast, method=method, dof=dof).iloc[0]
        assert_allclose(row[["std_error", "dof", "pvalue"]], twin.t_test(method, dof, contrast))


@pytest.mark.parametrize("few_clusters", [False, True])
@pytest.mark.parametrize("weights", [None, "w", "even"])
@pytest.mark.parametrize("effects", EFFECTS)
def test_the_sparse_hat_matrix(effects, weights, few_clusters, go_sparse, monkeypatch):
    monkeypatch.setattr(sparse_traces, "_has_few_clusters", lambda *_: few_clusters)
    monkeypatch.setattr(sparse_traces, "_SIDE", 9)
    frame = panel()
    model = fit(ClusteredOLS(fixed_effects=EFFECTS[effects]), frame, weights)
    twin = Literal.of(model, frame, REGRESSORS, weights=weights)
    check_sparse_tests(model, twin, weights)
    result = joint_test(model, ["a", "b"])
    assert_allclose((result.statistic, result.df_denom), twin.aht(np.eye(3)[:2]), rtol=1e-7)


@pytest.mark.parametrize("weights", [None, "w"])
def test_many_levels_in_every_effect_and_compressed_atoms(weights, go_sparse, monkeypatch):
    monkeypatch.setattr(sparse_traces, "_has_few_clusters", lambda *_: False)
    frame = panel((5,) * 60 + (50, 70))
    frame["firm"] = (frame.g + (frame.h > 3)) // 2
    frame.loc[frame.g == 61, ["worker", "firm"]] = 0
    for effects in (["g", "firm"], ["worker", "firm"]):
        model = fit(ClusteredOLS(fixed_effects=effects), frame, weights)
        check_sparse_tests(model, Literal.of(model, frame, REGRESSORS, weights=weights), weights)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("method", ["CR2", "CR3"])
def test_two_way_clustering(weights, method, go_sparse):
    frame = panel((14,) * 16).assign(month=lambda rows: rows.groupby("g").cumcount())
    frame = frame.sample(frac=0.9, random_state=0)
    model = ClusteredOLS(method=method, fixed_effects=["g", "month"])
    fit(model, frame, weights, ["g", "month"], ["a"])
    twin = Multiway(Literal.of(model, frame, ["a"], weights=weights), frame, ["g", "month"])
    assert_allclose(model.vcov_(), twin.vcov(method), rtol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("treated", [4, 8])
def test_one_treated_cluster(weights, treated, go_sparse):
    frame = panel().assign(c=lambda rows: 1.0 * (rows.g == treated) * (rows.t > 2001))
    model = ClusteredOLS(fixed_effects=["person", "t"])
    with pytest.warns(SingleClusterWarning, match=rf"'c' cannot.*\(labelled {treated}\)"):
        fit(model, frame, weights)
    twin = Literal.of(model, frame, REGRESSORS, weights=weights)
    assert np.isnan(model.bse_["c"])
    expected = twin.t_test("CR2", "BM", np.eye(3)[0])[:2]
    assert_allclose([model.bse_["a"], model.dof_["a"]], expected, rtol=1e-7)


def test_a_leverage_too_near_one_takes_the_dense_way_or_warns(monkeypatch):
    frame, model = panel(), ClusteredOLS(fixed_effects=["worker"])
    frame.loc[frame.g == 7, "a"] *= 3e3
    expected = fit(model, frame).summary()
    force(monkeypatch, routes.SPARSE)
    assert fit(model, frame).summary().equals(expected)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 10)
    with pytest.warns(PrecisionWarning):
        assert_allclose(fit(model, frame).bse_, expected["std_error"], rtol=1e-4)


@given(st.integers(0, 2**16), st.integers(33, 90), st.sampled_from([-0.5, -1.0]), st.booleans())
def test_lanczos_on_any_spectrum(seed, size, exponent, is_singular):
    rng = np.random.default_rng(seed)
    vectors, target = np.linalg.qr(rng.normal(size=(size, size)))[0], rng.normal(size=(size, 2))
    values = np.where(rng.random(size) < 0.5, 1.0, 10 ** rng.uniform(-4, 1, size))
    powers = values**exponent
    values[:3], powers[:3] = (0.0, 0.0) if is_singular else (1.0, 1.0)
    hat = (vectors * (1 - values)) @ vectors.T
    found = lanczos_power(lambda x: x @ hat, target[None], exponent)
    expected = (vectors * powers) @ vectors.T @ target
    assert_allclose(found.vectors[0], expected, atol=1e-8 * np.abs(expected).max())
    null = np.zeros_like(target) if found.null is None else found.null[0]
    assert_allclose(null, (vectors * (values == 0)) @ vectors.T @ target, atol=1e-8)


@pytest.mark.parametrize("working_model", ["identity", "inverse_weights"])
@pytest.mark.parametrize(
    "effects",
    [
        ["person"],
        ["person", "t"],
        ["person", "team"],
        ["person", "shift"],
        [("person", "time"), "team", "t"],
    ],
)
def test_the_largest_nested_effect_drops_out_under_even_weights(
    effects, working_model, monkeypatch
):
    monkeypatch.setattr("sklearn_crse._design.analysis._LARGE_DESIGN", 0)
    frame = panel((3, 5, 8, 14, 40, 75, 75))
    frame["person"] = 100 * frame.g + frame.groupby("g").cumcount() // 4
    frame["even"] = np.exp(2 * np.sin(frame.person))
    frame["shift"] = 100 * frame.g + (frame.groupby("g").cumcount() + 1) // 3  # wider, and uneven
    model = fit(ClusteredOLS(fixed_effects=effects, working_model=working_model), frame, "even")
    analysis = model._results.analysis
    assert analysis.least_scope(analysis.clusters.coarsest, Scope.NESTED) < Scope.NESTED
    twin = Literal.of(model, frame, REGRESSORS, weights="even")
    check_every_test(model, twin, 1e-8, ["CR2"])
    worst = model.t_test("a", dof="worst-case")
    monkeypatch.undo()
    assert_allclose(worst, fit(model, frame, "even").t_test("a", dof="worst-case"), rtol=1e-4)
    monkeypatch.setattr("sklearn_crse._design.analysis._LARGE_DESIGN", 0)
    analysis = fit(model, frame, "w")._results.analysis
    assert analysis.least_scope(analysis.clusters.coarsest, Scope.NESTED) == Scope.NESTED


@pytest.mark.filterwarnings("ignore:The confidence set is not an interval")
@pytest.mark.parametrize(
    ("studentize", "residuals", "leverage"),
    [
        ("CR1S", "raw", "restricted"),
        ("CR2", "CR2", "restricted"),
        ("CR3", "CR3", "full"),
        ("CR2A", "CR3", "restricted"),
    ],
)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", ["nested and crossing", "crossing and nested"])
def test_the_bootstrap_draws_the_same(
    effects, weights, studentize, residuals, leverage, monkeypatch
):
    frame, options = panel(), {"n_resamples": 99, "random_state": 0}
    options |= {"studentize": studentize, "residuals": residuals, "leverage": leverage}

    def results():
        model = fit(ClusteredOLS(fixed_effects=EFFECTS[effects]), frame, weights)
        one, both = (model.wild_bootstrap(terms, 0.2, **options) for terms in ("a", ["a", "c"]))
        return [*one.distribution, one.pvalue, *one.conf_int, one.std_error, *both.distribution]

    expected = results()
    force(monkeypatch, routes.SPARSE)
    monkeypatch.setattr(sums, "design_sums", None)
    monkeypatch.setattr(sums, "_MOST_ENTRIES", 100)  # the joint test's maps are not multiplied out
    assert_allclose(results(), expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.BootstrapWarning")
@pytest.mark.parametrize("residuals", ["raw", "CR3"])
def test_the_two_way_bootstrap_past_the_limits_of_a_design(residuals, monkeypatch):
    frame = panel((14,) * 16).assign(month=lambda rows: rows.groupby("g").cumcount())

    def result():
        model = fit(ClusteredOLS(fixed_effects=["g", "h"]), frame, "w", ["g", "month"], ["a"])
        found = model.wild_bootstrap("a", n_resamples=99, residuals=residuals, random_state=0)
        return [*found.distribution, found.std_error]

    expected = result()
    monkeypatch.setattr(limits, "MAX_COLUMNS", 10)
    assert_allclose(result(), expected, rtol=1e-7)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", EFFECTS)
def test_cluster_diagnostics(effects, weights, monkeypatch):
    frame, model = panel(), ClusteredOLS(fixed_effects=EFFECTS[effects])
    expected = fit(model, frame, weights).cluster_diagnostics("b")
    force(monkeypatch, routes.SPARSE)
    monkeypatch.setattr(Analysis, "design", None)
    assert_allclose(fit(model, frame, weights).cluster_diagnostics("b"), expected, rtol=1e-8)


@pytest.mark.parametrize("method", ["CR2", "CR3"])
def test_two_vectors_stand_for_all_the_columns(method, go_sparse):
    """The terms of a multi-way variance come from the residuals, and a probe finds 'c'."""
    frame = panel((40,) * 10).assign(month=lambda rows: rows.groupby("g").cumcount() // 4)
    frame = frame.sample(frac=0.95, random_state=0).eval("c = 1.0 * (g == 3) * (month > 4)")
    model = ClusteredOLS(method=method, fixed_effects=["g", "worker"], multiway_rule="max")
    with pytest.warns(SingleClusterWarning, match="^'c' cannot"):
        found = fit(model, frame, None, ["g", "month"]).vcov_()
    twin = Multiway(Literal.of(model, frame, REGRESSORS), frame, ["g", "month"])
    assert_allclose(found.iloc[:2, :2], twin.vcov(method)[:2, :2], rtol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", ["one crossing", "crossing and nested", "slopes"])
def test_the_other_references_of_few_clusters(effects, weights, request):
    frame, model = panel(), ClusteredOLS(fixed_effects=EFFECTS[effects])
    pairs = [("CR2", "saddlepoint"), ("CR1S", "saddlepoint")]
    if not weights or effects == "crossing and nested":
        pairs += [("CR3L", "IK"), ("CR2", "IK-moments")]
    pairs += [] if weights else [("CR3", "Imhof"), ("CR0", "Imhof")]
    fit(model, frame, weights)
    expected = [model.summary(*pair) for pair in pairs]
    request.getfixturevalue("go_sparse")
    assert_allclose([fit(model, frame, weights).summary(*p) for p in pairs], expected, rtol=1e-7)


def test_gls_with_nested_effects_is_least_squares(go_sparse):
    frame, effects = panel(), EFFECTS["nested and crossing"]
    gls, ols = (fit(kind(fixed_effects=effects), frame) for kind in (ClusteredGLS, ClusteredOLS))
    assert_allclose(gls.summary(dof="IK"), ols.summary(), rtol=1e-12)


def test_a_cheap_design_restores_the_digits_that_a_small_gap_costs(monkeypatch):
    frame, model = panel(), ClusteredOLS(fixed_effects=["worker"])
    frame.loc[frame.g == 7, "a"] *= 300  # six digits would be left
    expected = fit(model, frame).summary()
    force(monkeypatch, routes.SPARSE)
    assert fit(model, frame).summary().equals(expected)
    monkeypatch.setattr(routes, "_CHEAP_DESIGN", 0)
    found = fit(model, frame).summary()
    assert not found.equals(expected)
    assert_allclose(found, expected, rtol=1e-6)
