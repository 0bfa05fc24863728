"""On either side of each threshold: the right number, or a warning that names the terms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredGLS, ClusteredIV, ClusteredOLS, ClusteredPoisson
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.variances import covariance, deletion, identification, routes
from sklearn_crse._utils import limits
from sklearn_crse.exceptions import BootstrapWarning, PrecisionWarning, SingleClusterWarning
from tests.exact import exact_tests, our_tests
from tests.regression.test_weak_links import chains
from tests.samples import fit, force, make_frame, make_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.SuspiciousLabelsWarning")


def with_outlier(value, size=5):
    frame = make_frame((size,) * 20).eval("b = a + b")
    frame.loc[frame.index[frame.g == 0][0], "a"] = value
    return frame


def refits(frame, weights):
    """The coefficient of b with each cluster left out, and then with none."""
    roots = np.sqrt(frame[weights].to_numpy()) if weights else np.ones(len(frame))
    X, y = np.column_stack([frame[["a", "b"]], np.ones(len(frame))]), frame.y.to_numpy()
    masks = [roots * (frame.g != g).to_numpy() for g in range(21)]
    return np.array([np.linalg.lstsq(X * m[:, None], y * m, rcond=None)[0][1] for m in masks])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("size", [5, 60])
@pytest.mark.parametrize("value", [99_999, 999_999, 9_999_999])
def test_the_jackknife_beside_an_outlier(value, size, weights):
    frame = with_outlier(value, size)
    with warnings.catch_warnings(action="ignore", category=SingleClusterWarning):  # about a
        model = fit(ClusteredOLS(method="CR3"), frame, weights, regressors=["a", "b"])
    *without, full = refits(frame, weights)
    error = model.t_test("b", method="CR3U")["std_error"]
    assert_allclose(error, np.linalg.norm(np.subtract(without, full)), rtol=1e-5)
    assert_allclose(model.cluster_diagnostics("b")["leave_one_out"], without, rtol=1e-5)


@pytest.mark.parametrize("errors", ["ols", "wls", "wls-inverse", "gls-weighted"])
def test_an_outlier_against_exact_arithmetic(errors):
    frame, (model, weights) = make_frame((3, 4, 5, 12)), make_model(errors)
    frame["w"] **= weights is not None
    frame.loc[frame.index[frame.g == 0][0], "a"] = 999_999
    fit(model, frame, weights, regressors=["a", "b"])
    for first, second in ("ab", "ba"):
        with warnings.catch_warnings(action="ignore", category=SingleClusterWarning):  # of CR0
            found = our_tests(model, first)
        expected = exact_tests(model, frame, [first, second])
        assert_allclose(found[2:], expected[2:], rtol=1e-6)


def nearly_equal(gap):
    """The columns a and c differ by little but in cluster 0, and b follows that difference."""
    frame = with_outlier(0.0).eval("b = b + c")
    return frame.assign(c=frame.a + np.where(frame.g == 0, 1.0, gap) * frame.c)


def test_cr2_names_a_term_that_loses_digits():
    with pytest.warns(SingleClusterWarning, match="^'a', 'c' cannot"):
        model = fit(ClusteredOLS(method="CR1S"), nearly_equal(3e-6))
    with pytest.warns(PrecisionWarning, match=r"results for 'b' with fewer.*'CR3'"):
        found = model.t_test("b", method="CR2")["std_error"]
    assert_allclose(found, fit(ClusteredOLS(), nearly_equal(1e-4)).bse_["b"], rtol=1e-3)
    assert model.t_test("b", method="CR3")["pvalue"].notna().all()


@pytest.mark.parametrize("hat", routes.HAT, ids=lambda route: route.name)
@pytest.mark.parametrize("value", [1e9, 1e14, 1e30])
def test_an_outlier_beyond_rounding(value, hat, monkeypatch):
    force(monkeypatch, hat)
    with pytest.warns(SingleClusterWarning, match="^'a' cannot.*extreme value"):
        model = fit(ClusteredOLS(fixed_effects=["t"]), with_outlier(value))
    with pytest.warns(PrecisionWarning, match="results for 'b', 'c' may be far off"):
        model.t_test(["b", "c"], method="CR3")
    with pytest.warns(PrecisionWarning, match="leave_one_out"):
        model.cluster_diagnostics("b")
    with pytest.warns(BootstrapWarning, match="residuals='raw'"):
        model.wild_bootstrap("b", residuals="CR3", n_resamples=99, random_state=0)
    # The remedies are silent.
    assert model.t_test(["b", "c"])["pvalue"].notna().all()
    assert model.wild_bootstrap("b", n_resamples=99, random_state=0).pvalue > 0


def test_columns_that_are_nearly_equal_outside_one_cluster():
    frame = nearly_equal(1e-8)
    with pytest.warns(SingleClusterWarning, match="^'a', 'c' cannot"):
        model = fit(ClusteredOLS(), frame)
    with pytest.warns(PrecisionWarning, match="results for 'b' may"):
        model.t_test("b", method="CR3")


@pytest.mark.parametrize("hat", routes.HAT, ids=lambda route: route.name)
def test_a_dummy_for_one_cluster_leaves_the_other_terms_silent(hat, monkeypatch):
    force(monkeypatch, hat)
    frame = make_frame((3, 9, 50, 200) * 4).eval("c = 1.0 * (g == 2) * (time > 5)")
    frame.loc[:5, "h"] = np.arange(10, 16)  # levels of one row
    with pytest.warns(SingleClusterWarning, match="^'c' cannot"):
        model = fit(ClusteredOLS(fixed_effects=["person", "h"]), frame, "w")
    assert model.t_test(["a", "b"], method="CR3")["pvalue"].notna().all()


def states(treated, weight=20.0):
    """State 0 holds nearly all the weight of its region's levels."""
    state, month = np.indices((18, 12)).reshape(2, -1)
    x, z, y = np.random.default_rng(0).normal(size=(3, len(state)))
    d, w = 1.0 * np.isin(state, treated) * (month > 5), np.where(state, 1.0, weight)
    columns = {"d": d, "x": x + 3 * z, "z": z, "y": np.exp(y / 2), "w": w}
    return pd.DataFrame({"state": state, "cell": state % 3 * 12 + month, **columns})


