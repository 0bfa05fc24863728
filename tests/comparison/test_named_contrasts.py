import re

import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredLogit, ClusteredOLS


@pytest.mark.parametrize("estimator", [ClusteredOLS, ClusteredLogit])
def test_a_dict_of_hypotheses_names_the_rows(data, estimator):
    model = estimator(formula="yes ~ a + b").fit(data, groups="g")
    named = {"gap": "a - b = 1", "sum": {"a": 1, "b": 1}, "a": [0, 0, 1], "each": re.compile("^.$")}
    table = model.t_test(named)
    assert table.index.tolist() == ["gap", "sum", "a", "each: a", "each: b"]
    assert_allclose(table, model.t_test(list(named.values())))
    assert model.t_test(["b", {"gap": "a - b"}, {"a": 2}]).index.tolist() == ["b", "gap", "2*a"]
    assert model.wald_test({"1": "a", "2": "b"}, test="F") == model.wald_test("a, b", test="F")


def test_a_dict_of_both_weights_and_hypotheses_is_refused(data):
    model = ClusteredOLS(formula="y ~ a + b").fit(data, groups="g")
    with pytest.raises(TypeError, match="make every value a hypothesis"):
        model.t_test({"gap": "a - b", "a": 1})
