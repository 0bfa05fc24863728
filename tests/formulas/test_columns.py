"""A formula gives the model that its columns, built by hand or by a peer, would give."""

import pickle
import pickletools

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._inputs.schema.roles import Roles
from sklearn_crse.simulation import monte_carlo, placebo_test
from tests.formula_cases import FIXEST, PLAIN, STATEFUL, make_mixed
from tests.samples import assert_same_results, fit, markov

DATA = make_mixed()
STREAMED = [f"y ~ {right}" for right in PLAIN] + FIXEST + ["y ~ word * a | g[time] + t^h"]


def fitted(formula, data=DATA, weights=None, **options):
    return ClusteredOLS(formula=formula, **options).fit(data, groups="g", sample_weight=weights)


@pytest.mark.parametrize("right", PLAIN + STATEFUL)
def test_the_columns_are_formulaics(right):
    X = formulaic.model_matrix(right, DATA, context={})
    plain = ClusteredOLS(fit_intercept=False).fit(pd.DataFrame(X), DATA.y, DATA.g)
    model = pickle.loads(pickle.dumps(fitted(f"y ~ {right}")))
    assert_frame_equal(model.summary(), plain.summary(), rtol=1e-7)
    new = DATA[DATA.word != "p"].head(9)
    rebuilt = pd.DataFrame(X.model_spec.get_model_matrix(new))
    assert_frame_equal(model.predict_mean(new), plain.predict_mean(rebuilt), rtol=1e-7)
    assert_allclose(
        model.predict(new),
        model.intercept_ + rebuilt.drop(columns="Intercept", errors="ignore") @ model.coef_,
    )


@pytest.mark.filterwarnings("ignore", "error::sklearn_crse.exceptions.InferenceWarning")
@pytest.mark.parametrize("formula", FIXEST)
def test_names_estimates_and_cr1s_are_pyfixests(formula):
    peer = pytest.importorskip("pyfixest").feols(formula, DATA, vcov={"CRV1": "g"}, fixef_rm="none")
    model = fitted(formula, method="CR1S")
    assert list(model.params_.index) == list(peer.coef().index)
    assert_allclose(model.params_, peer.coef(), rtol=1e-5)
    assert_allclose(model.bse_, peer.se(), rtol=1e-5)


def test_an_event_study_by_hand():
    model = fitted("y ~ i(t, d, ref=2001) + i(word, ref=['p', 'q']) | g + t")
    X = {f"t::{year}:d": (DATA.t == year) * DATA.d for year in (2000, 2002, 2003)}
    X = pd.DataFrame(X | {"word::r": DATA.word == "r", "g": DATA.g, "t": DATA.t})
    plain = ClusteredOLS(fixed_effects=["g", "t"]).fit(X, DATA.y, DATA.g)
    assert_frame_equal(model.summary(), plain.summary())
    assert_allclose(model.coef_, plain.params_)
    assert_allclose(model.predict(DATA[["t", "d", "word", "g"]]), plain.predict(X))
    assert model.wald_test("t") == model.wald_test("i(t, d, ref=2001)")
    assert model.wald_test("t").df_num == 3


@pytest.mark.parametrize(
    ("effects", "listed"),
    [
        ("g[time] + t", [("g", "time"), "t"]),
        ("C(h)[time, c]", [("h", "time"), ("h", "c")]),
        ("h^word[time]", [("h^word", "time")]),
        ("t^h^d + g", ["t^h^d", "g"]),
    ],
)
def test_effects_in_either_spelling(effects, listed):
    model, beside = fitted(f"y ~ a | {effects}"), fitted("y ~ a", fixed_effects=listed)
    used = [
        name for name in DATA if name == "a" or name in str(listed).replace("^", "'").split("'")
    ]
    plain = ClusteredOLS(fixed_effects=listed).fit(DATA[used], DATA.y, DATA.g)
    for other in (beside, plain):
        assert_same_results(model, other, methods=["CR2"])
        assert list(model.fixed_effects_) == list(other.fixed_effects_) == listed
    assert_allclose(model.predict(DATA), plain.predict(DATA[used]))


