"""A pipeline and the formula for the same model give the same effects, means and tests."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

from sklearn_crse import ClusteredIV, ClusteredLogit, ClusteredOLS, ClusteredPoisson
from sklearn_crse.exceptions import CollinearityWarning, NoDerivativeWarning, PipelineWarning
from sklearn_crse.inspection import marginal_effects, predict_mean
from tests.estimators.test_pickles import reopen


def make_data(n=240):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(20, 60, n), "pay": rng.lognormal(10, 0.5, n)})
    data = data.assign(d=rng.integers(0, 2, n), kids=rng.integers(0, 4, n), g=np.arange(n) % 12)
    data = data.assign(region=rng.choice(["east", "north", "west"], n), w=rng.lognormal(size=n))
    index = (data.age - 40) / 20 + data.d - (data.region == "west")
    return data.assign(
        y=index + rng.normal(size=n),
        yes=1 * (index > rng.logistic(size=n)),
        count=rng.poisson(np.exp(index)),
        z=data.d + rng.normal(0, 0.3, n),
    ).set_axis(np.arange(n)[::-1] * 2)


DATA = make_data()
X = DATA[["age", "pay", "d", "region", "kids", "z", "w"]]
FORMULA = "~ age + pay + I(age**2) + age:pay + I(pay**2) + d + region"


def skip_if_the_transformers_cannot_read_polars():
    """Old scikit-learn reads a frame's names through a protocol that new Polars lacks."""
    if not hasattr(StandardScaler().fit(pl.DataFrame({"a": [1.0, 2.0]})), "feature_names_in_"):
        pytest.skip("This scikit-learn does not see the column names of this Polars.")


def columns(*transformers, **options):
    return make_column_transformer(*transformers, verbose_feature_names_out=False, **options)


def steps(output="default"):
    """The columns of FORMULA: five of a polynomial, then d and two dummies."""
    if output == "polars":
        skip_if_the_transformers_cannot_read_polars()
    select = columns(
        (make_pipeline(StandardScaler(), PolynomialFeatures(include_bias=False)), ["age", "pay"]),
        (StandardScaler(), ["d"]),
        (OneHotEncoder(drop="first", sparse_output=output == "sparse"), ["region"]),
        sparse_threshold=1,
    )
    return select.set_output(transform="default" if output == "sparse" else output)


def fit(*parts, X=X, y="y"):
    pipeline = make_pipeline(*parts)
    groups = {f"{pipeline.steps[-1][0]}__groups": DATA.g.to_numpy()}
    return pipeline.fit(X, DATA[y].to_numpy(), **groups)


def by_formula(formula, kind=ClusteredOLS, y="y", **parameters):
    return kind(formula=y + formula, **parameters).fit(DATA, groups="g")


def assert_same(ours, theirs, rtol=1e-6):
    assert_frame_equal(ours, theirs.loc[ours.index], rtol=rtol, atol=1e-12)
    assert set(ours.index) == set(theirs.index)


@pytest.mark.parametrize(
    ("kind", "y", "output"),
    [
        (ClusteredOLS, "y", "default"),
        (ClusteredOLS, "y", "polars"),
        (ClusteredLogit, "yes", "pandas"),
        (ClusteredPoisson, "count", "sparse"),
    ],
)
def test_the_same_as_the_formula(kind, y, output):
    pipeline, model = fit(steps(output), kind(), y=y), by_formula(FORMULA, kind, y)
    table = marginal_effects(pipeline, X, sample_weight="w")
    assert list(table.index) == ["age", "pay", "d", "region[north]", "region[west]"]
    assert_same(table, model.marginal_effects(X, sample_weight=DATA.w))
    assert_same(
        predict_mean(pipeline, X[:5], method="CR3"), model.predict_mean(X[:5], method="CR3")
    )
    asked = {"age": (30, 40), "region": ("west", "north")}
    table = marginal_effects(pipeline, X, asked)
    assert list(table.index) == ["age[30 to 40]", "region[west to north]"]
    assert_same(table, model.marginal_effects(X, asked))
    mean = model.predict if kind is not ClusteredLogit else lambda X: model.predict_proba(X)[:, 1]
    assert_allclose(
        table.estimate.iloc[0], np.mean(mean(X.assign(age=40)) - mean(X.assign(age=30)))
    )


