"""How a worst-case test depends on its bound."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._inference.references.table import WORST_CASE, bounded
from sklearn_crse._inference.references.worst_case.reference import WorstCases
from sklearn_crse._inference.tests.ttest import t_tests
from sklearn_crse._inputs import options
from sklearn_crse._results.base import Results
from sklearn_crse._results.settings import read_variance_ratio
from sklearn_crse._results.tables import describe_test


def sensitivity(
    results: Results, hypothesis: Any, value: Any, variance_ratios: Any, name: Any, alpha: Any
) -> pd.DataFrame:
    """See ``sensitivity``."""
    weights, value, label = results.one_contrast(hypothesis, value, "hypothesis")
    ratios = [read_variance_ratio(r, "variance_ratios") for r in options.as_list(variance_ratios)]
    if not ratios:
        raise ValueError("variance_ratios must not be empty.")
    alpha, (method, reference) = options.read_alpha(alpha), results.choose(name, WORST_CASE)
    measured = results.checked(method, weights, [label], reference)
    tests = [t_tests(measured, bounded(ratio), value) for ratio in ratios]
    columns = ["pvalue", "ci_low", "ci_high"]
    table = pd.DataFrame(
        [np.concatenate([test.pvalues(), *test.interval(alpha)]) for test in tests],
        pd.Index(ratios, name="variance_ratio"),
        pd.Index(columns, name=describe_test(method.name, WORST_CASE)),
    )
    distribution, breakdown = tests[0].distribution, np.nan
    if isinstance(distribution, WorstCases):
        breakdown = distribution.tails[0].breakdown(abs(tests[0].statistics[0]), alpha)
    estimate = float(measured.estimates[0])
    table.attrs.update(breakdown=breakdown, term=label, estimate=estimate, value=value, alpha=alpha)
    return table
