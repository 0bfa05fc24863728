"""P-values that allow for a family of tests across models."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_crse._fitted import WEIGHT_TYPES, BootstrapTest, Draws, step_down
from sklearn_crse._inputs.data.labels import sort_order
from sklearn_crse._inputs.options import choose, is_number, read_count, read_generator
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import warn
from sklearn_crse.comparison._clusters import match_clusters
from sklearn_crse.comparison._models import Models, name_index
from sklearn_crse.exceptions import BootstrapWarning

_USUAL_LEVEL = 0.05  # a test that cannot reject at this level is warned of
Family = list[tuple[Any, BootstrapTest]]  # each test, with the name of its model


def romano_wolf(
    models: Any,
    hypothesis: Any,
    value: ArrayLike = 0,
    *,
    n_resamples: int = 9999,
    weight_type: Literal["auto", "rademacher", "webb", "mammen", "normal"] = "auto",
    random_state: Any = None,
) -> pd.DataFrame:
    """Adjust p-values for testing several outcomes or specifications, by Romano and Wolf's method.

    Each model gets the default test of :meth:`~sklearn_crse.ClusteredOLS.wild_bootstrap`, whatever
    its own ``method``. A cluster's label has the same weight in every model, so the adjustment
    allows for the tests' correlation, and costs less power than Holm's. Rejecting the rows whose
    ``adjusted_pvalue`` is at most 0.05 rejects some true null about 5% of the time.

    Parameters
    ----------
    models : dict or list
        As in :func:`compare_models`, all clustered on the same column. With multi-way clustering,
        that is the one with fewest clusters.
    hypothesis, value
        As in :meth:`~sklearn_crse.ClusteredOLS.t_test`. Each contrast is tested in each model.
    n_resamples : int, default=9999
        The number of draws. If all the models' clusters together have no more patterns of weights,
        each is used once.
    weight_type : {"auto", "rademacher", "webb", "mammen", "normal"}, default="auto"
        ``"auto"`` is Webb's six points if any model has fewer than 12 clusters, and Rademacher's
        two otherwise.
    random_state : int, Generator or RandomState, optional
        For labels that can be sorted, a seed's result does not depend on the order of the rows or
        of the models.

    Returns
    -------
    DataFrame
        Indexed by ``model``, and also by ``term`` if the hypothesis is a list or has several
        contrasts. Its columns are ``estimate``, ``statistic``, ``pvalue`` and ``adjusted_pvalue``.
        A test that is undefined is NaN, with a warning, and is no part of the family.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.comparison import fit_grid, romano_wolf
    >>> from sklearn_crse.datasets import load_card
    >>> formulas = [f"{outcome} ~ nearc4 + smsa" for outcome in ("lwage", "educ", "exper")]
    >>> models = fit_grid(ClusteredOLS(), {"formula": formulas}, load_card(), groups="region")
    >>> table = romano_wolf(models, "nearc4", weight_type="rademacher")
    >>> table["adjusted_pvalue"].round(3).tolist()
    [0.008, 0.012, 0.484]
    """
    weight_type_name = choose("weight_type", weight_type, WEIGHT_TYPES)
    n_resamples, generator = read_count("n_resamples", n_resamples), read_generator(random_state)
    models = Models(models)
    places, labels = match_clusters(models)
    fewest = min(model.dimension.n_clusters for model in models.values())
    weight_type_name = Draws.plan(weight_type_name, fewest, n_resamples).weight_type
    draws = Draws.plan(weight_type_name, len(labels), n_resamples)
    ranks = np.argsort(sort_order(labels))
    family: Family = []
    for name, model in models.items():
        columns = ranks[places[name][model.dimension.label_order()]]
        with models.about(name):
            family += [(name, test) for test in model.bootstrap_tests(hypothesis, value, columns)]
    values = _run(family, models, draws, generator)
    models.warn()
    index = name_index([name for name, _ in family])
    is_list = isinstance(hypothesis, list | tuple) and not all(map(is_number, hypothesis))
    if is_list or len(family) > len(models):
        terms = pd.Index([test.label for _, test in family], name="term")
        index = pd.MultiIndex.from_arrays([index, terms])
    return pd.DataFrame(values, index, ["estimate", "statistic", "pvalue", "adjusted_pvalue"])


def _run(family: Family, models: Models, draws: Draws, generator: np.random.Generator) -> Array:
    """The table's values. The tests that are defined make up the family."""
    values = np.full((len(family), 4), np.nan)
    values[:, 0] = [test.estimate for _, test in family]
    members = {row: test.member for row, (_, test) in enumerate(family) if test.member}
    if not members:
        return values
    found = step_down(list(members.values()), draws, generator)
    statistics = [member.statistic for member in members.values()]
    values[list(members), 1:] = np.column_stack([statistics, found.pvalues, found.adjusted])
    for (row, member), n_undefined in zip(members.items(), found.n_undefined, strict=True):
        with models.about(family[row][0]):
            _warn_of_draws(n_undefined, member.smallest_pvalue(draws), draws)
    return values


def _warn_of_draws(n_undefined: int, smallest: float, draws: Draws) -> None:
    if n_undefined:
        warn(
            f"In {n_undefined:,} of {draws.count:,} draws the variance is not positive. They count "
            "as extreme for this test, and in the adjustment of every test with a larger "
            "statistic, which makes those conservative. If they are many, cluster one way.",
            BootstrapWarning,
        )
    if smallest > _USUAL_LEVEL:
        warn(
            f"The smallest attainable p-value is {smallest:.3g}, so the test cannot reject at "
            f"{_USUAL_LEVEL:.0%}. Use weight_type='webb', or raise n_resamples.",
            BootstrapWarning,
        )
