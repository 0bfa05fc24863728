"""Write the frozen pickle of the current format. Run it once, under the oldest versions allowed.

python -m tests.data.freeze_pickles
"""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sklearn_crse
from sklearn_crse._estimators.storage import FORMAT

HERE = Path(__file__).parent
FORMAT_2 = {
    "formula": (
        "ClusteredOLS",
        "y ~ bs(a, df=4) + i(h, ref=2) + center(b) | t",
        {"missing": "drop"},
    ),
    "worst case": ("ClusteredOLS", "y ~ a + b", {"dof": "worst-case", "variance_ratio": 9}),
    "frequencies": ("ClusteredOLS", "y ~ a | h^t", {"frequency_weights": True}),
    "gls": ("ClusteredGLS", "y ~ a + b | t", {}),
    "iv": ("ClusteredIV", "y ~ a | t | b ~ z + c", {}),
    "logit": ("ClusteredLogit", "answer ~ a + b | t", {}),
    "separated": ("ClusteredPoisson", "count ~ a | h", {"exposure": "w"}),
}
# A learner of our own keeps the pickle free of other libraries' versions.
LEARNER = sklearn_crse.ClusteredOLS(method="iid")
FORMAT_3 = FORMAT_2 | {
    "dummies": ("ClusteredIV", "y ~ a | b ~ z:C(time % 9)", {}),
    "did": ("ClusteredDiD", "y ~ post + a | g + t", {"treatment": "post"}),
    "event study": (
        "ClusteredDiD",
        "y ~ post | g + t",
        {"treatment": "post", "by": "event_time", "unit": "g", "time": "t", "window": (-2, 1)},
    ),
    "dml": ("ClusteredDML", None, {"learner": LEARNER, "treatment": "b", "modifiers": "a"}),
    "dml iv": ("ClusteredDML", None, {"learner": LEARNER, "treatment": "b", "instruments": "z"}),
}
CASES = {2: FORMAT_2, 3: FORMAT_3}
COLUMNS = ["a", "b", "c", "z"]  # for an estimator that takes no formula


def panel():
    frame = pd.read_csv(HERE / "panel.csv")
    return frame.assign(
        z=frame.b + np.sin(frame.time) / 2,
        answer=np.where(frame.y > 1, "yes", "no"),
        count=np.floor(frame.y**2) * (frame.h > 0),
        copies=1 + frame.h,
        post=1.0 * (frame.g >= 4) * (frame.t >= frame.t.min() + 2 + frame.g % 2),
    )


def describe(model):
    """The numbers that must come back."""
    predict = getattr(model, "decision_function", model.predict)
    X = panel() if hasattr(model, "formula") else panel()[COLUMNS]
    return {
        "summary": model.summary().to_numpy(),
        "jackknife": model.vcov_("CR3").to_numpy(),
        "prediction": predict(X.head()),
        "counts": np.array([model.n_obs_, model.n_clusters_, getattr(model, "n_separated_", 0)]),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sklearn_crse.exceptions.InferenceWarning)
    saved = {}
    for name, (estimator, formula, more) in CASES[FORMAT].items():
        model, data = getattr(sklearn_crse, estimator)(**more), panel()
        if formula is None:
            model.fit(data[COLUMNS], data.y, data.g, sample_weight=data.copies)
        else:
            weights = None if name == "logit" else "copies"
            model.set_params(formula=formula).fit(data, groups="g", sample_weight=weights)
        saved[name] = {"model": model, "numbers": describe(model)}
    with (HERE / f"format_{FORMAT}.pickle").open("xb") as file:
        pickle.dump(saved, file)
