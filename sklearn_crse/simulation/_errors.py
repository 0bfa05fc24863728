"""The errors that ``size_check`` and ``power_check`` simulate, and whether the data's are alike."""

from typing import Any

import numpy as np

from sklearn_crse._fitted import Choice, Key, Outcomes, Trials
from sklearn_crse._inputs import options
from sklearn_crse._utils.messages import holding

SIMULATED = "the simulated errors, which have no serial correlation and are alike in all clusters"
_ENOUGH = 100  # replications, for the spread of their standard errors to mean something


def read_icc(icc: Any) -> float | None:
    """tau2 / sigma2 for an intra-cluster correlation; None for the model's own."""
    if icc is None:
        return None
    if not (options.is_number(icc) and 0 <= icc < 1):
        raise ValueError(f"icc must be a number from 0 to below 1; got {icc!r}.")
    return float(icc / (1 - icc))


def noise_ratio(trials: Trials, term: Any, outcomes: dict[Key, Outcomes]) -> float:
    """The data's clustered standard error over the mean simulated one, or 1 if chance explains it.

    It is also 1 for a term that has no clustered standard error, of which the run has warned.
    """
    found = _first_ratio(trials, term, outcomes)
    if found is None:
        # The run was short, or had no clustered test. Another one, with its own seed, has.
        choice, generator = Choice("CR1", "clusters", False, 0.05), np.random.default_rng(0)
        with holding():
            outcomes, _ = trials.on_simulated_errors(term, choice, None, 1000, generator)
        found = _first_ratio(trials, term, outcomes)
    return found or 1.0


def _first_ratio(trials: Trials, term: Any, outcomes: dict[Key, Outcomes]) -> float | None:
    for key, outcome in outcomes.items():
        observed = trials.std_error(term, key)
        simulated = outcome.std_error[~np.isnan(outcome.std_error)]
        if not np.isnan(observed) and len(simulated) >= _ENOUGH:
            # With few clusters a standard error is often tiny by chance, so that side has room.
            low, high = np.quantile(simulated, [0.001, 0.999]) * [0.8, 1.0]
            return 1.0 if low <= observed <= high else float(observed / simulated.mean())
    return None
