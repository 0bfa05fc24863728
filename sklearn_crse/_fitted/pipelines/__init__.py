"""A raw column's way through the fitted steps of a pipeline."""
