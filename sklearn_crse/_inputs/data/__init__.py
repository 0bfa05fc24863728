"""Containers, labels, groups, weights and missing values."""
