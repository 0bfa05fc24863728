"""A pooled summary has the cross-products of the rows, with the effects' dummies among them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_crse._compress.pooled import Pool
from sklearn_crse._compress.sources import Source
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._inputs.schema.roles import Roles
from tests.samples import make_frame


@pytest.mark.parametrize("effects", [[], ["t", "h"]], ids=str)
@pytest.mark.parametrize("third", ["c", "constant in an atom", "collinear"])
def test_cross_products(effects, third):
    frame = make_frame((100, 300))
    frame["c"] = {"c": frame.c, "collinear": frame.a - frame.b}.get(third, frame.t * frame.h / 1e3)
    inputs = {"X": frame[["a", "b", "c", *effects]], "y": frame.y, "sample_weight": None}
    sample = Source(inputs, Reader(Roles(effects), True)).sample
    summary = Pool(sample).summarise(frame.y.to_numpy(), frame.w.to_numpy())

    def products(rows, factors):
        levels = [rows[:, :1] * np.eye(f.n_levels)[f.codes] for f in factors]
        return np.hstack([rows, *levels]).T @ np.hstack([rows, *levels])

    rows = summary.rows[0] + summary.rows[0, :, :1] * summary.shift
    given = sample.take(slice(0, 400)) * frame.w.to_numpy()[:, None]
    expected = products(given, sample.features.factors)
    assert_allclose(products(rows, summary.factors), expected, atol=1e-9)
    assert summary.counts.sum() == 400
    if third != "collinear":  # which cross-products cannot hold, so it is summarised as usual
        assert len(rows) == (20 if effects else 1) + 4
