"""The size of each test on a fitted model's own design."""

from typing import Any

import pandas as pd

from sklearn_crse._fitted import Choice, Trials
from sklearn_crse._inputs import options
from sklearn_crse._utils.messages import warn
from sklearn_crse.exceptions import SimulationWarning
from sklearn_crse.simulation._errors import SIMULATED, noise_ratio, read_icc
from sklearn_crse.simulation._table import tabulate

_UNLIKE = 1.5  # the ratio of standard errors, either way, that is warned of


def size_check(
    model: Any,
    term: Any,
    *,
    methods: Any = None,
    dofs: Any = None,
    icc: float | None = None,
    n_replications: int = 10_000,
    alpha: float = 0.05,
    random_state: Any = None,
    bootstrap: Any = False,
) -> pd.DataFrame:
    """Find how often each test rejects a true null, on a model's own regressors and clusters.

    The errors are normal: the working model's noise, plus a random effect for each cluster,
    scaled to the variance of the residuals. What a test estimates from the data, such as the REML
    ratio, is estimated again in each replication. The rows of the data are not needed.

    Parameters
    ----------
    model : ClusteredOLS, ClusteredGLS or Pipeline
        Fitted, with one-way clustering.
    term : str or dict
        A term's name, or one contrast.
    methods, dofs : str, float or list, optional
        The tests, as in :meth:`~sklearn_crse.ClusteredOLS.compare`.
    icc : float, optional
        The intra-cluster correlation, from 0 to below 1. The default is ``model.icc_``, or 0 if
        that is NaN. It has no bearing where fixed effects absorb the clusters' constants.
    n_replications : int, default=10000
        The number of draws of the errors.
    alpha : float, default=0.05
        The nominal level of the two-sided tests.
    random_state : int, Generator or RandomState, optional
        The seed.
    bootstrap : bool, dict or list of dict, default=False
        Add a row for the wild bootstrap, or one for each dict of options of
        :meth:`~sklearn_crse.ClusteredOLS.wild_bootstrap`. It takes 399 draws by default, and
        its ``median_width`` is over the first 250 replications.

    Returns
    -------
    DataFrame
        For each ``method`` and ``reference``: the ``rejection_rate`` and its standard error
        ``mc_error``; the mean standard error ``mean_se`` beside the estimate's true standard
        deviation ``true_sd``; the intervals' ``median_width``; ``mean_dof``; and ``n_undefined``,
        the number of replications without a test.

    See Also
    --------
    power_check : The effect that each test can detect, under the same errors.
    monte_carlo : The same table by refitting, for any errors and for multi-way clustering.

    Notes
    -----
    With sampling weights, the ``"iid"`` row approximates its weighted sum of squares by matching
    two moments.

    A large weighted panel can have a nested effect with constant weights in each level, and over
    20 levels for each cluster. With up to 256 clusters, the estimate and its clusters' terms are
    then drawn from their joint distribution, which is exact and much faster. The ``"iid"``, IK
    and bootstrap rows still draw errors for the rows, and are slow on such a panel.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> from sklearn_crse.simulation import size_check
    >>> data = load_grunfeld()
    >>> model = ClusteredOLS().fit(data[["value", "capital"]], data["invest"], groups=data["firm"])
    >>> table = size_check(model, "value", methods=["iid", "CR1S"], random_state=0)
    >>> (table["rejection_rate"] > 0.15).tolist()
    [True, True]
    """
    count = options.read_count("n_replications", n_replications)
    choice = Choice(methods, dofs, bootstrap, options.read_alpha(alpha))
    ratio, generator = read_icc(icc), options.read_generator(random_state)
    trials = Trials(model)
    outcomes, true_sd = trials.on_simulated_errors(term, choice, ratio, count, generator)
    if icc is None and not 1 / _UNLIKE < (noise := noise_ratio(trials, term, outcomes)) < _UNLIKE:
        warn(
            f"The standard error of {next(iter(outcomes)).term!r} is {noise:.2g} times as large in "
            f"the data as under {SIMULATED}. So these rates may not hold for your data. Use "
            "placebo_test, which keeps the data's own errors, or else monte_carlo.",
            SimulationWarning,
        )
    return tabulate(outcomes, choice.alpha, true_sd)
