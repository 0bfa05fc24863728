"""The size of a pickled summary."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_crse import ClusteredOLS, ClusteredPoisson
from sklearn_crse._compress.packing import pack, unpack


@given(st.sampled_from([0, 0.001, 0.3, 1]), st.sampled_from("CF"), st.sampled_from([1, 3]))
def test_packing_keeps_the_values_and_the_layout(share, order, n_views):
    rng, shape = np.random.default_rng(0), (n_views, 200, 7)
    rows = np.asarray(rng.normal(size=shape) * (rng.random(shape) < share), order=order)
    opened = unpack(pickle.loads(pickle.dumps(pack(rows))))
    assert_array_equal(opened, rows)
    assert opened[0].strides == rows[0].strides


@pytest.mark.parametrize("kind", [ClusteredOLS, ClusteredPoisson])
def test_dummies_do_not_make_a_pickle_much_larger_than_the_data(kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, [60, 200, 5], (3000, 3)), columns=["k", "g", "y"])
    frame["x"] = rng.normal(size=len(frame))
    model = kind(formula="y ~ x + C(k)", method="CR1").fit(frame, groups="g")
    saved = pickle.dumps(model)
    assert len(saved) < 2 * frame.memory_usage().sum()
    assert_array_equal(pickle.loads(saved).summary(), model.summary())
