"""Effects whose levels are so weakly linked that cross-products cannot show their rank."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from sklearn_crse._regression import iterative
from sklearn_crse.exceptions import CollinearityWarning


def chains(n_firms, n_chains=1):
    """In each chain, a firm has one stayer, and one mover links it to the next. All rows twice."""
    firms = np.arange(n_firms * n_chains)
    links = firms[firms % n_firms < n_firms - 1]
    firm = np.concatenate([firms.repeat(2), np.column_stack([links, links + 1]).ravel()])
    frame = pd.DataFrame({"worker": np.arange(len(firm)) // 2, "firm": firm})
    frame = pd.concat([frame.assign(moves=frame.worker >= len(firms))] * 2, ignore_index=True)
    rng = np.random.default_rng(0)
    frame["m"] = frame.moves * rng.normal(size=len(frame))
    return frame.assign(y=frame.m + 0.4 * (frame.firm % n_firms) + rng.normal(size=len(frame)))


def fit_chains(frame, ratio, effects="worker + firm"):
    model = ClusteredOLS(formula=f"y ~ m | {effects}", method="CR0")
    return model.fit(frame, groups="worker", sample_weight=np.where(frame.moves, 1, ratio))


@pytest.mark.parametrize("ratio", [1e6, 1e9])
@pytest.mark.parametrize("third", ["", " + side"])
@pytest.mark.parametrize("shape", [(150, 1), (12, 5), (45, 2)], ids=str)
def test_heavy_stayers_leave_the_links_whole(shape, third, ratio):
    # The links make a tree, so the effects span exactly the cells, and with them any side.
    frame = chains(*shape).eval("side = (worker + firm) % 2")
    model, cells = (fit_chains(frame, ratio, e) for e in ("worker + firm" + third, "worker^firm"))
    assert model.rank_ == cells.rank_
    assert_allclose(model.params_, cells.params_, rtol=1e-9)
    assert_allclose(model.bse_, cells.bse_, rtol=1e-5)
    assert_allclose(model.predict(frame), cells.predict(frame), atol=1e-4)


def rotating(n_days):
    """Two units start each day, and stay for three."""
    day = np.add.outer(np.arange(n_days - 2).repeat(2), np.arange(3)).ravel()
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, len(day)))
    columns = {"x": x, "y": x + y, "noise": rng.normal(size=n_days)[day], "wave": np.cos(day / 250)}
    return pd.DataFrame({"unit": np.arange(len(day)) // 3, "day": day, "t": 1.0 * day, **columns})


@pytest.fixture
def too_large(monkeypatch):
    """Past the size that is factorised, and too long a chain for conjugate gradients."""
    monkeypatch.setattr(iterative, "_MAX_DIRECT_ENTRIES", 0)
    monkeypatch.setattr(iterative, "_PATIENCE", 5)
    monkeypatch.setattr(iterative, "_MAX_ITERATIONS", 5)


def test_a_chain_too_large_to_factorise_whole(too_large):
    frame = chains(300).sample(frac=1, random_state=0)
    frame["firm"] = np.random.default_rng(0).permutation(300)[frame.firm]
    model, cells = (fit_chains(frame, 1e6, e) for e in ("worker + firm", "worker^firm"))
    assert_allclose(model.summary(), cells.summary(), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.RankWarning")
def test_a_rotating_panel_too_large_to_factorise_whole(request):
    model = ClusteredOLS(formula="y ~ x + wave | unit[t] + day", method="CR0")
    with pytest.warns(CollinearityWarning, match="Dropped 'wave'"):
        direct = model.fit(rotating(400), groups="unit").summary()
        request.getfixturevalue("too_large")
        assert_allclose(model.fit(rotating(400), groups="unit").summary(), direct, rtol=1e-7)


def test_unit_trends_in_a_long_rotating_panel():
    frame, model = rotating(900), ClusteredOLS(formula="y ~ x + noise + wave | unit[t] + day")
    with pytest.warns(CollinearityWarning, match="Dropped 'noise', 'wave'"):
        model.set_params(method="CR0").fit(frame, groups="unit")
    # What is left is the second difference of the gap between each day's two units.
    x, y = (
        np.diff(np.diff(frame[c].to_numpy().reshape(-1, 2, 3), 2), axis=1).ravel() for c in "xy"
    )
    assert_allclose(model.params_["x"], x @ y / (x @ x), rtol=1e-10)
    assert model.n_obs_ - model.rank_ - 1 == len(x) - 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_rounding_of_a_slope_adds_no_direction(dtype):
    """Age is the year less a unit's date of birth, so the year effects span one sum of trends."""
    rng, (unit, year) = np.random.default_rng(0), np.indices((30, 8)).reshape(2, -1)
    x, y = rng.normal(size=(2, len(unit)))
    age = (1990.0 + year - rng.uniform(1930, 1970, 30)[unit]).astype(dtype)
    frame = pd.DataFrame({"x": x, "y": y, "unit": unit, "year": year, "age": age, "t": 1.0 * year})
    rounded, exact = (
        ClusteredOLS(formula=f"y ~ x | unit[{slope}] + year").fit(frame, groups="unit")
        for slope in ("age", "t")
    )
    assert rounded.rank_ == exact.rank_
    assert_allclose(rounded.summary(), exact.summary(), rtol=1e-4)
