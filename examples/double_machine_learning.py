"""
Double machine learning with clusters
=====================================

The effect of price on demand in twenty stores, when both depend on other variables in an unknown
way. The data are simulated, and the effect is -1.
"""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from sklearn_crse import ClusteredDML, ClusteredOLS

rng = np.random.default_rng(0)
store = np.arange(20).repeat(rng.integers(50, 500, 20))
X = pd.DataFrame(rng.normal(size=(len(store), 4))).add_prefix("control")
appeal = np.sin(2 * X["control0"]) + np.abs(X["control1"])
X["price"] = appeal + rng.normal(0, 0.5, 20)[store] + rng.normal(size=len(store))
demand = -X["price"] + 2 * appeal + rng.normal(0, 0.5, 20)[store] + rng.normal(size=len(store))

# %%
# Linear controls leave the estimate biased. No standard error can mend that.
print(ClusteredOLS().fit(X, demand, groups=store).t_test("price").round(3))

# %%
# Learn the controls' part
# ------------------------
# A learner predicts the price and the demand of each store from the other stores. The effect is
# the slope of what it leaves of one on what it leaves of the other.
learner = HistGradientBoostingRegressor(max_depth=3)
model = ClusteredDML(learner, treatment="price").fit(X, demand, groups=store)
print(model.report())

# %%
# That last step is a regression, so every method and the bootstrap work, with no further learning.
print(model.compare(["iid", "CR1S", "CR2", "CR3"]).round(3).to_string(index=False))
print(model.wild_bootstrap("price", random_state=0))

# %%
# Store effects, and a slope that varies
# --------------------------------------
# Each store has its own level of price and of demand, and absorbing those narrows the interval.
# A modifier asks whether the slope changes with a control. Here it does not.
model.set_params(fixed_effects="store", modifiers="control2")
print(model.fit(X.assign(store=store), demand, groups=store).summary().round(3))
