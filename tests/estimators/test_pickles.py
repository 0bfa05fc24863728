"""Pickles open, whole, in every later release."""

import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn import config_context

from sklearn_crse import ClusteredOLS
from tests.data import freeze_pickles
from tests.inputs.test_same_answer import LABELS
from tests.samples import (
    ERRORS,
    REGRESSORS,
    arguments,
    assert_same_results,
    columns_for,
    fit,
    make_model,
)

DATA = Path(__file__).parents[1] / "data"
# Each holds `model`, and its `summary`, `prediction` on panel.csv and `clusters` when it was saved.
FORMAT_1 = ["plain", "effects", "category", "multi-way", "gls", "callable", "stream"]


def reopen(model):
    return pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1(name):
    saved = pickle.loads((DATA / "format_1.pickle").read_bytes())[name]
    model, panel = saved["model"], pd.read_csv(DATA / "panel.csv")
    assert_allclose(model.summary(), saved["summary"], rtol=1e-9)
    assert_allclose(model.predict(panel[model.feature_names_in_].head()), saved["prediction"])
    assert model.n_clusters_ == saved["clusters"]
    assert (model.n_dropped_, model.get_params()["missing"], model.formula) == (0, "raise", None)
    assert "Observations" in model.report()
    if name == "stream":
        model.partial_fit(**arguments(model, panel[100:], "w"))
        assert_same_results(model, fit(ClusteredOLS(fixed_effects=["t"]), panel, "w"))


@pytest.mark.parametrize(
    ("number", "name"), [(n, name) for n, cases in freeze_pickles.CASES.items() for name in cases]
)
def test_later_formats(number, name):
    saved = pickle.loads((DATA / f"format_{number}.pickle").read_bytes())[name]
    estimator, formula, parameters = freeze_pickles.CASES[number][name]
    found = saved["model"].get_params()
    assert found.get("formula") == formula
    assert {key: repr(found[key]) for key in parameters} == {
        k: repr(v) for k, v in parameters.items()
    }
    assert type(saved["model"]).__name__ == estimator
    for key, values in freeze_pickles.describe(saved["model"]).items():
        assert_allclose(values, saved["numbers"][key], rtol=1e-4 if "worst" in name else 1e-7)


@pytest.mark.parametrize("errors", ERRORS)
def test_round_trip(frame, errors):
    model, weights = make_model(errors, "slopes")
    fit(model, frame, weights).set_params(method="CR0")
    copy, X = reopen(model), frame[columns_for(model)]
    assert copy.get_params() == model.get_params()
    assert_frame_equal(copy.summary(), model.summary())
    assert_frame_equal(copy.cluster_diagnostics("a"), model.cluster_diagnostics("a"))
    assert_allclose(copy.predict(X), model.predict(X))


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.filterwarnings("ignore:.*(holds non-integer|differ only in type)")
def test_labels_come_back(frame, kind):
    frame["t"] = pd.Series(LABELS[kind][frame.h.to_numpy()])
    model = fit(ClusteredOLS(fixed_effects=["t"]), frame, groups="t")
    assert [*reopen(model).cluster_sizes_.items()] == [*model.cluster_sizes_.items()]
    assert_series_equal(reopen(model).cluster_sizes_, model.cluster_sizes_, check_index=False)
    X = frame[[*REGRESSORS, "t"]]
    assert_allclose(reopen(model).predict(X), model.predict(X))


def test_no_private_or_pandas_class_is_named(frame):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module.partition(".")[0] if module.startswith("numpy") else module)
            return super().find_class(module, name)

    frame = frame.astype({"g": str, "h": "category"})
    with config_context(enable_metadata_routing=True):
        model = ClusteredOLS(fixed_effects=["t"]).set_fit_request(groups="clusters")
        copy = Spy(io.BytesIO(pickle.dumps(fit(model, frame, "w", regressors=["a", "h"])))).load()
        assert copy.get_metadata_routing().fit.requests["groups"] == "clusters"
    assert named == {"numpy", "sklearn_crse"}


def test_joblib_with_a_read_only_memory_map(frame, tmp_path):
    model = fit(ClusteredOLS(fixed_effects=["t"]), frame, "w")
    joblib.dump(model, tmp_path / "model")
    copy = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_same_results(copy, model)
    assert np.isfinite(copy.partial_fit(**arguments(model, frame, "w")).pvalues_).all()


def test_a_newer_format_is_refused(frame):
    saved = fit(ClusteredOLS(), frame).__getstate__()
    with pytest.raises(ValueError, match=r"format 99 by a newer.*Upgrade"):
        ClusteredOLS().__setstate__(saved | {"format": 99})
