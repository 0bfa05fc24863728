"""Several models' tests in one table."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._fitted import tidy
from sklearn_crse._inputs.options import as_list, read_alpha
from sklearn_crse._utils.progress import with_progress
from sklearn_crse.comparison._models import Models, name_index
from sklearn_crse.comparison._settings import differing_settings


def compare_models(
    models: Any, terms: Any = None, *, methods: Any = None, dofs: Any = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Set the estimates and tests of several fitted models side by side.

    Report every row. The p-value of a model that was chosen for its result is too small.

    Parameters
    ----------
    models : dict or list
        A dict of name to fitted model, as :func:`fit_grid` gives. The members of a list are named
        by their formulas if those differ, and else by position. Each is an estimator of this
        package, a Pipeline that ends in one, a fitted search or a ``FrozenEstimator``.
    terms : str or list of str, optional
        The default is every term. A model that lacks a term has no row for it, and a term that
        they all lack is an error.
    methods : str or list of str, optional
        The default is each model's own.
    dofs : str, float or list of those, optional
        Each is paired with each method. The default is each model's own ``dof``, or if ``methods``
        is given, each method's ``"auto"``.
    alpha : float, default=0.05
        The interval has coverage ``1 - alpha``.

    Returns
    -------
    DataFrame
        Its columns are ``model``; one for each setting in which the models differ, such as
        ``estimator``, ``formula``, ``groups``, ``sample_weight`` or an earlier step's
        ``poly__degree``; those of :meth:`~sklearn_crse.ClusteredOLS.compare`; ``n_obs``; and
        ``n_clusters``, which with multi-way clustering is the smallest dimension's.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.comparison import compare_models, fit_grid
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> grid = {"formula": ["invest ~ value", "invest ~ value + capital"]}
    >>> models = fit_grid(ClusteredOLS(), grid, load_grunfeld(), groups="firm")
    >>> compare_models(models, "value")[["formula", "method", "estimate"]].round(3)
                        formula method  estimate
    0            invest ~ value    CR2     0.141
    1  invest ~ value + capital    CR2     0.115
    """
    alpha, models = read_alpha(alpha), Models(models)
    methods, dofs = (None if each is None else as_list(each) for each in (methods, dofs))
    positions = _find_terms(models, terms)
    rows, values, owners = [], [], []
    for number, (name, model) in enumerate(with_progress(models.items(), len(models), "models")):
        if positions[name]:
            with models.about(name):
                own_rows, own_values = model.compare(positions[name], methods, dofs, alpha)
            rows += own_rows
            values.append(own_values)
            owners += [number] * len(own_rows)
    models.warn()
    tests, members = tidy(rows, np.concatenate(values)), list(models.values())
    counts = {
        "n_obs": [model.estimator.n_obs_ for model in members],
        "n_clusters": [model.dimension.n_clusters for model in members],
    }
    reserved = {"model", *tests, *counts}
    settings = {
        f"param_{name}" if name in reserved else name: _column(cells)[owners]
        for name, cells in differing_settings(members).items()
    }
    before = pd.DataFrame({"model": name_index(list(models))[owners]} | settings)
    after = pd.DataFrame({name: np.take(each, owners) for name, each in counts.items()})
    return pd.concat([before, tests, after], axis=1)


def _column(cells: list[Any]) -> pd.Index:
    """The cells with a type of their own if they share one, so that None and 1 stay as they are."""
    return pd.Index(cells, dtype=None if len(set(map(type, cells))) == 1 else object)


def _find_terms(models: Models, terms: Any) -> dict[Any, list[int]]:
    """The positions in each model of those terms that it has."""
    if terms is None:
        return {name: list(range(len(model.terms))) for name, model in models.items()}
    if not (terms := as_list(terms)):
        raise ValueError("terms is empty. Name at least one, or pass None for them all.")
    positions: dict[Any, list[int]] = {name: [] for name in models}
    for term in terms:
        errors = {}
        for name, model in models.items():
            try:
                positions[name] += model.positions(term)
            except ValueError as error:
                errors[name] = error
        if len(errors) == len(models):
            first = next(iter(models))
            raise ValueError(f"No model has the term {term!r}. In {first!r}: {errors[first]}")
    return positions
