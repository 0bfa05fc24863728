"""A check on simulated errors says when the data's own are unlike them."""

import numpy as np
import pandas as pd
import pytest

from sklearn_crse import ClusteredOLS
from sklearn_crse.exceptions import LowPowerWarning, SimulationWarning
from sklearn_crse.simulation import power_check, size_check


def panel(change):
    unit, year = np.divmod(np.arange(60 * 20), 20)
    errors = change(np.random.default_rng(0).normal(size=(60, 20)))
    data = pd.DataFrame({"unit": unit, "year": year, "y": errors.ravel()})
    model = ClusteredOLS(formula="y ~ d | unit + year")
    return model.fit(data.assign(d=1.0 * (unit < 30) * (year >= 10)), groups="unit")


@pytest.mark.parametrize(("methods", "count"), [("CR2", 300), ("iid", 300), ("CR2", 20)])
def test_serial_correlation(methods, count):
    model = panel(lambda errors: errors.cumsum(axis=1))
    options = {"methods": methods, "n_replications": count, "random_state": 0}
    with pytest.warns(SimulationWarning, match=r"'d' is [23](\.\d)? times.*placebo_test"):
        size_check(model, "d", **options)
    with pytest.warns(LowPowerWarning, match="overstated"):
        power_check(model, "d", 1.0, **options)


def test_errors_that_cancel():
    with pytest.warns(SimulationWarning, match=r"is 0\.\d+ times"):
        size_check(panel(lambda e: e - np.roll(e, 1, axis=1)), "d", methods="CR2", random_state=0)


def test_errors_like_the_simulated_ones_are_silent():
    table = size_check(panel(lambda errors: errors), "d", methods="CR2", random_state=0)
    assert table.rejection_rate.item() == pytest.approx(0.05, abs=0.01)
