"""The worst-case reference, against dense matrices and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import clone

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse._inference.references.rules import full_adjustment
from sklearn_crse._inference.references.worst_case import joint_law as scaled
from sklearn_crse._inference.references.worst_case.error_shapes import shapes
from sklearn_crse._inference.references.worst_case.reference import worst_case
from sklearn_crse._inference.variances.covariance import to_basis
from sklearn_crse._inference.variances.methods import METHODS
from sklearn_crse.datasets import load_organ_donations
from sklearn_crse.exceptions import SingleClusterWarning
from tests import literal_worst_case as dense
from tests.literal import Literal, imhof
from tests.samples import ERRORS, REGRESSORS, arguments, fit, make_frame, make_model

SIZES = (2, 3, 5, 8, 14, 60)  # the last is compressed


def arms(n_treated, n_clusters):
    groups = np.arange(n_clusters).repeat(3)
    y = np.random.default_rng(0).normal(size=len(groups))
    return pd.DataFrame({"d": 1.0 * (groups < n_treated)}), y, groups


def raw_critical(model):
    """The critical value of CR2's own t statistic."""
    row = model.t_test("d", dof="worst-case").iloc[0]
    return (row["ci_high"] - row["estimate"]) / model.vcov_().loc["d", "d"] ** 0.5


def pvalue_at(model, twin, method, contrast, t):
    value = contrast @ twin.beta[: twin.p] - t * np.sqrt(contrast @ twin.vcov(method) @ contrast)
    reference = model._results.reference(METHODS[method], "worst-case")
    measured = model._results.covariance(METHODS[method]).measure(contrast[None])
    distribution = reference.distribution(
        model._results.analysis, METHODS[method], measured.contrasts
    )
    size = np.abs(measured.estimates - value) / measured.std_errors * np.sqrt(distribution.bias)
    return distribution.two_sided(size)[0]


def laws(model, method, weights):
    """The law of each shape, by name."""
    analysis = model._results.analysis
    adjustment = full_adjustment(analysis, METHODS[method])
    design, contrast = adjustment.design, to_basis(analysis, weights[None])[0][:, 0]
    vector = (
        adjustment.vectors
        @ contrast
        * METHODS[method].scale(analysis, analysis.clusters.coarsest) ** 0.5
    )
    fitted, padded = (
        design.layout.sums(vector, design.whitened),
        np.eye(design.width, len(contrast)) @ contrast,
    )
    return {
        s.name: scaled.scaled_law(s, fitted, padded)
        for s in shapes(analysis, design, vector, contrast)
    }


@pytest.mark.parametrize(("ratio", "expected"), [(1, 2.306), (4, 2.416), (100, 2.74), (1e6, 2.776)])
def test_five_equal_clusters_in_each_arm(ratio, expected):
    model = ClusteredOLS(variance_ratio=ratio).fit(*arms(5, 10))
    assert raw_critical(model) == pytest.approx(expected, abs=5e-3 if ratio == 100 else 5e-4)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.SingleClusterWarning")
@pytest.mark.parametrize(("n_clusters", "ratio"), [(3, 4), (10, 1), (20, 9), (3000, 4)])
def test_one_treated_of_equal_clusters(n_clusters, ratio):
    model = ClusteredOLS(variance_ratio=ratio, single_cluster="warn").fit(*arms(1, n_clusters))
    expected = stats.t.ppf(0.975, n_clusters - 2) * np.sqrt((n_clusters - 1) * ratio + 1)
    assert_allclose(raw_critical(model), expected, rtol=1e-6)


@pytest.mark.parametrize("effects", ["none", "both", "slopes"])
@pytest.mark.parametrize("errors", ERRORS)
def test_each_shape(errors, effects):
    """Every shape is checked, and not only the one that happens to be worst."""
    frame = make_frame(SIZES[1:] if effects == "slopes" else SIZES)
    model, weights = make_model(errors, effects)
    twin = Literal.of(fit(model, frame, weights), frame, REGRESSORS, weights=weights)
    contrast = np.array([0.3, 1.0, -0.5, 0.2][-twin.p :])
    for method in ("CR1S", "CR2", "CR3"):
        expected = dense.cluster_covariances(twin, method, contrast, weights and frame[weights])
        found = laws(model, method, contrast)
        for name, parts in expected.items():
            law = found.get(name, found["rows"])  # a shape is left out where it is this one
            got, exact = (
                law.tail(np.ones(law.n_scales))(2.5),
                dense.craig(parts, np.ones(twin.G), 2.5),
            )
            if (name, method) == ("precision", "CR2") and errors in ("wls", "wls-exchangeable"):
                assert exact * (1 - 1e-5) < got < exact * 1.05
            else:
                assert_allclose(got, exact, rtol=1e-4, err_msg=f"{method} {name}")
        assert set(found) <= set(expected)


