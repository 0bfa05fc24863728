"""Shortcuts that only large jobs take, forced on small data and checked against the plain way."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from sklearn_crse import ClusteredIV, ClusteredOLS
from sklearn_crse._design import gather
from sklearn_crse._inference.references.traces import joint, pairs
from sklearn_crse._inference.references.worst_case import views
from sklearn_crse._inference.tests import anderson_rubin
from sklearn_crse._inference.tests.quadratic_forms import wald_statistics
from sklearn_crse._inference.variances import routes
from sklearn_crse._utils import tiny
from sklearn_crse._utils.threads import map_in_turn
from sklearn_crse.exceptions import SingleClusterWarning
from tests.literal import Literal
from tests.samples import REGRESSORS, fit, force, joint_test, make_frame


def record(monkeypatch, module, name):
    """A list that gathers what a function returns."""
    results, original = [], getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *given: results.append(original(*given)) or results[-1]
    )
    return results


@pytest.mark.parametrize("tiny_side", [0, 9])
@pytest.mark.parametrize("effects", [None, ["t"], ["g", "t"]])
def test_pairs_that_share_their_products(effects, tiny_side, monkeypatch):
    """A dummy for each value of ``h`` makes some clusters' rows repeat."""
    monkeypatch.setattr(joint, "_paired_clusters", lambda terms, _: terms.design.layout.sizes > 0)
    for name, value in {"_MANY": 0, "_TILE_ROWS": 20, "_TINY": tiny_side}.items():
        monkeypatch.setattr(pairs, name, value)
    splits = record(monkeypatch, pairs, "_split_all")
    frame, columns = make_frame([1, 2, 3, 4] * 12, seed=1), ["a", "h1", "h2", "h3", "h4"]
    frame = frame.assign(a=frame.a > 0, **{f"h{j}": frame.h == j for j in range(1, 5)}) * 1
    frame = frame if effects != ["g", "t"] else frame[frame.g % 4 > 0]
    model = fit(ClusteredOLS(fixed_effects=effects), frame, regressors=columns)
    twin, result = Literal.of(model, frame, columns), joint_test(model, columns)
    expected = twin.aht(np.eye(twin.p)[-5:])
    assert_allclose((result.statistic, result.df_denom), expected, rtol=1e-9)
    assert splits[-1]


def population_panel(n_units, seed=0):
    """Units of 8 periods, of which a tenth are missing, with weights that are constant in each."""
    frame, rng = make_frame(8 * np.array(n_units), seed), np.random.default_rng(seed)
    position = frame.groupby("g").cumcount()
    frame["unit"], frame["cell"] = 100 * frame.g + position // 8, 8 * frame.g + position % 8
    frame["w"] = rng.lognormal(0, 1.5, frame.unit.max() + 1)[frame.unit]
    return frame.sample(frac=0.9, random_state=seed)


@pytest.mark.parametrize("effects", [["unit", "cell"], [("unit", "time"), "cell"]])
@pytest.mark.parametrize("has_heavy_singleton", [False, True])
def test_swept_nested_effects_stay_sparse(effects, has_heavy_singleton, monkeypatch):
    """A heavy unit of one row has nearly all of its cell's squares, and the sweep takes them."""
    monkeypatch.setattr("sklearn_crse._design.analysis._LARGE_DESIGN", 0)
    force(monkeypatch, routes.DENSE)
    products, frame = record(monkeypatch, gather, "swept_products"), population_panel((2, 12, 15))
    if has_heavy_singleton:
        frame.loc[frame.g.idxmax(), ["unit", "w"]] = 299, 1e3
    else:
        frame["w"] **= 0.3
    model = fit(ClusteredOLS(fixed_effects=effects), frame, "w")
    twin = Literal.of(model, frame, REGRESSORS, weights="w")
    expected = [twin.t_test("CR2", "BM", contrast)[:2] for contrast in np.eye(3)]
    assert_allclose(np.column_stack([model.bse_, model.dof_]), expected, rtol=1e-8)
    assert [found is None for found in products] == [has_heavy_singleton]


