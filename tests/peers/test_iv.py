"""The rows of docs/coming_from.md on instruments, and their tables. They need the peers extra."""

import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredIV
from tests.literal_models import make_outcomes

FRAME = make_outcomes()
# Other packages' own warnings are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore", "error::sklearn_crse.exceptions.InferenceWarning")


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("formula", ["y ~ b + c | a ~ z1", "y ~ b + c | t | a ~ z1 + z2"])
def test_feols(formula, weights):
    theirs = pytest.importorskip("pyfixest").feols(formula, FRAME, {"CRV1": "g"}, weights=weights)
    model = ClusteredIV(formula=formula, method="CR1S").fit(
        FRAME, groups="g", sample_weight=weights
    )
    for ours, expected in [(model.params_, theirs.coef()), (model.pvalues_, theirs.pvalue())]:
        assert_allclose(ours[expected.index], expected, rtol=1e-6)


def test_a_table_shows_the_first_stage():
    model = ClusteredIV(formula="y ~ b + c | a ~ z1").fit(FRAME, groups="g")
    text = pytest.importorskip("maketables").ETable([model]).make("tex")
    assert "First-stage effective F" in text
    assert str(int(model.first_stage()["effective_f"].iloc[0])) in text
