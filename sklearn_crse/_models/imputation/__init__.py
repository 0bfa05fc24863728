"""The imputation estimator of difference-in-differences, as a working regression."""
