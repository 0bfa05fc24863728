"""The estimates are those of a literal imputation, and the inference that of its 2SLS."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_crse import ClusteredDiD, ClusteredOLS
from sklearn_crse._utils.messages import holding
from sklearn_crse.exceptions import NoTreatmentWarning
from tests.imputation.literal_imputation import (
    TIMED,
    dummies,
    fit,
    identified,
    linear_map,
    make_panel,
    working_regression,
)

EFFECTS = {
    "unit + time": (["unit", "time"], lambda d: dummies(d.unit, d.time)),
    "unit + region^time": (["unit", "cell"], lambda d: dummies(d.unit, d.cell)),
    "unit[trend] + time": (
        [("unit", "trend"), "time"],
        lambda d: np.hstack([dummies(d.unit, d.time), dummies(d.unit) * d[["time"]].to_numpy()]),
    ),
    "unit + time + kind": (["unit", "time", "kind"], lambda d: dummies(d.unit, d.time, d.kind)),
    "time": (["time"], lambda d: dummies(d.time)),
}
EVENTS = {"by": "event_time", "window": (-3, 2), **TIMED}
BREAKDOWNS = [{}, {"by": "kind"}, {"by": "cohort", **TIMED}, EVENTS, EVENTS | {"baseline": "last"}]


def term_dummies(data, by):
    """The lags, or their like, and the leads."""
    steps = data.k.clip(-3, 2).where(data.start < 99)
    labels = {None: data.post, "kind": data.kind, "cohort": data.start, "event_time": steps}[by]
    leads = steps.where((steps < -1) & (by == "event_time"))
    return dummies(labels.where(data.post == 1)), dummies(leads)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.NoEffectsWarning")
@pytest.mark.parametrize(
    ("effects", "weights", "copies", "parameters"),
    [
        *(("unit + time", "w", 1, parameters) for parameters in BREAKDOWNS),
        *((name, None, 1, BREAKDOWNS[j]) for j, name in enumerate(EFFECTS)),
        *((name, "w", 1, EVENTS) for name in list(EFFECTS)[1:]),
        ("unit[trend] + time", "w", 30, EVENTS),  # so that the rows are compressed
    ],
)
def test_against_the_definition(effects, weights, copies, parameters):
    data = make_panel(copies=copies).assign(cell=lambda d: 2 * d.time + d.region)
    data = data.assign(trend=data.time + 2000.0).drop([7, 47, 70, 89])  # so it is unbalanced
    w = data.w.to_numpy() if weights else np.ones(len(data))
    (lags, leads), x = term_dummies(data, parameters.get("by")), data[["x"]].to_numpy()
    absorbed, build = EFFECTS[effects]
    L = linear_map(build(data), x, lags, leads, w, parameters.get("baseline"))
    model = fit(data, f"y ~ post + x | {effects}", weights, **parameters)
    assert_allclose(model.params_, L @ data.y, atol=1e-9)
    with holding():
        working = working_regression(L, np.hstack([leads, lags, x]), data, w, absorbed)
    for method in ("CR2", "CR3"):
        assert_allclose(model.summary(method), working.summary(method), rtol=1e-6)


@pytest.mark.parametrize("working_model", ["inverse_weights", "exchangeable", "function"])
def test_working_models(working_model):
    data, chosen = make_panel(), working_model
    if working_model == "function":
        chosen = lambda rows: 0.5 ** np.abs(rows.time.to_numpy() - rows[["time"]].to_numpy())  # noqa: E731
    (lags, leads), x, w = term_dummies(data, None), data[["x"]].to_numpy(), data.w.to_numpy()
    L = linear_map(dummies(data.time), x, lags, leads, w)
    with holding():
        working = working_regression(
            L, np.hstack([lags, x]), data, w, ["time"], working_model=chosen
        )
    model = fit(data, "y ~ post + x | time", "w", working_model=chosen)
    assert_allclose(model.summary(), working.summary(), rtol=1e-6)


@pytest.mark.parametrize(("parameters", "intercept"), [({}, 1), (EVENTS, 1), (EVENTS, 0)])
def test_dummies_serve_as_absorbed_effects_do(parameters, intercept):
    data = make_panel()
    absorbed = fit(data, weights="w", **parameters)
    with holding():  # each unit's dummy rests on one cluster
        dense = fit(data, f"y ~ {intercept} + post + x + C(unit) + C(time)", "w", **parameters)
        table = dense.summary().loc[absorbed.params_.index]
    assert_allclose(table.estimate, absorbed.params_)
    assert_allclose(dense.predict(data), absorbed.predict(data))
    assert len(dense.t_test("C(time)")) == 7


@pytest.mark.parametrize("formula", ["y ~ post", "y ~ 0 + post", "y ~ post | unit + time"])
def test_one_date_in_a_balanced_panel_is_least_squares(formula):
    data = make_panel(starts=[4] * 5 + [99] * 5)
    theirs = ClusteredOLS(formula=formula).fit(data, groups="unit")
    assert_frame_equal(fit(data, formula).summary(), theirs.summary())


def test_the_lags_average_to_the_overall_effect():
    data = make_panel()
    study = fit(data, weights="w", by="event_time", **TIMED).t_test("lags")
    masses = data[data.post == 1].groupby("k").w.sum()
    assert_allclose(np.average(study.estimate, weights=masses), fit(data, weights="w").params_.post)


def test_growing_effects_are_recovered_exactly():
    data = make_panel().assign(y=lambda d: d.unit**2 + np.sqrt(d.time) + d.x + d.post * (1 + d.k))
    with holding():  # the fit is perfect
        model = fit(data, by="event_time", **TIMED)
    assert_allclose(model.params_, [0] * 5 + [1, 2, 3, 4, 5, 1], atol=1e-9)
    assert_allclose(model.predict(data), data.y, atol=1e-9)
    assert_allclose(
        model.predict(data.assign(post=0)), data.y - data.post * (1 + data.k), atol=1e-9
    )


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**6), st.sampled_from(list(EFFECTS)), st.floats(0.3, 0.8), st.integers(0, 4)
)
def test_ragged_panels_with_spread_weights(seed, effects, share, power):
    rng = np.random.default_rng(seed)
    data = make_panel(rng.integers(0, 11, 12), seed=seed).sample(frac=share, random_state=seed)
    data = data.assign(cell=2 * data.time + data.region, trend=data.time + 1e6, w=data.w**power)
    design = np.hstack([EFFECTS[effects][1](data), data[["x"]]])
    is_kept = identified(design, data.post.to_numpy() == 1)
    kept, formula = data[is_kept], f"y ~ post + x | {effects}"
    if not kept.post.any():
        with pytest.raises(ValueError, match=r"any treated row|in every row"):
            fit(data, formula, "w")
        return
    with holding():
        model = fit(data, formula, "w")
    assert model.n_unidentified_ == (~is_kept).sum()
    columns = design[is_kept, :-1], design[is_kept, -1:], *term_dummies(kept, None)
    expected = linear_map(*columns, kept.w.to_numpy())[0] @ kept.y
    assert_allclose(model.params_.post, expected, rtol=1e-6)


@pytest.mark.parametrize("parameters", [{"by": "kind"}, EVENTS])
def test_the_order_of_rows_and_frequency_weights(parameters):
    data = make_panel().assign(n=lambda d: 1 + (3 * d.w).astype(int) % 3)
    counted = fit(data, weights="n", frequency_weights=True, **parameters)
    repeated = fit(data.loc[data.index.repeat(data.n)].sample(frac=1, random_state=0), **parameters)
    assert_frame_equal(counted.summary(), repeated.summary())
    assert counted.n_obs_ == repeated.n_obs_


def test_multiway_groups():
    data = make_panel()
    (lags, leads), x, w = term_dummies(data, None), data[["x"]].to_numpy(), data.w.to_numpy()
    L, both = linear_map(dummies(data.unit, data.time), x, lags, leads, w), ["unit", "time"]
    with holding():
        working = working_regression(L, np.hstack([lags, x]), data, w, both, both)
    assert_allclose(fit(data, weights="w", groups=both).summary(), working.summary(), rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("flag", "flag"),
        ("C(flag)", "flag"),
        ("coded", "coded"),
        ("I(time>=start)", "I(time >= start)"),
        ("word", "word[T.yes]"),
    ],
)
def test_spellings_of_the_treatment(term, name):
    data = make_panel().assign(flag=lambda d: d.post == 1, coded=lambda d: pd.Categorical(d.post))
    data["word"] = np.where(data.flag, "yes", "no")
    model = fit(data, f"y ~ {term} + x | unit + time", treatment=name)
    assert_frame_equal(model.summary(), fit(data).summary().rename({"post": name}))


@pytest.mark.parametrize("parameters", [{}, {"by": "kind"}, EVENTS])
def test_without_a_formula(parameters):
    data = make_panel()
    X = data[["x", "post", "unit", "time"]]
    if parameters.get("by") == "kind":
        X = X.assign(kind=data.kind.where(data.post == 1))
    model = ClusteredDiD(treatment="post", fixed_effects=["unit", "time"], **parameters)
    model, expected = model.fit(X, data.y, data.unit), fit(data, **parameters)
    assert_frame_equal(model.summary(), expected.summary())
    assert_allclose(model.predict(X), expected.predict(data))
    assert_allclose(model.coef_[:3], [model.params_.x, model.params_.get("post", np.nan), 0])


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.NoEffectsWarning")
def test_an_array_whose_unit_is_no_regressor():
    data = make_panel()
    X = data[["unit", "time", "post", "x"]].to_numpy()
    model = ClusteredDiD(treatment=2, by="cohort", unit=0, time=1, fixed_effects=[1])
    expected = fit(data, "y ~ post + x | time", by="cohort", **TIMED)
    assert_allclose(model.fit(X, data.y, data.unit).summary(), expected.summary())
    assert_allclose(model.predict(X), expected.predict(data))
    assert X[:, 0].any()


def test_no_treatment_is_least_squares():
    data, formula = make_panel(), "y ~ post + kind | unit"
    with pytest.warns(NoTreatmentWarning, match="ordinary least squares"):
        model = fit(data, formula, treatment=None)
    theirs = ClusteredOLS(formula=formula).fit(data, groups="unit")
    assert_frame_equal(model.summary(), theirs.summary())
    assert_allclose(model.predict(data), theirs.predict(data))
    assert model.n_unidentified_ == 0