@pytest.fixture
def by_deletion(monkeypatch):
    monkeypatch.setattr(identification, "_AFFORDABLE", 0)
    monkeypatch.setattr(deletion, "_SAMPLE_ROWS", 50)
    monkeypatch.setattr(deletion, "_LEAST_LEVELS", 4)


MODELS = [
    (ClusteredOLS, "y ~ d + x | state + cell", "CR1S"),
    (ClusteredOLS, "y ~ d + x | state + cell", "CR2A"),
    (ClusteredGLS, "y ~ d + x | cell", "CR1"),
    (ClusteredIV, "y ~ d | state + cell | x ~ z", "CR0"),
    (ClusteredPoisson, "y ~ d + x | state + cell", "CR1S"),
]


@pytest.mark.parametrize("weight", [1.0, 1e4])
@pytest.mark.parametrize(("estimator", "formula", "method"), MODELS)
def test_one_treated_cluster_is_found_without_leverages(
    estimator, formula, method, weight, by_deletion
):
    def std_errors(treated):
        frame, model = states(treated, weight), estimator(formula=formula, method=method)
        return model.fit(frame, groups="state", sample_weight=frame.w).bse_

    for treated in ([0], range(1, 18)):  # then one control
        with pytest.warns(SingleClusterWarning, match=r"^'d' cannot.*\(labelled 0\)"):
            assert std_errors(treated).isna().to_dict() == {"d": True, "x": False}
    assert std_errors([0, 1]).notna().all()


