"""How often the randomisation test and the default reject, in experiments on 20 clusters."""

import warnings

import numpy as np
import pandas as pd
from common import Study, show
from joblib import Parallel, delayed

from sklearn_crse import ClusteredOLS
from sklearn_crse.exceptions import InferenceWarning

SIZES = np.geomspace(10, 100, 20).astype(int)
# The mean of the clusters' effects, and their standard deviation. The clusters' shocks have 0.5.
EFFECTS = {
    "no effect": (0, 0),
    "effects that differ, and average zero": (0, 1.5),
    "an effect of 1": (1, 0),
}


def rejections(n_treated: int, mean: float, spread: float, seed: int) -> tuple[bool, bool]:
    rng = np.random.default_rng(seed)
    groups = np.arange(len(SIZES)).repeat(SIZES)
    treated = (rng.permutation(len(SIZES)) < n_treated)[groups] * 1.0
    shocks, effects = rng.normal([0, mean], [0.5, spread], (len(SIZES), 2))[groups].T
    y = effects * treated + shocks + rng.normal(size=len(groups))
    with warnings.catch_warnings(action="ignore", category=InferenceWarning):
        model = ClusteredOLS().fit(pd.DataFrame({"d": treated}), y, groups)
        test = model.randomization_test("d", n_resamples=399, random_state=rng)
    return test.pvalue <= 0.05, model.pvalues_["d"] <= 0.05


def main() -> None:
    options, rows = Study(__doc__, 2000).options, []
    for n_treated in (2, 5, 10):
        for name, effect in EFFECTS.items():
            runs = (delayed(rejections)(n_treated, *effect, s) for s in range(options.replications))
            rates = np.mean(Parallel(options.jobs)(runs), axis=0)
            rows.append([n_treated, name, *(f"{rate:.1%}" for rate in rates)])
    show("5% tests that reject", ["Treated", "Truth", "Randomisation", "CR2 with BM"], rows)


if __name__ == "__main__":
    main()
