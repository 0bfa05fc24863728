"""Columns with other roles pass through compression, and a model may pass over the rows again."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import is_regressor

from sklearn_crse import ClusteredOLS
from sklearn_crse._compress.merge import merge
from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import summarise
from sklearn_crse._estimators.base import ClusteredEstimator
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._inputs.schema.roles import Roles
from sklearn_crse._models.ols import OLS
from tests.estimators.test_pickles import reopen
from tests.samples import assert_same_results, fit


class WithRoles(ClusteredOLS):
    def __init__(self, *, fixed_effects=None):
        super().__init__(fixed_effects=fixed_effects)
        self.endogenous, self.instruments, self.exposure = "a", ["b"], "time"


@pytest.mark.parametrize("effects", [None, ["t"]])
def test_carried_columns_survive_chunks_and_pickles(frame, effects):
    model, columns = WithRoles(fixed_effects=effects), ["b", "a", "time", "c", *(effects or [])]
    for _, chunk in frame.groupby("h"):
        model = reopen(model.partial_fit(chunk[columns], chunk.y, chunk.g))
    plain = fit(ClusteredOLS(fixed_effects=effects), frame, regressors=["a", "c"])
    assert_same_results(model, plain)
    assert_allclose(
        model.predict(frame[columns]),
        plain.predict(frame[plain.feature_names_in_]) + np.log(frame.time),
    )
    summary = model._results.fit.summary
    rows = summary.rows[0] + summary.rows[0, :, :1] * summary.shift
    expected = frame.assign(one=1)[["one", "a", "c", "b", "time", "y"]].to_numpy()
    assert_allclose(rows.T @ rows, expected.T @ expected)


def test_another_pass_with_new_weights(frame):
    inputs = {"X": frame[["a"]], "y": frame.y, "groups": frame.g, "sample_weight": None}
    summary = Source(inputs, Reader(Roles(), True)).reduce(
        lambda s: summarise(replace(s, weights=np.exp(s.y))), merge
    )
    expected = np.polyfit(frame.a, frame.y, 1, w=np.exp(frame.y / 2))[::-1]
    assert_allclose(OLS(True, "identity").fit(summary).solution.estimates, expected)


def test_inference_needs_no_regressor(frame):
    class Bare(ClusteredEstimator):
        _declaration = ClusteredOLS._declaration

        def __init__(self, method="CR2", dof="auto", fixed_effects=None):
            self.method, self.dof, self.fixed_effects = method, dof, fixed_effects

        def _model(self):
            return OLS(True, "identity")

    assert not is_regressor(Bare())
    assert_same_results(fit(Bare(), frame), fit(ClusteredOLS(), frame))


def test_scaled_rows_stand_for_their_copies(frame):
    inputs = {"X": frame[["a"]], "y": frame.y, "groups": frame.g, "sample_weight": None}
    counts, model = frame.h.to_numpy() + 1, OLS(True, "identity")
    sample = Source(inputs, Reader(Roles(), True)).sample
    found = model.fit(summarise(replace(sample, scales=counts**0.5, counts=counts)))
    expected = fit(ClusteredOLS(), frame.loc[frame.index.repeat(counts)], regressors=["a"])
    assert_allclose(found.solution.estimates, expected.params_)
    assert found.clusters.sizes(found.clusters.coarsest).tolist() == list(expected.cluster_sizes_)
