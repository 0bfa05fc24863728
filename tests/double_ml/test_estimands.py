"""Each estimand is the regression that its definition states."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import r2_score

from sklearn_crse import ClusteredIV, ClusteredOLS
from sklearn_crse.exceptions import OverlapWarning, UnseenLevelWarning
from tests.double_ml.literal_dml import DATA, fit, held_out, splits

RIDGE, LOGIT = Ridge(30), LogisticRegression(solver="newton-cholesky", tol=1e-12)
AB = ["a", "b"]


def ours(columns, frame=DATA, **parameters):
    return fit(columns, frame, "w", **{"learner": RIDGE, "cv": splits(frame)} | parameters)


def residuals(targets, frame=DATA, controls=AB):
    return frame.assign(**{t: frame[t] - held_out(RIDGE, frame, controls, t) for t in targets})


def assert_same_terms(model, expected):
    terms = list(model.params_.index)
    assert_frame_equal(model.summary(), expected.summary().loc[terms], rtol=1e-8)
    assert_allclose(model.vcov_("CR3"), expected.vcov_("CR3").loc[terms, terms], rtol=1e-8)


def mean_prediction(model, target, X):
    return np.mean([learner.predict(X) for learner in model.estimators_[target]], axis=0)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_slopes_with_a_modifier(fit_intercept):
    model = ours("a d b d2", treatment=["d", "d2"], modifiers="b", fit_intercept=fit_intercept)
    left = residuals(["y", "d", "d2"])
    last = ClusteredOLS(formula="y ~ d + d2 + d:b + d2:b", fit_intercept=fit_intercept)
    last.fit(left, groups="g", sample_weight="w")
    assert list(model.params_.index) == ["d", "d2", "d:b", "d2:b"]
    assert_same_terms(model, last)
    assert_frame_equal(model.compare(), last.compare(terms=list(model.params_.index)))
    assert_frame_equal(model.cluster_diagnostics("d"), last.cluster_diagnostics("d"))
    assert_frame_equal(model.term_diagnostics(), last.term_diagnostics().loc[model.params_.index])
    assert_allclose(*(m.wald_test(["d", "d2"], test="F").pvalue for m in (model, last)))
    tests = [m.wild_bootstrap("d2", n_resamples=199, random_state=0) for m in (model, last)]
    assert_allclose(*([test.pvalue, *test.conf_int] for test in tests), rtol=1e-6)
    scores = {
        t: r2_score(DATA[t], DATA[t] - left[t], sample_weight=DATA.w) for t in ["y", "d", "d2"]
    }
    assert model.learner_scores_.to_dict() == pytest.approx(scores)
    y, d, d2 = (mean_prediction(model, target, DATA[AB]) for target in scores)
    b = model.params_
    y += (b["d"] + b["d:b"] * DATA.b) * (DATA.d - d) + (b.d2 + b["d2:b"] * DATA.b) * (DATA.d2 - d2)
    assert_allclose(model.predict(DATA[["a", "d", "b", "d2"]]), y)


def test_instruments():
    model = ours("d a z b z2", instruments=["z", "z2"])
    last = ClusteredIV(formula="y ~ 1 | d ~ z + z2")
    last.fit(residuals(["y", "d", "z", "z2"]), groups="g", sample_weight="w")
    assert_same_terms(model, last)
    assert_frame_equal(model.first_stage(), last.first_stage())
    assert_allclose(model.anderson_rubin().conf_set, last.anderson_rubin().conf_set)
    assert_allclose(model.overidentification_test().pvalue, last.overidentification_test().pvalue)
    X = DATA[model.feature_names_in_]
    assert_allclose(model.predict(X.assign(z=np.nan)), model.predict(X))


def test_a_modifier_multiplies_the_instruments_too():
    last = ClusteredIV(formula="y ~ 1 | d + d:b ~ z + z:b")
    last.fit(residuals(["y", "d", "z"]), groups="g", sample_weight="w")
    assert_same_terms(ours("d a z b", instruments="z", modifiers="b"), last)


def level_means(keys):
    """The controls' least squares effects of least norm. With one effect, they are its means."""
    dummies = [pd.get_dummies(DATA.groupby(key).ngroup(), dtype=float) for key in keys]
    dummies = [block.to_numpy() / np.sqrt(block.sum().to_numpy()) for block in dummies]
    centre = DATA[AB].mean().to_numpy()
    effects = np.linalg.pinv(np.hstack(dummies), 1e-10) @ (DATA[AB].to_numpy() - centre)
    parts = np.split(effects, np.cumsum([block.shape[1] for block in dummies])[:-1])
    means = np.hstack([centre + block @ own for block, own in zip(dummies, parts, strict=True)])
    return pd.DataFrame(means, DATA.index).add_prefix("mean")