def test_crossed_effects_without_a_formula():
    cells = DATA.assign(cell=DATA.word + DATA.t.astype(str))
    by_hand = fit(ClusteredOLS(fixed_effects=["cell"]), cells, regressors=["a"])
    X, model = DATA[["word", "a", "t"]], ClusteredOLS(fixed_effects=["word^t"])
    for part in (slice(7), slice(7, None)):
        model = pickle.loads(pickle.dumps(model.partial_fit(X[part], DATA.y[part], DATA.g[part])))
    assert_same_results(model, by_hand)
    assert_allclose(model.predict(X), by_hand.predict(cells[["a", "cell"]]))
    assert_allclose(model.coef_, [0, by_hand.coef_[0], 0])
    assert list(model.feature_names_in_) == list(X)
    assert ("p", 2000) in model.fixed_effects_["word^t"].index
    named = cells[["a", "cell", "t"]].rename(columns={"cell": "a^t"})
    with pytest.warns(match="Dropped 't'"):  # the column of that very name was absorbed
        assert ClusteredOLS(fixed_effects=["a^t"]).fit(named, DATA.y, DATA.g).coef_[0] != 0


@pytest.mark.parametrize("formula", STREAMED)
def test_chunks_that_each_bring_new_levels(formula):
    rows = DATA.sort_values(["word", "t", "size"], ascending=False)
    model = ClusteredOLS(formula=formula)
    for start in range(0, len(rows), 70):
        chunk = rows[start : start + 70].astype({"size": str}).astype({"size": "category"})
        model.partial_fit(chunk, groups="g", sample_weight="w")
    assert_frame_equal(model.summary(), fitted(formula, weights="w").summary(), rtol=1e-7)


@given(st.permutations(range(4)), st.integers(1, 299))
def test_any_chunk_may_follow_a_fit(order, cut):
    formula = "y ~ C(t) * a + word:d"
    rows = DATA.iloc[np.argsort(np.array(order)[DATA.t - 2000], kind="stable")]
    model = ClusteredOLS(formula=formula).partial_fit(rows[:cut], groups="g")
    model = pickle.loads(pickle.dumps(model)).partial_fit(rows[cut:], groups="g")
    assert_allclose(model.params_, fitted(formula).params_, rtol=1e-8)


def test_partial_fit_after_fit():
    formula = "y ~ C(t) * a"
    model = fitted(formula, DATA[DATA.t > 2000]).partial_fit(DATA[DATA.t == 2000], groups="g")
    assert_frame_equal(model.summary(), fitted(formula).summary())


def test_dask_reads_only_the_columns_that_it_uses(tmp_path):
    data = DATA.assign(a=DATA.a.mask(DATA.index < 110)).sort_values("word")
    data.to_parquet(tmp_path / "all.parquet", row_group_size=60, index=False)
    lazy = dd.read_parquet(tmp_path / "all.parquet", split_row_groups=True)
    lazy["unused"] = lazy["b"].map_partitions(lambda _: 1 / 0, meta=("b", float))
    formula = "y ~ a * word | t^h"
    model, expected = (fitted(formula, each, "w", missing="drop") for each in (lazy, data))
    assert_frame_equal(model.summary(), expected.summary())
    assert model.n_dropped_ == 110
    assert list(model.feature_names_in_) == list(data)
    assert_allclose(model.predict(lazy).compute(), expected.predict(data))
    assert_allclose(model.score(lazy, sample_weight="w"), expected.score(data, sample_weight="w"))


def test_dask_with_collections_beside_the_formula():
    lazy = dd.from_pandas(DATA, npartitions=3)
    model = ClusteredOLS(formula="~ word", fixed_effects=[4]).fit(lazy, lazy.y, lazy.g)
    assert_frame_equal(model.summary(), fitted("y ~ word | t").summary())


def test_a_pickle_names_no_library_class():
    model = fitted("y ~ C(word, contr.sum) + bs(time, df=4) + center(a) | g^d")
    strings = {str(arg) for _, arg, _ in pickletools.genops(pickle.dumps(model))}
    assert [s for s in strings if s.startswith(("formulaic", "pandas", "sklearn_crse"))] == [
        type(model).__module__
    ]


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.set_index(data.g).sample(frac=1, random_state=0),
    ],
)
def test_other_containers(convert):
    formula = "y ~ np.log(time) * word + i(t, ref=2001) + I(flag + d) | h^d"
    model = fitted(formula, convert(DATA), "w")
    assert_frame_equal(model.summary(), fitted(formula, weights="w").summary())
    assert model.score(convert(DATA)) == pytest.approx(model.score(DATA))


def test_an_array_has_numbered_columns():
    model = ClusteredOLS(formula="x2 ~ x0 * x1").fit(
        DATA[["a", "b", "y"]].to_numpy(), groups=DATA.g
    )
    assert_allclose(model.summary(), fitted("y ~ a * b").summary())
    assert not hasattr(model, "feature_names_in_")


