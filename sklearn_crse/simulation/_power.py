"""The power of each test on a fitted model's own design."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._fitted import (
    Choice,
    Trials,
    detectable_effect,
    power_at,
)
from sklearn_crse._inputs import options
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import LowPowerWarning
from sklearn_crse.simulation._errors import SIMULATED, noise_ratio, read_icc


def power_check(
    model: Any,
    term: Any,
    effects: Any = None,
    *,
    power: float = 0.8,
    methods: Any = None,
    dofs: Any = None,
    icc: float | None = None,
    n_replications: int = 10_000,
    alpha: float = 0.05,
    random_state: Any = None,
    bootstrap: Any = False,
) -> pd.DataFrame:
    """Find how often each test detects an effect, or the smallest effect that it can detect.

    The design and the errors are those of :func:`size_check`. To plan an experiment, fit past data
    with the assignment that you intend. A test that rejects too many true nulls looks powerful
    here, so compare only tests that hold their size. It warns if the data are clearly noisier than
    those errors, as under serial correlation.

    Parameters
    ----------
    model, term
        As in :func:`size_check`.
    effects : float or list of float, optional
        True values of the term, which is tested against zero. By default each test gets the
        smallest effect that has the given ``power``.
    power : float, default=0.8
        The chance of detection to solve for, between ``alpha`` and 1.
    methods, dofs, icc, n_replications, alpha, random_state, bootstrap
        As in :func:`size_check`. A bootstrap detects an effect when its interval excludes zero.
        That needs a search in every replication, so it is far slower than the other tests.

    Returns
    -------
    DataFrame
        A row for each ``method``, ``reference`` and ``effect``, with the ``power`` and its standard
        error ``mc_error``. The effect is infinite if none reaches the power asked for, and a test
        that is not defined has NaN.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> from sklearn_crse.simulation import power_check
    >>> model = ClusteredOLS(formula="invest ~ value + capital").fit(load_grunfeld(), groups="firm")
    >>> power_check(model, "value", methods="CR2", random_state=0).round(3)
      method reference  effect  power  mc_error
    0    CR2        BM   0.093    0.8     0.004
    """
    count = options.read_count("n_replications", n_replications)
    choice = Choice(methods, dofs, bootstrap, options.read_alpha(alpha))
    given = None if effects is None else _read_effects(effects)
    if not (options.is_number(power) and (0 if given else choice.alpha) < power < 1):
        raise ValueError(f"power must be between alpha and 1, such as 0.8; got {power!r}.")
    ratio, generator = read_icc(icc), options.read_generator(random_state)
    trials = Trials(model)
    outcomes, _ = trials.on_simulated_errors(term, choice, ratio, count, generator, "power_check")
    if icc is None and (noise := noise_ratio(trials, term, outcomes)) > 1.1:
        warn(
            f"The standard error of {next(iter(outcomes)).term!r} is {noise:.2g} times as large in "
            f"the data as under {SIMULATED}. So the power is overstated: expect to need an effect "
            "about that many times as large.",
            LowPowerWarning,
        )
    rows = []
    for key, outcome in outcomes.items():
        low, high = outcome.low, outcome.high
        is_defined = not np.isnan(outcome.rejected).all()
        for effect in given or [detectable_effect(low, high, power) if is_defined else np.nan]:
            rate = power_at(low, high, effect) if is_defined else np.nan
            rows.append(
                (key.method, key.reference, effect, rate, (rate * (1 - rate) / count) ** 0.5)
            )
    table = pd.DataFrame(rows, columns=["method", "reference", "effect", "power", "mc_error"])
    table.attrs.update(term=key.term, alpha=choice.alpha, power=float(power))
    return table


def _read_effects(effects: Any) -> list[float]:
    values = options.as_list(effects)
    if not values or not all(options.is_number(value) and np.isfinite(value) for value in values):
        raise ValueError(f"effects must be one or more finite numbers, or None; got {effects!r}.")
    return [float(value) for value in values]