def test_the_precision_shape_is_exact_where_the_rows_are_kept():
    frame = make_frame((4, 5, 6, 7, 8, 9))
    model = fit(ClusteredOLS(fixed_effects=["g"]), frame, "w")
    twin, contrast = Literal.of(model, frame, REGRESSORS, weights="w"), np.eye(3)[0]
    parts = dense.cluster_covariances(twin, "CR2", contrast, frame["w"])["precision"]
    got = laws(model, "CR2", contrast)["precision"].tail(np.ones(6))(2.5)
    assert_allclose(got, imhof(parts.sum(axis=0), 2.5), rtol=1e-8)


@pytest.mark.parametrize("n_clusters", [7, 230])
def test_gradient(n_clusters):
    model = fit(ClusteredOLS(), make_frame([3] * n_clusters), "w")
    rng = np.random.default_rng(0)
    for law in laws(model, "CR2", np.eye(4)[1]).values():
        x, step = rng.uniform(0, 2, (2, law.n_scales))
        value, gradient = law.log_tail(2.5, np.exp(x))
        up, down = (np.log(law.tail(np.exp(x + h * step))(2.5)) for h in (1e-3, -1e-3))
        assert_allclose(value, (up + down) / 2, atol=1e-5)
        assert_allclose(gradient @ step, (up - down) / 2e-3, rtol=1e-3, atol=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 2**16), st.sampled_from([1.0, 2.3, 5.0]), st.sampled_from([4, 25]))
def test_search_against_every_vertex_and_random_starts(seed, t, ratio):
    rng = np.random.default_rng(seed)
    frame, method = make_frame(rng.integers(2, 20, 6), seed), rng.choice(["CR1", "CR2", "CR3"])
    if seed % 2:
        frame["a"] = 1.0 * (frame["g"] < 2)
    model = fit(ClusteredOLS(variance_ratio=ratio), frame)
    twin, contrast = Literal.of(model, frame, REGRESSORS), np.eye(4)[1]
    expected = max(
        max(dense.at_vertices(parts, t, ratio), dense.from_random_starts(parts, t, ratio, 5, rng))
        for parts in dense.cluster_covariances(twin, method, contrast).values()
    )
    assert_allclose(pvalue_at(model, twin, method, contrast, t), expected, rtol=1e-3)


def test_a_shape_whose_first_peak_is_low_can_still_be_the_worst():
    sizes, arm = (2, 6, 7, 13, 5, 18, 12, 12), (0, 0, 1, 0, 1, 1, 1, 0)
    groups = np.arange(8).repeat(sizes)
    frame = make_frame(sizes).assign(g=groups, a=np.array(arm, float)[groups])
    model = fit(ClusteredOLS(variance_ratio=25), frame, regressors=["a"])
    twin, contrast = Literal.of(model, frame, ["a"]), np.eye(2)[1]
    shared = dense.cluster_covariances(twin, "CR3", contrast)["shared"]
    expected = dense.at_vertices(shared, 4.0, 25)
    assert_allclose(pvalue_at(model, twin, "CR3", contrast, 4.0), expected, rtol=1e-5)


def test_many_clusters_are_pooled_accurately():
    frame = make_frame([1, 2, 3] * 90 + [25, 40], seed=3)
    model = fit(ClusteredOLS(fixed_effects=["t"]), frame, "w")
    twin, contrast = Literal.of(model, frame, REGRESSORS, weights="w"), np.eye(3)[0]
    T, omegas = dense.maps(twin, "CR3", contrast), dense.shapes(twin, contrast, frame["w"])
    for name, law in laws(model, "CR3", contrast).items():
        assert 41 <= law.n_scales <= 101
        expected = imhof(T @ omegas[name] @ T.T, 3.0)
        assert_allclose(
            law.tail(np.full(law.n_scales, 2.0))(3.0), expected, rtol=1e-5, err_msg=name
        )


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_interval_inverts_the_test(frame, alternative):
    model = fit(ClusteredOLS(method="CR1", dof="worst-case"), frame, "w")
    row = model.t_test("a", alternative=alternative, alpha=0.1).iloc[0]
    pvalue = model.t_test("a", row["ci_high"], alternative=alternative)["pvalue"].item()
    assert_allclose(pvalue, 0.1, rtol=1e-3)
    assert np.isnan(row["dof"])
    assert_allclose(model.bse_, model.summary(dof="Young")["std_error"])


