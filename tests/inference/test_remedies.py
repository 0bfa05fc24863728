"""Each remedy that a message names works for the very call that gave the message."""

import re

import numpy as np
import pytest

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse._utils import limits
from sklearn_crse.exceptions import BootstrapWarning, LimitError, UndefinedTestWarning
from tests.samples import fit, make_frame

FRAME = make_frame((30,) * 20).assign(
    first=lambda rows: np.arange(len(rows)) % 31, second=lambda rows: np.arange(len(rows)) % 23
)
BOTH = ["first", "second"]


@pytest.fixture
def past_the_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 20)


@pytest.mark.parametrize(
    "model",
    [
        ClusteredOLS(),
        ClusteredOLS(method="CR3"),
        ClusteredOLS(method="CR1S", dof="IK"),
        ClusteredOLS(working_model="exchangeable", dof="Imhof"),
        ClusteredGLS(method="CR2A"),
    ],
    ids=str,
)
def test_a_fit(model, past_the_limits):
    with pytest.raises(LimitError, match="method='CR2A', or 'CR1S' with dof='clusters'"):
        fit(model.set_params(fixed_effects=BOTH), FRAME, "w")
    shared = {k: v for k, v in model.get_params().items() if k in ClusteredOLS().get_params()}
    for remedy in ({"method": "CR2A"}, {"method": "CR1S", "dof": "clusters"}):
        assert fit(ClusteredOLS(**shared | remedy), FRAME, "w").pvalues_.notna().all()


def test_what_a_cr1s_model_is_refused(past_the_limits):
    model = fit(ClusteredOLS(fixed_effects=BOTH, method="CR1S"), FRAME)
    for ask, message in [
        (lambda: model.wild_bootstrap("a"), "wild bootstrap.*t_test and wald_test with.*'CR2A'"),
        (lambda: model.summary(adjust="max-t"), "max-t.*adjust='holm'"),
        (lambda: model.wald_test(["a", "b"], test="max-t"), "max-t.*adjust='holm'"),
        (lambda: model.cluster_diagnostics("a"), "cluster_diagnostics.*coarser"),
        (lambda: model.term_diagnostics(), "intra-cluster correlation.*coarser"),
    ]:
        with pytest.raises(LimitError, match=message) as caught:
            ask()
        assert "CR1S" not in str(caught.value)
    assert model.t_test("a", method="CR2A")["pvalue"].notna().all()
    assert model.wald_test(["a", "b"], method="CR2A").pvalue > 0
    assert model.summary(adjust="holm")["pvalue"].notna().all()
    coarser = fit(model.set_params(fixed_effects=["t", "h"]), FRAME)
    assert coarser.cluster_diagnostics("a").notna().all(axis=None)
    assert coarser.term_diagnostics().notna().all(axis=None)


def test_a_studentizer_past_its_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_NESTED_LEVELS", 2)
    model = ClusteredOLS(fixed_effects=["person"], working_model="inverse_weights", method="CR1S")
    with pytest.raises(LimitError, match=r"wild bootstrap.*Use studentize='CR1S'"):
        fit(model, FRAME, "w").wild_bootstrap("a", studentize="CR2")
    assert model.wild_bootstrap("a", studentize="CR1S", n_resamples=99, random_state=0).pvalue > 0


@pytest.mark.parametrize(
    ("n_clusters", "options"),
    [
        (4, {"weight_type": "rademacher"}),
        (2, {"weight_type": "webb"}),
        (3, {"weight_type": "mammen", "alpha": 0.01}),
        (20, {"weight_type": "webb", "n_resamples": 9}),
        (4, {"weight_type": "rademacher", "n_resamples": 5}),
    ],
)
def test_a_bootstrap_that_cannot_reject(n_clusters, options):
    model = fit(ClusteredOLS(), make_frame((20,) * n_clusters), regressors=["a"])
    with pytest.warns(BootstrapWarning) as caught:
        model.wild_bootstrap("a", random_state=0, **options)
    (text,) = (str(each.message) for each in caught if "cannot reject" in str(each.message))
    weight_type, count = re.search(r"weight_type='(\w+)' with n_resamples=(\d+)", text).groups()
    options = options | {"weight_type": weight_type, "n_resamples": int(count)}
    assert model.wild_bootstrap("a", random_state=0, **options).pvalue > 0


def test_more_constraints_than_clusters():
    model = fit(ClusteredOLS(dof="worst-case"), make_frame((20,) * 3))
    with pytest.warns(UndefinedTestWarning, match="adjust='holm'"):
        model.wald_test(["a", "b", "c"])
    assert model.t_test(["a", "b", "c"], adjust="holm")["pvalue"].notna().all()
