"""Absorbed effects: their estimates, and the iterative solver for large ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import lsqr

from sklearn_crse import ClusteredOLS, ClusteredPoisson
from sklearn_crse._inference.variances import identification
from sklearn_crse._regression import absorb, banded, iterative, schur
from sklearn_crse.exceptions import CollinearityWarning, ConvergenceWarning, RankWarning
from tests.literal import Literal, effect_columns
from tests.samples import (
    EFFECTS,
    REGRESSORS,
    assert_same_results,
    columns_for,
    fit,
    make_frame,
    make_model,
)

LIGHT = ("iid", "CR0", "CR1S", "CR2A")


@pytest.mark.parametrize("errors", ["ols", "wls", "gls-weighted"])
@pytest.mark.parametrize("effects", ["both", "several", "slopes"])
def test_the_tables_add_up_to_the_prediction(frame, errors, effects):
    model, weights = make_model(errors, effects)
    fit(model, frame, weights)
    assert list(model.fixed_effects_) == EFFECTS[effects]
    total = model.intercept_ + frame[columns_for(model)] @ model.coef_
    for key, table in model.fixed_effects_.items():
        factor, slope = key if isinstance(key, tuple) else (key, None)
        rows = table.loc[frame[factor]].set_axis(frame.index)
        part = rows["intercept"] + (rows["slope"] * frame[slope] if slope else 0)
        assert np.average(part, weights=weights and frame[weights]) == pytest.approx(0, abs=1e-10)
        total += part
    assert_allclose(total, model.predict(frame[columns_for(model)]), atol=1e-9)
    assert (model.coef_[3:] == 0).all()


@pytest.mark.parametrize("weights", [None, "w"])
def test_r_squared(frame, weights):
    model = fit(ClusteredOLS(fixed_effects=["g", "t"]), frame, weights)
    X, w = frame[columns_for(model)], frame[weights] if weights else np.ones(len(frame))
    assert_allclose(model.rsquared_, model.score(X, frame.y, w))
    root = np.sqrt(np.asarray(w))
    total = np.linalg.lstsq(
        effect_columns(frame, ["g", "t"]) * root[:, None], frame.y * root, rcond=None
    )[1]
    assert_allclose(model.rsquared_within_, 1 - w @ (frame.y - model.predict(X)) ** 2 / total[0])


def test_effects_alone(frame):
    model = fit(ClusteredOLS(fixed_effects=["t"]), frame, regressors=[])
    assert model.summary().empty
    assert_allclose(model.predict(frame[["t"]]), frame.groupby("t").y.transform("mean"))


def test_spellings_of_an_effect(frame):
    X = frame[["a", "t"]]
    expected = ClusteredOLS(fixed_effects=["t"]).fit(X, frame.y, frame.g)
    for effects in ("t", 1, [1], [-1], ["t", "t"], np.array([1])):
        assert_same_results(ClusteredOLS(fixed_effects=effects).fit(X, frame.y, frame.g), expected)


def test_a_factor_can_be_its_own_trend(frame):
    """State trends beside year effects name the year column twice."""
    model = fit(ClusteredOLS(fixed_effects=[("g", "t"), "t"]), frame)
    assert_allclose(model.vcov_(), Literal.of(model, frame, REGRESSORS).vcov("CR2"), rtol=1e-8)


@pytest.fixture
def workers():
    """Two crossing effects whose levels fall into three unconnected sets."""
    frame = make_frame([50] * 12)
    rng, market = np.random.default_rng(1), np.arange(len(frame)) % 3
    return frame.assign(
        worker=100 * market + rng.integers(0, 40, len(frame)),
        firm=100 * market + rng.integers(0, 8, len(frame)),
    )


@pytest.fixture
def go_iterative(monkeypatch):
    def switch():
        monkeypatch.setattr(iterative, "_MAX_DIRECT_ENTRIES", 0)
        monkeypatch.setattr(identification, "_AFFORDABLE", 0)

    return switch


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_iterative_solver_equals_dummies(workers, weights, go_iterative):
    go_iterative()
    model = fit(ClusteredOLS(method="CR2A", fixed_effects=["worker", "firm"]), workers, weights)
    twin = Literal.of(model, workers, REGRESSORS, weights=weights)
    assert model.rank_ + 1 == twin.k
    for method in LIGHT:
        assert_allclose(model.vcov_(method), twin.vcov(method), rtol=1e-8)
    assert_allclose(model.predict(workers[columns_for(model)]), twin.X @ twin.beta, atol=1e-8)


def test_the_iterative_solver_drops_what_the_effects_span(workers, go_iterative):
    go_iterative()
    workers["sum"] = np.sin(workers.worker) + np.cos(workers.firm)
    with pytest.warns(CollinearityWarning, match="'sum'"):
        model = fit(
            ClusteredOLS(method="CR1", fixed_effects=["worker", "firm"]),
            workers,
            regressors=["sum", "a"],
        )
    assert model.coef_[0] == 0


@pytest.mark.parametrize("effects", [["worker", "firm", "t"], ["worker", ("firm", "time")]])
def test_the_rank_of_large_effects_can_be_a_bound(workers, effects, go_iterative):
    exact = fit(ClusteredOLS(method="CR1", fixed_effects=effects), workers)
    go_iterative()
    with pytest.warns(RankWarning, match="upper bound"):
        model = fit(ClusteredOLS(method="CR1", fixed_effects=effects), workers)
    assert model.rank_ >= exact.rank_
    assert_allclose(model.summary(), exact.summary(), rtol=1e-8)


def test_a_solver_that_stops_short_says_so(workers, go_iterative, monkeypatch):
    go_iterative()
    monkeypatch.setattr(iterative, "_PATIENCE", 2)
    monkeypatch.setattr(iterative, "_MAX_ITERATIONS", 2)
    monkeypatch.setattr(banded, "_MOST_VALUES", 0)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fit(ClusteredOLS(method="CR1", fixed_effects=["worker", "firm"]), workers)
    coarser = workers.assign(firm=workers.firm % 2)  # as the warning advises
    fit(ClusteredOLS(method="CR1", fixed_effects=["worker", "firm"]), coarser)


def test_effects_past_the_limit_for_leverages():
    rng, n = np.random.default_rng(0), 60_000
    X = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "worker": rng.integers(0, 9000, n),
            "firm": rng.integers(0, 3500, n),
        }
    )
    X["x"] += np.sin(X.worker) + np.cos(X.firm)
    y = 2 * X.x + np.cos(X.worker) + rng.normal(size=n)
    model = ClusteredOLS(method="CR2A", fixed_effects=["worker", "firm"]).fit(
        X, y, np.arange(n) % 30
    )
    dummies = [
        sparse.csr_array((np.ones(n), (np.arange(n), X[name]))) for name in ("worker", "firm")
    ]
    solution = lsqr(
        sparse.hstack([X[["x"]].to_numpy(), *dummies]), y.to_numpy(), atol=1e-12, btol=1e-12
    )[0]
    assert_allclose(model.params_, solution[0], rtol=1e-8)
    assert 28 < model.dof_["x"] <= 29


@pytest.fixture
def trade():
    """Three well-linked effects, of a size at which iterating costs less than factorising."""
    rng, (i, j, t) = np.random.default_rng(0), np.indices((12, 12, 5)).reshape(3, -1)
    frame = pd.DataFrame({"it": 5 * i + t, "jt": 5 * j + t, "pair": 12 * i + j, "g": i})
    x, z = rng.normal(size=(2, len(t)))
    count = rng.poisson(np.exp(1 + 0.3 * x + rng.normal(size=12)[i] / 2))
    return frame.assign(x=x, y=count, spanned=x + np.sin(frame.it), rare=(count == 0) & (z > 1))


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
@pytest.mark.parametrize("kind", [ClusteredOLS, ClusteredPoisson])
@pytest.mark.parametrize("right", ["x", "x + spanned", "x + rare"])
@pytest.mark.parametrize("budget", [200, 5000])
def test_the_choice_of_solver_changes_no_result(trade, kind, right, budget, monkeypatch):
    def fitted(affordable):
        monkeypatch.setattr(absorb, "affordable_iterations", lambda _: affordable)
        model = kind(formula=f"y ~ {right} | it + jt + pair").fit(trade, groups="g")
        return model.summary(), model.predict(trade), model.rank_, model

    (*direct, _), (*iterated, model) = fitted(0), fitted(budget)
    for found, expected in zip(iterated, direct, strict=True):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(model)).summary(), iterated[0])


def test_newtons_steps_factorise_at_most_once(trade, monkeypatch):
    calls, factor = [], schur.Complement.factor
    monkeypatch.setattr(absorb, "affordable_iterations", lambda _: 5000)
    monkeypatch.setattr(
        schur.Complement, "factor", lambda *a: calls.append(a[0].width) or factor(*a)
    )
    ClusteredPoisson(formula="y ~ x | it + jt + pair", method="CR1").fit(
        trade, groups="g"
    ).summary()
    assert calls.count(120) <= 1  # the width of all but the pairs


@pytest.mark.parametrize("is_iterative", [False, True])
@pytest.mark.parametrize("effects", [["worker"], ["worker", "firm"], [("firm", "time"), "t"]])
def test_solving_from_sums_alone(workers, effects, is_iterative, go_iterative):
    model = fit(ClusteredOLS(method="CR1", fixed_effects=effects), workers)
    if is_iterative:
        go_iterative()
    absorber = absorb.Absorber(model._results.fit.effects.columns)
    matrix = absorber.matrices[0]
    sums = matrix.T @ np.random.default_rng(0).normal(size=(matrix.shape[0], 2))
    assert_allclose(matrix.T @ (matrix @ absorber.solve_sums(sums)), sums, atol=1e-9)
