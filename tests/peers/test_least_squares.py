"""The Python rows of docs/coming_from.md, and publication tables. They need the peers extra."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse.exceptions import SingleClusterWarning
from tests.samples import REGRESSORS, fit

FORMULA = "y ~ a + b + c"
# Other packages' own warnings are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore", "error::sklearn_crse.exceptions.InferenceWarning")


@pytest.fixture
def panel():
    return pd.read_csv(Path(__file__).parents[1] / "data" / "panel.csv")


@pytest.fixture
def smf():
    return pytest.importorskip("statsmodels.formula.api")


@pytest.fixture
def pf():
    return pytest.importorskip("pyfixest")


def assert_same(model, std_errors, pvalues):
    assert_allclose(model.bse_[REGRESSORS], std_errors[REGRESSORS], rtol=1e-7)
    assert_allclose(model.pvalues_[REGRESSORS], pvalues[REGRESSORS], rtol=1e-6)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("groups", ["g", ["g", "h"]])
@pytest.mark.parametrize(
    ("method", "dof", "options", "use_t"),
    [
        ("CR1S", "normal", {}, False),
        ("CR1S", "auto", {}, True),
        ("CR0", "normal", {"use_correction": False}, False),
    ],
)
def test_statsmodels_clustered(smf, panel, weights, groups, method, dof, options, use_t):
    theirs = smf.wls(FORMULA, panel, weights=panel[weights] if weights else 1.0).fit(
        cov_type="cluster", cov_kwds={"groups": panel[groups].to_numpy(), **options}, use_t=use_t
    )
    ours = fit(ClusteredOLS(method=method, dof=dof), panel, weights, groups)
    assert_same(ours, theirs.bse, theirs.pvalues)


@pytest.mark.parametrize("method", ["iid", "HC0", "HC1", "HC2", "HC3"])
def test_statsmodels_unclustered(smf, panel, method):
    kind, dof = ("nonrobust", "auto") if method == "iid" else (method, "normal")
    theirs = smf.ols(FORMULA, panel).fit(cov_type=kind)
    ours = fit(ClusteredOLS(method=method, dof=dof), panel, groups=None)
    assert_same(ours, theirs.bse, theirs.pvalues)


def test_statsmodels_random_effects(smf, panel):
    theirs = smf.mixedlm(FORMULA, panel, groups=panel.g).fit()
    assert_allclose(fit(ClusteredGLS(), panel).params_, theirs.fe_params, rtol=1e-3)


def test_cluster_dummies_count_in_cr1s_as_in_areg(smf, panel):
    theirs = smf.ols(f"{FORMULA} + C(g)", panel).fit(
        cov_type="cluster", cov_kwds={"groups": panel.g}, use_t=True
    )
    with pytest.warns(SingleClusterWarning):
        dummies = fit(
            ClusteredOLS(method="CR1S"),
            panel.astype({"g": "category"}),
            regressors=[*REGRESSORS, "g"],
        )
    assert_same(dummies, theirs.bse, theirs.pvalues)
    model = fit(ClusteredOLS(method="CR1", fixed_effects=["g"]), panel)
    factor = np.sqrt((model.n_obs_ - 1) / (model.n_obs_ - model.rank_ - 1))
    assert_allclose(model.bse_ * factor, theirs.bse[REGRESSORS])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", [[], ["g"], ["t"], ["t", "h"]])
def test_pyfixest_crv1(pf, panel, effects, weights):
    formula = f"{FORMULA} | {' + '.join(effects)}" if effects else FORMULA
    theirs = pf.feols(formula, panel, vcov={"CRV1": "g"}, weights=weights)
    ours = fit(ClusteredOLS(method="CR1S", fixed_effects=effects), panel, weights)
    assert_same(ours, theirs.se(), theirs.pvalue())


def test_pyfixest_with_a_nested_and_a_crossing_effect(pf, panel):
    """With both absorbed, its count of parameters depends on Python's hash seed."""
    theirs = pf.feols(f"{FORMULA} + C(t) | g", panel, vcov={"CRV1": "g"})
    ours = fit(ClusteredOLS(method="CR1S", fixed_effects=["g", "t"]), panel)
    assert_same(ours, theirs.se(), theirs.pvalue())


