"""With two effects, the learners' means must span the controls' fit on both."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from sklearn_crse import ClusteredDML, ClusteredOLS
from sklearn_crse._inputs.data.labels import factorize
from sklearn_crse._models.double_ml import joint_means
from sklearn_crse._models.double_ml.controls import LevelMeans
from sklearn_crse.exceptions import ConvergenceWarning


def panel(share):
    """The treatment has no effect, and the effects are strong beside the noise."""
    rng, (u, t) = np.random.default_rng(0), np.divmod(np.arange(480), 8)
    shared = 3 * rng.normal(size=60)[u] + 3 * rng.normal(size=8)[t]
    x = shared + rng.normal(size=480)
    data = pd.DataFrame({"d": x + shared + rng.normal(size=480), "x": x, "u": u, "t": t})
    return data.assign(y=x + 2 * shared + rng.normal(size=480))[rng.random(480) < share]


@pytest.mark.parametrize("share", [1, 0.7])
def test_the_slope_is_near_that_of_least_squares(share):
    data = panel(share)
    model = ClusteredDML(LinearRegression(), treatment="d", fixed_effects=["u", "t"])
    ours = model.fit(data.drop(columns="y"), data.y, data.u).summary()
    plain = ClusteredOLS(formula="y ~ d + x | u + t").fit(data, groups="u")
    assert abs(ours.estimate["d"] - plain.params_["d"]) < 0.5 * plain.bse_["d"]
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(
        model.fit(shuffled.drop(columns="y"), shuffled.y, shuffled.u).summary(), ours, 1e-6
    )


@pytest.mark.parametrize("share", [1, 0.7])
def test_the_means_add_up_to_the_fit_on_both_effects(share):
    data = panel(share)
    factors = [factorize(data[name], name) for name in "ut"]
    tables = LevelMeans.of(data, [1], factors).tables
    total = sum(table[factor.codes, 0] for table, factor in zip(tables, factors, strict=True))
    fitted = ClusteredOLS(formula="x ~ 1 | u + t").fit(data, groups="u").predict(data)
    assert_allclose(total - data.x.mean(), fitted, atol=1e-8)
    assert np.allclose(tables[0][:-1, 0], data.groupby("u").x.mean()) == (share == 1)


def test_a_long_chain_of_levels_is_solved_or_warned_of(monkeypatch):
    """Each level of one effect meets two of the other, so that the solver needs 3,000 steps."""
    rows = np.arange(6000)
    data = pd.DataFrame({"u": rows // 4, "t": (rows + 2) // 4})
    data["x"] = np.random.default_rng(0).normal(size=1501)[data.t] + np.sqrt(data.u)
    factors = [factorize(data[name], name) for name in "ut"]
    tables = LevelMeans.of(data, [2], factors).tables
    total = sum(table[factor.codes, 0] for table, factor in zip(tables, factors, strict=True))
    assert_allclose(total - data.x.mean(), data.x, atol=1e-6)
    monkeypatch.setattr(joint_means, "_MAX_ITERATIONS", 2000)
    with pytest.warns(ConvergenceWarning, match="only approximate means"):
        LevelMeans.of(data, [2], factors)
