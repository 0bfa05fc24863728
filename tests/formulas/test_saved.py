"""A saved formula runs nothing on opening, and stays the model that it was."""

import datetime
import pickle

import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from sklearn_crse._inputs.data.stored_labels import dump_labels, load_labels
from sklearn_crse._inputs.formula.categories import options_of
from sklearn_crse._inputs.formula.expressions import Expression
from tests.formulas.freeze_format_2 import FORMULAS, HERE, panel

SAVED, PANEL = pickle.loads((HERE / "format_2.pickle").read_bytes()), panel()


def open_without_running(saved):
    options_of.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Expression, "evaluate")
        return pickle.loads(saved)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
def test_format_2(formula):
    saved, params, predicted = SAVED[formula]
    old = open_without_running(saved)
    for model in (old, open_without_running(pickle.dumps(old))):
        assert model.params_.to_dict() == pytest.approx(params, nan_ok=True)
        assert_allclose(model.predict(PANEL[:9]), predicted)


def test_an_old_event_study_takes_more_chunks():
    model = pickle.loads(SAVED[FORMULAS[-1]][0]).partial_fit(PANEL[120:], groups="g")
    assert_allclose(
        model.params_, ClusteredOLS(formula=model.formula).fit(PANEL, groups="g").params_
    )


@pytest.mark.parametrize(
    "zone",
    [
        "Europe/Paris",
        tz.tzutc(),
        tz.tzoffset("east", 19800),
        datetime.timezone(datetime.timedelta(hours=3), "Europe/Paris"),
    ],
)
def test_time_zones_come_back(zone):
    data = PANEL.assign(day=PANEL.day.dt.tz_convert(zone))
    model = ClusteredOLS(formula="y ~ i(day)").fit(data, groups="g")
    copy = open_without_running(pickle.dumps(model))
    assert list(copy.params_.index) == list(model.params_.index)
    assert_allclose(copy.predict(data), model.predict(data))


def test_a_zone_of_dateutil_without_saved_offsets():
    try:
        days = pd.DatetimeIndex(PANEL.day.unique()).tz_convert("dateutil/America/New_York")
        saved = dump_labels(days)
    except AttributeError:
        pytest.skip("this pandas cannot read the system's zone files")
    del saved["offsets"]  # as in format 2
    assert list(map(str, load_labels(saved))) == list(map(str, days))


@pytest.mark.parametrize("zone", ["Atlantis/Capital", "tzfile('/zoneinfo/Atlantis')"])
def test_a_zone_that_is_unknown_on_opening(zone):
    days = pd.DatetimeIndex(PANEL.day.unique()).tz_convert("Europe/Paris")
    assert list(map(str, load_labels(dump_labels(days) | {"zone": zone}))) == list(map(str, days))