@pytest.mark.parametrize("effects", [["g", "year"], ["g^year"], [("g", "z")]], ids=str)
def test_fixed_effects(effects):
    keys = {"g": ["g"], "year": ["year"], "g^year": ["g", "year"], ("g", "z"): ["g"]}
    means = level_means([keys[effect] for effect in effects])
    left = residuals(["y", "d"], DATA.join(means), [*AB, *means])
    labels = ["g", "z" if isinstance(effects[0], tuple) else "year"]
    last = ClusteredOLS(fixed_effects=effects)
    last.fit(left[["d", *labels]], left.y, left.g, sample_weight=left.w)
    assert_same_terms(ours(" ".join(["d", *AB, *labels]), fixed_effects=effects), last)


def test_predictions_use_the_level_means_of_the_fit():
    model, X = ours("d a g", fixed_effects="g"), DATA[["d", "a", "g"]]
    assert_allclose(model.predict(X.head(3)), model.predict(X)[:3])
    with pytest.warns(UnseenLevelWarning, match="overall means"):
        found = model.predict(X.assign(g=99))
    seen = X[["a"]].assign(a_mean_by_g=X.a.mean())
    y, d = (mean_prediction(model, target, seen) for target in "yd")
    assert_allclose(found, y + model.params_["d"] * (X.d - d))


@pytest.mark.parametrize("propensity", [None, 0.4, "p"])
@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_mean_effects(estimand, propensity):
    columns = "t a b p" if propensity == "p" else "t a b"
    model = ours(columns, estimand=estimand, treatment_learner=LOGIT, propensity=propensity)
    y, d, w = DATA.y, DATA.t, DATA.w
    e = {None: held_out(LOGIT, DATA, AB, "t"), 0.4: 0.4, "p": DATA.p}[propensity]
    mu0, mu1 = (held_out(RIDGE, DATA, AB, "y", d == arm) for arm in (0, 1))
    if estimand == "ATT":
        response, a = y - mu0, d * w + (1 - d) * w * e / (1 - e)
    else:
        a = d * w / e + (1 - d) * w / (1 - e)
        a, m = a * w.sum() / a.groupby(d).transform("sum"), np.average(mu1 - mu0, weights=w)
        response = y - np.where(d, mu1, mu0) + d * m + (2 * d - 1) * (mu1 - mu0 - m) * w / a
        robust = m + np.average(y - mu1, weights=a * d) - np.average(y - mu0, weights=a * (1 - d))
        assert_allclose(model.params_["t"], robust)
    assert_same_terms(model, ClusteredOLS().fit(DATA[["t"]], response, DATA.g, sample_weight=a))
    assert ("t" in model.estimators_) == (propensity is None)
    score = r2_score(y, mu1, sample_weight=w * d)
    assert_allclose(model.learner_scores_["y[t=1]"], score)
    arms = [mean_prediction(model, f"y[t={arm}]", DATA[AB]) for arm in (0, 1)]
    assert_allclose(model.predict(DATA[columns.split()]), np.choose(d, arms))


def test_a_learnt_propensity_is_clipped():
    frame = DATA.assign(t=1 * (DATA.a + DATA.z / 2 > 0))
    e = held_out(LOGIT, frame, AB, "t")
    count = ((e < 0.01) | (e > 0.99)).sum()
    with pytest.warns(OverlapWarning, match=f"in {count} rows of {len(e)}"):
        model = ours("t a b", frame, estimand="ATE", treatment_learner=LOGIT)
    known = ours("t a b p", frame.assign(p=e.clip(0.01, 0.99)), estimand="ATE", propensity="p")
    assert_frame_equal(model.summary(), known.summary())


def test_a_known_propensity_is_the_mean_of_a_slopes_treatment():
    left = residuals(["y"]).assign(t=DATA.t - DATA.p)
    last = ClusteredOLS(formula="y ~ t").fit(left, groups="g", sample_weight="w")
    assert_same_terms(ours("t a b p", propensity="p"), last)


def test_a_classifier_gives_the_mean_of_any_two_values():
    frame = DATA.assign(y=1 * (DATA.y > 0))
    left = frame.assign(**{t: frame[t] - held_out(LOGIT, frame, AB, t) for t in "yt"})
    left = left.assign(y=3 * left.y, t=left.t / 2)
    last = ClusteredOLS(formula="y ~ t").fit(left, groups="g", sample_weight="w")
    recoded = frame.assign(y=3 * frame.y - 1, t=frame.t / 2 + 7)
    assert_same_terms(ours("t a b", recoded, learner=LOGIT), last)


def test_repeats_average_the_predictions():
    class Twice:
        frames = iter([DATA, DATA.assign(fold=DATA.g // 3)])

        def split(self, X, y, groups):
            return splits(next(self.frames))

    both = (residuals("yd") + residuals("yd", DATA.assign(fold=DATA.g // 3))) / 2
    last = ClusteredOLS().fit(both[["d"]], both.y, DATA.g, sample_weight=DATA.w)
    model = ours("d a b", cv=Twice(), n_repeats=2)
    assert_same_terms(model, last)
    assert len(model.estimators_["y"]) == 6


def test_without_controls_the_learners_are_means():
    model = ours("d", learner=None)
    expected = ours("d a", DATA.assign(a=0.0), learner=LinearRegression())
    assert_frame_equal(model.summary(), expected.summary())
    assert_allclose(model.predict(DATA[["d"]]), expected.predict(DATA[["d"]].assign(a=0.0)))
