"""The max-t test, the adjustments for several tests, and the max rule of multi-way clustering."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import clone

from sklearn_crse import ClusteredOLS, ClusteredPoisson
from sklearn_crse._inference.tests import joint_draws, max_t
from sklearn_crse._inference.variances import routes
from sklearn_crse._inference.variances.methods import METHODS
from sklearn_crse.datasets import load_castle, make_two_way
from sklearn_crse.exceptions import (
    IndefiniteCovarianceWarning,
    LowPowerWarning,
    SingleClusterWarning,
    UndefinedTestWarning,
)
from tests import literal_worst_case as dense
from tests.literal import Literal, Multiway
from tests.samples import REGRESSORS, arguments, fit, force, make_frame, make_model


def at_t(model, t, terms=REGRESSORS):
    """The null values that give the terms these statistics."""
    return (model.params_ - t * model.bse_)[terms].to_numpy()


@pytest.mark.parametrize(
    ("errors", "effects", "method", "dof", "alternative"),
    [
        ("ols", "none", "CR2", "BM", "two-sided"),
        ("wls", "both", "CR2", "BM", "greater"),
        ("wls-exchangeable", "crossing", "CR3", "Young", "two-sided"),
        ("gls", "none", "CR1S", "clusters", "two-sided"),
        ("ols-callable", "nested", "CR2", "BM", "two-sided"),
    ],
)
def test_max_t_against_draws_of_every_row(frame, errors, effects, method, dof, alternative):
    model, weights = make_model(errors, effects, method=method, dof=dof)
    twin = Literal.of(fit(model, frame, weights), frame, REGRESSORS, weights=weights)
    null = dense.null_statistics(
        twin, method, np.eye(twin.p)[-3:], 20_000, np.random.default_rng(1)
    )
    null *= (np.sqrt(np.diag(model.vcov_())) / model.bse_).to_numpy()[-3:]
    tail, dofs = stats.t.sf, model.dof_[REGRESSORS].to_numpy()
    smallest = (tail(null, dofs) if alternative == "greater" else 2 * tail(abs(null), dofs)).min(1)
    options = {"value": at_t(model, 3.0), "alternative": alternative}
    own = model.t_test(REGRESSORS, **options)["pvalue"].to_numpy()
    expected = np.maximum((smallest[:, None] <= own).mean(axis=0), own)
    got = model.t_test(REGRESSORS, adjust="max-t", **options)["pvalue"]
    assert (abs(got - expected) < 4 * np.sqrt(expected / 10_000)).all()


def test_max_t_where_few_of_many_clusters_matter(monkeypatch):
    frame = make_frame([2] * 60)
    frame["a"] = 1.0 * (frame["g"] < 3)
    model = fit(ClusteredOLS(), frame)
    expected = model.t_test(REGRESSORS, at_t(model, 2.3), adjust="max-t")["pvalue"]
    monkeypatch.setattr(joint_draws, "_ALL_DRAWN", 20)
    got = model.t_test(REGRESSORS, at_t(model, 2.3), adjust="max-t")["pvalue"]
    assert (got != expected).any()
    assert_allclose(got, expected, atol=0.012)


@pytest.mark.parametrize("method", ["iid", "CR2"])
def test_independent_tests_on_many_clusters_give_sidak(method):
    model = fit(ClusteredOLS(method=method), make_frame([2] * 2000))
    result = model.wald_test(REGRESSORS, at_t(model, 2.4), test="max-t")
    assert result.pvalue == pytest.approx(1 - (1 - 2 * stats.norm.sf(2.4)) ** 3, abs=0.005)


@pytest.mark.parametrize("dof", ["BM", "Imhof"])
def test_max_t_tests_and_intervals_agree(frame, dof):
    model = fit(ClusteredOLS(dof=dof), frame)
    plain, table = model.summary(), model.summary(adjust="max-t")
    assert (table["pvalue"] >= plain["pvalue"]).all()
    assert (table["ci_high"] >= plain["ci_high"]).all()
    margin = table["ci_high"] - table["estimate"]
    for factor in (0.999, 1.001):
        found = model.t_test(np.eye(4), table["estimate"] + factor * margin, adjust="max-t")
        assert ((found["pvalue"] <= 0.05) == (factor > 1)).all()
    result, best = model.wald_test(np.eye(4), test="max-t"), plain["pvalue"].idxmin()
    assert (result.statistic, result.pvalue) == (abs(plain["t"][best]), table["pvalue"][best])
    assert np.isnan(result.df_denom)
    assert np.isinf(model.summary(alpha=1e-5, adjust="max-t")["ci_high"]).all()


def test_max_t_does_not_depend_on_how_the_rows_arrive(frame):
    model = ClusteredOLS(fixed_effects=["g", "t"])
    expected, stream = fit(model, frame, "w").summary(adjust="max-t"), clone(model)
    for _, chunk in frame.iloc[::-1].groupby("h"):
        stream.partial_fit(**arguments(model, chunk, "w"))
    for other in (stream, pickle.loads(pickle.dumps(model))):
        assert_allclose(other.summary(adjust="max-t"), expected, rtol=1e-5)


def test_a_pre_trend_that_aht_misses():
    data = load_castle()
    first = data["year"].where(data["post"] == 1).groupby(data["state"]).transform("min")
    data["since"] = (data["year"] - first).clip(-6, 3).fillna(-1).astype(int)
    data["l_homicide"] += 0.25 * np.minimum(data["since"] + 1, 0)
    model = ClusteredOLS(formula="l_homicide ~ i(since, ref=-1) | state + year")
    model.fit(data, groups="state", sample_weight="popwt")
    leads = [f"since::-{j}" for j in range(2, 7)]
    with pytest.warns(LowPowerWarning, match="test='max-t'"):
        assert model.wald_test(leads).pvalue > 0.1
    assert model.wald_test(leads, test="max-t").pvalue < 0.01


def test_max_t_takes_more_constraints_than_clusters():
    model = fit(ClusteredOLS(), make_frame((20, 30, 40)))
    with pytest.warns(UndefinedTestWarning, match="test='max-t'"):
        model.wald_test(np.eye(4))
    assert 0 < model.wald_test(np.eye(4), test="max-t").pvalue < 1


def test_bonferroni_and_holm(frame):
    model = fit(ClusteredOLS(method="CR1"), frame)
    values = model.params_ - stats.t.isf(np.array([0.02, 0.01, 0.6, 0.021]) / 2, 7) * model.bse_
    expected = {"bonferroni": [0.08, 0.04, 1, 0.084], "holm": [0.06, 0.04, 0.6, 0.06]}
    for name, pvalues in expected.items():
        table = model.t_test(np.eye(4), values, adjust=name.title())
        assert_allclose(table["pvalue"], pvalues)
        assert_allclose(table[["ci_low", "ci_high"]], model.conf_int(0.05 / 4))
        assert table.columns.name == f"CR1, clusters, {name}"


@pytest.mark.parametrize("adjust", ["bonferroni", "holm", "max-t"])
def test_rows_without_a_test_do_not_count(frame, adjust):
    frame["c"] = 1.0 * (frame["g"] == 7)
    with pytest.warns(SingleClusterWarning):
        model = fit(ClusteredOLS(), frame)
        table, only = model.summary(adjust=adjust), model.t_test(["a", "c"], adjust=adjust)
        assert model.wald_test(REGRESSORS, test="max-t").df_num == 2
    assert_allclose(table.iloc[:3], model.t_test(np.eye(4)[:3], adjust=adjust))
    assert_allclose(only.iloc[:1], model.t_test("a"))
    assert table.loc["c", ["pvalue", "ci_low"]].isna().all()


@pytest.mark.parametrize(("dof", "groups"), [("worst-case", "g"), ("auto", ["g", "h"])])
def test_max_t_is_refused_in_favour_of_holm(frame, dof, groups):
    model = fit(ClusteredOLS(method="CR3", dof=dof), frame, groups=groups)
    for call in (lambda: model.summary(adjust="max-t"), lambda: model.wald_test("a", test="max-t")):
        with pytest.raises(ValueError, match="holm"):
            call()
    with pytest.raises(ValueError, match="adjust must be one of"):
        model.summary(adjust="sidak")


@pytest.mark.parametrize("scale", ["each", "min"])
@pytest.mark.parametrize("method", ["CR1S", "CR3"])
def test_max_rule(frame, method, scale):
    options = {"method": method, "multiway_scale": scale}
    model = fit(ClusteredOLS(multiway_rule="max", **options), frame, "w", ["g", "h"])
    twin = Multiway(Literal.of(model, frame, REGRESSORS, weights="w"), frame, ["g", "h"])
    shared = twin.parts[1][1].scale(method) if scale == "min" else None
    matrices = [twin.vcov(method, shared_scale=scale == "min")]
    matrices += [part.vcov(method, scale=shared) for _, part in twin.parts[:2]]
    assert_allclose(model.bse_**2, np.max([np.diag(m) for m in matrices], axis=0))
    assert (model.dof_ == 4).all()
    assert_allclose(model.vcov_(), matrices[0])
    gaps, blocks = model.params_[["a", "b"]], [m[1:3, 1:3] for m in matrices]
    walds = [gaps @ np.linalg.solve(b, gaps) for b in blocks if np.linalg.eigvalsh(b)[0] > 0]
    assert_allclose(model.wald_test(["a", "b"], test="chi2").statistic, min(walds))
    plain = fit(ClusteredOLS(**options), frame, "w", ["g", "h"])
    first, second = (m.wild_bootstrap("a", n_resamples=99, random_state=0) for m in (model, plain))
    assert (first.statistic, first.pvalue) == (second.statistic, second.pvalue)


def test_max_rule_where_the_sum_is_negative():
    X, y, groups = make_two_way(3, 3, random_state=1)
    model = ClusteredOLS(method="CR0", multiway_rule="max").fit(X, y, groups)
    alone = pd.concat([clone(model).fit(X, y, groups[name]).bse_ for name in groups], axis=1)
    with pytest.warns(IndefiniteCovarianceWarning):
        negative = np.isnan(np.diag(model.vcov_()))
    assert_allclose(model.bse_[negative], alone.max(axis=1)[negative])
    assert model.wald_test(["x1", "x2"]).pvalue > 0


def test_max_rule_says_when_a_dimension_is_too_small(frame):
    model = fit(ClusteredOLS(method="CR1", multiway_rule="max"), frame, groups=["g", "t"])
    with pytest.warns(UndefinedTestWarning, match="4 clusters of 't' are too few"):
        statistic = model.wald_test(np.eye(4)).statistic
    assert_allclose(statistic, fit(clone(model), frame).wald_test(np.eye(4)).statistic)


def test_max_t_of_a_known_variance_is_sidaks_for_independent_terms():
    """The inverse information is not estimated, so the statistics share no chi-square."""
    X = pd.DataFrame(np.eye(3).repeat(2, axis=0), columns=list("abc"))
    model = ClusteredPoisson(method="iid", fit_intercept=False).fit(X, [2, 3, 1, 3, 3, 3])
    expected = 1 - (1 - model.pvalues_) ** 3
    assert_allclose(model.summary(adjust="max-t")["pvalue"], expected, atol=0.005, rtol=0.05)


@pytest.mark.parametrize("method", ["CR2", "CR1S", "CR3"])
@pytest.mark.parametrize("effects", [["worker"], ["person", "worker"], ["g", "worker", "t"]])
def test_the_sparse_hat_matrix_gives_the_same_draws(effects, method, monkeypatch):
    """One cluster has a single row, so it has fewer directions than there are contrasts."""
    frame = make_frame((1, 2, 9, 20, 40, 60, 90))
    frame["worker"], frame["g"] = np.arange(len(frame)) % 40, (5 * frame.g) % 7

    def draws():
        analysis = fit(ClusteredOLS(fixed_effects=effects), frame)._results.analysis
        contrasts = np.array([[0.6, 0.8, 0.0], [0.0, 0.6, 0.8]]).T
        return max_t.null_statistics(analysis, METHODS[method], contrasts)

    monkeypatch.setattr(max_t, "N_DRAWS", 300)
    expected = draws()
    force(monkeypatch, routes.SPARSE)
    monkeypatch.setattr(joint_draws, "_from_design", None)
    assert_allclose(draws(), expected, rtol=1e-6, atol=1e-6)
