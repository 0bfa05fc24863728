"""The logit and Poisson models, against their literal versions and R."""

import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_crse import ClusteredLogit, ClusteredOLS, ClusteredPoisson, exceptions
from sklearn_crse._utils import progress
from sklearn_crse.simulation import placebo_test, size_check
from tests.literal_models import DATA, frozen_panel, likelihood, make_outcomes, mean_and_variance
from tests.samples import REGRESSORS, assert_same_results, joint_test

FRAME = make_outcomes()
BOTH = pytest.mark.parametrize("family", ["binary", "count"])


def make(family, **more):
    return (
        ClusteredLogit(**more) if family == "binary" else ClusteredPoisson(exposure="size", **more)
    )


def fit(family, frame=FRAME, effects=(), weights=None, columns=REGRESSORS, groups="g", **more):
    absorbed = dict.fromkeys(c for e in effects for c in ([e] if isinstance(e, str) else e))
    X = frame[[*columns, *absorbed, *["size"] * (family == "count")]]
    model = make(family, fixed_effects=list(effects), **more)
    return model.fit(X, frame[family], frame[groups], sample_weight=weights and frame[weights])


def by_formula(family, right, frame=FRAME, **more):
    return make(family, formula=f"{family} ~ {right}", **more).fit(frame, groups="g")


def mean_of(model, X):
    return model.predict_proba(X)[:, 1] if hasattr(model, "classes_") else model.predict(X)


@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.InferenceWarning")
@parametrize_with_checks([ClusteredLogit(), ClusteredPoisson()])
def test_estimator_checks(estimator, check):
    is_binary = isinstance(estimator, ClusteredLogit)
    if is_binary and "weight_equivalence" in str(check) and sklearn.__version__.startswith("1.6."):
        pytest.skip("This release's check gives the two fits of a binary classifier different y.")
    check(estimator)


def test_they_have_the_parameters_of_least_squares_in_their_order():
    shared = [
        each for each in ClusteredOLS.__init__.__kwdefaults__.items() if "working" not in each[0]
    ]
    logit = list(ClusteredLogit.__init__.__kwdefaults__.items())
    assert logit == [*shared, ("max_iter", 100), ("tol", 1e-8)]
    assert list(ClusteredPoisson.__init__.__kwdefaults__.items()) == [("exposure", None), *logit]
    assert not hasattr(ClusteredPoisson(), "partial_fit")


@BOTH
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", [[], ["g", "t"], [("h", "time")]], ids=str)
def test_against_the_literal_version(family, effects, weights):
    model = fit(family, effects=effects, weights=weights)
    twin, scale = likelihood(FRAME, family, REGRESSORS, effects, weights)
    assert_allclose(model.params_[REGRESSORS], twin.beta[:3], rtol=1e-10)
    for method in ("iid", "CR0", "CR2", "CR3"):
        expected = twin.bread[:3, :3] if method == "iid" else twin.vcov(method)
        assert_allclose(model.vcov_(method).loc[REGRESSORS, REGRESSORS], expected, rtol=1e-6)
    expected = twin.t_test("CR2", "BM", np.eye(3)[0])
    assert_allclose(model.t_test("a").iloc[0][["std_error", "dof", "pvalue"]], expected, rtol=1e-6)
    joint = joint_test(model, ["a", "b"])
    assert_allclose([joint.statistic, joint.df_denom], twin.aht(np.eye(3)[:2]), rtol=1e-6)
    shares = scale**2 @ twin.members / (scale @ scale)
    assert_allclose(model.lambda_, 1 + np.sum(shares**2 / (1 - shares)))
    eta = twin.X @ twin.beta / scale + np.log(FRAME["size"]) * (family == "count")
    X = FRAME[model.feature_names_in_]
    assert_allclose(mean_of(model, X), mean_and_variance(family, eta)[0], rtol=1e-9)
    for effect, table in model.fixed_effects_.items():
        rows = table.loc[FRAME[table.index.name]].to_numpy()
        values = rows[:, 0] + (0 if isinstance(effect, str) else rows[:, 1] * FRAME.time)
        assert abs(np.average(values, weights=weights and FRAME[weights])) < 1e-7


