"""The randomisation test equals refitting every assignment with dense matrices."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from sklearn_crse._inference.randomization.assignments import Assignments
from sklearn_crse._inference.randomization.shifts import inverse_root_shifts

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_crse.exceptions.SingleClusterWarning",
    "ignore::sklearn_crse.exceptions.RandomizationWarning",
    "ignore::sklearn_crse.exceptions.UnboundedIntervalWarning",
)
TIMES = 3


def experiment(arms, seed=0, sizes=(3, 6, 9, 60, 12, 6)):
    """Cluster g has the value or the path arms[g], and rows at every time."""
    rng = np.random.default_rng(seed)
    g = np.arange(len(arms)).repeat(np.resize(sizes, len(arms)))
    data = pd.DataFrame({"g": g, "t": np.arange(len(g)) % TIMES, "pair": g // 2, "half": g // 3})
    data = data.assign(x=rng.normal(size=len(g)), w=rng.lognormal(size=len(g)), c=np.sin(g))
    data = data.assign(unit=g * 2 + (np.arange(len(g)) % 12 < 6), d=assigned(data, arms))
    data["even"] = rng.lognormal(size=2 * len(arms))[data.unit]
    data["y"] = data.d + data.x + rng.normal(size=len(arms))[g] + rng.normal(size=len(g))
    return data.sample(frac=1, random_state=0)


def assigned(data, arms):
    paths = np.array(arms, float).reshape(len(arms), -1)
    return paths[data.g, data.t % paths.shape[1]]


def literal_t(data, d, y, controls, w):
    """CR2's t statistic of d; NaN if the controls span it."""
    X = np.column_stack([d, controls])
    if np.linalg.matrix_rank(X) == np.linalg.matrix_rank(controls):
        return np.nan
    to_estimates = np.linalg.pinv(X * np.sqrt(w)[:, None], 1e-10) * np.sqrt(w)
    maker = np.eye(len(X)) - X @ to_estimates
    variance = 0.0
    for rows in data.reset_index(drop=True).groupby("g").indices.values():
        values, vectors = np.linalg.eigh(maker[rows] @ maker[rows].T)
        root = vectors / np.sqrt(np.where(values > 1e-9, values, np.inf)) @ vectors.T
        variance += (to_estimates[0, rows] @ root @ maker[rows] @ y) ** 2
    return to_estimates[0] @ y / np.sqrt(variance)


def every_assignment(arms, strata):
    orders = itertools.permutations(range(len(arms)))
    within = (order for order in orders if [strata[g] for g in order] == strata)
    return {tuple(arms[g] for g in order) for order in within}


def refits(data, arms, controls, weights, strata, value):
    columns = [pd.get_dummies(data[c[2:-1]]) if c[:2] == "C(" else data[c] for c in controls]
    controls = np.column_stack([np.ones(len(data)), *columns]).astype(float)
    w = data[weights].to_numpy() if weights else np.ones(len(data))
    y = (data.y - value * data.d).to_numpy()
    draws = every_assignment(arms, strata)
    return np.array([literal_t(data, assigned(data, a), y, controls, w) for a in [arms, *draws]])


BINARY, NEVER, EARLY, LATE = [1, 0, 0, 1, 1, 0], (0, 0, 0), (0, 1, 1), (0, 0, 1)
STAGGERED, PANEL = [EARLY, NEVER, LATE, NEVER, NEVER, EARLY], ["x", "C(g)", "C(t)"]
# The arms, the formula, the same controls as columns, and the test's own arguments.
CASES = {
    "plain": (BINARY, "y ~ d", [], {}),
    "controls": (BINARY, "y ~ x + d + c", ["x", "c"], {}),
    "effects": (BINARY, "y ~ d + x | t", ["x", "C(t)"], {}),
    "one treated": ([0, 0, 0, 1, 0, 0], "y ~ d + x", ["x"], {}),
    "pairs": ([1, 0, 0, 1, 1, 0], "y ~ d + x | pair", ["x", "C(pair)"], {"strata": "pair"}),
    "strata": (BINARY, "y ~ d + x", ["x"], {"strata": dict(enumerate("aaabbb"))}),
    "not identified": ([1, 0, 1, 0, 0, 0], "y ~ d + x | pair", ["x", "C(pair)"], {}),
    "doses": ([0, 0.1, 0, 2.5, 0.1, 0], "y ~ d + x", ["x"], {}),
    "paths": (STAGGERED, "y ~ d + x | g + t", PANEL, {"time": "t"}),
    "paths alone": (STAGGERED, "y ~ d + x | t", ["x", "C(t)"], {"time": "t"}),
    "units": (STAGGERED, "y ~ d + x | unit + t", ["x", "C(unit)", "C(t)"], {"time": "t"}),
    "one path": ([NEVER] * 5 + [LATE], "y ~ d + x | g + t", PANEL, {"time": "t"}),
}


