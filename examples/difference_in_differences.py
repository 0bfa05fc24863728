"""
Difference-in-differences on a state panel
==========================================

Six of thirty states adopt a policy in the same year. The panel is simulated, and the policy raises
the outcome by 1. With staggered adoption and effects that change over time, this two-way regression
is not an average effect, whatever its standard error. ``ClusteredDiD`` is the remedy.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_crse import ClusteredOLS
from sklearn_crse.plotting import EventStudyDisplay, InfluenceDisplay

rng = np.random.default_rng(0)
states, years = [f"state {number:02}" for number in range(30)], np.arange(2006, 2018)
panel = pd.MultiIndex.from_product([states, years], names=["state", "year"]).to_frame(index=False)
panel["population"] = rng.lognormal(0, 1, len(states)).repeat(len(years))
panel["adopter"] = panel["state"].isin(states[:6]).astype(int)
panel["policy"] = panel["adopter"] * (panel["year"] >= 2012)
shocks = lfilter([1], [1, -0.7], rng.normal(0, 0.4, (len(states), len(years))))
levels = rng.normal(0, 2, (len(states), 1)) + rng.normal(0, 1, len(years))
panel["outcome"] = panel["policy"] + (levels + shocks).ravel()

# %%
# The effect
# ----------
# Population weights say whom the estimate is about, not how precise a row is, so the default
# working model is the right one.
model = ClusteredOLS(formula="outcome ~ policy | state + year")
model.fit(panel, groups="state", sample_weight="population")
print(model.compare(["iid", "CR1S", "CR2", "CR3"]).round(3).to_string(index=False))
print(model.wild_bootstrap("policy", random_state=0))

# %%
# There are thirty states, but the estimate rests on a few large adopters, which is why CR2 has
# so few degrees of freedom.
print(model.term_diagnostics().round(2))
InfluenceDisplay.from_estimator(model, "policy")

# %%
# The event study
# ---------------
# The adopters get one term in each year but 2011. A joint test of the three years before it
# checks for parallel trends, which hold here. The usual F test claims 29 degrees of freedom for
# it. Our default joint test would find fewer than 4, and warn that it has little power, so we use
# the max-t test.
study = ClusteredOLS(formula="outcome ~ i(year, adopter, ref=2011) | state + year")
study.fit(panel, groups="state", sample_weight="population")
before = [f"year::{year}:adopter" for year in (2008, 2009, 2010)]
print(study.wald_test(before, method="CR1S"))
print(study.wald_test(before, test="max-t"))
EventStudyDisplay.from_estimator(study, "year")
plt.show()