def test_against_r():
    frozen, panel = pd.read_csv(DATA / "frozen_models.csv").query("model != 'iv'"), frozen_panel()
    assert len(frozen) == 180
    for (name, effects, weights), rows in frozen.groupby(["model", "effects", "weights"]):
        model = fit(
            {"logit": "binary", "poisson": "count"}[name],
            panel,
            [] if effects == "none" else [effects],
            None if weights == "none" else weights,
        )
        for (method, quantity), part in rows.groupby(["method", "quantity"]):
            # clubSandwich's CR2 takes another square root, so it is only near ours.
            table = model.summary(method.removeprefix("its ")).assign(deviance=model.deviance_)
            tolerance = 0.035 if method == "its CR2" else 1e-6
            assert_allclose(table.loc[part.term, quantity], part.value, rtol=tolerance)


@BOTH
def test_the_inverse_information_has_the_normal_reference(family):
    model = fit(family, method="iid")
    assert model.reference_ == "normal"
    gap = model.params_[["a", "b"]]
    wald = gap @ np.linalg.solve(model.vcov_().loc[gap.index, gap.index], gap)
    for test in ("auto", "F", "chi2"):
        assert_allclose(model.wald_test(["a", "b"], test=test).pvalue, special.chdtrc(2, wald))


@BOTH
def test_units_and_origins_do_not_matter(family):
    frame = FRAME.assign(a=FRAME.a * 1e12, b=FRAME.b * 1e-12, c=FRAME.c + 1e9, w=FRAME.w * 1e-30)
    frame = frame.assign(count=frame["count"] * 1e-12, size=frame["size"] * 1e9)
    plain, moved = (fit(family, f, weights="w") for f in (FRAME, frame.iloc[::-1]))
    assert_allclose(moved.pvalues_[1:], plain.pvalues_[1:], rtol=1e-5)
    assert moved.n_iter_ == plain.n_iter_
    year = 1990 + 3 * FRAME.time.round()
    raw, centred = (
        fit(family, FRAME.assign(u=u, u2=u**2, u3=u**3), columns=["a", "u", "u2", "u3"])
        for u in (year, year - 2005)
    )
    assert_allclose(raw.pvalues_[["a", "u3"]], centred.pvalues_[["a", "u3"]], rtol=1e-5)


@BOTH
def test_every_way_to_pass_the_rows_gives_one_answer(family):
    frame = FRAME.assign(
        f=np.random.default_rng(0).integers(0, 4, len(FRAME)), k=FRAME.h.astype(str)
    )
    right = "a + b + C(k) | t"
    whole = by_formula(family, right, frame)
    holed = pd.concat([frame, frame.head(3).assign(**{family: np.nan})], ignore_index=True)
    dask = pytest.importorskip("dask.dataframe")
    lazy = dask.from_pandas(
        frame.sort_values("k", ascending=False, ignore_index=True), npartitions=3
    )
    others = [pickle.loads(pickle.dumps(whole)), by_formula(family, right, holed, missing="drop")]
    others.append(by_formula(family, right, lazy))
    counted = make(family, formula=f"{family} ~ {right}", frequency_weights=True)
    counted.fit(frame, groups="g", sample_weight="f")
    repeated = by_formula(family, right, frame.loc[frame.index.repeat(frame.f)])
    for first, second in [*((whole, other) for other in others), (counted, repeated)]:
        assert_same_results(first, second, 1e-7, ("iid", "CR1S", "CR2", "CR3L"))
        assert_allclose(first.deviance_, second.deviance_)
        assert_allclose(mean_of(first, frame), mean_of(second, frame))
    assert others[1].n_dropped_ == 3
    assert_allclose(mean_of(whole, lazy).compute(), mean_of(whole, lazy.compute()))
    assert_allclose(whole.predict(lazy).compute(), whole.predict(lazy.compute()))
    assert_allclose(whole.score(lazy), whole.score(frame))


@BOTH
@pytest.mark.parametrize("container", [np.ascontiguousarray, sparse.csr_array])
def test_matrices(family, container):
    X = container(FRAME[[*REGRESSORS, *["size"] * (family == "count")]].to_numpy())
    model = ClusteredLogit() if family == "binary" else ClusteredPoisson(exposure=-1)
    assert_allclose(model.fit(X, FRAME[family], FRAME.g).bse_, fit(family).bse_)


