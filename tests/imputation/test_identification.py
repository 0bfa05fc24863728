"""Nothing is extrapolated in silence, and one cluster is never enough for a term."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_crse import exceptions
from sklearn_crse._utils.messages import holding
from sklearn_crse.exceptions import SingleClusterWarning, UnidentifiedRowsWarning
from tests.estimators.test_pickles import reopen
from tests.imputation.literal_imputation import FORMULA, STARTS, TIMED, fit, make_panel

PANEL = make_panel()
APART = make_panel((*STARTS, 1, 1, 99)).assign(  # three units whose early times are their own
    time=lambda d: d.time.mask((d.unit > 11) & ((d.time == 0) | (d.unit == 14)), d.time - 50)
)
ODD = (PANEL.post == 1) & (PANEL.x > 1)
CASES = {
    "No untreated row has unit 12": (make_panel((*STARTS, 0)), FORMULA, "unit == 12"),
    "No untreated row has time 6, 7": (make_panel(STARTS[:8]), FORMULA, "time > 5"),
    "no chain of untreated rows": (APART, FORMULA, "unit > 11 and post == 1"),
    "too few untreated times for its slope": (
        make_panel((*STARTS, 1)),
        "y ~ post | unit[time] + time",
        "unit == 12 and post == 1",
    ),
    "effect of 'z'": (PANEL.assign(z=3 + 1e-3 * ODD), "y ~ post + z + x | unit + time", "z > 3"),
    "'z', for want of variation": (
        PANEL.assign(z=0.3 * PANEL.x + np.sin(PANEL.time) + ODD),
        "y ~ post + x + z | unit + time",
        "post == 1 and x > 1",
    ),
    "'kind[T.d]'": (
        PANEL.assign(kind=PANEL.kind.mask(ODD, "d")),
        "y ~ post + kind",
        "kind == 'd'",
    ),
    "'kind[T.c]'": (
        PANEL.assign(kind=PANEL.kind.mask(ODD, "Z")),
        "y ~ post + kind",
        "kind == 'Z'",
    ),
    "In 7 rows, a level has too few": (
        PANEL.assign(z=1e-9 * ODD),
        "y ~ post | unit + time[z]",
        "z > 0",
    ),
    # The regions are nested in the units only while those are untreated.
    "In 7 rows, no chain": (
        PANEL.assign(region=PANEL.region.mask(ODD, 1 - PANEL.region)),
        "y ~ post | unit + time + region",
        "post == 1 and x > 1",
    ),
}


@pytest.mark.parametrize("cause", CASES)
def test_unidentified_rows_are_dropped_counted_and_explained(cause):
    data, formula, condition = CASES[cause]
    is_lost = data.eval(condition)
    with holding() as caught:
        model = reopen(fit(data, formula, "w"))
    with holding():
        expected = fit(data[~is_lost], formula, "w")
    assert (model.n_unidentified_, model.n_obs_) == (is_lost.sum(), (~is_lost).sum())
    assert_allclose(model.summary().loc["post"], expected.summary().loc["post"], rtol=1e-7)
    assert caught[0][1] is UnidentifiedRowsWarning
    assert cause in caught[0][0]
    assert caught[0][0] in " ".join(model.report().split())
    assert_allclose(model.predict(data[~is_lost]), expected.predict(data[~is_lost]))
    with pytest.warns((UnidentifiedRowsWarning, exceptions.UnseenLevelWarning)):
        model.predict(data[is_lost])


def test_frequency_weights_count_the_copies():
    with pytest.warns(UnidentifiedRowsWarning, match="Dropped 24 of"):
        model = fit(make_panel((*STARTS, 0)).assign(n=3), weights="n", frequency_weights=True)
    assert model.n_unidentified_ == 24


def test_no_row_is_identified():
    with pytest.raises(ValueError, match=r"of any treated row\. No untreated row has time 4, 5"):
        fit(make_panel([4] * 6))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_control_that_the_effects_span_costs_no_rows(dtype):
    data = PANEL.assign(z=(np.sin(PANEL.unit) + PANEL.time / 7).astype(dtype))
    with pytest.warns(exceptions.CollinearityWarning, match="Dropped 'z'"):
        model = fit(
            data, "y ~ z + post + x | unit + time", by="event_time", window=(-3, 2), **TIMED
        )
    expected = fit(data, by="event_time", window=(-3, 2), **TIMED)
    assert_frame_equal(model.summary().drop("z"), expected.summary())


@pytest.mark.parametrize(
    ("data", "formula"),
    [(make_panel(STARTS[:8]), FORMULA), (PANEL, "y ~ post | unit[time] + time")],
)
def test_leads_that_need_a_second_reference(data, formula):
    with pytest.raises(ValueError, match=r"second reference.*window=\(-3, None\)"):
        fit(data, formula, by="event_time", **TIMED)
    with holding():
        assert fit(data, formula, by="event_time", window=(-3, None), **TIMED).bse_.notna().all()


LONE = make_panel((2, *STARTS, 7))


@pytest.mark.parametrize("method", ["CR1S", "CR2", "CR2A", "CR3"])
@pytest.mark.parametrize(
    ("by", "lone"),
    [("cohort", ["cohort::2", "cohort::7"]), ("event_time", ["event_time::-7", "event_time::5"])],
)
def test_a_term_of_one_cluster(by, lone, method):
    with pytest.warns(SingleClusterWarning, match=f"^'{lone[0]}', '{lone[1]}' .*labelled 0, 13"):
        model = reopen(fit(LONE, weights="w", by=by, method=method, **TIMED))
    assert list(model.bse_.index[model.bse_.isna()]) == lone
    with pytest.warns(SingleClusterWarning, match="far too small"):
        model = fit(LONE, by=by, method=method, single_cluster="warn", **TIMED)
    assert model.bse_[lone].isna().tolist() == [method.startswith("CR3")] * 2


def test_lone_cohorts_spoil_only_their_own_terms():
    assert fit(LONE).bse_.notna().all()
    with holding():
        model = fit(LONE, by="cohort", **TIMED)
        assert np.isnan(model.wild_bootstrap("cohort::2", n_resamples=99).pvalue)
        assert model.t_test("cohort::2 - cohort::3").std_error.isna().all()
        assert model.summary(dof="worst-case").pvalue.notna().all()
        without = model.cluster_diagnostics("cohort::2").leave_one_out
    assert list(without.index[without.isna()]) == [0]
    assert model.t_test("cohort::4 - cohort::3").std_error.notna().all()


def test_a_term_of_one_cluster_in_the_second_dimension():
    with holding() as caught:
        model = fit(PANEL, groups=["unit", "time"], by="event_time", **TIMED)
    assert "(labelled 0, 1, 7 of 'time')" in caught[0][0]
    assert np.isnan(model.bse_["event_time::4"])
