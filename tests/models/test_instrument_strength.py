"""Weak instruments are warned of, or the message says why they cannot be checked."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredIV, ClusteredOLS, exceptions
from sklearn_crse.exceptions import WeakInstrumentWarning


@pytest.fixture
def rows():
    rng, n = np.random.default_rng(0), 600
    data = pd.DataFrame(rng.normal(size=(n, 7)), columns=["x", "u", "z1", "z2", "z3", "e1", "e2"])
    return data.assign(
        g=np.arange(n) % 20,
        arm=rng.integers(0, 3, n),
        t=rng.integers(0, 2, n),
        luck=rng.random(n),
        w=rng.lognormal(size=n),
        d1=data.z1 + data.z2 + data.e1 + data.u,
        d2=data.z3 - data.z2 + data.e2,
        y=data.u + data.x,
    )


def fit(formula, data, groups="g", weights=None, **parameters):
    model = ClusteredIV(formula=formula, **parameters)
    return model.fit(data, groups=groups, sample_weight=weights)


@pytest.mark.parametrize("method", ["iid", "CR1S", "CR2", "CR3"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_conditional_f_is_the_literal_one(rows, method, weights):
    table = fit("y ~ x | t | d1 + d2 ~ z1 + z2 + z3", rows, "g", weights).first_stage(method=method)
    for term, other in (("d1", "d2"), ("d2", "d1")):
        given = fit(f"{term} ~ x | t | {other} ~ z1 + z2 + z3", rows, "g", weights)
        left = rows.assign(left=rows[term] - given.predict(rows))
        last = ClusteredOLS(formula="left ~ x + z1 + z2 + z3 | t")
        last.fit(left, groups="g", sample_weight=weights)
        wald = last.wald_test(["z1", "z2", "z3"], method=method, test="chi2").statistic
        assert_allclose(table.conditional_f[term], wald / (3 - 2 + 1), rtol=1e-9)


def test_with_one_term_it_is_the_plain_f(rows):
    table = fit("y ~ x | d1 ~ z1 + z2", rows).first_stage(test="F")
    assert_allclose(table.conditional_f, table.statistic)


def test_terms_that_the_instruments_cannot_tell_apart(rows):
    rows["d2"] = rows.d1 + rows.e2
    with pytest.warns(WeakInstrumentWarning, match="conditional F of 'd[12]' is .*anderson_rubin"):
        model = fit("y ~ x | d1 + d2 ~ z1 + z2", rows)
        table = model.first_stage()
    assert (table.statistic > 50).all() and (table.conditional_f < 10).all()
    assert "Conditional F" in model.report()
    assert np.isfinite(model.anderson_rubin().pvalue)


@pytest.mark.parametrize("single_cluster", ["nan", "warn"])
def test_an_instrument_in_one_cluster(rows, single_cluster):
    judges = rows.assign(judge=np.append(3, rows.arm[1:]), d=rows.e1 + 2 * rows.arm)
    with pytest.warns(WeakInstrumentWarning, match="one cluster alone.*Merge.*anderson_rubin"):
        fit("y ~ x | d ~ C(judge)", judges, single_cluster=single_cluster)
    merged = fit("y ~ x | d ~ C(judge)", judges.replace({"judge": {3: 2}}))
    assert np.isfinite(merged.anderson_rubin().conf_set).all()


def test_a_negative_two_way_variance():
    rng = np.random.default_rng(32)
    a, b = np.divmod(np.arange(300) // 3, 10)
    u = rng.normal(size=300)
    data = pd.DataFrame({"y": u, "d": 0.8 * u + 0.6 * rng.normal(size=300), "a": a, "b": b})
    data["z"] = rng.normal(size=300)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit("y ~ 1 | d ~ z", data, ["a", "b"])
    assert any("may be weak" in str(w.message) and "'max'" in str(w.message) for w in caught)
    with pytest.warns(WeakInstrumentWarning, match="are weak: the effective F"):
        fit("y ~ 1 | d ~ z", data, ["a", "b"], multiway_rule="max")


def test_more_instruments_than_clusters(rows):
    with pytest.warns(WeakInstrumentWarning, match="too many for the clusters"):
        fit("y ~ x | d1 + d2 ~ z1 + z2 + z3", rows.assign(g=rows.g % 3))


def test_an_arm_without_take_up_adds_no_variance(rows):
    rows["d"] = 1 * ((rows.arm == 1) & (rows.luck < 0.015))
    with pytest.warns(WeakInstrumentWarning, match="are weak"):
        row = fit("y ~ 1 | d ~ C(arm)", rows).first_stage().loc["d"]
    first = ClusteredOLS(formula="d ~ 0 + I(1 * (arm == 1))").fit(rows, groups="g")
    assert row.df_num == 1
    assert_allclose([row.effective_f, row.statistic], first.tvalues_.item() ** 2)


def test_an_effect_by_subgroup_has_both_first_stages(rows):
    rows["z"] = 1 * (rows.arm > 0)
    rows["d"] = 1 * (rows.luck < 0.2 + 0.6 * rows.z)
    table = fit("y ~ t | d + d:t ~ z + z:t", rows).first_stage()
    alone = ClusteredOLS(formula="d ~ z").fit(rows[rows.t == 1], groups="g")
    assert table.df_num.tolist() == [2, 1]
    assert_allclose(table.statistic["d:t"], alone.tvalues_["z"] ** 2)


def test_full_compliance_is_strength(rows):
    model = fit("y ~ e1 | d ~ t", rows.assign(d=rows.t))
    with pytest.warns(exceptions.DegenerateVarianceWarning, match="full compliance"):
        assert model.first_stage().effective_f.item() == np.inf
    plain = ClusteredOLS(formula="y ~ e1 + t").fit(rows, groups="g")
    assert_allclose(model.anderson_rubin().conf_set, [plain.conf_int().loc["t"]])


def test_an_arm_with_full_take_up(rows):
    rows["d"] = 1 * ((rows.arm == 2) | ((rows.arm == 1) & (rows.luck < 0.5)))
    with pytest.warns(exceptions.UndefinedTestWarning, match="everyone in an arm is treated"):
        row = fit("y ~ 1 | d ~ C(arm)", rows).first_stage().loc["d"]
    assert np.isnan(row.statistic) and row.effective_f > 100


def test_an_endogenous_term_that_the_effects_absorb(rows):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = fit("y ~ x | arm | d ~ z1", rows.assign(d=rows.arm))
    assert "'d' was dropped, because the fixed effects" in str(caught[0].message)
    with pytest.raises(ValueError, match="'d' was dropped"):
        model.first_stage()


def test_the_remedy_works_with_more_instruments_than_clusters(rows):
    with pytest.warns(WeakInstrumentWarning, match=r"anderson_rubin\(test='max-t'\)"):
        model = fit("y ~ x | d1 ~ e2 + luck + w + t", rows.assign(g=rows.g % 4))
    with warnings.catch_warnings(action="ignore", category=exceptions.UnboundedIntervalWarning):
        assert 0 < model.anderson_rubin(test="max-t").pvalue <= 1


@pytest.mark.parametrize(
    "first", [lambda m: m.summary(), lambda m: m.wild_bootstrap("d1", n_resamples=99)]
)
def test_a_stream_warns_whatever_is_asked_first(rows, first):
    model = ClusteredIV(formula="y ~ x | d1 ~ luck").partial_fit(rows, groups="g")
    with pytest.warns(WeakInstrumentWarning):
        first(model)
    model.summary()
