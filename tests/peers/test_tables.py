"""What maketables makes of pipelines, dates and crossed effects."""

import subprocess
import sys

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crse import ClusteredOLS

maketables = pytest.importorskip("maketables")


def test_a_pipeline_gives_the_table_of_its_last_step(frame):
    pipeline = make_pipeline(StandardScaler(), ClusteredOLS()).set_output(transform="pandas")
    pipeline.fit(frame[["a", "b"]], frame.y, clusteredols__groups=frame.g)
    ours = maketables.ETable([pipeline, FrozenEstimator(pipeline)])
    assert_frame_equal(ours.df, maketables.ETable([pipeline[-1]] * 2).df)
    with pytest.raises(TypeError, match="No extractor"):
        maketables.ETable([make_pipeline(Ridge()).fit(frame[["a"]], frame.y)])


def test_maketables_may_be_imported_after_the_fit():
    code = (
        "from sklearn.pipeline import make_pipeline; from sklearn_crse import ClusteredOLS\n"
        "model = make_pipeline(ClusteredOLS(method='iid')).fit([[0], [1], [2]], [0, 2, 3])\n"
        "import maketables; maketables.ETable([model])"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_dates_and_crossed_effects(frame):
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(12 * frame.h, "h")
    model = ClusteredOLS(formula="y ~ i(day) | t^d").fit(frame.assign(d=frame.a > 0), groups="g")
    table = maketables.ETable([model])
    assert list(table.df.loc["coef"].index[:2]) == ["day=2020-01-01 12.00.00", "day=2020-01-02"]
    assert "^d" not in table.make("tex")
