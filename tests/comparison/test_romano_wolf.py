import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_crse import ClusteredGLS, ClusteredIV, ClusteredLogit, ClusteredOLS, ClusteredPoisson
from sklearn_crse._inference.bootstrap.draws import Draws
from sklearn_crse.comparison import romano_wolf
from sklearn_crse.exceptions import BootstrapWarning, SingleClusterWarning
from tests.comparison import literal_comparison as literal
from tests.comparison.test_difference import ols
from tests.estimators.test_new_model import ClusteredCubed
from tests.estimators.test_pickles import reopen


@pytest.mark.parametrize(
    "model",
    [
        ClusteredOLS(formula="y ~ a + b | t", method="CR3"),
        ClusteredGLS(formula="y ~ a + b"),
        ClusteredIV(formula="y ~ b | a ~ z"),
        ClusteredLogit(formula="yes ~ a + b"),
        ClusteredPoisson(formula="count ~ a + b | t"),
        ClusteredCubed(formula="y ~ a + b + z"),
    ],
)
@pytest.mark.parametrize("weight_type", ["rademacher", "mammen", "auto", "normal"])
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.WeakInstrumentWarning")
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.BootstrapWarning")
def test_one_model_gets_its_wild_bootstrap(data, model, weight_type):
    model.fit(data.assign(g=data.g.astype(str)), groups="g", sample_weight="w")
    options = {"n_resamples": 299, "weight_type": weight_type, "random_state": 3}
    row = romano_wolf([reopen(model)], "b", 0.05, **options).iloc[0]
    expected = model.wild_bootstrap("b", 0.05, **options)
    assert expected.enumerated == (weight_type in ("rademacher", "mammen"))
    assert_allclose(row, [model.params_["b"], expected.statistic, *[expected.pvalue] * 2])


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
@pytest.mark.parametrize("groups", [["g", "h"], None])
def test_so_does_one_with_two_dimensions_or_none(data, groups):
    model, options = ols(data, groups=groups, method="CR1"), {"n_resamples": 99, "random_state": 0}
    found = romano_wolf(model, "a", 0.4, **options)
    assert_allclose(found.adjusted_pvalue, model.wild_bootstrap("a", 0.4, **options).pvalue)


@pytest.mark.parametrize(
    "subsets",
    [
        [range(8)] * 3,
        [range(6), range(2, 8), [0, 2, 3, 5, 7]],
        [[0, 2, 4, 6], [1, 3, 5, 7], range(8)],
    ],
)
@pytest.mark.parametrize("weight_type", ["rademacher", "webb"])
@pytest.mark.filterwarnings("ignore:The smallest attainable")
def test_against_refits(data, subsets, weight_type):
    draws = Draws.plan(weight_type, 8, 299)
    weights = np.concatenate([part.of() for part in draws.generate(np.random.default_rng(0), 50)])
    data = data.assign(g="s" + data.g.astype(str))
    labels, models, tests = sorted(data.g.unique()), {}, []
    for seed, (outcome, subset) in enumerate(zip(["y", "y2", "y3"], subsets, strict=True)):
        rows = data[data.g.isin([labels[j] for j in subset])].sample(frac=1, random_state=seed)
        models[outcome] = ols(rows, f"{outcome} ~ a + b")
        tests += [
            literal.bootstrap_t(rows, outcome, list(x), weights, labels) for x in ("ab", "ba")
        ]
    options = {"n_resamples": 299, "weight_type": weight_type, "random_state": 0}
    table = romano_wolf(models, ["a", "b"], **options)
    assert table.index.tolist() == [(name, term) for name in models for term in "ab"]
    assert_allclose(table.iloc[:, 2:], literal.step_down(tests, draws.enumerated))
    backwards = romano_wolf(dict(reversed(models.items())), ["a", "b"], **options)
    assert_frame_equal(backwards.loc[table.index], table)


def test_a_repeated_model_costs_nothing(data):
    table = romano_wolf([ols(data)] * 3, "a", n_resamples=199, random_state=0)
    assert table.index.tolist() == [0, 1, 2]
    assert table.index.name == "model"
    assert table.adjusted_pvalue.equals(table.pvalue)


def test_an_undefined_test_is_no_part_of_the_family(data):
    with pytest.warns(SingleClusterWarning):
        lone = ols(data.assign(a=1.0 * (data.g == 3)))
    models, options = {"y": ols(data), "y3": ols(data, "y3 ~ a")}, {"weight_type": "rademacher"}
    with pytest.warns(SingleClusterWarning, match="From 'lone'"):
        table = romano_wolf({"lone": lone} | models, "a", **options)
    assert table.loc["lone"].isna().tolist() == [False, True, True, True]
    assert_frame_equal(table.iloc[1:], romano_wolf(models, "a", **options))
    with pytest.warns(SingleClusterWarning):
        assert romano_wolf([lone], "a").adjusted_pvalue.isna().all()


def test_a_model_with_few_clusters_gets_webbs_weights_or_a_warning(data):
    models = {"few": ols(data[data.g > 2]), "many": ols(data.assign(g=data.person))}
    options = {"n_resamples": 199, "random_state": 0}
    expected = romano_wolf(models, "a", weight_type="webb", **options)
    assert_frame_equal(romano_wolf(models, "a", **options), expected)
    with pytest.warns(BootstrapWarning, match=r"is 0.0625.*\(From 'few'.\)"):
        romano_wolf(models, "a", weight_type="rademacher", **options)


def test_named_hypotheses_with_their_own_values(data):
    model, options = ols(data), {"weight_type": "rademacher"}
    table = romano_wolf({"m": model}, {"gap": "a - b", "own": "b"}, [0.5, 0.1], **options)
    assert_allclose(table.pvalue["m", "gap"], model.wild_bootstrap("a - b", 0.5, **options).pvalue)
    assert_allclose(table.pvalue["m", "own"], model.wild_bootstrap("b", 0.1, **options).pvalue)


def test_other_clusters_are_refused(data):
    with pytest.raises(ValueError, match="clustered on 'g', and 1 on 'h'"):
        romano_wolf([ols(data), ols(data, groups="h")], "a")


def test_the_weights_of_many_clusters_are_never_held_at_once():
    rng, n_clusters, n_resamples = np.random.default_rng(0), 5000, 3999
    rows = pd.DataFrame(rng.normal(size=(2 * n_clusters, 3)), columns=["y", "y2", "a"])
    rows["g"] = rows.index // 2
    models = [ols(rows, "y ~ a", method="CR1"), ols(rows[100:], "y2 ~ a", method="CR1")]
    tracemalloc.start()
    table = romano_wolf(models, "a", n_resamples=n_resamples, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n_clusters * n_resamples / 2  # a weight takes at least a byte
    assert_allclose(table.pvalue, [model.pvalues_["a"] for model in models], atol=0.03)