def test_pyfixest_drops_singletons(pf, panel):
    panel["person"] = 10 * panel.g + panel.h
    ours = fit(ClusteredOLS(method="CR1S", fixed_effects=["person"]), panel)
    formula, vcov = f"{FORMULA} | person", {"CRV1": "g"}
    theirs = pf.feols(formula, panel, vcov=vcov, fixef_rm="none")
    assert_same(ours, theirs.se(), theirs.pvalue())
    assert not np.allclose(ours.bse_, pf.feols(formula, panel, vcov=vcov).se())


def test_pyfixest_two_way(pf, panel):
    theirs = pf.feols(FORMULA, panel, vcov={"CRV1": "g+h"})
    ours = fit(ClusteredOLS(method="CR1S", multiway_scale="min"), panel, groups=["g", "h"])
    assert_same(ours, theirs.se(), theirs.pvalue())


def test_pyfixest_unclustered(pf, panel):
    theirs = pf.feols(FORMULA, panel, vcov="hetero")
    assert_same(fit(ClusteredOLS(method="HC1"), panel, groups=None), theirs.se(), theirs.pvalue())


def test_pyfixest_crv3(pf, panel):
    ours, vcov = fit(ClusteredOLS(method="CR3U"), panel), {"CRV3": "g"}
    theirs = pf.feols(FORMULA, panel, vcov=vcov, ssc=pf.ssc(k_adj=False, G_adj=False))
    assert_same(ours, theirs.se(), theirs.pvalue())
    stata = ours.vcov_("CR1S").iloc[0, 0] / ours.vcov_("CR0").iloc[0, 0]
    assert_allclose(pf.feols(FORMULA, panel, vcov=vcov).se(), ours.bse_ * np.sqrt(stata))


@pytest.mark.parametrize(("kind", "residuals"), [("11", "raw"), ("31", "CR3")])
@pytest.mark.parametrize("term", REGRESSORS)
def test_pyfixest_bootstrap(pf, panel, term, kind, residuals):
    pytest.importorskip("wildboottest")
    theirs = pf.feols(FORMULA, panel, vcov={"CRV1": "g"})
    theirs = theirs.wildboottest(param=term, reps=999, bootstrap_type=kind, seed=0)
    model = fit(ClusteredOLS(), panel)
    ours = model.wild_bootstrap(term, weight_type="rademacher", residuals=residuals)
    assert_allclose(ours.statistic, theirs["t value"])
    ties = 2 if residuals == "raw" else 0
    assert 0 <= round((ours.pvalue - theirs["Pr(>|t|)"]) * ours.n_resamples, 6) <= ties


def test_maketables(panel):
    maketables = pytest.importorskip("maketables")
    name = "R&D_<b>%"
    panel = panel.rename(columns={"a": name})
    models = [
        fit(model, panel, groups=groups, regressors=[name, "b"])
        for model, groups in [
            (ClusteredOLS(fixed_effects=["g", ("h", "time")]), "g"),
            (ClusteredGLS(method="CR3L"), "g"),
            (ClusteredOLS(method="CR1S"), ["g", "h"]),
        ]
    ]
    table = maketables.ETable(models, coef_fmt="b:.4f (se:.4f) [p:.4f]").df.droplevel(0)
    assert list(table.loc[name]) == [
        f"{m.params_[name]:.4f} ({m.bse_[name]:.4f}) [{m.pvalues_[name]:.4f}]" for m in models
    ]
    assert list(table.loc["Observations"]) == ["144"] * 3
    assert list(table.loc["Clusters"]) == ["8", "8", "8 x 5"]
    assert list(table.loc["S.E. type"]) == ["CR2, BM", "CR3L, IK", "CR1S, clusters"]
    assert list(table.loc["g"]) == list(table.loc["h[time]"]) == ["x", "-", "-"]
    assert set(table.columns.get_level_values(0)) == {"y"}
