"""The imputation estimator as its definition has it, with dense dummies, and panels for it."""

import numpy as np
import pandas as pd

from sklearn_crse import ClusteredDiD, ClusteredIV

FORMULA = "y ~ post + x | unit + time"
TIMED = {"unit": "unit", "time": "time"}
STARTS = (3, 3, 3, 4, 4, 6, 6, 6, 99, 99, 99, 99)


def make_panel(starts=STARTS, n_times=8, copies=1, seed=0):
    """Units that adopt at these times, with effects that grow."""
    rng = np.random.default_rng(seed)
    unit, time, _ = np.indices((len(starts), n_times, copies)).reshape(3, -1)
    k = time - np.array(starts)[unit]
    x, noise = rng.normal(size=(2, len(k)))
    y = np.sin(unit) + np.cos(time) + 0.5 * x + (k >= 0) * (1 + 0.3 * k) + noise
    columns = {"unit": unit, "time": time, "post": 1 * (k >= 0), "x": x, "y": y, "start": time - k}
    w, kind = rng.lognormal(size=len(k)), rng.choice(["b", "a", "c"], len(k))
    return pd.DataFrame(columns).assign(w=w, kind=kind, region=unit % 2, k=k)


def fit(data, formula=FORMULA, weights=None, groups="unit", **parameters):
    model = ClusteredDiD(formula=formula, **{"treatment": "post"} | parameters)
    return model.fit(data, groups=groups, sample_weight=weights)


def dummies(*columns):
    return np.hstack([pd.get_dummies(column).to_numpy(float) for column in columns])


def identified(design, is_treated):
    """Whether adding each row to the untreated ones leaves their rank as it is."""
    own = design[~is_treated]
    rank = np.linalg.matrix_rank(own)
    return np.array([np.linalg.matrix_rank(np.vstack([own, row])) == rank for row in design])


def linear_map(effects, controls, lags, leads, w, baseline="all"):
    """L, with a row for each lead, lag and control. All but w are (rows, columns) arrays."""
    roots = np.sqrt(w) * ~lags.any(axis=1)

    def regress(*blocks):
        design = np.hstack([*blocks, effects])
        return design, np.linalg.pinv(design * roots[:, None], 1e-11) * roots

    with_leads = regress(controls, leads)
    design, coefficients = with_leads if baseline == "last" else regress(controls)
    means = (lags * w[:, None] / (w @ lags)).T
    n = controls.shape[1]
    of_leads = with_leads[1][n : n + leads.shape[1]]
    return np.vstack([of_leads, means - means @ design @ coefficients, coefficients[:n]])


def working_regression(L, X, data, w, effects, groups="unit", **parameters):
    """Two-stage least squares on X (L X)^-1, with the rows of L / w as instruments."""
    n = len(L)
    table = pd.DataFrame(np.hstack([X @ np.linalg.inv(L @ X), (L / w).T]), data.index)
    table = table.add_prefix("v").join(data[list(dict.fromkeys(np.hstack(effects)))])
    names = list(table)
    model = ClusteredIV(
        endogenous=names[:n], instruments=names[n : 2 * n], fixed_effects=effects, **parameters
    )
    return model.fit(table, data.y, data[groups], sample_weight=w if np.ptp(w) else None)
