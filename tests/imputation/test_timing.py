"""Cohorts and event times, from every kind of time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_crse.exceptions import NoEffectsWarning, TimingWarning, UnseenLevelWarning
from tests.estimators.test_pickles import reopen
from tests.imputation.literal_imputation import STARTS, TIMED, fit, make_panel

PANEL = make_panel().sample(frac=1, random_state=0)
EVENTS = {"by": "event_time", **TIMED}
MONTHS = pd.date_range("2020-01-01", periods=8, freq="MS")
CLOCKS = {
    "every second year": np.arange(2000, 2016, 2),
    "floats": np.round(2000 + np.arange(8) / 12, 2),
    "dates": MONTHS,
    "zoned dates": MONTHS.tz_localize("Europe/Paris"),
    "date objects": MONTHS.date,
    "working days": pd.bdate_range("2020-01-01", periods=8),
    "periods": MONTHS.to_period("M"),
    "ordered text": pd.Categorical(MONTHS.month_name(), MONTHS.month_name(), ordered=True),
    "a category of numbers": pd.Categorical(range(8), range(7, -1, -1)),
}


@pytest.fixture(scope="module")
def study():
    return fit(PANEL, **EVENTS)


@pytest.fixture(scope="module")
def cohorts():
    return fit(PANEL, by="cohort", **TIMED)


@pytest.mark.parametrize("clock", CLOCKS)
def test_kinds_of_time(study, cohorts, clock):
    times = pd.Series(CLOCKS[clock])
    data = PANEL.assign(time=times[PANEL.time].array, start=times.reindex(PANEL.start).array)
    model = reopen(fit(data, cohort="start", **EVENTS))
    assert_frame_equal(model.summary(), study.summary())
    assert_allclose(model.predict(data), study.predict(PANEL))
    assert_allclose(fit(data, by="cohort", **TIMED).params_, cohorts.params_)


@pytest.mark.parametrize(
    "times",
    [
        np.array([20101, 20102, 20103, 20104, 20111, 20112, 20113, 20114]),
        pd.date_range("2020-01-01", periods=9, freq="MS").delete(4),
    ],
)
def test_uneven_times_work_with_a_warning(study, times):
    data = PANEL.assign(time=times[PANEL.time.to_numpy()])
    with pytest.warns(TimingWarning, match="unevenly spaced"):
        assert_frame_equal(fit(data, **EVENTS).summary(), study.summary())
    assert len(fit(data, by="cohort", **TIMED).params_) == 4


@pytest.mark.parametrize("dtype", [object, "category"])
def test_text_has_no_order(dtype):
    with pytest.raises(ValueError, match="order is unknown"):
        fit(PANEL.assign(time=PANEL.time.astype(str).astype(dtype)), **EVENTS)


def test_names_and_windows(study):
    assert list(study.t_test("leads").index) == [f"event_time::{k}" for k in range(-6, -1)]
    assert list(study.t_test("lags").index) == [f"event_time::{k}" for k in range(5)]
    pooled = fit(PANEL, window=(-1, 0), **EVENTS)
    assert_frame_equal(pooled.summary(), fit(PANEL).summary().rename({"post": "event_time::0"}))
    dated = reopen(fit(PANEL.assign(time=PANEL.time + 2000.0), by="cohort", **TIMED))
    assert list(dated.t_test("cohort").index) == ["cohort::2003", "cohort::2004", "cohort::2006"]


@pytest.mark.parametrize("how", ["missing", "weight"])
@pytest.mark.parametrize(
    ("rows", "treatment"),
    [
        ("unit == 0 and k == 0", "post"),
        ("unit == 0 and k == -1", "post"),
        ("time == 4", "post"),
        ("unit == 0 and k == 0", "I(time >= start)"),
    ],
)
def test_rows_that_are_left_out_move_no_cohort(how, rows, treatment):
    is_out = PANEL.eval(rows)
    data = (
        PANEL.assign(y=PANEL.y.mask(is_out))
        if how == "missing"
        else PANEL.assign(w=PANEL.w * ~is_out)
    )
    options = {"treatment": treatment, "missing": "drop", "window": (-1, None), **EVENTS}
    model = fit(data, f"y ~ {treatment} + x | unit + time", "w", **options)
    assert_allclose(model.summary(), fit(PANEL[~is_out], weights="w", by="k").summary())


def test_an_unsure_cohort_and_its_remedy():
    data = PANEL.query("not (unit == 3 and k == 0)")
    with pytest.warns(TimingWarning, match=r"1 unit of 'unit' \(3\).*in cohort"):
        model = fit(data, window=(-1, None), **EVENTS)
    assert "adoption may have come earlier" in " ".join(reopen(model).report().split())
    data = data.assign(start=data.start.mask(data.start == 99, -data.time))  # never read
    model = fit(data, window=(-1, None), cohort="start", **EVENTS)
    assert_allclose(model.summary(), fit(data, by="k").summary())


def test_adoptions_between_the_times():
    data = PANEL.assign(time=2 * PANEL.time, start=(2 * PANEL.start - 1).where(PANEL.start < 99))
    model = fit(data, by="cohort", cohort="start", **TIMED)
    assert list(model.params_.index) == ["cohort::5", "cohort::7", "cohort::11", "x"]
    assert_frame_equal(
        fit(data, cohort="start", **EVENTS).summary(), fit(PANEL, **EVENTS).summary()
    )


def test_an_adoption_before_the_first_time():
    with pytest.warns(TimingWarning, match=r"before the first time in the data \(-2\)"):
        fit(make_panel((*STARTS, -2, -2)), "y ~ post + unit | time", cohort="start", **EVENTS)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (PANEL.start + 1, r"disagrees with the treatment in 8 units: \d adopts at"),
        (PANEL.start.mask(PANEL.unit == 2), "none or several for 2"),
        (PANEL.start.mask(PANEL.unit == 2, PANEL.time), "none or several for 2"),
        (pd.to_datetime(PANEL.start), "cannot be placed among the times"),
    ],
)
def test_a_faulty_column_of_cohorts(start, message):
    with pytest.raises(ValueError, match=message):
        fit(PANEL.assign(start=start), cohort="start", **EVENTS)


def test_a_treatment_that_ends():
    data = PANEL.assign(post=PANEL.post.mask((PANEL.unit == 1) & (PANEL.time == 7), 0))
    with pytest.raises(ValueError, match="1 is treated at 3, and has an untreated row at 7"):
        fit(data, **EVENTS)
    assert fit(data).bse_.notna().all()


@pytest.mark.parametrize(
    ("column", "parameters"), [("name", EVENTS | {"unit": "name"}), ("kind", {"by": "kind"})]
)
def test_a_row_that_lacks_its_label(column, parameters):
    is_out = PANEL.eval("unit == 0 and k == 2")
    data = PANEL.assign(name=PANEL.unit.astype(str))
    data[column] = data[column].mask(is_out)
    with pytest.raises(ValueError, match=f"X column '{column}' is missing .* in 1 row"):
        fit(data, **parameters)
    model = fit(data, missing="drop", **parameters)
    assert model.n_dropped_ == 1
    assert_frame_equal(model.summary(), fit(data[~is_out], **parameters).summary())


def test_a_treated_row_with_no_term_gets_the_overall_effect(study):
    row = PANEL.query("unit == 9 and time == 5")
    with pytest.warns(UnseenLevelWarning, match="overall effect"):
        gap = study.predict(row.assign(post=1)) - study.predict(row)
    assert_allclose(gap, fit(PANEL).params_.post)


@pytest.mark.parametrize("parameters", [{"window": (-2, 2)}, {"baseline": "last"}])
def test_options_of_the_event_study_are_not_ignored_in_silence(parameters):
    with pytest.warns(TimingWarning, match="only with by='event_time'"):
        fit(PANEL, **parameters)


def test_a_level_of_time_that_no_row_has():
    levels = [*"abcd", "skipped", *"efgh"]
    times = pd.Categorical(np.array(list("abcdefgh"))[PANEL.time], ["before", *levels], True)
    with pytest.warns(TimingWarning, match="^No row has 'skipped', which"):
        fit(PANEL.assign(time=times), **EVENTS)


def test_ordered_categories_of_polars_and_arrow(study):
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    data = PANEL.assign(time=CLOCKS["ordered text"][PANEL.time.to_numpy()])
    enum = polars.col("time").cast(polars.String).cast(polars.Enum(list(MONTHS.month_name())))
    for table in (polars.from_pandas(data).with_columns(enum), arrow.Table.from_pandas(data)):
        assert_frame_equal(fit(table, **EVENTS).summary(), study.summary())


@pytest.mark.parametrize("by", [None, "cohort"])
@pytest.mark.parametrize(
    ("formula", "lacking"),
    [
        ("y ~ post", "unit='unit' and time='time'"),
        ("y ~ post + x | unit", "time='time'"),
        ("y ~ post | region + time", "unit='unit'"),
    ],
)
def test_unit_and_time_add_no_effects(formula, lacking, by):
    with pytest.warns(NoEffectsWarning, match=f"^No fixed effect or term allows for {lacking},"):
        model = fit(PANEL, formula, by=by, **TIMED)
    assert "No fixed effect or term" in reopen(model).report()


@pytest.mark.parametrize("others", ["+ C(time) | name", "| start + date", "| unit + region^time"])
def test_other_columns_may_stand_for_them(others):
    data = PANEL.assign(name=PANEL.unit.astype(str), date=PANEL.time + 2000)
    assert fit(data, f"y ~ post {others}", **TIMED).bse_.notna().all()
