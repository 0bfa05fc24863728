"""Inputs that give a result, with a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredGLS, ClusteredOLS, exceptions
from sklearn_crse._inference.variances import identification
from sklearn_crse._utils import limits
from sklearn_crse.exceptions import (
    AlignmentWarning,
    CollinearityWarning,
    DegenerateVarianceWarning,
    NoClustersWarning,
    SingleClusterWarning,
    SuspiciousLabelsWarning,
    UnseenLevelWarning,
)
from tests.literal import Literal
from tests.samples import REGRESSORS, assert_same_results, fit, make_frame, make_model


def test_every_warning_shares_one_base():
    classes = [getattr(exceptions, name) for name in exceptions.__all__ if "Warning" in name]
    assert all(issubclass(kind, exceptions.InferenceWarning) for kind in classes)


def test_no_groups_warns_at_fit_and_at_each_table(frame):
    with pytest.warns(NoClustersWarning, match="GridSearchCV.*metadata routing") as caught:
        model = fit(ClusteredOLS(), frame, groups=None)
    assert caught[0].filename.endswith("samples.py")
    for ask in (
        model.summary,
        model.vcov_,
        model.conf_int,
        model.compare,
        model.term_diagnostics,
        lambda: model.t_test("a"),
        lambda: model.wald_test(["a", "b"]),
        lambda: model.wild_bootstrap("a", n_resamples=99),
        lambda: model.predict_mean(frame[REGRESSORS]),
    ):
        with pytest.warns(NoClustersWarning):
            ask()
    assert model.n_clusters_ == len(frame)


@pytest.mark.parametrize("method", ["iid", "HC0", "HC1", "HC2", "hc3"])
def test_unclustered_methods_are_silent(frame, method):
    assert fit(ClusteredOLS(method=method), frame, groups=None).summary().notna().all(axis=None)


@pytest.mark.usefixtures("either_way")
def test_a_default_index_pairs_by_position(frame):
    shuffled = frame.sample(frac=1, random_state=0)
    with pytest.warns(AlignmentWarning, match="by position"):
        model = ClusteredOLS().fit(
            shuffled[REGRESSORS].reset_index(drop=True), shuffled.y, shuffled.g
        )
    assert_same_results(model, fit(ClusteredOLS(), frame))


@pytest.mark.usefixtures("either_way")
def test_weights_passed_as_groups(frame):
    with pytest.warns(SuspiciousLabelsWarning, match="sample_weight"):
        fit(ClusteredOLS(), frame, groups="w")


@pytest.mark.usefixtures("either_way")
def test_a_regressor_passed_as_an_effect(frame):
    frame["price"] = np.arange(len(frame)) // 2 / 7 + 0.01
    with pytest.warns(SuspiciousLabelsWarning, match="'price'.*probably a regressor"):
        fit(ClusteredOLS(method="CR1", fixed_effects=["price"]), frame)


@pytest.mark.parametrize("role", ["groups", "effect", "category"])
@pytest.mark.parametrize("last", ["Iowa", 7])
def test_labels_that_look_alike(frame, role, last):
    frame["state"] = np.array(["Ohio", "ohio ", "Utah", "Maine", last], dtype=object)[frame.h]
    with pytest.warns(SuspiciousLabelsWarning, match="'(Ohio', 'ohio |ohio ', 'Ohio)'"):
        if role == "groups":
            assert fit(ClusteredOLS(), frame, groups="state").n_clusters_ == 5
        elif role == "effect":
            assert fit(ClusteredOLS(fixed_effects=["state"]), frame).rank_ == 7
        else:
            assert (
                fit(ClusteredOLS(), frame.astype({"state": "category"}), regressors=["state"]).rank_
                == 4
            )


@pytest.mark.parametrize("errors", ["ols", "wls", "gls"])
@pytest.mark.parametrize("sizes", [(2, 3, 4) * 9, (40, 80, 160, 320)])
@pytest.mark.parametrize(
    ("column", "effects"),
    [
        ("a - 2 * b", "none"),
        ("0 * a + 0.1", "none"),
        ("0 * a", "none"),
        ("1e9 + a / 3", "none"),
        ("0.1 * g ** 2", "nested"),
        ("t / 3 + g / 7 + a", "both"),
        ("time * (h + 1) / 3", "slopes"),
    ],
)
def test_later_collinear_columns_are_dropped(sizes, errors, column, effects):
    frame = make_frame(sizes).eval(f"extra = {column}")
    model, weights = make_model(errors, effects)
    with pytest.warns(CollinearityWarning, match="Dropped 'extra'"):
        fit(model, frame, weights, regressors=["a", "b", "extra", "c"])
    expected = fit(make_model(errors, effects)[0], frame, weights)
    assert model.coef_[2] == 0
    assert model.rank_ == expected.rank_
    assert model.summary().loc["extra"].isna().all()
    assert model.vcov_()["extra"].isna().all()
    assert_allclose(model.summary().drop("extra"), expected.summary(), rtol=1e-7)


@pytest.mark.parametrize("errors", ["ols", "wls", "wls-inverse", "gls"])
@pytest.mark.parametrize("effects", ["none", "both"])
def test_one_treated_cluster(frame, errors, effects):
    frame["policy"] = (frame.g == 6) & ((frame.t > 2001) | (effects == "none"))
    frame["g"] = "state " + frame.g.astype(str)
    regressors = ["a", "policy"]
    model, weights = make_model(errors, effects)
    with pytest.warns(SingleClusterWarning, match="'policy' cannot.*'state 6'") as caught:
        fit(model, frame, weights, regressors=regressors)
    assert len(caught) == 1
    twin = Literal.of(model, frame, regressors, weights=weights)
    for method in ("CR0", "CR2", "CR3"):
        with pytest.warns(SingleClusterWarning):
            table = model.summary(method)
        assert table.loc["policy"].drop("estimate").isna().all()
        assert_allclose(table.loc["a", "std_error"] ** 2, twin.vcov(method)[-2, -2], rtol=1e-5)
    assert model.summary("iid").notna().all(axis=None)

    with pytest.warns(SingleClusterWarning, match="far too small"):
        fit(model.set_params(single_cluster="warn"), frame, weights, regressors=regressors)
        assert_allclose(model.vcov_(), twin.vcov("CR2"), rtol=1e-5)
        assert np.isnan(model.summary("CR3").loc["policy", "pvalue"])


@pytest.mark.usefixtures("either_way")
def test_cluster_dummies_in_X(frame):
    with pytest.warns(SingleClusterWarning, match="fixed_effects"):
        model = fit(
            ClusteredOLS(), frame.assign(d=frame.g.astype("category")), regressors=["a", "d"]
        )
    absorbed = fit(ClusteredOLS(fixed_effects=["g"]), frame, regressors=["a"])
    assert model.pvalues_.dropna().to_dict() == pytest.approx(absorbed.pvalues_.to_dict())


@pytest.mark.usefixtures("either_way")
def test_a_contrast_can_rest_on_one_cluster_or_be_free_of_it(frame):
    frame = frame.assign(c=frame.a + (frame.g == 7) * frame.c)
    with pytest.warns(SingleClusterWarning, match="'a', 'c'"):
        model = fit(ClusteredOLS(), frame)
    assert model.t_test({"a": 1, "c": 1}).notna().all(axis=None)
    with pytest.warns(SingleClusterWarning):
        assert np.isnan(model.wald_test(["b", "c"]).pvalue)


@pytest.mark.parametrize("method", ["CR1S", "CR2A"])
def test_one_treated_cluster_past_the_limit_on_levels(frame, method, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 3)
    monkeypatch.setattr(identification, "_AFFORDABLE", 0)
    frame["policy"] = (frame.g == 6) & (frame.t > 2001)
    with pytest.warns(SingleClusterWarning, match="'policy' cannot"):
        model = fit(
            ClusteredOLS(method=method, fixed_effects=["g", "t"]), frame, regressors=["a", "policy"]
        )
    assert model.pvalues_.isna().tolist() == [False, True]


@pytest.mark.parametrize("estimator", [ClusteredOLS, ClusteredGLS])
@pytest.mark.parametrize("y", ["3 + 2 * a - b / 3", "0 * a", "0 * a + 0.1", "1e9 + a"])
def test_a_perfect_fit_has_no_tests(frame, estimator, y):
    frame["y"] = frame.eval(y)
    with pytest.warns(DegenerateVarianceWarning, match="perfect"):
        model = fit(estimator(), frame)
        table = model.compare(dofs=["auto", "Imhof", "IK-moments"])
        assert np.isnan(model.wald_test(["a", "b"]).pvalue)
        assert np.isnan(model.wild_bootstrap("a").pvalue)
    assert table["pvalue"].isna().all()
    assert np.isnan(model.icc_)
    assert_allclose(model.predict(frame[REGRESSORS]), frame.y, atol=1e-12)


@pytest.mark.parametrize("estimator", [ClusteredOLS, ClusteredGLS])
@pytest.mark.parametrize("n_rows", [3, 4])
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.CollinearityWarning")
def test_no_more_rows_than_columns(frame, estimator, n_rows):
    frame = frame.head(n_rows).assign(g=np.arange(n_rows) % 2)
    with pytest.warns(DegenerateVarianceWarning, match="no residual degrees"):
        model = fit(estimator(), frame)
        assert model.compare()["pvalue"].isna().all()
    assert_allclose(model.predict(frame[REGRESSORS]), frame.y)


@pytest.mark.usefixtures("either_way")
def test_a_standard_error_that_is_zero_to_rounding(frame):
    frame["y"] -= frame.groupby("g").y.transform("mean") - 5 - frame.g % 2
    with pytest.warns(DegenerateVarianceWarning, match="zero to rounding"):
        model = fit(ClusteredOLS(), frame.assign(odd=frame.g % 2), regressors=["odd"])
    assert model.pvalues_.isna().all()


@pytest.mark.usefixtures("either_way")
def test_an_unseen_level_gets_the_average_effect(frame):
    model = fit(ClusteredOLS(fixed_effects=["t"]), frame)
    new = frame[[*REGRESSORS, "t"]].head(3).assign(t=1999)
    with pytest.warns(UnseenLevelWarning, match="1999"):
        predicted = model.predict(new)
    assert_allclose(predicted, model.intercept_ + new[REGRESSORS] @ model.coef_[:3])


@pytest.mark.usefixtures("either_way")
def test_a_mean_that_needs_a_dropped_term(frame):
    X = frame[["a"]].assign(twice=2 * frame.a)
    with pytest.warns(CollinearityWarning):
        model = ClusteredOLS().fit(X, frame.y, frame.g)
    assert model.predict_mean(X).notna().all(axis=None)
    with pytest.warns(CollinearityWarning, match="1 row"):
        table = model.predict_mean(pd.DataFrame({"a": [1, 1], "twice": [2, 3]}))
    assert table["estimate"].isna().tolist() == [False, True]