def test_instruments_and_absorbed_effects():
    select = columns((StandardScaler(), ["age", "d", "z"]), ("passthrough", ["region"]))
    last = ClusteredIV(endogenous="d", instruments="z", fixed_effects=["region"])
    pipeline = fit(select.set_output(transform="pandas"), last)
    assert_same(
        marginal_effects(pipeline, X), by_formula("~ age | region | d ~ z", ClusteredIV).summary()
    )
    for name, message in [("region", "absorbed"), ("z", "not a column that"), ("aeg", "'age'")]:
        with pytest.raises(ValueError, match=message):
            marginal_effects(pipeline, X, name)


def test_an_exposure_that_is_also_a_regressor():
    logged = FunctionTransformer(np.log, feature_names_out=lambda *_: ["log"])
    select = columns((logged, ["pay"]), ("passthrough", ["pay", "d"])).set_output(
        transform="pandas"
    )
    pipeline = fit(select, ClusteredPoisson(exposure="pay"), y="count")
    model = by_formula("~ np.log(pay) + d", ClusteredPoisson, "count")
    for asked in (None, {"pay": (1e4, 3e4)}):
        assert_same(marginal_effects(pipeline, X, asked), model.marginal_effects(X, asked))


@pytest.mark.parametrize("ends", ["constant", "error"])
def test_a_spline_with_rows_at_both_ends(ends):
    spline = SplineTransformer(n_knots=3, include_bias=False, extrapolation=ends)
    pipeline = fit(columns((spline, ["age"])), ClusteredOLS())
    model = by_formula("~ age + I(age**2) + I(age**3) + I(np.maximum(age - 39.5, 0)**3)")
    for rows in (X, X[X.age == 59]):
        assert_same(marginal_effects(pipeline, rows), model.marginal_effects(rows))


def test_a_formula_as_the_last_step():
    select = columns((StandardScaler(), ["age"]), ("passthrough", ["region", "d"]))
    formula = "~ age * d + I(age**2) + C(region, contr.treatment('west'))"
    pipeline = fit(select.set_output(transform="pandas"), ClusteredLogit(formula=formula), y="yes")
    expected = by_formula(formula, ClusteredLogit, "yes").marginal_effects(X[:1])
    assert_same(marginal_effects(pipeline, X[:1]), expected)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, np.array, sparse.csr_array])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_raw_containers(container, dtype):
    raw = container(X[["age", "d"]].astype(dtype))
    table = marginal_effects(
        fit(StandardScaler(with_mean=False), ClusteredLogit(), X=raw, y="yes"), raw
    )
    assert_allclose(table, by_formula("~ age + d", ClusteredLogit, "yes").marginal_effects(X), 1e-4)


@pytest.mark.parametrize("convert", [pl.from_pandas, np.asarray], ids=["polars", "array"])
def test_text_in_polars_and_in_an_array(convert):
    if convert is pl.from_pandas:
        skip_if_the_transformers_cannot_read_polars()
    raw, expected = convert(X[["region", "age"]]), by_formula("~ region + age").marginal_effects(X)
    select = columns((OneHotEncoder(drop="first"), [0]), remainder="passthrough")
    assert_allclose(marginal_effects(fit(select, ClusteredOLS(), X=raw), raw), expected)


