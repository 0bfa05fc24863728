"""What scikit-learn's own tools, and users of other packages, ask of a model."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.feature_selection import RFE
from sklearn.inspection import permutation_importance
from sklearn.model_selection import cross_val_predict

from sklearn_crse import ClusteredLogit, ClusteredOLS, ClusteredPoisson
from sklearn_crse.exceptions import InferenceWarning
from tests.formula_cases import make_mixed
from tests.samples import assert_same_results

DATA = make_mixed().assign(answer=lambda d: np.where(d.y > 1, "yes", "no"))
HOLES = DATA.assign(y=DATA.y.mask(DATA.index < 9))


@pytest.mark.parametrize(
    ("kind", "side", "data", "y"),
    [
        (ClusteredOLS, "np.log(time)", DATA, np.log(DATA.time)),
        (ClusteredOLS, "I(y - time)", DATA, DATA.y - DATA.time),
        (ClusteredOLS, "y", HOLES, HOLES.y),
        (ClusteredLogit, "answer", DATA, DATA.answer),
    ],
)
def test_permutation_importance(kind, side, data, y):
    X = data[["y", "time", "answer", "a"]]
    models = [kind(formula=f, missing="drop").fit(X, y, data.g) for f in (f"{side} ~ a", "~ a")]
    found, expected = (permutation_importance(m, X, y, n_repeats=1, random_state=0) for m in models)
    assert_allclose(found.importances, expected.importances)
    assert models[0].score(X[["a"]], y) == pytest.approx(models[1].score(X, y))


@pytest.mark.parametrize("side", ["np.log(time)", "I(time / w)"])
def test_score_refuses_the_untransformed_outcome(side):
    with pytest.raises(ValueError, match="y differs"):
        ClusteredOLS(formula=f"{side} ~ a").fit(DATA, groups="g").score(DATA, DATA.time)


def test_cross_val_predict_numbers_the_classes():
    found, expected = (
        cross_val_predict(model, DATA, DATA.answer, cv=2, method="predict_proba")
        for model in (ClusteredLogit(formula=f, method="HC1") for f in ("answer ~ a", "~ a"))
    )
    assert_allclose(found, expected)
    with pytest.raises(ValueError, match="y differs"):
        ClusteredLogit(formula="answer ~ a").fit(DATA, 1 * (DATA.answer == "no"), "g")


@pytest.mark.usefixtures("either_way")
def test_score_skips_a_level_of_weight_zero():
    X, kept = DATA[["a", "word"]].astype({"word": "category"}), DATA.word != "p"
    model = ClusteredOLS().fit(X, DATA.y, DATA.g, sample_weight=1.0 * kept)
    assert model.score(X, DATA.y, 1.0 * kept) == pytest.approx(model.score(X[kept], DATA.y[kept]))


def test_crossed_clusters():
    data = DATA.assign(word=DATA.word.mask(DATA.index < 3, "").mask(DATA.index == 9))
    by_hand = data.assign(cell=(data.word + data.d.astype(str)).mask(DATA.index < 3))

    def fitted(rows, groups, missing="drop"):
        return ClusteredOLS(formula="y ~ a", method="CR1", missing=missing).fit(rows, groups=groups)

    for rows in (data, dd.from_pandas(data, 2)):
        assert_same_results(fitted(rows, "word ^ d"), fitted(by_hand, "cell"), methods=["CR2"])
    assert fitted(data, ["word^d", "g"]).n_clusters_ == {"word^d": 6, "g": 8}
    with pytest.raises(ValueError, match=r"groups is missing.* 1 row"):
        fitted(data, "word^d", "raise")
    with pytest.raises(ValueError, match=r"\['a', 'b'\] for two-way"):
        fitted(data, "g + d")


def test_rfe_and_roles_by_position():
    X, model = DATA[["w", "a", "b"]], ClusteredPoisson(exposure=0, method="HC1")
    with pytest.warns(InferenceWarning, match="RFE.*exposure.*importance_getter"):
        RFE(model, n_features_to_select=2).fit(X.abs(), DATA.h)
    remedy = RFE(model, n_features_to_select=2, importance_getter=lambda m: np.r_[9, m.coef_[1:]])
    assert remedy.fit(X, DATA.h).support_[0]


def test_dask_column_labelled_by_a_number():
    lazy = dd.from_pandas(DATA.rename(columns={"a": 2020}), 2)
    model, expected = ClusteredOLS(formula="y ~ `2020`"), ClusteredOLS(formula="y ~ a")
    assert_allclose(model.fit(lazy, groups="g").params_, expected.fit(DATA, groups="g").params_)


def test_dask_rows_that_change_between_passes():
    rng, data = np.random.default_rng(0), DATA[["answer", "a", "g"]]
    lazy = dd.from_pandas(data, 1).map_partitions(lambda p: p.iloc[rng.permutation(len(p))[:200]])
    with pytest.raises(ValueError, match=r"persist\(\)"):
        ClusteredLogit(formula="answer ~ a").fit(lazy, groups="g")
    assert ClusteredLogit(formula="answer ~ a").fit(lazy.persist(), groups="g").n_obs_ == 200