def test_extreme_statistics():
    model = ClusteredOLS().fit(*arms(5, 10))
    analysis = model._results.analysis
    (tail,) = worst_case(analysis, METHODS["CR2"], to_basis(analysis, np.eye(2)[1:])[0], 4).tails
    pvalues = [tail(t) for t in (0, 1e-5, 1e3, 1e9, 1e80)]
    assert pvalues[0] == 1
    assert (np.diff(pvalues) < 0).all()
    assert pvalues[3] > 2 * stats.t.sf(1e9, 8)


def test_streams_pickles_and_row_order():
    frame = make_frame((3, 5, 8, 14, 70, 90))
    model = ClusteredOLS(fixed_effects=["g"], dof="worst-case", variance_ratio=9)
    expected, stream = fit(model, frame, "w").t_test("a"), clone(model)
    for _, chunk in frame.iloc[::-1].groupby("h"):
        stream.partial_fit(**arguments(model, chunk, "w"))
    for other in (stream, pickle.loads(pickle.dumps(model.set_params(variance_ratio=2)))):
        assert_allclose(other.t_test("a"), expected, rtol=1e-5)


def test_one_treated_state():
    data, model = load_organ_donations(), ClusteredOLS(formula="rate ~ treated | state + quarter")
    with pytest.warns(SingleClusterWarning, match="is NaN.*dof='worst-case'"):
        assert model.fit(data, groups="state").bse_.isna().all()
    with pytest.warns(SingleClusterWarning, match="rests on the bound"):
        table = model.compare(["CR0", "CR1S", "CR2"], "worst-case")
    changes = (
        data.pivot(index="state", columns="quarter", values="rate") @ np.repeat([-1, 1], 3) / 3
    )
    controls = changes.drop("California")
    t = (changes["California"] - controls.mean()) / (controls.std() * np.sqrt(4 + 1 / 26))
    assert_allclose(table["pvalue"], 2 * stats.t.sf(abs(t), 25), rtol=1e-6)
    with pytest.warns(SingleClusterWarning, match="NaN under the jackknife and CR2A"):
        assert model.compare(["CR2A", "CR3"], "worst-case")["pvalue"].isna().all()
    with pytest.warns(SingleClusterWarning, match="rests on the bound"):
        model.set_params(dof="worst-case").fit(data, groups="state")
    assert_allclose(model.pvalues_, table["pvalue"][0])
    assert "variance ratio 4" in model.report()
    with pytest.warns(SingleClusterWarning, match="rests on the bound"):
        breakdown = model.sensitivity("treated", 0.2, variance_ratios=1).attrs["breakdown"]
    limit = (model.params_.item() - 0.2) / controls.std() / stats.t.ppf(0.975, 25)
    assert_allclose(breakdown, limit**2 - 1 / 26, rtol=1e-4)


def test_sensitivity():
    X, y, groups = arms(5, 10)
    model = ClusteredGLS(variance_ratio=9).fit(X, y, groups)
    estimate, error = model.params_["d"], model.bse_["d"]
    table = model.sensitivity("d", estimate - 2.416 * error, variance_ratios=[1, 9])
    assert table.attrs["breakdown"] == pytest.approx(4, abs=0.02)
    row = model.t_test("d", estimate - 2.416 * error, dof="worst-case")
    assert_allclose(table.loc[9], row[["pvalue", "ci_low", "ci_high"]].iloc[0])
    for t, expected in ((2.2, 1), (2.8, np.inf)):
        table = model.sensitivity("d", estimate - t * error, variance_ratios=1)
        assert table.attrs["breakdown"] == expected


@pytest.mark.parametrize("ratio", [0.5, np.nan, np.inf, "4", True])
def test_a_ratio_must_be_a_number_from_one(frame, ratio):
    with pytest.raises(ValueError, match="variance_ratio takes"):
        fit(ClusteredOLS(variance_ratio=ratio), frame)
    with pytest.raises(ValueError, match="variance_ratios takes"):
        fit(ClusteredOLS(), frame).sensitivity("a", variance_ratios=[1, ratio])


def test_refusals(frame):
    with pytest.raises(ValueError, match="one term or contrast"):
        fit(ClusteredOLS(), frame).sensitivity(["a", "b"])
    with pytest.raises(ValueError, match="not defined for method='iid'"):
        fit(ClusteredOLS(), frame).summary("iid", "worst-case")
    with pytest.raises(ValueError, match="not defined for multi-way"):
        fit(ClusteredOLS(method="CR3"), frame, groups=["g", "h"]).sensitivity("a")


def test_hansen_and_the_worst_case_join_on_request_only(frame):
    model = fit(ClusteredOLS(method="hansen"), frame)
    assert (model.method_, model.reference_) == ("Hansen", "Young")
    assert_allclose(model.summary(), model.summary("CR3U", "Young"))
    assert not {"Hansen", "worst-case"} & set(model.compare()[["method", "reference"]].stack())
    assert model.wald_test(["a", "b"]).test == "F"