def test_a_subset_of_rows_moves_no_level_and_no_reference():
    encode = make_pipeline(SimpleImputer(strategy="most_frequent"), OneHotEncoder(drop=["west"]))
    select = columns((encode, ["region"]), (OneHotEncoder(drop="first"), ["kids"]))
    rows = X[(X.region == "north") & (X.kids == 1)]
    expected = by_formula("~ C(region, contr.treatment('west')) + C(kids)").marginal_effects(X)
    assert_same(marginal_effects(fit(select, ClusteredOLS()), rows), expected)


@pytest.mark.parametrize(("kind", "y"), [(ClusteredOLS, "y"), (ClusteredLogit, "yes")])
def test_a_count_is_not_taken_for_a_dummy_in_a_subset(kind, y):
    pipeline = fit(columns((PolynomialFeatures(include_bias=False), ["kids"])), kind(), y=y)
    rows = X[X.kids < 2]
    expected = by_formula("~ kids + I(kids**2)", kind, y).marginal_effects(rows)
    assert_same(marginal_effects(pipeline, rows), expected)


def test_every_dummy_beside_the_intercept_and_the_square_of_a_dummy():
    select = columns((OneHotEncoder(), ["region"]), (PolynomialFeatures(), ["age", "d"]))
    with pytest.warns(CollinearityWarning):
        pipeline = fit(select, ClusteredLogit(), y="yes")
    model = by_formula("~ region + age * d + I(age**2)", ClusteredLogit, "yes")
    assert_same(marginal_effects(pipeline, X), model.marginal_effects(X))


def test_jumps():
    bins = KBinsDiscretizer(4, encode="ordinal", strategy="uniform")
    binned = make_pipeline(bins, OneHotEncoder(drop="first"))
    pipeline = fit(columns((binned, ["age"]), ("passthrough", ["pay"])), ClusteredOLS())
    with pytest.warns(NoDerivativeWarning, match="'age'"):
        assert list(marginal_effects(pipeline, X).index) == ["pay"]
    with pytest.raises(ValueError, match=r"no derivative.*\(from, to\)"):
        marginal_effects(pipeline, X, "age")
    assert_allclose(marginal_effects(pipeline, X, {"age": (20, 59)}), pipeline[-1].t_test("x2"))
    with pytest.raises(ValueError, match="zero by construction"):
        marginal_effects(pipeline, X, {"age": (20, 21)})
    pipeline = fit(columns((binned, ["age"]), ("passthrough", ["age"])), ClusteredOLS())
    assert_allclose(marginal_effects(pipeline, X), pipeline[-1].t_test("x3"))
    with pytest.warns(NoDerivativeWarning, match="'age'"):
        marginal_effects(by_formula("~ pay + I(age > 40)"), X)


def test_missing_values():
    raw = X[["age", "d"]].assign(age=X.age.mask(X.kids == 0))
    pipeline = fit(SimpleImputer(), ClusteredOLS(), X=raw)
    assert_allclose(marginal_effects(pipeline, raw), pipeline[-1].t_test(["x0", "x1"]))
    pipeline = fit(StandardScaler(), ClusteredLogit(missing="drop"), X=raw, y="yes")
    assert_same(marginal_effects(pipeline, raw), marginal_effects(pipeline, raw.dropna()))
    assert predict_mean(pipeline, raw).estimate.isna().equals(raw.age.isna())


def test_wrappers():
    pipeline = fit(steps(), ClusteredOLS())
    search = GridSearchCV(pipeline, {"clusteredols__dof": ["BM"]}, cv=2)
    search.fit(X, DATA.y, clusteredols__groups=DATA.g)
    nested = make_pipeline("passthrough", pipeline[0], make_pipeline("passthrough", pipeline[1]))
    for model in (search, FrozenEstimator(pipeline), nested, reopen(pipeline)):
        assert_same(marginal_effects(model, X, "age"), marginal_effects(pipeline, X, "age"))


