"""Fit a grid of specifications, set the models side by side, and test across them."""

from sklearn_crse.comparison._difference import difference_test
from sklearn_crse.comparison._grid import fit_grid
from sklearn_crse.comparison._romano_wolf import romano_wolf
from sklearn_crse.comparison._table import compare_models

__all__ = ["compare_models", "difference_test", "fit_grid", "romano_wolf"]
