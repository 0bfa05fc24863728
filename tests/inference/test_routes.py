"""Every numerical route, forced on the same data, against the literal formulas."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from sklearn_crse._inference.variances import routes
from sklearn_crse._inference.variances.methods import METHODS
from sklearn_crse._inference.variances.sparse_adjustment import terms_by_code
from tests.literal import Literal
from tests.samples import REGRESSORS, fit, force, make_frame

ROUTES = {route.name: route for step in routes.STEPS for route in step}
# The working model, the weights and the effects. Between them, every route is valid somewhere.
MODELS = [
    ("identity", None, ("t",)),
    ("identity", None, ("person", "t")),
    ("identity", "w", ("h", "t")),
    ("identity", "even", ("person", "t")),
    ("inverse_weights", "w", ("t",)),
]
FRAME = make_frame((1, 1, 2, 2, 3, 5, 5, 8, 14, 20, 22, 36, 40)).eval("even = 1 + person % 7")


def fitted(working_model, weights, effects):
    model = ClusteredOLS(working_model=working_model, fixed_effects=list(effects))
    return fit(model, FRAME, weights)


@cache
def literal_tests(*settings):
    twin = Literal.of(fitted(*settings), FRAME, REGRESSORS, weights=settings[1])
    return [[twin.t_test(m, "BM", c)[:2] for c in np.eye(3)] for m in ("CR2", "CR3")]


@pytest.mark.parametrize("name", ROUTES)
def test_each_route_gives_the_literal_formula(name, monkeypatch):
    route, expected = ROUTES[name], [literal_tests(*settings) for settings in MODELS]
    # A route is reached only through those of the earlier steps that lead to it.
    hat = routes.SPARSE if route in (routes.SPARSE, *routes.BLOCK) else routes.DENSE
    taken = force(monkeypatch, route, hat)
    for settings, numbers in zip(MODELS, expected, strict=True):
        model = fitted(*settings)
        found = [model.summary(method, "BM")[["std_error", "dof"]] for method in ("CR2", "CR3")]
        assert_allclose(found, numbers, rtol=route.accuracy, err_msg=str(settings))
    assert route in taken


@pytest.mark.parametrize("hat", routes.HAT, ids=lambda route: route.name)
def test_terms_come_in_the_order_of_the_codes(hat, monkeypatch):
    force(monkeypatch, hat)
    model = fitted(*MODELS[1])
    analysis, left_out = model._results.analysis, model.cluster_diagnostics("a")["leave_one_out"]
    partition, loadings = analysis.clusters.coarsest, analysis.solution.loadings[0]
    changes = terms_by_code(analysis, partition, METHODS["CR3"]) @ loadings
    assert_allclose(changes, model.params_["a"] - left_out[partition.labels], atol=1e-12)