@BOTH
def test_without_a_constant_a_category_keeps_all_its_levels(family):
    frame = FRAME.astype({"h": "category"})
    full, plain = (fit(family, frame, columns=["a", "h"], fit_intercept=i) for i in (False, True))
    assert_allclose(full.t_test({"h[2]": 1, "h[0]": -1}), plain.t_test("h[2]"), rtol=1e-7)
    assert_allclose(full.params_["h[0]"], plain.params_["Intercept"])


@BOTH
def test_two_way_clustering_adds_up(family):
    frame = FRAME.assign(cell=FRAME.g * 10 + FRAME.h)
    both, g, h, cell = (
        fit(family, frame, groups=groups, method="CR1") for groups in (["g", "h"], "g", "h", "cell")
    )
    assert_allclose(both.vcov_(), g.vcov_() + h.vcov_() - cell.vcov_(), rtol=1e-6)


@BOTH
@pytest.mark.parametrize("typed", [False, True])
def test_marginal_effects_are_the_delta_method(family, typed):
    frame = FRAME.assign(d=1 * (FRAME.b > 0), k=pd.Categorical(FRAME.h % 3))
    right = "a * d + I(a**2) + k + np.log(size)"
    model = (
        by_formula(family, right, frame) if typed else fit(family, frame, columns=["a", "d", "k"])
    )

    def mean(beta, **changes):
        rows = frame.assign(**changes)
        k = np.asarray(rows.k)
        columns = {"Intercept": 1, "a": rows.a, "d": rows.d, "a:d": rows.a * rows.d}
        columns |= {"I(a ** 2)": rows.a**2, "np.log(size)": np.log(rows["size"])}
        columns |= {f"k[{prefix}{j}]": k == j for j in (1, 2) for prefix in ("", "T.")}
        eta = sum(beta[term] * columns[term] for term in beta.index)
        eta = eta + np.log(rows["size"]) * (family == "count")
        return np.average(mean_and_variance(family, eta)[0], weights=frame.w)

    def slope(name):
        return lambda b: (
            (mean(b, **{name: frame[name] + 1e-5}) - mean(b, **{name: frame[name] - 1e-5})) / 2e-5
        )

    effects = {
        "a": slope("a"),
        "d": lambda b: mean(b, d=1) - mean(b, d=0),
        "k[2]": lambda b: mean(b, k=2) - mean(b, k=0),
    } | ({"size": slope("size")} if typed else {})
    X = frame if typed else frame[model.feature_names_in_]
    table, beta = model.marginal_effects(X, sample_weight=frame.w), model.params_
    assert len(table) == len(effects) + 1
    for label, effect in effects.items():
        gradient = [
            (effect(beta + step) - effect(beta - step)) / 2e-4 for step in 1e-4 * np.eye(len(beta))
        ]
        expected = model.t_test(gradient, np.dot(gradient, beta) - effect(beta)).iloc[0]
        assert_allclose(table.loc[label, "estimate"], effect(beta), rtol=1e-6)
        tests = ["std_error", "dof", "pvalue"]
        assert_allclose(table.loc[label, tests], expected[tests], rtol=1e-4)
        assert_allclose(table.loc[label, ["ci_low", "ci_high"]].mean(), effect(beta), rtol=1e-6)


@BOTH
def test_predicted_means_stay_in_range(family):
    model = fit(family)
    X = FRAME[model.feature_names_in_].head(4).assign(a=[-40, 0, 1, 40])
    table = model.predict_mean(X)
    linear = model.t_test(np.column_stack([np.ones(4), X[REGRESSORS]]))
    offset = np.log(X["size"].to_numpy()) if family == "count" else 0
    for column in ("estimate", "ci_low", "ci_high"):
        mean, variance = mean_and_variance(family, linear[column].to_numpy() + offset)
        assert_allclose(table[column], mean)
        if column == "estimate":
            assert_allclose(table["std_error"], variance * linear["std_error"], rtol=1e-6)
    assert_allclose(table["estimate"], mean_of(model, X))