@pytest.mark.parametrize("weights", [None, "w", "even"])
@pytest.mark.parametrize("case", CASES)
def test_every_assignment(case, weights):
    arms, formula, controls, options = CASES[case]
    data = experiment(arms)
    strata = {"pairs": [0, 0, 1, 1, 2, 2], "strata": [0, 0, 0, 1, 1, 1]}.get(case, [0] * 6)
    model = ClusteredOLS(formula=formula, method="CR1").fit(data, groups="g", sample_weight=weights)
    result = model.randomization_test("d", 0.3, **options)
    observed, *draws = refits(data, arms, controls, weights, strata, 0.3)
    assert (result.enumerated, result.n_resamples) == (True, len(draws))
    assert_allclose(result.statistic, observed, rtol=1e-8)
    assert_allclose(np.sort(result.distribution), np.sort(draws), rtol=1e-7)
    assert_allclose(result.pvalue, np.mean(~(np.abs(draws) < abs(observed) * (1 - 1e-9))))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_interval_ends_where_the_verdict_changes(alternative):
    data = experiment([1, 0] * 6)
    model = ClusteredOLS(formula="y ~ d + x").fit(data, groups="g", sample_weight="w")
    options = {"alternative": alternative, "n_resamples": 499, "random_state": 1, "alpha": 0.1}
    result = model.randomization_test("d", **options)
    assert not result.enumerated and round(result.pvalue * 500, 9).is_integer()
    assert np.isfinite(result.conf_int).tolist() == [
        alternative != "less",
        alternative != "greater",
    ]
    for end, outward in zip(result.conf_int, (-1e-6, 1e-6), strict=True):
        if np.isfinite(end):
            assert model.randomization_test("d", end - outward, **options).pvalue > 0.1
            assert model.randomization_test("d", end + outward, **options).pvalue <= 0.1


def test_a_category_moves_only_between_its_arm_and_the_reference():
    data = experiment([1, 0, 0, 0, 1, 0])
    data = data.assign(other=1.0 * data.g.isin([2, 5]))
    data["arm"] = np.where(data.d, "b", np.where(data.other, "c", "a"))
    model = ClusteredOLS(formula="y ~ C(arm) + x").fit(data, groups="g")
    _, *draws = refits(data, [1, 0, 0, 0, 1, 0], ["x", "other"], None, [0, 0, 1, 0, 0, 1], 0)
    result = model.randomization_test("C(arm)[T.b]")
    assert_allclose(np.sort(result.distribution), np.sort(draws), rtol=1e-8)


def test_without_a_constant():
    data = experiment([5, 7, 7, 5, 7, 7])
    model = ClusteredOLS(formula="y ~ 0 + d + x").fit(data, groups="g")
    draws = [
        literal_t(data, assigned(data, arms), data.y, data[["x"]], np.ones(len(data)))
        for arms in every_assignment([5, 7, 7, 5, 7, 7], [0] * 6)
    ]
    assert_allclose(np.sort(model.randomization_test("d").distribution), np.sort(draws), rtol=1e-8)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([1, 3]), st.sampled_from([1e-9, 1e9]))
def test_extreme_weights_sizes_and_units(seed, power, unit):
    data = experiment(BINARY, seed, sizes=(1, 2, 90, 3, 1, 7))
    data["w"] **= power / 1.5
    _, *draws = refits(data, BINARY, ["x"], "w", [0] * 6, 0)
    data = data.assign(d=(data.d + 1e3) * unit, y=data.y / unit, w=data.w * unit)
    model = ClusteredOLS(formula="y ~ d + x").fit(data, groups="g", sample_weight="w")
    assert_allclose(np.sort(model.randomization_test("d").distribution), np.sort(draws), rtol=1e-5)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1)), min_size=2, max_size=6))
def test_enumeration_gives_each_assignment_once(clusters):
    arms, strata = map(np.array, zip(*clusters, strict=True))
    plan = Assignments.plan(arms, strata, 9999)
    found = np.concatenate(list(plan.generate(None, 7)))
    assert sorted(map(tuple, found)) == sorted(every_assignment(arms, strata.tolist()))


def test_samples_are_uniform_within_strata_whatever_the_chunks():
    plan = Assignments(np.array([0, 1, 1, 0, 2, 0]), np.array([1, 0, 1, 0, 1, 0]), 9000, False)
    small, large = (
        np.concatenate([*plan.generate(np.random.default_rng(0), n)]) for n in (7, 9000)
    )
    assert (small == large).all()
    found, counts = np.unique(small, axis=0, return_counts=True)
    assert set(map(tuple, found)) == every_assignment(plan.arms, plan.strata.tolist())
    assert_allclose(counts, 9000 / 18, rtol=0.15)


@pytest.mark.parametrize("low", [0.9, 0.1, 1e-4, 1e-9])
def test_shifted_inverses_give_the_root(low):
    shifts, weights = inverse_root_shifts(3 * low, 3.0)
    x = np.geomspace(3 * low, 3, 500)
    assert_allclose((1 / (x[:, None] + shifts)) @ weights, x**-0.5, rtol=1e-11)
