"""Variances, references, tests, the bootstrap and diagnostics, in plain NumPy."""
