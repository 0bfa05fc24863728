"""Double machine learning, over DoubleML."""

from functools import partial
from importlib.util import find_spec
from typing import Any

from measure import report_ratio
from sklearn.linear_model import LinearRegression, Ridge
from workloads import frames, generate, regressors

from sklearn_crse import ClusteredDML


def double_ml() -> None:
    """ClusteredDML's fit and tests on the rows of boot, over DoubleML's, with five folds"""
    if not find_spec("doubleml"):
        print("  DoubleML is not installed")
        return
    from doubleml import DoubleMLData, DoubleMLPLR

    frame = generate("boot")
    X, y, groups = frames(frame)

    def ours(learner: Any) -> Any:
        return ClusteredDML(learner, treatment="x0").fit(X, y, groups).summary()

    def theirs(learner: Any) -> Any:
        data = DoubleMLData(frame, "y", "x0", regressors(frame)[1:], cluster_cols="g")
        return DoubleMLPLR(data, learner, learner).fit().summary

    for learner in (LinearRegression(), Ridge()):
        jobs = partial(ours, learner), partial(theirs, learner)
        report_ratio(type(learner).__name__, *jobs, 1, budget=2)
