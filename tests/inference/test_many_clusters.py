"""The quick ways for many clusters, cells, columns or contrasts, against the plain formulas."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_crse import ClusteredOLS
from sklearn_crse._compress import triangular
from sklearn_crse._design import reml
from sklearn_crse._inference.bootstrap import resampler
from sklearn_crse._inference.references.tails import spectrum
from sklearn_crse._inference.references.traces import dense as traces
from sklearn_crse._utils import progress
from tests.literal import Literal, Multiway
from tests.samples import (
    REGRESSORS,
    assert_same_results,
    bootstrap_weights,
    fit,
    make_frame,
    make_model,
)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.BootstrapWarning")
@pytest.mark.parametrize("weight_type", ["rademacher", "webb", "normal"])
@pytest.mark.parametrize("terms", [["a"], ["a", "c"]])
@pytest.mark.parametrize("way", ["one-way forms", "two-way forms", "two-way rotation"])
def test_the_bootstrap_without_its_cells(way, terms, weight_type, monkeypatch):
    monkeypatch.setattr(resampler, "_forms_pay", lambda *_: "forms" in way)
    frame, groups = make_frame((2, 3, 4) * 40), ["g"] if "one" in way else ["g", "h"]
    model = fit(ClusteredOLS(), frame, "w", groups)
    options = {"weight_type": weight_type, "n_resamples": 20, "studentize": "CR2"}
    result = model.wild_bootstrap(terms, 0.3, random_state=1, **options)
    twin = Literal.of(model, frame, REGRESSORS, groups[-1], "w")
    variance = twin if "one" in way else Multiway(twin, frame, groups)
    constraints = np.eye(4)[[1, 3][: len(terms)]]
    draws = bootstrap_weights(result, twin.G, 1)
    expected = twin.bootstrap(constraints, 0.3, draws, lambda y: variance.vcov("CR2", y))[0]
    assert_allclose(result.distribution, expected, rtol=1e-7)


@pytest.mark.parametrize("dof", ["BM", "IK", "Young"])
@pytest.mark.parametrize("errors", ["ols", "wls"])
@pytest.mark.parametrize("outlier", [1, 100])
def test_many_contrasts_as_polynomials(errors, dof, outlier, monkeypatch):
    frame, (model, weights) = make_frame((1, 2, 3) * 500), make_model(errors)
    frame.loc[frame.g == 2, "a"] *= outlier
    rows, used = frame[REGRESSORS].head(24), []
    original = traces._Polynomials
    monkeypatch.setattr(traces, "_Polynomials", lambda *parts: used.append(1) or original(*parts))
    together = fit(model, frame, weights).predict_mean(rows, dof=dof)
    apart = [model.predict_mean(rows[start : start + 4], dof=dof) for start in range(0, 24, 4)]
    assert used == [1]
    assert_allclose(together, np.vstack(apart), rtol=1e-9)


@pytest.mark.parametrize("method", ["CR2", "CR3"])
def test_many_columns_of_small_leverage(method):
    frame = make_frame((30,) * 32)
    wide = np.random.default_rng(0).normal(size=(len(frame), 30))
    frame[names := [f"x{j}" for j in range(30)]] = wide
    model = fit(ClusteredOLS(method=method, dof="BM"), frame, regressors=names)
    twin = Literal.of(model, frame, names)
    assert_allclose(model.vcov_(), twin.vcov(method), rtol=1e-9)
    assert_allclose(model.dof_["x3"], twin.t_test(method, "BM", np.eye(31)[4])[1])


@pytest.mark.parametrize("weights", [None, "w"])
def test_factors_made_a_few_at_a_time(weights, monkeypatch):
    frame = make_frame((3, 200, 150, 8, 170, 300))
    whole = fit(ClusteredOLS(fixed_effects=["t"]), frame, weights)
    whole.summary("CR3L")
    monkeypatch.setattr(triangular, "_PART_VALUES", 60)
    assert_same_results(fit(ClusteredOLS(fixed_effects=["t"]), frame, weights), whole)


def test_a_long_bootstrap_shows_its_progress(frame, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    fit(ClusteredOLS(), frame).wild_bootstrap("a", random_state=0)
    assert "draws" in sys.stderr.getvalue()


def tails_of(model, dof, statistics):
    """The p-values of the term a at some t statistics."""
    estimate, error = model.summary(dof="normal").loc["a", ["estimate", "std_error"]]
    nulls = estimate - error * np.array(statistics)
    return model.t_test(["a"] * len(nulls), nulls, dof=dof)["pvalue"].to_numpy()


@pytest.mark.parametrize("dof", ["Imhof", "saddlepoint"])
@pytest.mark.parametrize("errors", ["ols", "wls"])
@pytest.mark.parametrize("outlier", [1, 30])
def test_quadrature_gives_the_tails_of_the_whole_spectrum(errors, dof, outlier, monkeypatch):
    frame, (model, weights) = make_frame((1, 2, 6) * 200), make_model(errors)
    frame.loc[frame.g == 2, "a"] *= outlier
    statistics = [1e-9, 0.3, 1, 2, 5]
    found = tails_of(fit(model, frame, weights), dof, statistics)
    monkeypatch.setattr(spectrum, "_SLIGHT", 2e-4)  # which brings in the single step too
    thinned = tails_of(model, dof, statistics)
    monkeypatch.setattr(spectrum, "_SLIGHT", 1e-9)
    monkeypatch.setattr(spectrum, "KEPT", 600)
    exact = tails_of(model, dof, statistics)
    assert_allclose(found, exact, rtol=1e-9)
    assert_allclose(thinned, exact, rtol=1e-8)
    assert (thinned != found).any()


@pytest.mark.parametrize("dof", ["Imhof", "saddlepoint"])
def test_many_identical_clusters_give_students_t(dof):
    rng, groups = np.random.default_rng(0), np.arange(60_000) // 2
    X = pd.DataFrame({"a": np.ones(len(groups))})
    model = ClusteredOLS(fit_intercept=False).fit(X, rng.normal(size=len(groups)), groups)
    statistics = np.array([0.01, 0.5, 2, 8])
    expected = 2 * stats.t.sf(statistics, 29_999)
    # The saddlepoint is itself an approximation, within a few percent of the normal's tail.
    assert_allclose(
        tails_of(model, dof, statistics), expected, rtol=1e-8 if dof == "Imhof" else 0.15
    )


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.SingleClusterWarning")
def test_clusters_are_slight_beside_the_terms_and_not_the_estimate(monkeypatch):
    """With one treated cluster, the terms hold a tiny share of the estimate's variance."""
    frame = make_frame((1, 2, 6) * 200).assign(a=lambda rows: 1.0 * (rows.g == 2))
    model = fit(ClusteredOLS(method="CR0", single_cluster="warn"), frame)
    monkeypatch.setattr(spectrum, "_SLIGHT", 2e-4)
    thinned = tails_of(model, "saddlepoint", [2, 5])
    monkeypatch.setattr(spectrum, "_SLIGHT", 1e-9)
    monkeypatch.setattr(spectrum, "KEPT", 600)
    assert_allclose(thinned, tails_of(model, "saddlepoint", [2, 5]), rtol=1e-8)


def test_reml_on_runs_of_equal_clusters_beside_compressed_ones(monkeypatch):
    frame = make_frame((1, 2, 3, 5) * 300 + tuple(range(20, 80)))
    quick = fit(ClusteredOLS(), frame).icc_
    monkeypatch.setattr(reml.Profile, "_by_size", lambda self, responses: (self, responses))
    assert 0 < quick == pytest.approx(fit(ClusteredOLS(), frame).icc_, rel=1e-10)
