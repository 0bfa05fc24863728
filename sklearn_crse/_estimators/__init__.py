"""The scikit-learn shell, which labels results."""
