"""Identities that hold on any data."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ortho_group
from sklearn import clone
from sklearn.linear_model import LinearRegression

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse.exceptions import LowPowerWarning
from tests.literal import Literal
from tests.samples import EFFECTS, REGRESSORS, columns_for, fit, make_frame, make_model, markov

seeds = st.integers(0, 2**16)
frames = st.builds(
    make_frame,
    st.lists(st.integers(1, 60), max_size=6).map(lambda s: [25, 20, 15, 18, 22, *s]),
    seeds,
)
kinds = st.tuples(
    st.sampled_from(["ols", "wls", "wls-inverse", "wls-exchangeable", "gls", "gls-weighted"]),
    st.sampled_from(["none", "nested", "both"]),
)


CONTRASTS = np.array([[1.0, -0.5, 2.0], [0.0, 1.0, 0.3]])


def results(kind, frame, contrasts=CONTRASTS):
    """Several tests of the first contrast, and the AHT test of both."""
    model, weights = make_model(*kind)
    fit(model, frame, weights)
    contrast, second = (dict(zip(REGRESSORS, row, strict=True)) for row in contrasts)
    pairs = [
        ("iid", "auto"),
        ("CR1S", "Young"),
        ("CR2", "BM"),
        ("CR2", "IK-moments"),
        ("CR3L", "IK"),
    ]
    rows = [model.t_test(contrast, method=m, dof=d).iloc[0, 2:5] for m, d in pairs]
    with warnings.catch_warnings(action="ignore", category=LowPowerWarning):
        joint = model.wald_test([contrast, second], test="AHT")
    found = np.array([*rows, [joint.statistic, joint.df_denom, joint.pvalue]])
    assert np.isfinite(found).all()
    return found


@given(kinds, frames, seeds)
def test_row_order_and_labels(kind, frame, seed):
    names = np.random.default_rng(seed).permutation(100).astype(str)
    other = frame.sample(frac=1, random_state=seed).assign(g=lambda rows: names[rows.g])
    assert_allclose(results(kind, other), results(kind, frame), rtol=1e-7)


@given(kinds, frames, st.lists(st.integers(-12, 12), min_size=5, max_size=5))
def test_units(kind, frame, exponents):
    units, other = 10.0 ** np.array(exponents), frame.copy()
    other[[*REGRESSORS, "y", "w"]] *= units
    assert_allclose(results(kind, other, CONTRASTS * units[:3]), results(kind, frame), rtol=1e-7)


@given(kinds, frames, seeds)
def test_invertible_changes_of_the_columns(kind, frame, seed):
    rng, other = np.random.default_rng(seed), frame.copy()
    change = rng.normal(size=(3, 3))
    other[REGRESSORS] = frame[REGRESSORS].to_numpy() @ change + rng.normal(size=3)
    assert_allclose(results(kind, other, CONTRASTS @ change), results(kind, frame), rtol=1e-6)


@given(frames, st.sampled_from([None, "w"]), st.sampled_from(["none", "both"]))
def test_cr3_is_the_jackknife(frame, weights, effects):
    model = fit(ClusteredOLS(fixed_effects=EFFECTS[effects]), frame, weights)
    X = frame[REGRESSORS].to_numpy()
    for name in model.fixed_effects or []:
        X = np.column_stack([X, frame[name].to_numpy()[:, None] == frame[name].unique()])
    refits = np.array(
        [
            LinearRegression()
            .fit(X[rows], frame.y[rows], weights and frame[weights][rows])
            .coef_[:3]
            for rows in (frame.g != g for g in sorted(frame.g.unique()))
        ]
    )
    gaps, G = refits - model.coef_[:3], model.n_clusters_
    assert_allclose(
        model.vcov_("CR3").loc[REGRESSORS, REGRESSORS], (G - 1) / G * gaps.T @ gaps, rtol=1e-6
    )
    assert_allclose(model.cluster_diagnostics("b")["leave_one_out"], refits[:, 1], rtol=1e-6)


@given(st.integers(3, 12), st.integers(4, 40), seeds)
def test_cr3l_is_cr3_on_equal_clusters(n_clusters, size, seed):
    model = fit(ClusteredOLS(), make_frame([size] * n_clusters, seed))
    assert_allclose(model.vcov_("CR3L"), model.vcov_("CR3"), rtol=1e-12)


@given(kinds, frames)
def test_aht_with_one_constraint_is_the_t_test(kind, frame):
    model, weights = make_model(*kind)
    # The default test of one constraint is the t-test itself.
    joint = fit(model, frame, weights).wald_test("b", 0.1, test="AHT")
    row = model.t_test("b", 0.1).iloc[0]
    assert np.isfinite(joint.pvalue)
    assert_allclose(
        [joint.statistic, joint.df_denom, joint.pvalue], [row["t"] ** 2, row["dof"], row["pvalue"]]
    )


WORKING_MODELS = {
    "identity": ClusteredOLS(),
    "inverse_weights": ClusteredOLS(working_model="inverse_weights"),
    "exchangeable": ClusteredOLS(working_model="exchangeable"),
    "callable": ClusteredOLS(working_model=markov),
    "gls": ClusteredGLS(),
    "gls-callable": ClusteredGLS(covariance=markov),
}


@pytest.fixture
def expectation(monkeypatch):
    """The exact mean of CR2 under the working model, and the true covariance."""
    monkeypatch.setattr("sklearn_crse._design.reml.Profile.estimate", lambda *_: 0.7)
    monkeypatch.setattr("tests.literal.reml", lambda *_: 0.7)

    def compute(name, effects, frame):
        model = clone(WORKING_MODELS[name]).set_params(fixed_effects=effects)
        twin = Literal.of(model, frame, REGRESSORS, weights="w")
        X, mean = frame[columns_for(model)], 0
        # A quadratic form's mean is its sum over the columns of a root of the covariance.
        values, vectors = np.linalg.eigh(twin.M @ twin.phi @ twin.M.T)
        root = (vectors * np.sqrt(np.abs(values))).T[values > 1e-10]
        for residuals in ortho_group.rvs(len(root), random_state=0) @ root:
            mean += model.fit(X, residuals, frame.g, sample_weight=frame.w).vcov_().to_numpy()
        return mean, (twin.to_beta @ twin.phi @ twin.to_beta.T)[: twin.p, : twin.p]

    return compute


@pytest.mark.parametrize("effects", [None, ["t", "h"]])
@pytest.mark.parametrize("name", WORKING_MODELS)
def test_cr2_is_unbiased_under_its_working_model(name, effects, expectation):
    assert_allclose(*expectation(name, effects, make_frame((3, 4, 6, 8, 11), seed=4)), rtol=1e-8)


@pytest.mark.parametrize("name", [name for name in WORKING_MODELS if name != "gls-callable"])
def test_cr2_is_unbiased_with_cluster_effects_and_cluster_weights(name, expectation):
    frame = make_frame((3, 4, 6, 8, 11), seed=4).eval("w = 1 + g ** 2")
    assert_allclose(*expectation(name, ["g", "t"], frame), rtol=1e-8)


def test_weights_that_vary_within_a_nested_effect_leave_a_small_bias(expectation):
    """The residuals then miss a direction that the estimate uses, whatever the adjustment."""
    mean, truth = expectation("identity", ["g", "t"], make_frame((3, 4, 6, 8, 11), seed=4))
    ratios = mean.diagonal() / truth.diagonal()
    assert ((ratios > 0.95) & (ratios < 0.995)).all()
