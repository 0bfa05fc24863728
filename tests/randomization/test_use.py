"""What the randomisation test accepts, warns of and refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_crse
from sklearn_crse import ClusteredOLS
from sklearn_crse.exceptions import DegenerateVarianceWarning, LimitError, RandomizationWarning
from sklearn_crse.plotting import RandomizationDisplay
from tests.estimators.test_pickles import reopen
from tests.randomization.test_against_refits import EARLY, NEVER, experiment

DATA = experiment([1, 0, 0, 1] * 3)
PANEL = experiment([EARLY, NEVER] * 5)
SEEDED = {"n_resamples": 199, "random_state": 0}


def fit(formula="y ~ d + x", data=DATA, groups="g", weights=None, **parameters):
    return ClusteredOLS(formula=formula, **parameters).fit(
        data, None, groups, sample_weight=weights
    )


def assert_same(ours, theirs):
    assert_allclose(ours.distribution, theirs.distribution, rtol=1e-7)
    assert_allclose([ours.pvalue, *ours.conf_int], [theirs.pvalue, *theirs.conf_int], rtol=1e-7)


def test_streams_pickles_arrays_and_the_order_of_rows():
    expected = fit(weights="w").randomization_test("d", **SEEDED)
    stream = ClusteredOLS(formula="y ~ d + x")
    for _, chunk in DATA.groupby("t"):
        stream.partial_fit(chunk, groups="g", sample_weight="w")
    named = DATA[::-1].assign(g=lambda data: data.g.map("g{:02}".format))
    for model in (reopen(stream), fit(data=named, weights="w")):
        assert_same(model.randomization_test("d", **SEEDED), expected)
    plain = ClusteredOLS().fit(DATA[["x", "d"]].to_numpy(), DATA.y, DATA.g, sample_weight=DATA.w)
    assert_same(plain.randomization_test("x1", **SEEDED), expected)
    assert reopen(expected).pvalue == expected.pvalue
    assert str(expected).startswith("Randomisation test, 199 assignments: t = ")


@pytest.mark.parametrize(
    "parameters",
    [{"method": "CR3"}, {"working_model": "exchangeable"}, {"working_model": "inverse_weights"}],
)
def test_the_settings_of_inference_have_no_bearing(parameters):
    ours, usual = fit(weights="w", **parameters), fit(weights="w")
    assert_same(*(model.randomization_test("d", **SEEDED) for model in (ours, usual)))
    assert_allclose(ours.randomization_test("d", **SEEDED).statistic, usual.tvalues_["d"])


def test_frequency_weights_are_repeated_rows():
    data = DATA.assign(n=1 + DATA.t)
    models = (
        fit(data=data, weights="n", frequency_weights=True),
        fit(data=data.loc[data.index.repeat(data.n)]),
    )
    assert_same(*(model.randomization_test("d", **SEEDED) for model in models))


def test_strata_are_matched_by_label():
    model, pairs = fit("y ~ d + x | pair"), DATA.groupby("g").pair.first()
    expected = model.randomization_test("d", strata="pair")
    assert expected.n_resamples == 2**6
    for strata in (
        pairs[::-1],
        pairs.astype(str).to_dict() | {99: "unused"},
        DATA.set_index("g").pair,
    ):
        found = model.randomization_test("d", strata=strata)
        assert_allclose(np.sort(found.distribution), np.sort(expected.distribution))


def test_an_effect_that_groups_the_clusters():
    with pytest.warns(RandomizationWarning) as caught:
        fit("y ~ d + x | pair").randomization_test("d")
    assert "6 groups" in str(caught[0].message) and "strata='pair'" in str(caught[0].message)
    assert "Under 20 of the 924 assignments the term is not identified" in str(caught[1].message)


@pytest.mark.parametrize(
    ("arms", "options", "message"),
    [([1, 1, 1, 0, 0, 0], {}, r"is 0\.1, above"), ([1, 0] * 8, {"n_resamples": 9}, "n_resamples")],
)
def test_a_test_that_cannot_reject(arms, options, message):
    with pytest.warns(RandomizationWarning, match=message):
        result = fit(data=experiment(arms)).randomization_test("d", **options)
    assert result.conf_int == (-np.inf, np.inf)


def test_a_perfect_fit():
    with pytest.warns(DegenerateVarianceWarning):
        result = fit(data=DATA.assign(y=DATA.d + DATA.x)).randomization_test("d")
    assert np.isnan([result.pvalue, *result.conf_int]).all()


REFUSED = {
    "varies within 12 clusters": (lambda: fit(), "x", {}),
    "absorb the time": (lambda: fit("y ~ d | g + t", PANEL), "d", {}),
    "at one level of 't'": (lambda: fit("y ~ x | g + t", PANEL), "x", {"time": "t"}),
    "absorbs 'g', 't'": (lambda: fit("y ~ d | g + t", PANEL), "d", {"time": "year"}),
    "Cluster 3 has no row at t 2": (
        lambda: fit("y ~ d | g + t", PANEL.query("g != 3 or t != 2")),
        "d",
        {"time": "t"},
    ),
    r"no stratum for 2 clusters \(10, 11\)": (fit, "d", {"strata": dict.fromkeys(range(10), 0)}),
    "no stratum for 1 cluster": (fit, "d", {"strata": pd.Series([0] * 11 + [np.nan])}),
    "an entry for each row": (fit, "d", {"strata": DATA.pair}),
    "more than one stratum": (fit, "d", {"strata": DATA.set_index("g").t}),
    "must lie in one stratum": (lambda: fit("y ~ d | t"), "d", {"strata": "t"}),
    "only one possible assignment": (fit, "d", {"strata": DATA.groupby("g").d.first()}),
    "shares a column of X with 'd:x'": (lambda: fit("y ~ d * x"), "d", {}),
    "shares a column of X with 'I": (lambda: fit("y ~ d + I(d * x)"), "d", {}),
    "shares a column of X with 'd x'": (
        lambda: ClusteredOLS().fit(
            DATA[["d", "x"]].assign(**{"d x": DATA.d * DATA.x}), DATA.y, DATA.g
        ),
        "d",
        {},
    ),
    "no reference level": (lambda: fit("y ~ 0 + C(d)"), "C(d)[1.0]", {}),
    "other levels of its category": (
        lambda: fit("y ~ C(k) | g + t", PANEL.assign(k=(PANEL.d * PANEL.t).astype(int))),
        "C(k)[T.1]",
        {"time": "t"},
    ),
    "the one term that was assigned": (fit, "d - x", {}),
    "multi-way clustering": (lambda: fit(groups=["g", "t"]), "d", {}),
    "collinear with 'd'": (lambda: fit("y ~ d + e", DATA.assign(e=1 - DATA.d)), "d", {}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    make, term, options = REFUSED[message]
    with warnings.catch_warnings(action="ignore"):
        model = make()
    with pytest.raises(ValueError, match=message):
        model.randomization_test(term, **options)


def test_past_the_limits(monkeypatch):
    model = fit("y ~ d + x | t")
    monkeypatch.setattr("sklearn_crse._utils.limits.MAX_COLUMNS", 3)
    with pytest.raises(LimitError, match=r"randomization_test needs.*means of each cluster"):
        model.randomization_test("d")


@pytest.mark.parametrize("name", ["GLS", "IV", "Logit", "Poisson"])
def test_other_estimators_name_what_works(name):
    with pytest.raises(ValueError, match=f"not defined for Clustered{name}. Use ClusteredOLS"):
        getattr(sklearn_crse, f"Clustered{name}")().randomization_test("d")


def test_the_display():
    display = RandomizationDisplay.from_estimator(fit(), "d")
    assert_allclose(sum(bar.get_height() for bar in display.ax_.patches), 1, atol=0.005)
    assert display.ax_.lines[0].get_xdata()[0] == display.result.statistic
    assert display.ax_.get_title() == f"All 924 assignments: p = {display.result.pvalue:.3g}"
