"""Long formulas work, and those that are too large are refused before anything is built."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from sklearn_crse._inputs.formula import columns
from sklearn_crse._inputs.formula.syntax import parse
from sklearn_crse.exceptions import LimitError

NAMES = [f"q{j}" for j in range(500)]
FLAGS = [f"C(q{j} > 0)" for j in range(20)]
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 501)), columns=["y", *NAMES])
DATA = pd.concat([DATA, pd.DataFrame({"g": np.arange(80) % 8, "row": np.arange(80)})], axis=1)


def test_a_sum_of_500_columns():
    model = ClusteredOLS(formula=f"y ~ I({'+'.join(NAMES)})").fit(DATA, groups="g")
    expected = ClusteredOLS().fit(DATA[NAMES].sum(axis=1).to_frame(), DATA.y, DATA.g)
    assert_allclose(model.summary(), expected.summary())
    assert model.params_.index[1] == f"I({' + '.join(NAMES)})"
    formula = parse(model.formula)
    assert pickle.loads(pickle.dumps(formula)) == formula  # as it is sent to a Dask worker
    assert len(parse(f"y ~ {' + '.join(NAMES)}").terms) == 500


TOO_LARGE = {
    "products": "*".join(NAMES[:20]),
    "power": f"({'+'.join(NAMES)})**3",
    "cells": ":".join(FLAGS),
    "cells past the leverages": ":".join(FLAGS[:12]),
    "levels": "C(row):C(-row)",
    "brackets": "(" * 5000 + "q0" + ")" * 5000,
    "methods": "q0" + ".abs()" * 400,
    "signs": f"I({'-' * 9000}q0)",
    "knots": "bs(q0, df=10**7)",
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_limits_come_first(name, monkeypatch):
    monkeypatch.delattr(columns, "Block")  # so that laying out any column would fail
    monkeypatch.delattr(columns, "_reductions")
    with pytest.raises(LimitError) as caught:
        ClusteredOLS(formula=f"y ~ {TOO_LARGE[name]}").fit(DATA, groups="g")
    assert len(str(caught.value)) < 400


def test_a_large_category_without_a_formula():
    X = pd.DataFrame({"id": pd.Categorical(np.arange(20_000) // 2)})
    with pytest.raises(LimitError, match="'id' has 10,000 levels"):
        ClusteredOLS().fit(X, np.zeros(20_000), np.arange(20_000) % 7)
