"""``missing="drop"`` equals dropping the rows first, and frequency weights equal repeating them."""

import pickle

import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from sklearn_crse import ClusteredGLS, ClusteredOLS
from sklearn_crse.exceptions import LimitError
from tests.formula_cases import make_mixed
from tests.samples import arguments, assert_same_results, fit, joint_test, make_model

DATA = make_mixed()
SPOILT = ["a", "size", "t", "y", "g", "w"]
REGRESSORS = ["a", "size"]


def spoil(data):
    """Three rows lack each column, and two more have a blank cluster."""
    data = data.assign(g="state " + data.g.astype(str))
    holes = {name: data[name].mask(data.index // 3 == j) for j, name in enumerate(SPOILT)}
    return data.assign(**holes).assign(g=lambda d: d.g.mask(d.index // 2 == 9, " "))


@pytest.mark.parametrize("estimator", [ClusteredOLS, ClusteredGLS])
def test_dropping_equals_dropping_first(estimator):
    data = spoil(DATA)
    model = fit(estimator(fixed_effects=["t"], missing="drop"), data, "w", regressors=REGRESSORS)
    model = pickle.loads(pickle.dumps(model))
    clean = fit(estimator(fixed_effects=["t"]), data[20:], "w", regressors=REGRESSORS)
    assert_same_results(model, clean)
    assert (model.n_dropped_, clean.n_dropped_) == (20, 0)
    X = data[[*REGRESSORS, "t"]]
    assert np.isnan(model.predict(X[:9])).all()
    assert_allclose(model.predict(X), np.r_[[np.nan] * 9, clean.predict(X[9:])])
    rows = data.index[9:].difference([9, 10, 11, 15, 16, 17])
    assert model.score(X, data.y, data.w) == clean.score(X.loc[rows], data.y[rows], data.w[rows])


def test_rows_go_before_levels_and_means_are_learnt():
    data = DATA.assign(y=DATA.y.mask(DATA.word == "p"))
    formula = "y ~ word + center(a)"
    model = ClusteredOLS(formula=formula, missing="drop").fit(data, groups="g")
    clean = ClusteredOLS(formula=formula).fit(data[data.word != "p"], groups="g")
    assert_frame_equal(model.summary(), clean.summary())
    new = data[data.word != "p"][:2].assign(a=[np.nan, 1])
    assert model.predict_mean(new)["estimate"].isna().tolist() == [True, False]
    assert model.score(data) == pytest.approx(clean.rsquared_)


@pytest.mark.usefixtures("either_way")
def test_the_error_names_every_column_and_the_option():
    names = "'a' contains NaN in 3 rows.*'size'.*'t'.*y contains.*sample_weight.*groups.*'drop'"
    with pytest.raises(ValueError, match=names):
        fit(ClusteredOLS(fixed_effects=["t"]), spoil(DATA), "w", regressors=REGRESSORS)
    with pytest.raises(ValueError, match=r"'a' contains.*y contains.*'drop'"):
        ClusteredOLS().fit(spoil(DATA)[["a"]], spoil(DATA).y, DATA.g)


@pytest.mark.parametrize(
    "convert", [np.asarray, sparse.csr_array, pl.from_numpy, np.ma.masked_invalid]
)
@pytest.mark.usefixtures("either_way")
def test_dropping_from_other_containers(convert):
    X = spoil(DATA)[["a", "b"]].to_numpy()
    groups = pl.Series([*(2**60 + DATA.g[:-1]).tolist(), None])
    model = ClusteredOLS(missing="drop").fit(convert(X), DATA.y, groups)
    assert_same_results(model, ClusteredOLS().fit(X[3:-1], DATA.y[3:-1], DATA.g[3:-1]))


@pytest.mark.usefixtures("either_way")
def test_infinity_is_not_missing():
    data = spoil(DATA).assign(b=lambda d: d.b.mask(d.index == 99, np.inf))
    with pytest.raises(ValueError, match=r"^X column 'b' contains infinity in 1 row\."):
        fit(ClusteredOLS(missing="drop"), data)


@pytest.mark.usefixtures("either_way")
def test_nothing_left():
    with pytest.raises(ValueError, match="'unused' lacks the most"):
        fit(ClusteredOLS(missing="drop"), DATA, regressors=["a", "unused"])


@pytest.mark.usefixtures("either_way")
def test_a_chunk_may_lose_every_row():
    data, model = spoil(DATA), ClusteredOLS(missing="drop")
    for part in (data[:3], data[3:9], data[9:15], data[15:]):
        model = pickle.loads(pickle.dumps(model.partial_fit(**arguments(model, part))))
    assert model.n_dropped_ == 11
    assert_same_results(model, fit(ClusteredOLS(missing="drop"), data))


def repeated(data):
    return data.loc[data.index.repeat(data.n)].reset_index(drop=True)


@pytest.mark.parametrize(
    "errors", ["ols", "ols-exchangeable", "ols-callable", "wls-inverse", "gls"]
)
@pytest.mark.parametrize("effects", ["none", "both", "slopes"])
@pytest.mark.filterwarnings("ignore:The confidence set is not an interval")
def test_frequency_weights_repeat_rows(frame, errors, effects):
    frame["n"] = np.random.default_rng(0).integers(0, 4, len(frame)) + (frame.g < 3)
    model = fit(make_model(errors, effects, frequency_weights=True)[0], frame, "n")
    literal = fit(make_model(errors, effects)[0], repeated(frame))
    assert_same_results(model, literal, rtol=1e-5, methods=["iid", "CR1S", "CR2", "CR3L"])
    for ask in (
        lambda m: m.summary(dof="IK-moments"),
        lambda m: m.cluster_diagnostics("a"),
        lambda m: m.wild_bootstrap("a", n_resamples=99, random_state=0).distribution,
        lambda m: [m.rsquared_, m.icc_, m.lambda_, m.intercept_, joint_test(m, ["a", "b"]).pvalue],
    ):
        assert_allclose(ask(model), ask(literal), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(("groups", "method"), [(None, "HC2"), (["g", "h"], "CR3"), ("row", "CR2")])
def test_frequency_weights_with_other_clusters(groups, method):
    data = DATA.assign(n=1 + DATA.h, row=DATA.index)
    formula = "y ~ scale(a) + bs(time, df=4) + I(b - b.mean()) + word"
    model = ClusteredOLS(formula=formula, method=method, frequency_weights=True)
    literal = ClusteredOLS(formula=formula, method=method).fit(repeated(data), groups=groups)
    model.fit(data, groups=groups, sample_weight="n")
    assert_same_results(model, literal, methods=[method, "iid"])


def test_frequency_weights_in_chunks_and_on_dask():
    data = DATA.assign(n=10**9 * (1 + DATA.h))
    options = {"formula": "y ~ a | t", "frequency_weights": True}
    whole = ClusteredOLS(**options).fit(data, groups="g", sample_weight="n")
    assert whole.n_obs_ == data.n.sum()
    stream = ClusteredOLS(**options)
    for part in (data[:99], data[99:]):
        stream.partial_fit(part, groups="g", sample_weight="n")
    lazy = ClusteredOLS(**options).fit(dd.from_pandas(data, 3), groups="g", sample_weight="n")
    for model in (stream, lazy):
        assert_same_results(model, whole, methods=["CR2"])
    with pytest.raises(LimitError, match="pass groups"):
        whole.fit(data, sample_weight="n")


def test_frequencies_are_whole_numbers(frame):
    with pytest.raises(ValueError, match="whole numbers"):
        fit(ClusteredOLS(frequency_weights=True), frame, "w")


@pytest.mark.usefixtures("either_way")
def test_dropped_rows_count_as_their_copies():
    data = DATA.assign(n=DATA.h, a=DATA.a.mask(DATA.index < 20))
    model = fit(ClusteredOLS(frequency_weights=True, missing="drop"), data, "n")
    assert model.n_dropped_ == fit(ClusteredOLS(missing="drop"), repeated(data)).n_dropped_ != 20
