"""``size_check`` against literal refits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import clone

from sklearn_crse import ClusteredOLS
from sklearn_crse._fitted.trials import Choice
from sklearn_crse._inference.references.table import REFERENCES
from sklearn_crse._inference.replications import experiment as experiments
from sklearn_crse._inference.replications import joint, run
from sklearn_crse.exceptions import LimitError, SingleClusterWarning, UndefinedTestWarning
from sklearn_crse.simulation import size_check
from tests.literal import Literal, power
from tests.samples import REGRESSORS, fit, make_frame, make_model

METHODS = ["CR1S", "CR2", "CR2A", "CR3L"]
BOOTSTRAPS = [
    {"weight_type": "rademacher"},
    {"weight_type": "mammen", "residuals": "CR3", "studentize": "CR2", "impose_null": False},
    {"weight_type": "rademacher", "residuals": "CR2", "studentize": "CR3"},
]


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.BootstrapWarning")
@pytest.mark.parametrize("effects", ["none", "crossing", "nested"])
@pytest.mark.parametrize(
    "errors", ["ols", "ols-exchangeable", "wls", "wls-inverse", "gls-weighted"]
)
def test_replication_for_replication(errors, effects, monkeypatch):
    """These clusters are too small to compress, so the simulated errors are those of real rows."""
    monkeypatch.setattr(experiments, "_STEP", 1e-4)
    frame = make_frame((4, 5, 6, 7, 8, 9, 9, 9))
    model, weights = make_model(errors, effects)
    results = fit(model, frame, weights)._results
    contrast = results.one_contrast("b")[0]
    is_fixed = errors == "gls-weighted" and effects == "nested"
    at_ratio = None if is_fixed else results.fit.at_ratio
    experiment = experiments.Experiment(results.analysis, contrast, at_ratio)
    dofs = [name for name in REFERENCES if name != "worst-case"]
    tests = Choice(METHODS, dofs, BOOTSTRAPS, 0.2).tests(results)
    plans = list(tests)[-len(BOOTSTRAPS) :]
    if effects == "none" and errors in ("ols-exchangeable", "wls"):
        tests |= Choice("CR2", "worst-case", False, 0.2).tests(results)
    tests |= Choice("iid", None, False, 0.2).tests(results)
    if effects == "nested" and errors.startswith("ols"):
        del tests["iid", "residual"]  # it has a draw of its own
    generator = np.random.default_rng(0)
    noise = experiment.draw(1.0, 2, generator)
    found = run.run_tests(experiment, tests, noise, 0.2, generator)

    twin = Literal.of(model, frame, REGRESSORS, weights=weights)
    for j, column in enumerate(noise.rows.T):
        y = np.empty(len(frame))
        y[experiment.design.layout.source] = column
        refit = fit(clone(model), frame.assign(y=power(twin.phi0, 0.5) @ y), weights)
        for (method, reference), options in zip(plans, BOOTSTRAPS, strict=True):
            result = refit.wild_bootstrap("b", alpha=0.2, **options)
            expected = [result.pvalue <= 0.2, np.diff(result.conf_int)[0], *result.conf_int]
            assert_allclose(
                found[method, reference][[2, 3, 5, 6], j],
                expected,
                rtol=3e-3,
                atol=5e-4,
                err_msg=reference,
            )
        for name in set(tests) - set(plans):
            row = refit.t_test("b", method=name[0], dof=name[1], alpha=0.2).iloc[0]
            expected = [
                *row[["estimate", "std_error"]],
                row["pvalue"] < 0.2,
                row["ci_high"] - row["ci_low"],
                *row[["dof", "ci_low", "ci_high"]],
            ]
            got = found[name][:, j]
            assert_allclose(got[:5], expected[:5], rtol=3e-3, atol=1e-5, err_msg=str(name))
            assert_allclose(got[5:], expected[5:], atol=3e-3 * expected[3], err_msg=str(name))


@pytest.mark.parametrize(
    ("errors", "effects"),
    [
        ("ols", "none"),
        ("ols", "both"),
        ("wls", "none"),
        ("wls", "both"),
        ("wls-inverse", "crossing"),
        ("ols-callable", "none"),
        ("gls-callable", "both"),
    ],
)
def test_rates_match_dense_simulation_on_compressed_clusters(errors, effects):
    check_against_dense_simulation(
        make_frame((4, 8, 20, 45, 70, 150)), *make_model(errors, effects)
    )


def evenly_weighted():
    """Weights that are constant within ``person``; ``team`` is nested too, and cuts across it."""
    frame = make_frame((4, 8, 20, 45, 70, 150))
    position = frame.groupby("g").cumcount()
    frame["person"], frame["team"] = 100 * frame.g + position // 4, 100 * frame.g + position % 3
    return frame.assign(even=np.exp(2 * np.sin(frame.person)))


@pytest.mark.parametrize("working_model", ["identity", "inverse_weights"])
@pytest.mark.parametrize("effects", [["person", "t"], ["person", "team"]])
def test_rates_from_the_joint_distribution_of_the_terms(effects, working_model, monkeypatch):
    monkeypatch.setattr(joint, "_MANY_LEVELS", 0)
    monkeypatch.setattr("sklearn_crse._design.analysis._LARGE_DESIGN", 0)
    used, original = [], run.joint_sampler
    monkeypatch.setattr(run, "joint_sampler", lambda *parts: used.append(1) or original(*parts))
    frame = evenly_weighted()
    model = ClusteredOLS(fixed_effects=effects, working_model=working_model)
    check_against_dense_simulation(frame, model, "even")
    assert len(used) == 4
    together, alone = (
        size_check(model, "b", methods=methods, random_state=0).set_index("method").loc["CR2"]
        for methods in (["iid", "CR3", "CR2"], ["CR2"])
    )
    assert together.equals(alone)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.BootstrapWarning")
def test_an_effect_left_out_of_the_fit_changes_no_draw_of_the_rows(monkeypatch):
    frame = evenly_weighted()
    options = {"methods": ["iid", "CR2"], "bootstrap": True, "n_replications": 200}
    monkeypatch.setattr(joint, "_MANY_LEVELS", np.inf)
    tables = []
    for large in (np.inf, 0):
        monkeypatch.setattr("sklearn_crse._design.analysis._LARGE_DESIGN", large)
        model = fit(ClusteredOLS(fixed_effects=["person", "team"]), frame, "even")
        analysis = model._results.analysis
        assert (analysis.swept_effect(analysis.clusters.coarsest) is None) == bool(large)
        tables.append(size_check(model, "b", random_state=0, **options))
    pd.testing.assert_frame_equal(*tables, rtol=1e-7)


def check_against_dense_simulation(frame, model, weights, n=20_000):
    fit(model, frame, weights)
    table = size_check(
        model,
        "b",
        methods=["iid", "CR1S", "CR2", "CR2A", "CR3"],
        icc=0.2,
        n_replications=n,
        random_state=0,
    )
    twin = Literal.of(model, frame, REGRESSORS, weights=weights)
    contrast, covariance = np.eye(twin.p)[-2], twin.phi0 + 0.25 * twin.same
    y = np.linalg.cholesky(covariance) @ np.random.default_rng(1).standard_normal((len(frame), n))
    row, e = contrast @ twin.to_beta[: twin.p], twin.M @ y
    true_sd = np.sqrt(row @ covariance @ row)
    for method, got in table.set_index("method").iterrows():
        if method == "iid":
            variances = (
                (e * (twin.W @ e)).sum(axis=0)
                / (twin.n - twin.k)
                * twin.bread[twin.p - 2, twin.p - 2]
            )
        else:
            source, exponent = (
                twin.swept if method == "CR2A" else twin,
                {"CR1S": 0, "CR3": -1}.get(method, -0.5),
            )
            variances = twin.scale(method) * ((source.term_map(exponent, contrast) @ e) ** 2).sum(
                axis=0
            )
        own = model.t_test("b", method=method).iloc[0]
        margins = np.sqrt(variances) * (own["ci_high"] - own["estimate"]) / own["std_error"]
        rate = (np.abs(row @ y) > margins).mean()
        assert abs(got["rejection_rate"] - rate) < 4 * np.sqrt(2) * got["mc_error"], method
        expected = np.array([np.sqrt(variances).mean(), 2 * np.median(margins)]) / true_sd
        assert_allclose(
            got[["mean_se", "median_width"]].to_numpy(float) / got["true_sd"], expected, rtol=0.025
        )


def test_the_defaults(grunfeld, monkeypatch):
    model = ClusteredOLS().fit(grunfeld[["value", "capital"]], grunfeld.invest, grunfeld.firm)
    options = {"n_replications": 500, "random_state": 0}
    table = size_check(model, "value", **options)
    assert table.columns.tolist()[:7] == [
        "method",
        "reference",
        "rejection_rate",
        "mc_error",
        "mean_se",
        "true_sd",
        "median_width",
    ]
    assert table[["method", "reference"]].equals(
        model.compare(terms="capital")[["method", "reference"]]
    )
    pd.testing.assert_frame_equal(table, size_check(model, "value", icc=model.icc_, **options))
    longer = size_check(model, "value", bootstrap=True, **options)
    pd.testing.assert_frame_equal(longer[:-1], table)
    assert longer.iloc[-1].tolist()[:2] == ["CR1S", "bootstrap"]
    assert longer["rejection_rate"].iloc[-1] < table["rejection_rate"].iloc[3]
    independent = size_check(model, "value", methods="iid", icc=0, **options)
    assert_allclose(independent["true_sd"], model.summary("iid").loc["value", "std_error"])
    monkeypatch.setattr(run, "_WORKSPACE", 5000)
    chunked = size_check(model, "value", **options)
    assert_allclose(chunked["mean_se"], table["mean_se"], rtol=0.15)


def test_one_treated_cluster():
    frame = make_frame([20] * 20).eval("b = g == 0")
    with pytest.warns(SingleClusterWarning):
        model = fit(ClusteredOLS(single_cluster="warn"), frame)
    with (
        pytest.warns(UndefinedTestWarning, match="2,000 of 2,000"),
        pytest.warns(SingleClusterWarning),
    ):
        table = size_check(model, "b", methods=["CR2", "CR3"], n_replications=2000, random_state=0)
    assert table["rejection_rate"][0] > 0.5
    assert np.isnan(table["rejection_rate"][1])
    assert table["n_undefined"].tolist() == [0, 2000]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"icc": 1}, "icc must be"),
        ({"icc": -0.1}, "icc must be"),
        ({"n_replications": 0}, "n_replications must be"),
        ({"bootstrap": {"draws": 9}}, "keys among 'n_resamples'"),
        ({"methods": []}, "empty"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises(ValueError, match=message):
        size_check(fit(ClusteredOLS(), frame), "a", **options)


def test_what_needs_refits(frame, monkeypatch):
    with pytest.raises(ValueError, match="monte_carlo"):
        size_check(fit(ClusteredOLS(method="iid"), frame, groups=["g", "h"]), "a")
    monkeypatch.setattr("sklearn_crse._utils.limits.MAX_COLUMNS", 4)
    with pytest.raises(LimitError, match="monte_carlo"):
        size_check(fit(ClusteredOLS(method="CR2A", fixed_effects=["t"]), frame), "a")
