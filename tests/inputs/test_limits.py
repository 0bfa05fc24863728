"""Each limit refuses, before allocating, and names a method that works."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import clone

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse._inference.variances.methods import METHODS
from sklearn_crse._utils import limits
from sklearn_crse.exceptions import LimitError


def draw(n_rows, **labels):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.normal(size=n_rows), **labels}), rng.normal(size=n_rows)


def assert_refused(message, function, *arguments, **keywords):
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=message):
            function(*arguments, **keywords)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def test_levels_outside_the_largest_effect():
    rows = np.arange(20_000)
    (X, y), groups = draw(len(rows), first=rows // 5, second=rows % 3100), rows % 20
    for model in (ClusteredOLS(), ClusteredOLS(method="CR1", dof="BM"), ClusteredGLS()):
        model.set_params(fixed_effects=["first", "second"])
        assert_refused("fixed-effect levels.*3,000.*CR2A", model.fit, X, y, groups)


def test_crossing_levels():
    rows = np.arange(20_000)
    (X, y), groups = draw(len(rows), level=rows // 5), rows % 20
    for model in (
        ClusteredOLS(dof="worst-case"),
        ClusteredOLS(working_model="exchangeable"),
        ClusteredGLS(),
    ):
        model.set_params(fixed_effects=["level"])
        assert_refused("4,000 fixed-effect levels.*3,000.*CR2A", model.fit, X, y, groups)
    model = ClusteredOLS(fixed_effects=["level"]).fit(X, y, groups)
    assert model.summary().notna().all(axis=None)
    assert set(model.compare()["method"]) == set(METHODS)
    assert np.isnan(model.icc_)
    assert model.wild_bootstrap("x", n_resamples=99, random_state=0).pvalue > 0
    assert_allclose(model.cluster_diagnostics("x")["leverage"].sum(), 4001)


def test_nested_levels_with_weights():
    rows = np.arange(20_000)
    (X, y), groups, weights = draw(len(rows), level=rows // 2), rows // 5000, 1 + rows % 3
    model = ClusteredOLS(fixed_effects=["level"], working_model="inverse_weights")
    assert_refused(
        "2,500 fixed-effect levels.*2,000.*CR2A", model.fit, X, y, groups, sample_weight=weights
    )
    assert model.fit(X, y, groups, sample_weight=1 + X.level % 3).pvalues_.notna().all()
    for change in ({"method": "CR3"}, {"method": "CR2A"}, {"working_model": "identity"}):
        other = clone(model).set_params(**change).fit(X, y, groups, sample_weight=weights)
        assert other.pvalues_.notna().all()


def test_rows_for_a_callable():
    (X, y), groups = draw(6000), np.arange(6000) < 5001
    model = ClusteredOLS(working_model=lambda rows: np.eye(len(rows)))
    assert_refused("Cluster True has 5,001 rows.*'exchangeable'", model.fit, X, y, groups)


def test_summaries_of_sparse_columns():
    rows = np.arange(300_000)
    X = sparse.csr_array((np.ones(len(rows)), (rows, rows % 2000)))
    assert_refused("4 GB.*fixed_effects", ClusteredOLS().fit, X, np.sin(rows), rows // 3)


def test_summaries_of_crossing_levels():
    rows = np.arange(220_000)
    X, y = draw(len(rows), level=rows % 2500)
    assert_refused("4 GB.*CR2A", ClusteredGLS(fixed_effects=["level"]).fit, X, y, rows // 4)


@pytest.mark.parametrize("kind", ["plain", "weights", "two-way", "GLS"])
def test_the_memory_limit_counts_the_whole_fit(kind, monkeypatch):
    """A fit is refused where it would pass the total, and is allowed not far beyond that."""
    rows, rng = np.arange(60_000), np.random.default_rng(0)
    X = sparse.csr_array((rng.normal(size=len(rows)), (rows, rows % 23)))
    groups = np.column_stack([rows // 12, rows % 5000]) if kind == "two-way" else rows // 12
    weights = 1 + rows % 3 if kind == "weights" else None

    def fit():
        model = ClusteredGLS() if kind == "GLS" else ClusteredOLS()
        return model.fit(X, np.sin(rows**2), groups, sample_weight=weights).pvalues_

    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(limits, "MAX_SUMMARY_BYTES", 0.8 * peak / 5)
    assert_refused("arrays of that size.*in all", fit)
    monkeypatch.setattr(limits, "MAX_SUMMARY_BYTES", 1.5 * peak / 5)
    assert fit().notna().all()
