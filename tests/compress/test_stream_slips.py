"""Chunks from several threads, and chunks that do not look like the earlier ones."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from sklearn_crse import ClusteredIV, ClusteredOLS
from sklearn_crse._utils.messages import collecting
from sklearn_crse.exceptions import SuspiciousLabelsWarning
from tests.samples import assert_same_results


@pytest.mark.parametrize(
    ("kind", "formula"), [(ClusteredOLS, "y ~ a + b"), (ClusteredIV, "y ~ a | b ~ z")]
)
def test_threads_lose_no_row(frame, kind, formula):
    frame, model = frame.assign(z=frame.b + frame.c / 9), kind(formula=formula)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda j: model.partial_fit(frame[j::20], groups="g"), range(20)))
    finally:
        sys.setswitchinterval(interval)
    assert model.n_obs_ == len(frame)
    assert_same_results(model, kind(formula=formula).fit(frame, groups="g"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"groups": "h"}, "groups is the column 'h' in this chunk, but was 'g'"),
        ({"sample_weight": "time"}, "sample_weight is the column 'time' .* but was 'w'"),
    ],
)
def test_another_column(frame, change, message):
    arguments = {"groups": "g", "sample_weight": "w"}
    model = ClusteredOLS(formula="y ~ a").partial_fit(frame[::2], **arguments)
    with pytest.warns(SuspiciousLabelsWarning, match=message):
        model.partial_fit(frame[1::2], **arguments | change)


def test_another_series(frame):
    model = ClusteredOLS().partial_fit(frame[["a"]], frame.y, frame.g)
    model.partial_fit(frame[["a"]], frame.y.to_numpy(), frame.g.to_numpy(dtype=float))
    with pytest.warns(SuspiciousLabelsWarning, match="y is the column 'b' .* but was 'y'"):
        model.partial_fit(frame[["a"]], frame.b, frame.g)


@pytest.mark.parametrize(("column", "name"), [("g", "groups"), ("t", "the fixed effect 't'")])
def test_labels_of_another_type(frame, column, name):
    model = ClusteredOLS(formula="y ~ a | t").partial_fit(frame[::2], groups="g")
    with pytest.warns(SuspiciousLabelsWarning, match=f"{name} are text .* were numbers"):
        model.partial_fit(frame[1::2].astype({column: str}), groups="g")


def test_no_thread_gets_anothers_warnings():
    with pytest.warns(UserWarning, match="theirs"), collecting() as notices:
        thread = threading.Thread(target=warnings.warn, args=["theirs"])
        thread.start()
        thread.join()
        warnings.warn("ours", stacklevel=1)
    assert notices == [("ours", UserWarning)]