def test_refusals():
    inner = TransformedTargetRegressor(ClusteredOLS(method="iid"), func=np.log, inverse_func=np.exp)
    for function in (marginal_effects, predict_mean):
        with pytest.raises(TypeError, match=r"TransformedTargetRegressor.*scale"):
            function(inner.fit(X[["age"]], X.pay), X[["age"]])
    pipeline = fit(FunctionTransformer(lambda X: X - X.mean()), ClusteredOLS(), X=X[["age"]])
    with pytest.raises(ValueError, match="row by row"):
        marginal_effects(pipeline, X[["age"]])
    pipeline = fit(steps(), ClusteredOLS())
    for asked in ({"age": 30}, {"age": (30, 30)}, {"age": (30, np.nan)}):
        with pytest.raises(ValueError, match="'age'"):
            marginal_effects(pipeline, X, asked)
    with pytest.raises(ValueError, match="order"):
        marginal_effects(pipeline, X, sample_weight=DATA.w[::-1])


@pytest.mark.parametrize(("kind", "y"), [(ClusteredOLS, "y"), (ClusteredLogit, "yes")])
@pytest.mark.parametrize("function", ["marginal_effects", "predict_mean"])
def test_the_last_step_warns_of_raw_rows(kind, y, function):
    raw = X[["age", "pay"]]
    pipeline = reopen(fit(StandardScaler().set_output(transform="pandas"), kind(), X=raw, y=y))
    getattr(pipeline[-1], function)(pipeline[0].transform(raw))
    for rows in (raw[["age", "pay"]].assign(pay=0.0), raw[:1].assign(pay=0.0)):
        with pytest.warns(PipelineWarning, match=f"In 'age', .*inspection.{function}"):
            getattr(pipeline[-1], function)(rows)


@pytest.mark.parametrize(
    "step",
    [
        PolynomialFeatures(include_bias=False),
        PolynomialFeatures(include_bias=False, interaction_only=True),
        SplineTransformer(n_knots=2, include_bias=False),
    ],
)
def test_the_last_step_warns_of_siblings(step):
    select = make_column_transformer((step, ["age", "kids"]), ("passthrough", ["d"]))
    pipeline = fit(select.set_output(transform="pandas"), ClusteredOLS())
    made = pipeline[0].transform(X)
    pipeline[-1].marginal_effects(made, "passthrough__d")
    for name in made.columns[:-1]:
        with pytest.warns(PipelineWarning, match="inspection.marginal_effects"):
            pipeline[-1].marginal_effects(made, name)


def test_bins_ordered_categories_and_levels_that_fit_dropped():
    model = by_formula("~ i(kids, bin={1: [0, 1], 0: [2, 3]}, ref=1)")
    assert_allclose(model.marginal_effects(X), model.t_test("kids::0"))
    order = pd.CategoricalDtype(["west", "north", "east"], ordered=True)
    data = DATA.astype({"region": order})
    model = ClusteredOLS(formula="y ~ region + age + I(region >= 'north'):age").fit(
        data, groups="g"
    )
    high, low = (
        model.predict(data.assign(region=pd.Series(level, data.index, order)))
        for level in ("east", "west")
    )
    assert_allclose(model.marginal_effects(data).estimate["region[east]"], np.mean(high - low))
    data = DATA.copy()
    data.loc[0, ["region", "y"]] = ["rare", np.nan]
    model = ClusteredOLS(formula="y ~ age + region", missing="drop").fit(data, groups="g")
    assert_allclose(model.marginal_effects(data, "age"), model.t_test("age"))


def test_an_effect_beside_a_separated_level():
    data = DATA.assign(yes=DATA.yes * (DATA.region != "west"))
    with warnings.catch_warnings(action="ignore"):
        model = ClusteredLogit(formula="yes ~ age + region").fit(data, groups="g")
    chance = model.predict_proba(data)[:, 1]
    expected = model.params_["age"] * np.mean(chance * (1 - chance))
    assert_allclose(model.marginal_effects(data, "age").estimate, expected)
