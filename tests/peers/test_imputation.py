"""ClusteredDiD beside pyfixest's two-stage estimator, and in a table of maketables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from tests.imputation.literal_imputation import TIMED, fit, make_panel

PANEL = make_panel().drop([7, 47, 70])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("by", [None, "event_time"])
def test_did2s(by, weights):
    pyfixest = pytest.importorskip("pyfixest")
    data = PANEL.assign(lag=np.where(PANEL.post == 1, PANEL.k, -1)).reset_index(drop=True)
    second = "~ i(lag, ref=-1)" if by else "~ post"
    theirs = pyfixest.did2s(data, "y", "~ x | unit + time", second, "post", "unit", weights=weights)
    ours = fit(data, weights=weights, by=by, **TIMED).t_test("lags" if by else "post")
    assert_allclose(ours.estimate, theirs.coef(), atol=1e-4)  # its solver stops early


def test_a_table_sets_its_terms_beside_those_of_least_squares():
    maketables = pytest.importorskip("maketables")
    data = PANEL.assign(event_time=PANEL.k.clip(-2, 1).where(PANEL.start < 99, -1))
    ours = fit(data, "y ~ post + kind | unit + time", by="event_time", window=(-2, 1), **TIMED)
    plain = ClusteredOLS(formula="y ~ i(event_time, ref=-1) + kind | unit + time")
    table = maketables.ETable([ours, plain.fit(data, groups="unit")], coef_fmt="b:.3f").df
    assert_allclose(table.loc["coef"].astype(float).T, [ours.params_, plain.params_], atol=5e-4)