def test_a_cluster_that_closes_a_long_cycle_is_found(by_deletion):
    """The swept column is spread evenly round the cycle, so no cluster stands out."""
    worker, second = np.indices((40, 4)).reshape(2, -1)
    frame = pd.DataFrame({"worker": worker, "firm": (worker + second // 2) % 40})
    frame["d"] = 1.0 * (worker == 7) * (second // 2)
    frame["y"] = np.random.default_rng(0).normal(size=len(frame))
    with pytest.warns(SingleClusterWarning, match="^'d' cannot"):
        ClusteredOLS(formula="y ~ d | worker + firm", method="CR1S").fit(frame, groups="worker")


def test_a_search_that_is_cut_short_says_so(by_deletion, monkeypatch):
    monkeypatch.setattr(deletion, "_SWEEPS", (0, 0))
    monkeypatch.setattr(deletion._Search, "sample", lambda self: np.arange(215))
    model = ClusteredOLS(formula="y ~ d + x | state + cell", method="CR1S")
    with pytest.warns(SingleClusterWarning, match="identifies 'd' was not completed"):
        model.fit(states([0]), groups="state")


@pytest.mark.parametrize("ratio", [1e3, 1e9])
@pytest.mark.parametrize("size", [4, 40])
def test_weakly_linked_effects_keep_their_leverages(ratio, size, monkeypatch):
    """The links make a tree, so the two effects span exactly the cells."""
    frame = pd.concat([chains(30)] * 6, ignore_index=True)
    rng = np.random.default_rng(0)
    frame[["m", "y"]] = frame.moves.to_numpy()[:, None] * rng.normal(size=(len(frame), 2))
    frame["g"] = rng.integers(0, len(frame) // size // 8, len(frame))

    def table(effects):
        model = ClusteredOLS(formula=f"y ~ m | {effects}", method="CR3", dof="BM")
        weights = np.where(frame.moves, 1, ratio)
        return model.fit(frame, groups="g", sample_weight=weights).cluster_diagnostics("m")

    assert_allclose(table("worker + firm"), table("worker^firm"), rtol=1e-6)
    if ratio > 1e6:
        force(monkeypatch, routes.SPARSE)
        monkeypatch.setattr(Analysis, "is_within_limits", lambda *_: False)
        with pytest.warns(PrecisionWarning, match="weakly linked|leave_one_out"):
            table("worker + firm")


def test_weak_links_within_a_cluster_warn():
    frame = chains(12, 6).eval("g = firm // 12")
    model, weights = ClusteredOLS(formula="y ~ m | worker + firm"), np.where(frame.moves, 1, 1e9)
    weights = weights * np.linspace(1, 2, len(frame))
    with pytest.warns(PrecisionWarning, match="so weakly linked.*'m'.*CR2A"):
        model.fit(frame, groups="g", sample_weight=weights)
    model.set_params(method="CR2A").fit(frame, groups="g", sample_weight=weights)


def test_a_variance_that_is_not_a_number_warns(frame, monkeypatch):
    monkeypatch.setattr(covariance, "cluster_terms", lambda *_: np.full((8, 4), np.nan))
    with pytest.warns(PrecisionWarning, match="'a', 'b', 'c' overflowed"):
        assert fit(ClusteredOLS(), frame).pvalues_.isna().all()


def test_the_remedy_for_a_sparse_hat_that_loses_digits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 5)
    frame, model = with_outlier(1e4), ClusteredOLS(fixed_effects=["h"])
    with pytest.warns(PrecisionWarning, match="nearly one.*'a', 'b', 'c'.*CR2A"):
        fit(model, frame)
    assert fit(model.set_params(method="CR2A"), frame).pvalues_.notna().all()


def test_the_bootstrap_of_weakly_linked_effects_takes_a_design(monkeypatch):
    frame = chains(30).assign(g=lambda rows: np.arange(len(rows)) % 7)
    force(monkeypatch, routes.SPARSE)

    def draws(effects):
        model = ClusteredOLS(formula=f"y ~ m | {effects}", method="CR1")
        model.fit(frame, groups="g", sample_weight=np.where(frame.moves, 1, 1e9))
        return model.wild_bootstrap("m", studentize="CR1", n_resamples=99, random_state=0)

    linked, cells = draws("worker + firm"), draws("worker^firm")
    assert_allclose(linked.distribution, cells.distribution, atol=1e-6)