@pytest.mark.parametrize("hat", routes.HAT, ids=lambda route: route.name)
def test_long_stacks_of_tiny_clusters(hat, monkeypatch):
    """Two clusters have far more leverage than the others of their size."""
    force(monkeypatch, hat)
    monkeypatch.setattr(tiny, "_LONG", 4)
    layouts, frame = record(monkeypatch, tiny, "is_packed"), make_frame((2, 3, 4) * 14)
    frame.loc[frame.g.isin([1, 2]), "a"] *= 12
    model = fit(ClusteredOLS(fixed_effects=["g", "t"]), frame)
    twin = Literal.of(model, frame, REGRESSORS)
    for method in ("CR2", "CR3"):
        assert_allclose(model.vcov_(method), twin.vcov(method), rtol=1e-10)
    assert any(layouts)


@given(st.integers(0, 2**16), st.sampled_from([1.0, 1e-9, 1e-13, 0.0, -0.5]))
def test_wald_statistics_on_both_sides_of_singular(seed, least):
    rng = np.random.default_rng(seed)
    turns, gaps = np.linalg.qr(rng.normal(size=(3, 4, 4)))[0], rng.normal(size=(3, 4))
    values = rng.uniform(1, 2, (3, 4))
    values[1, 0] = least
    found = wald_statistics(gaps, (turns * values[:, None]) @ turns.swapaxes(1, 2))
    values[values < 1e-12] = np.nan
    expected = ((gaps[:, None] @ turns)[:, 0] ** 2 / values).sum(axis=1)
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.WeakInstrumentWarning")
@pytest.mark.parametrize("strength", [0.4, 1.0])
def test_the_set_of_many_instruments_ends_where_the_test_rejects(strength, monkeypatch):
    frame, rng = make_frame((6,) * 150), np.random.default_rng(1)
    frame["judge"], shared = rng.integers(0, 14, len(frame)), rng.normal(size=len(frame))
    frame["d"] = strength * rng.normal(size=14)[frame.judge] + shared
    model = ClusteredIV(formula="y ~ a | d ~ C(judge)")
    model.fit(frame.assign(y=frame.y + shared), groups="g")
    found = model.anderson_rubin().conf_set
    ends = np.ravel(found)[np.isfinite(np.ravel(found))]
    assert len(ends) == 2
    assert_allclose([model.anderson_rubin(end).pvalue for end in ends], 0.05, rtol=1e-8)
    monkeypatch.setattr(anderson_rubin, "_INVERTIBLE", np.inf)
    assert_allclose(model.anderson_rubin().conf_set, found, rtol=1e-10)


def test_draws_are_made_in_turn_on_any_number_of_threads():
    def slow_at_times(drawn):
        time.sleep(0.002 * (drawn[0] % 3 == 0))
        return drawn

    generator = np.random.default_rng(0)
    with threadpool_limits(2):
        found = list(
            map_in_turn(lambda j: (j, generator.random()), slow_at_times, range(40), 10**9)
        )
    assert found == list(enumerate(np.random.default_rng(0).random(40)))


@pytest.mark.parametrize("method", ["CR2", "CR1S", "CR3"])
@pytest.mark.parametrize(
    "effects", [["worker"], ["g", "worker"], ["person", ("h", "time"), "worker"]]
)
def test_the_worst_case_without_the_effects_as_columns(effects, method, monkeypatch):
    frame = make_frame((3, 20, 40, 60, 90))
    frame["worker"] = np.arange(len(frame)) % 30
    frame["c"] = 1.0 * (frame.g == 3) * (frame.t > 2001)  # one treated cluster
    model = ClusteredOLS(method=method, fixed_effects=effects)
    terms = ["a", "c"] if method == "CR2" else ["a"]

    def table():
        with pytest.warns(SingleClusterWarning):
            return fit(model, frame).t_test(terms, dof="worst-case")

    expected = table()
    force(monkeypatch, routes.SPARSE)
    monkeypatch.setattr(views, "full_adjustment", None)
    assert_allclose(table(), expected, rtol=1e-7)
    assert expected["pvalue"].notna().all()
