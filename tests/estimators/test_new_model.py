"""A model that is declared in one file gets all of inference, and nothing that it left out."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize
from scipy.stats import norm

from sklearn_crse import ClusteredIV, ClusteredOLS
from sklearn_crse._estimators.base import ClusteredEstimator
from sklearn_crse._models.computed import ComputedModel, WorkingRows, design_matrix, with_columns
from sklearn_crse._results.base import Results
from sklearn_crse._results.declaration import Declaration
from sklearn_crse.simulation import power_check, size_check
from tests.estimators.probit import ClusteredProbit
from tests.estimators.test_pickles import reopen


@pytest.fixture
def data(frame):
    return frame.assign(yes=1.0 * (frame.y > frame.y.median()), z=frame.b + np.sin(frame.time))


@pytest.fixture
def probit(data):
    return ClusteredProbit(formula="yes ~ a + b").fit(data, groups="g")


def test_the_probit_has_the_inference_of_its_working_regression(data, probit):
    X, sides = data.assign(Intercept=1.0)[["Intercept", "a", "b"]], 2 * data.yes - 1
    best = optimize.minimize(lambda b: -norm.logcdf(sides * (X @ b)).sum(), np.zeros(3))
    assert_allclose(probit.params_, best.x, atol=1e-5)
    eta = X @ probit.params_
    spread = np.sqrt(norm.cdf(eta) * norm.sf(eta))
    scales = norm.pdf(eta) / spread
    working = ClusteredOLS(fit_intercept=False).fit(
        X.mul(scales, axis=0).to_numpy(), eta * scales + (data.yes - norm.cdf(eta)) / spread, data.g
    )
    assert_allclose(probit.summary(), working.summary(), rtol=1e-7)
    ours, theirs = (
        model.wild_bootstrap(term, n_resamples=199, random_state=0)
        for model, term in ((probit, "a"), (working, "x1"))
    )
    assert_allclose([ours.pvalue, *ours.conf_int], [theirs.pvalue, *theirs.conf_int], rtol=1e-6)
    assert_allclose(probit.predict(data), norm.cdf(eta))


def test_its_marginal_effects_go_through_its_link(data, probit):
    X = data.assign(one=1.0)[["one", "a", "b"]].to_numpy()

    def effect(b):
        return norm.pdf(X @ b).mean() * b[1]

    gradient = optimize.approx_fprime(probit.params_.to_numpy(), effect, 1e-7)
    row = probit.marginal_effects(data).loc["a"]
    assert_allclose(row.estimate, effect(probit.params_.to_numpy()))
    assert_allclose(row.std_error**2, gradient @ probit.vcov_() @ gradient, rtol=1e-5)


def test_it_pickles_with_its_findings(data, probit):
    copy = reopen(probit)
    assert copy.n_iter_ == probit.n_iter_ > 1
    assert_frame_equal(copy.marginal_effects(data), probit.marginal_effects(data))
    assert copy.report().startswith("ClusteredProbit")


UNDECLARED = {
    "predict_mean": lambda model, data: model.predict_mean(data),
    "partial_fit": lambda model, data: model.partial_fit(data, groups="g"),
    "size_check": lambda model, data: size_check(model, "a"),
    "power_check": lambda model, data: power_check(model, "a"),
    "sample_weight": lambda model, data: model.fit(data, groups="g", sample_weight="w"),
    "multi-way clustering": lambda model, data: model.fit(data, groups=["g", "t"]),
    "Dask input": lambda model, data: model.fit(dd.from_pandas(data, npartitions=2), groups="g"),
    "absorbed fixed_effects": lambda model, data: model.set_params(formula="yes ~ a | t").fit(
        data, groups="g"
    ),
}


@pytest.mark.parametrize("feature", UNDECLARED)
def test_what_it_did_not_declare_is_refused(data, probit, feature):
    with pytest.raises(ValueError, match=f"^{feature} is not defined for ClusteredProbit. \\w"):
        UNDECLARED[feature](probit, data)


def test_an_undeclared_method_is_absent_to_scikit_learn(probit):
    assert not hasattr(probit, "partial_fit")
    assert hasattr(ClusteredOLS(), "partial_fit")


def test_a_misspelt_feature_is_refused():
    with pytest.raises(ValueError, match="Unknown features 'streams'"):
        replace(ClusteredProbit._declaration, supports={"streams"})


class Cubed(ComputedModel):
    """It hands over a new design and an instrument, and reports one term."""

    name = "Cubed"

    def working_rows(self, source, check):
        sample = source.sample
        names, X = design_matrix(sample, self.fit_intercept)
        a, b, z = (X[:, names.index(name)] for name in "abz")
        rows = with_columns(sample, {"cube": a**3, "b": b}, {"z": z}, endogenous=["b"])
        return WorkingRows(rows, inputs=sample.features.schema, reported=("b",))


class ClusteredCubed(ClusteredEstimator):
    _declaration = Declaration(
        model=Cubed,
        results=Results,
        link=None,
        supports={"sample_weight", "absorbed fixed_effects"},
    )

    def __init__(self, *, formula=None, method="CR2", dof="auto"):
        self.formula, self.method, self.dof = formula, method, dof

    def _model(self):
        return Cubed(fit_intercept=True)


@pytest.mark.parametrize("effects", ["", "| t + g[c]"])
@pytest.mark.filterwarnings("ignore::sklearn_crse.exceptions.WeakInstrumentWarning")
def test_computed_columns_with_one_term_reported(data, effects):
    ours = ClusteredCubed(formula=f"y ~ a + b + z {effects}")
    theirs = ClusteredIV(formula=f"y ~ I(a**3) {effects} | b ~ z")
    for model in (ours, theirs):
        model.fit(data, groups="g", sample_weight="w")
    ours = reopen(ours)
    assert list(ours.feature_names_in_) == list(data)
    assert_frame_equal(ours.summary(), theirs.summary().loc[["b"]])
    assert_frame_equal(ours.compare(), theirs.compare(terms="b"))
    assert_frame_equal(ours.cluster_diagnostics("b"), theirs.cluster_diagnostics("b"))
    with pytest.raises(ValueError, match="marginal_effects is not defined for Cubed"):
        ours.marginal_effects(data)
