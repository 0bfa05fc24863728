"""ClusteredDML beside DoubleML, and with other libraries' learners. They need the peers extra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from tests.double_ml.literal_dml import DATA, fit, splits

# Other packages' own warnings are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore", "error::sklearn_crse.exceptions.InferenceWarning")


@pytest.mark.parametrize("instrument", [None, "z"])
def test_doubleml_on_the_same_folds(instrument):
    doubleml, ridge = pytest.importorskip("doubleml"), Ridge(30)
    data = doubleml.DoubleMLData(DATA, "y", "d", ["a", "b"], instrument, cluster_cols="g")
    if instrument:
        theirs = doubleml.DoubleMLPLIV(data, ridge, ridge, ridge, n_folds=3)
    else:
        theirs = doubleml.DoubleMLPLR(data, ridge, ridge, n_folds=3)
    clusters = [tuple([np.unique(DATA.g[rows])] for rows in fold) for fold in splits(DATA)]
    theirs.set_sample_splitting([splits(DATA)], [clusters]).fit()
    options = {"cv": splits(DATA), "fit_intercept": False, "method": "CR0", "dof": "normal"}
    model = fit(f"d a b {instrument or ''}", learner=ridge, instruments=instrument, **options)
    assert_allclose(model.summary().drop(columns="dof"), theirs.summary, rtol=1e-7)


@pytest.mark.parametrize(("library", "prefix"), [("lightgbm", "LGBM"), ("xgboost", "XGB")])
def test_boosting_that_subsamples(library, prefix):
    options = {"n_estimators": 5, "learning_rate": 0.2, "max_depth": 2, "subsample": 0.7}
    options |= {"subsample_freq": 1, "verbose": -1} if library == "lightgbm" else {}
    regressor, classifier = (
        getattr(pytest.importorskip(library), prefix + kind)(n_jobs=1, **options)
        for kind in ("Regressor", "Classifier")
    )
    frame = DATA.assign(b=DATA.b.mask(DATA.z > 1))
    for columns, parameters in [
        ("d a b g", {"fixed_effects": "g"}),
        ("t a b", {"estimand": "ATE", "treatment_learner": classifier}),
    ]:
        first, second = (
            fit(columns, rows, "w", learner=regressor, cv=2, **parameters)
            for rows in (frame, frame[::-1])
        )
        assert_frame_equal(first.summary(), second.summary(), check_exact=True)
        assert first.learner_scores_.iloc[0] > 0


def test_a_table_shows_the_treatment_alone():
    model = fit("d a b", modifiers="b")
    text = pytest.importorskip("maketables").ETable([model]).make("tex")
    assert f"{model.params_['d:b']:.3f}" in text
    assert "Intercept" not in text
