"""The rows of docs/coming_from.md on GLMs, and their tables. They need the peers extra."""

import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredLogit, ClusteredPoisson
from sklearn_crse.exceptions import SeparationWarning
from tests.literal_models import make_outcomes

FRAME = make_outcomes()
# Other packages' own warnings are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore", "error::sklearn_crse.exceptions.InferenceWarning")


@pytest.mark.parametrize("effect", ["g", "h"])
def test_fepois_with_separated_rows(effect):
    pf, formula = pytest.importorskip("pyfixest"), f"count ~ a + b | {effect}"
    frame = FRAME.assign(count=FRAME["count"] * (FRAME[effect] != 1))
    theirs = pf.fepois(formula, frame, {"CRV1": "g"}, iwls_tol=1e-14, fixef_rm="none")
    with pytest.warns(SeparationWarning):
        model = ClusteredPoisson(formula=formula, method="CR1S", dof="normal").fit(
            frame, groups="g"
        )
    assert model.n_obs_ == len(theirs.resid()) < len(frame)
    assert_allclose(model.params_, theirs.coef(), rtol=1e-6)
    assert_allclose(model.pvalues_, theirs.pvalue(), rtol=1e-5)


def test_statsmodels_logit():
    smf, formula = pytest.importorskip("statsmodels.formula.api"), "binary ~ a + b"
    theirs = smf.logit(formula, FRAME).fit(cov_type="cluster", cov_kwds={"groups": FRAME.g})
    model = ClusteredLogit(formula=formula, method="CR1S", dof="normal").fit(FRAME, groups="g")
    assert_allclose(model.pvalues_, theirs.pvalues, rtol=1e-6)
    assert_allclose(
        model.marginal_effects(FRAME)["std_error"], theirs.get_margeff().margeff_se, 1e-6
    )


def test_a_table_shows_the_deviance():
    model = ClusteredLogit(formula="binary ~ a").fit(FRAME, groups="g")
    assert "Deviance" in pytest.importorskip("maketables").ETable([model]).make("tex")
