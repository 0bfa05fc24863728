"""Multi-way clustering, against inclusion-exclusion over the literal one-way estimators."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse.exceptions import (
    BootstrapWarning,
    IndefiniteCovarianceWarning,
    UndefinedTestWarning,
)
from tests.literal import EXPONENTS, Literal, Multiway
from tests.samples import (
    REGRESSORS,
    assert_same_results,
    bootstrap_weights,
    fit,
    make_frame,
    make_model,
    markov,
)

TWO = ["g", "h"]


@pytest.fixture
def panel():
    frame = make_frame((6, 9, 12, 15, 20, 30, 100), seed=5)
    frame[REGRESSORS] += np.random.default_rng(0).normal(size=(5, 3))[frame.h]
    return frame


def literal(model, frame, groups=TWO, weights=None):
    twin = Literal.of(model, frame, REGRESSORS, weights=weights)
    if "h" in (model.fixed_effects or []):  # nested in the second dimension
        twin.stata_k = twin.p + 1
    return twin, Multiway(twin, frame, groups)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.IndefiniteCovarianceWarning")
@pytest.mark.parametrize("scale", ["each", "min"])
@pytest.mark.parametrize(
    ("groups", "effects"), [(TWO, None), (TWO, ["t"]), (TWO, ["g", "h"]), (["g", "h", "t"], None)]
)
@pytest.mark.parametrize("errors", ["ols", "wls", "wls-inverse"])
def test_every_method(panel, errors, groups, effects, scale):
    model, weights = make_model(errors, multiway_scale=scale)
    fit(model.set_params(fixed_effects=effects), panel, weights, groups)
    _, twin = literal(model, panel, groups, weights)
    for method in [*EXPONENTS, "CR2A"]:
        expected = twin.vcov(method, shared_scale=scale == "min")
        usable = np.where(expected.diagonal() > 0, 1, np.nan)
        assert usable[-1] == 1 or usable[-2] == 1
        assert_allclose(
            model.vcov_(method), expected * np.outer(usable, usable), rtol=1e-8, err_msg=method
        )


def test_attributes_and_defaults(panel):
    model = fit(ClusteredOLS(), panel, groups=TWO)
    assert model.n_clusters_ == {"g": 7, "h": 5}
    assert model.cluster_sizes_["h"].to_dict() == panel.h.value_counts().to_dict()
    assert model.lambda_["h"] == pytest.approx(fit(ClusteredOLS(), panel, groups="h").lambda_)
    assert np.isnan(model.icc_)
    assert (model.reference_, model.dof_["a"], model.wald_test("a").test) == ("clusters", 4, "F")
    table = model.compare(dofs=["auto", "BM"], terms="a")
    assert table["reference"].tolist() == ["residual"] + ["clusters"] * 7


@pytest.mark.parametrize("groups", [["person", "g"], ["g", "copy"], ["g", "person", "team"]])
def test_a_nested_dimension_is_dropped(panel, groups):
    model = fit(
        ClusteredOLS(working_model="exchangeable"), panel.assign(copy=-panel.g), groups=groups
    )
    expected = fit(ClusteredOLS(working_model="exchangeable"), panel)
    assert_same_results(model, expected, rtol=1e-8)
    assert_allclose(model.cluster_diagnostics("a"), expected.cluster_diagnostics("a"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda m, f: m.summary(dof="BM"),
        lambda m, f: m.summary("CR3", "Imhof"),
        lambda m, f: m.wald_test("a", test="AHT"),
        lambda m, f: m.cluster_diagnostics("a"),
        lambda m, f: m.term_diagnostics(),
        lambda m, f: fit(ClusteredOLS(dof="IK"), f, groups=TWO),
        lambda m, f: fit(ClusteredOLS(working_model="exchangeable"), f, groups=TWO),
        lambda m, f: fit(ClusteredOLS(working_model=markov), f, groups=TWO),
        lambda m, f: fit(ClusteredGLS(), f, groups=TWO),
    ],
)
def test_what_is_one_way_only(panel, ask):
    with pytest.raises(ValueError, match=r"(multi-way|one-way).*([Uu]se|Fit with)"):
        ask(fit(ClusteredOLS(), panel, groups=TWO), panel)


def test_an_indefinite_covariance_and_its_repair():
    frame = make_frame([12] * 4, seed=2).assign(y=np.random.default_rng(1).normal(size=48))
    with pytest.warns(IndefiniteCovarianceWarning, match="not positive.*repair_psd"):
        model = fit(ClusteredOLS(method="CR0"), frame, groups=TWO)
    expected = literal(model, frame)[1].vcov("CR0")
    negative = expected.diagonal() <= 0
    assert 0 < negative.sum() < 4
    assert_allclose(model.bse_**2, np.where(negative, np.nan, expected.diagonal()))
    values, vectors = np.linalg.eigh(expected)
    with pytest.warns(IndefiniteCovarianceWarning, match="clipped"):
        fit(model.set_params(repair_psd=True), frame, groups=TWO)
        assert_allclose(model.vcov_(), vectors * np.maximum(values, 0) @ vectors.T)
        with pytest.warns(UndefinedTestWarning, match="rank"):
            assert np.isnan(model.wald_test(np.eye(4)).pvalue)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.BootstrapWarning")
@pytest.mark.parametrize(("residuals", "method"), [("raw", "CR1S"), ("CR2", "CR2"), ("CR3", "CR3")])
@pytest.mark.parametrize(("weights", "effects"), [(None, None), ("w", ["t"]), ("w", ["g"])])
@pytest.mark.parametrize("by", [None, "g"])
def test_bootstrap_draw_for_draw(panel, by, weights, effects, residuals, method):
    model = fit(ClusteredOLS(method="iid", fixed_effects=effects), panel, weights, TWO)
    twin, multiway = literal(model, panel, weights=weights)
    drawn, contrast = twin.regrouped(panel[by or "h"]), np.eye(twin.p)[-3:-2]
    result = model.wild_bootstrap(
        contrast,
        0.3,
        n_resamples=19,
        residuals=residuals,
        studentize=method,
        resample_by=by,
        random_state=0,
    )
    draws = bootstrap_weights(result, drawn.G, 0)
    expected, _ = drawn.bootstrap(
        contrast, [0.3], draws, partial(multiway.vcov, method), EXPONENTS.get(residuals, 0)
    )
    assert_allclose(result.distribution, expected, rtol=1e-7)
    assert result.pvalue == pytest.approx(
        (1 + (~(np.abs(expected) < abs(result.statistic) - 1e-9)).sum()) / 20
    )


def test_the_bootstrap_se_combines_variances_and_undefined_draws_are_counted(panel):
    model = fit(ClusteredOLS(), panel, groups=TWO)
    with pytest.warns(BootstrapWarning) as caught:
        result = model.wild_bootstrap("a", 0.3)
    assert f"In {np.isnan(result.distribution).sum():,} of 7,776 draws" in str(caught[0].message)
    variances = [
        fit(ClusteredOLS(), panel.assign(cell=10 * panel.g + panel.h), groups=groups)
        .wild_bootstrap("a", 0.3, n_resamples=40_000, weight_type="webb", alpha=0.5, random_state=0)
        .std_error
        ** 2
        for groups in ("g", "h", "cell")
    ]
    assert_allclose(result.std_error**2, np.dot(variances, [1, 1, -1]), rtol=0.03)