@BOTH
def test_what_has_no_meaning_is_refused(family):
    model = by_formula(family, "a | t")
    with pytest.raises(ValueError, match=r"marginal_effects is not defined.*C\(\)"):
        model.marginal_effects(FRAME)
    with pytest.raises(ValueError, match="monte_carlo"):
        size_check(model, "a")


@BOTH
def test_a_fit_that_stops_short_has_no_inference(family):
    with pytest.warns(exceptions.InferenceWarning) as caught:
        model = fit(family, max_iter=1)
        table, joint = model.compare(), model.wald_test(["a", "b"])
        drawn = model.wild_bootstrap("a")
    assert any(issubclass(each.category, ConvergenceWarning) for each in caught)
    assert np.isnan([*table.pvalue, *table.std_error, joint.pvalue, drawn.pvalue]).all()
    assert model.n_iter_ == 1
    assert np.isfinite(model.coef_).all()


@BOTH
@pytest.mark.parametrize("remedy", [{"max_iter": 20}, {"max_iter": 3, "tol": 0.9}], ids=str)
def test_the_remedies_for_stopping_short_work(family, remedy):
    with pytest.warns(exceptions.InferenceWarning) as caught:
        fit(family, max_iter=3)
    assert any("Raise max_iter or tol" in str(each.message) for each in caught)
    assert_allclose(fit(family, **remedy).params_, fit(family).params_, atol=1e-3)


def test_steps_that_overshoot_are_halved():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        X, weights = rng.standard_cauchy((60, 2)), rng.lognormal(sigma=3, size=60)
        y = rng.poisson(np.exp(rng.normal(scale=3, size=60) - 3))
        model = ClusteredPoisson(method="iid").fit(X, y, sample_weight=weights)
        terms = np.column_stack([np.ones(60), X]).T * weights
        assert (np.abs(terms @ (y - model.predict(X))) < 1e-9 * (np.abs(terms) @ y)).all()


def test_a_perfect_fit_has_no_tests():
    frame = FRAME.assign(count=FRAME["size"] * np.exp(0.3 * FRAME.a))
    with pytest.warns(exceptions.DegenerateVarianceWarning, match="perfect"):
        assert fit("count", frame).pvalues_.isna().all()


@pytest.mark.parametrize(
    "labels",
    [("no", "yes"), (False, True), (-1, 1), (2**60, 2**60 + 1)],
    ids=str,
)
@pytest.mark.parametrize("dtype", [None, "category", object])
def test_classes_are_any_two_labels(labels, dtype):
    frame = FRAME.assign(binary=pd.Series(np.array(labels)[FRAME.binary], dtype=dtype))
    plain, X = fit("binary"), FRAME[REGRESSORS]
    for model in (fit("binary", frame), by_formula("binary", "a + b + c", frame)):
        assert model.classes_.tolist() == list(labels)
        assert_allclose(model.coef_, plain.coef_)
        assert model.predict(X).tolist() == np.array(labels)[plain.predict(X)].tolist()
    assert model.score(frame) == model.score(frame, frame.binary) == plain.score(X, FRAME.binary)


def test_an_incomplete_row_has_no_class():
    frame = FRAME.assign(binary=FRAME.binary.astype("Int64").mask(FRAME.index == 1))
    frame.loc[0, "a"] = np.nan
    model, X = fit("binary", frame, missing="drop"), frame[REGRESSORS]
    assert (model.n_dropped_, model.classes_.dtype.kind) == (2, "i")
    assert np.isnan(model.predict_proba(X)).sum(axis=0).tolist() == [1, 1]
    assert model.score(X, frame.binary) == model.score(X[2:], frame.binary[2:])
    with pytest.raises(ValueError, match=r"1 row.*predict_proba"):
        model.predict(X)


def test_the_poisson_score_is_d_squared():
    model = fit("count")
    X, y = FRAME[model.feature_names_in_], FRAME["count"]
    expected = d2_tweedie_score(y, model.predict(X), sample_weight=FRAME.w, power=1)
    assert_allclose(model.score(X, y, FRAME.w), expected)


