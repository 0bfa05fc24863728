"""Terms that rest on rows whose weights or fitted means are tiny beside the others'."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS, ClusteredPoisson
from sklearn_crse._regression import iterative
from sklearn_crse.exceptions import InferenceWarning, PrecisionWarning
from tests.regression.test_weak_links import chains, fit_chains

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.integers(0, [15, 3, 4], (900, 3)), columns=["g", "arm", "h"]).assign(
    y=RNG.poisson(3, 900), t=lambda frame: 1 * (frame.arm > 0)
)
BOTH = pytest.mark.parametrize("kind", [ClusteredOLS, ClusteredPoisson])


def fit(kind, right, is_light, ratio, frame=FRAME):
    """The light rows have small weights in least squares, and small outcomes in Poisson."""
    model, scales = kind(formula=f"y ~ {right}", method="CR1"), np.where(is_light, ratio, 1)
    if kind is ClusteredOLS:
        return model.fit(frame, groups="g", sample_weight=scales)
    return model.fit(frame.assign(y=frame.y * scales), groups="g")


@BOTH
@pytest.mark.parametrize("light", [0, 1])
@pytest.mark.parametrize("right", ["t", "t | h"])
def test_a_group_may_be_far_lighter_than_the_other(kind, right, light):
    near, far = (fit(kind, right, FRAME.t == light, ratio) for ratio in (1e-8, 1e-16))
    gap = np.log(1e-8) * (2 * light - 1) * (kind is ClusteredPoisson)
    assert_allclose(far.params_["t"] - gap, near.params_["t"], atol=1e-7)
    assert_allclose(far.bse_["t"], near.bse_["t"], rtol=1e-6)
    if kind is ClusteredPoisson and right == "t":
        means = FRAME.groupby("t").y.mean()
        assert_allclose(far.params_["t"], np.log(means[1] / means[0]) + 2 * gap, rtol=1e-12)


@BOTH
def test_a_light_reference_level_warns_of_every_term(kind):
    with pytest.warns(PrecisionWarning, match=r"'Intercept', 'C\(arm\)\[T.1\]', 'C\(arm\)\[T.2\]'"):
        model = fit(kind, "C(arm)", FRAME.arm == 0, 1e-13)
    model.t_test({"C(arm)[T.1]": 1, "C(arm)[T.2]": -1})  # which the heavy rows identify
    light = FRAME[FRAME.arm == 0]
    alone = fit(kind, "1", light.arm == 0, 1e-13, light)
    assert_allclose(alone.params_, model.params_["Intercept"], atol=0.01)


@BOTH
@pytest.mark.parametrize("light", [0, 1])
def test_what_is_lost_altogether_is_put_down_to_rounding(kind, light):
    with pytest.warns(InferenceWarning) as caught:
        assert np.isnan(fit(kind, "t", FRAME.t == light, 1e-30).pvalues_["t"])
    said = " ".join(str(each.message) for each in caught)
    assert "rounding loses" in said
    assert "no finite estimate" not in said and "too alike" not in said


@pytest.mark.parametrize(("ratio", "most_entries"), [(1e14, 10**7), (1e19, 10**7), (1e13, 0)])
def test_links_that_rounding_hides_are_warned_of(ratio, most_entries, monkeypatch):
    monkeypatch.setattr(iterative, "_MAX_DIRECT_ENTRIES", most_entries)
    frame = chains(60)
    with pytest.warns(InferenceWarning) as caught:
        fit_chains(frame, ratio)
    assert any(w.category is PrecisionWarning and "'m'" in str(w.message) for w in caught)
    fit_chains(frame, 100)  # with the weights capped, as the warning advises


@pytest.mark.parametrize("count", [3e4, 3e5])
def test_one_huge_count_leaves_the_others_their_own_variances(count):
    """Rows whose fitted means are 1e-20 of their counts must add nothing to the information."""
    x = np.append(np.linspace(-2, 2, 119), 2.2)
    y, groups = np.append(FRAME.y[:119], count), np.arange(120) % 12
    model = ClusteredPoisson(method="CR3U").fit(x[:, None], y, groups=groups)
    X, mean = np.column_stack([np.ones(120), x - x[-1]]), model.predict(x[:, None])
    moves = [
        np.linalg.solve(X[out].T * mean[out] @ X[out], (y - mean)[out] @ X[out])[1]
        for out in groups != np.arange(12)[:, None]
    ]
    assert_allclose(model.bse_.iloc[1], np.linalg.norm(moves), rtol=1e-7)


def test_a_poisson_outcome_may_have_any_unit_that_floating_point_allows():
    plain = fit(ClusteredPoisson, "t", True, 1)
    for unit in (1e-100, 1e100):
        assert_allclose(fit(ClusteredPoisson, "t", True, unit).pvalues_["t"], plain.pvalues_["t"])
    with pytest.raises(ValueError, match="Rescale y"):
        fit(ClusteredPoisson, "t", True, 1e-140)
