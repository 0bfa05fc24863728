"""The size of each test on any generator of data, by refitting."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn import clone, config_context, get_config

from sklearn_crse import exceptions
from sklearn_crse._fitted import (
    UNDEFINED,
    Choice,
    Key,
    Outcomes,
    Trials,
    final_step,
    fit_through,
    unfitted,
)
from sklearn_crse._inputs import options
from sklearn_crse._learners.workers import in_order
from sklearn_crse._utils.arrays import chunks
from sklearn_crse._utils.messages import collecting, warn
from sklearn_crse._utils.progress import with_progress
from sklearn_crse.simulation._table import tabulate

# These say why a test is undefined, which the table counts.
_COUNTED = (exceptions.DegenerateVarianceWarning, exceptions.IndefiniteCovarianceWarning)


def monte_carlo(
    estimator: Any,
    generate: Callable[..., Any],
    term: Any,
    value: Any = 0,
    *,
    methods: Any = None,
    dofs: Any = None,
    bootstrap: Any = False,
    n_replications: int = 1000,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> pd.DataFrame:
    """Find how often each test rejects, by generating data and fitting again and again.

    A long run shows a progress bar in a terminal or notebook, if tqdm is installed.

    Parameters
    ----------
    estimator : estimator of this package, or Pipeline
        It is cloned for each replication, even if it is frozen. A fitted search is run again each
        time, which needs metadata routing.
    generate : callable
        Called as ``generate(random_state=generator)``, like the ``make_*`` functions of
        :mod:`sklearn_crse.datasets`. It returns ``(X, y, groups)``, the same with
        ``sample_weight`` added, or a dict of the arguments of ``fit``.
    term : str, dict or list
        A term's name or a contrast. Several are tested one at a time, and add a ``term`` column.
        One that is named twice, to test two values, also adds a ``value`` column.
    value : float or array-like, default=0
        The null value of each. The rate is the size if this is the true value, and else the power.
    methods, dofs : str, float or list, optional
        The tests, as in :meth:`~sklearn_crse.ClusteredOLS.compare`.
    bootstrap : bool, dict or list of dict, default=False
        Rows for the wild bootstrap, as in :func:`size_check`.
    n_replications : int, default=1000
        The number of data sets.
    alpha : float, default=0.05
        The nominal level of the two-sided tests.
    n_jobs : int, optional
        The number of joblib workers. A seed's result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    DataFrame
        The table of :func:`size_check`; ``true_sd`` is the estimates' standard deviation. A
        replication with an undefined test is counted in ``n_undefined``, with a warning, and is
        left out of that row's rate. Intervals that need a search (the bootstrap's, Imhof's, the
        saddlepoint's and the worst case's) are found in the first 250 replications only.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import make_random_effects
    >>> from sklearn_crse.simulation import monte_carlo
    >>> table = monte_carlo(
    ...     ClusteredOLS(), make_random_effects, "x", 1, methods=["iid", "CR2"],
    ...     n_replications=200, random_state=0,
    ... )
    >>> (table["rejection_rate"] > 0.2).tolist()
    [True, False]
    """
    final_step(estimator)
    if not callable(generate):
        raise TypeError("generate must be a function, called as generate(random_state=generator).")
    choice = Choice(methods, dofs, bootstrap, options.read_alpha(alpha))
    study = Study(unfitted(estimator), generate, term, value, choice)
    return run_study(study, n_replications, n_jobs, random_state)


def run_study(study: "Study", n_replications: Any, n_jobs: Any, random_state: Any) -> pd.DataFrame:
    """The table of a study."""
    count = options.read_count("n_replications", n_replications)
    seed = int(options.read_generator(random_state).integers(2**63))
    parts = chunks(count, min(count // 20, 100))
    # scikit-learn's Parallel swaps the warning filters in each task, which is unsafe on threads.
    tasks = [delayed(study.run)(seed, part, get_config()) for part in parts]
    batches = in_order(n_jobs)(tasks)
    runs = [run for batch in with_progress(batches, count, "replications", len) for run in batch]
    _repeat_warnings(runs)
    keys = dict.fromkeys(key for run in runs for key in run.outcomes)
    return tabulate(
        {
            key: Outcomes(*np.array([run.outcomes.get(key, UNDEFINED) for run in runs]).T)
            for key in keys
        },
        study.choice.alpha,
    )


class _Run(NamedTuple):
    outcomes: dict[Key, Outcomes]
    warnings: dict[type[Warning], str]


@dataclass(frozen=True)
class Study:
    """An estimator from ``unfitted``, a generator of data, and what to test."""

    estimator: Any
    generate: Callable[..., Any]
    term: Any
    value: Any
    choice: Choice

    def run(self, seed: int, numbers: slice, config: dict[str, Any]) -> list[_Run]:
        """Some of the replications, under the caller's scikit-learn configuration."""
        with config_context(**config):
            return [self._replicate(seed, number) for number in range(numbers.start, numbers.stop)]

    def _replicate(self, seed: int, number: int) -> _Run:
        generator = np.random.default_rng([seed, number])
        with collecting() as notices:
            data = _as_arguments(self.generate(random_state=generator))
            trials = Trials(fit_through(clone(self.estimator), **data))
            outcomes = trials.on_own_data(self.term, self.value, self.choice, number, generator)
        return _Run(outcomes, {kind: text for text, kind in notices if kind not in _COUNTED})


def _as_arguments(data: Any) -> dict[str, Any]:
    if isinstance(data, Mapping):
        return dict(data)
    if not (isinstance(data, tuple | list) and len(data) in (3, 4)):
        raise TypeError(
            "generate must return (X, y, groups), (X, y, groups, sample_weight) or a dict of the "
            f"arguments of fit; got {type(data).__name__}."
        )
    return dict(zip(("X", "y", "groups", "sample_weight"), data, strict=False))


def _repeat_warnings(runs: list[_Run]) -> None:
    """Workers swallow warnings, so give each kind once here, with its count."""
    counts = Counter(category for run in runs for category in run.warnings)
    for category, count in counts.items():
        example = next(run.warnings[category] for run in runs if category in run.warnings)
        warn(f"In {count:,} of {len(runs):,} replications: {example}", category)