def test_narrow_and_boolean_columns_do_their_arithmetic_in_full():
    data = DATA.assign(n=(DATA.time * 12 + 1).astype("int8"), big=(DATA.time * 1e6).astype(int))
    formula = "y ~ I(n**2) + np.log(n) + I(big**4) + I(flag + (a > 0))"
    n, big = data.n.astype(float), data.big.astype(float)
    X = np.c_[n**2, np.log(n), big**4, data.flag * 1 + (data.a > 0) * 1]
    assert_allclose(
        fitted(formula, data).summary(), ClusteredOLS().fit(X, data.y, data.g).summary()
    )


def test_odd_names_and_names_of_functions():
    names = {
        "a": "R&D | x^2",
        "b": "log",
        "c": "a.b",
        "t": "the year",
        "time": "C",
        "y": "out~come",
    }
    formula = "`out~come` ~ `R&D | x^2` + I(log * Q('R&D | x^2')) + a.b + log(C) | `the year`^h"
    model = fitted(formula, DATA.rename(columns=names))
    assert_allclose(model.summary(), fitted("y ~ a + I(b * a) + c + log(time) | t^h").summary())


def test_a_keyword_as_a_name():
    model = fitted("y ~ `yield` + log(`yield`)", DATA.rename(columns={"time": "yield"}))
    assert list(model.params_.index) == ["Intercept", "yield", "log(`yield`)"]
    assert_allclose(model.params_, fitted("y ~ time + log(time)").params_)


def test_rows_of_no_weight_teach_nothing():
    weights = DATA.w.where(DATA.word != "p", 0)
    formula = "y ~ word + center(a)"
    expected = fitted(formula, DATA[weights > 0], "w")
    assert_frame_equal(fitted(formula, weights=weights).summary(), expected.summary())


@pytest.mark.parametrize("covariance", ["exchangeable", markov])
def test_gls(covariance):
    model = ClusteredGLS(formula="y ~ b + word", covariance=covariance).fit(DATA, groups="g")
    dummies = DATA[["a", "b"]].assign(q=DATA.word == "q", r=DATA.word == "r")
    by_a = covariance if isinstance(covariance, str) else lambda rows: markov(DATA.loc[rows.index])
    plain = ClusteredGLS(covariance=by_a).fit(dummies.drop(columns="a"), DATA.y, DATA.g)
    assert_allclose(model.summary(), plain.summary())


def test_a_search_over_formulas_in_a_pipeline():
    pipeline = make_pipeline(FunctionTransformer(), ClusteredOLS())
    formulas = ["y ~ word", "y ~ a + c"]
    search = GridSearchCV(pipeline, {"clusteredols__formula": formulas}, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        search.fit(DATA, groups=DATA.g)
        assert search.set_params(scoring="r2").fit(DATA, DATA.y, groups=DATA.g).best_index_ == 1
    assert_frame_equal(search.best_estimator_[-1].summary(), fitted(formulas[1]).summary())


def test_several_names_as_groups():
    model = ClusteredOLS(formula="y ~ a", method="CR3").fit(DATA, groups=["g", "h"])
    assert model.n_clusters_ == {"g": 8, "h": 5}
    assert model.n_features_in_ == DATA.shape[1]


def test_simulations():
    quick = {"methods": "CR2", "n_replications": 4, "random_state": 0}
    plain, model = ClusteredOLS(fixed_effects=["t"]), ClusteredOLS(formula="y ~ a | t")
    assert_frame_equal(
        placebo_test(model, DATA, None, "g", sample_weight="w", **quick),
        placebo_test(plain, DATA[["a", "t"]], DATA.y, DATA.g, sample_weight=DATA.w, **quick),
    )
    table = monte_carlo(model, lambda random_state: {"X": DATA, "groups": "g"}, "a = 9", **quick)
    assert table["rejection_rate"].tolist() == [1]


def test_instruments_get_their_roles():
    reader = Reader(Roles(), True, "y ~ a + a:b | g | c ~ word + time")
    schema = reader.read({"X": DATA}).sample.features.schema
    names = {role: [schema.names[c] for c in columns] for role, columns in schema.roles.items()}
    assert names == {"endogenous": ["c"], "instruments": ["word[1]", "word[2]", "time"]}
    assert [schema.names[column] for column in schema.regressors] == ["a", "c", "a:b"]