def test_the_logit_in_scikit_learn():
    X, y = FRAME[REGRESSORS], FRAME.binary.map({0: "no", 1: "yes"})
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(
            ClusteredLogit(),
            {"formula": ["~ a", "~ a + b + c"]},
            scoring="neg_log_loss",
            cv=GroupKFold(3),
            error_score="raise",
        )
        assert search.fit(X, y, groups=FRAME.g).best_estimator_.n_clusters_ == 7
        calibrated = CalibratedClassifierCV(ClusteredLogit(), cv=GroupKFold(3))
        assert_allclose(calibrated.fit(X, y, groups=FRAME.g).predict_proba(X).sum(axis=1), 1)
    table = placebo_test(ClusteredLogit(), X, y, FRAME.g, methods="CR2", n_replications=3)
    assert table["n_undefined"].tolist() == [0]


@pytest.mark.parametrize(
    ("family", "changes", "message"),
    [
        ("binary", {"binary": FRAME.h}, "Only binary classification.*5 classes"),
        ("binary", {"binary": FRAME.y}, "continuous"),
        ("binary", {"binary": "yes"}, r"only one class \('yes'\)"),
        ("binary", {"binary": FRAME.binary.mask(FRAME.index < 2)}, "NaN in 2 rows"),
        ("binary", {"a": FRAME.a.mask(FRAME.index < 2)}, "'a' contains NaN in 2 rows"),
        ("count", {"count": FRAME["count"].mask(FRAME.index < 2, -1)}, "negative in 2 rows"),
        ("count", {"count": 0}, "zero in every row"),
        (
            "count",
            {"size": FRAME["size"].mask(FRAME.index < 3, 0)},
            "'size' is zero or negative in 3",
        ),
        ("count", {"size": FRAME["size"].mask(FRAME.index < 3)}, "'size' contains NaN in 3"),
        ("count", {"size": pd.Categorical(FRAME.h + 1)}, "exposure must be one column"),
    ],
)
def test_errors(family, changes, message):
    for attempt in (fit, lambda family, frame: by_formula(family, "a", frame)):
        with pytest.raises(ValueError, match=message):
            attempt(family, FRAME.assign(**changes))


@pytest.mark.parametrize("bad", [{"tol": 0}, {"max_iter": 0}, {"exposure": ["a", "b"]}], ids=str)
def test_parameters_are_checked(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        ClusteredPoisson(**bad).fit(FRAME[REGRESSORS], FRAME["count"], FRAME.g)


def test_large_effects_are_refused_before_any_step_or_else_absorbed(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, [3100, 3100, 8], (20_000, 3)), columns=["p", "q", "g"])
    frame = frame.assign(a=rng.normal(size=len(frame)), size=1, count=rng.poisson(9, len(frame)))
    model = by_formula("count", "a | p + q", frame, method="CR1S")
    residuals = frame["count"] - model.predict(frame)
    assert_allclose([residuals @ frame.a, *residuals.groupby(frame.q).sum()], 0, atol=1e-6)
    monkeypatch.delattr("sklearn_crse._models.likelihood.maximum.newton")
    with pytest.raises(exceptions.LimitError, match="CR1S"):
        by_formula("count", "a | p + q", frame)


def test_flows_that_span_many_orders_of_magnitude():
    rng = np.random.default_rng(0)
    p, q = np.divmod(np.arange(900), 30)
    a, sizes = rng.normal(size=900), rng.normal(scale=4, size=(2, 30))
    flow = np.exp(sizes[0, p] + sizes[1, q] - a + rng.normal(size=900)) * (rng.random(900) < 0.7)
    frame = pd.DataFrame({"count": flow, "a": a, "p": p, "q": q, "g": p, "size": 1})
    fitted = pd.Series(by_formula("count", "a | p + q", frame).predict(frame))
    for levels in (p, q):
        assert_allclose(fitted.groupby(levels).sum(), frame["count"].groupby(levels).sum(), 1e-8)


def test_a_long_fit_shows_its_steps(monkeypatch):
    pytest.importorskip("tqdm")
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    fit("count")
    assert not terminal.getvalue()
    monkeypatch.setattr(progress, "_DELAY", 0)
    fit("count")
    assert "1 steps" in terminal.getvalue()
