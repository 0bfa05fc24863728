"""
A grid of estimators in a pipeline
==================================

``fit_grid`` fits every candidate on all of the data, and ``compare_models`` sets them side by side.
A search could not choose among variance estimators: they have the same coefficients, so they all
predict the same.
"""

import matplotlib.pyplot as plt
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures

from sklearn_crse import ClusteredOLS
from sklearn_crse.comparison import compare_models, difference_test, fit_grid
from sklearn_crse.datasets import load_card
from sklearn_crse.plotting import SpecificationCurveDisplay
from sklearn_crse.simulation import size_check

data = load_card()
columns = ColumnTransformer(
    [
        ("plain", "passthrough", ["educ", "black", "smsa"]),
        ("experience", PolynomialFeatures(include_bias=False), ["exper"]),
    ],
    verbose_feature_names_out=False,
)
pipeline = Pipeline([("columns", columns), ("model", ClusteredOLS())])
pipeline.set_output(transform="pandas")

# %%
# Fit the grid
# ------------
# The keys are those of ``GridSearchCV``, and also ``sample_weight`` and ``groups``. These 18
# candidates take 6 passes over the data, since those that differ only in method share one.
methods = ["CR1S", "CR2", "CR3"]
grid = {
    "columns__experience__degree": [1, 2, 3],
    "sample_weight": [None, "weight"],
    "model__method": methods,
}
models = fit_grid(pipeline, grid, data, data["lwage"], groups="region")
table = compare_models(models, "educ")
print(table[["model", "estimate", "std_error", "dof"]].round(4).to_string(index=False))

SpecificationCurveDisplay.from_estimators(models, "educ")
plt.show()

# %%
# Do the weights matter?
# ----------------------
# Overlapping intervals cannot say, because both estimates come from the same clusters.
pair = {
    "unweighted": models["degree=2, sample_weight=None, method=CR2"],
    "weighted": models["degree=2, sample_weight=weight, method=CR2"],
}
print(difference_test(pair, "educ").round(4).to_string())

# %%
# Choose by size
# --------------
# Report every row, and never choose one by its p-value. A variance estimator is good if its 5% test
# rejects 5% of true nulls on this design. Choose by that, and then by width.
rates = size_check(pair["unweighted"], "educ", methods=methods, random_state=0)
print(rates[["method", "reference", "rejection_rate", "mc_error", "median_width"]].round(3))
