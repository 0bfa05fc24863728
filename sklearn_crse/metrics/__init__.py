"""Intervals for any model's score, and tests of one model against another, on clustered rows."""

from sklearn_crse.metrics._cross_validation import cross_val_clustered_score
from sklearn_crse.metrics._score import clustered_score

__all__ = ["clustered_score", "cross_val_clustered_score"]
