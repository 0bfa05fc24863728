"""Whether an effect differs between models."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sklearn_crse._fitted import COLUMNS, describe_test, difference, read_method
from sklearn_crse._inputs.options import is_integer, is_number, near, read_alpha
from sklearn_crse._utils.messages import counted, listing, warn
from sklearn_crse.comparison._clusters import match_clusters
from sklearn_crse.comparison._models import Models, name_index
from sklearn_crse.exceptions import DegenerateVarianceWarning


def difference_test(
    models: Any,
    hypothesis: Any,
    *,
    baseline: Any = None,
    method: str | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Test whether one term or contrast is the same in two models.

    The models may be two specifications, outcomes or subgroups, or OLS and IV. Their clusters are
    matched by label, and may overlap fully, in part or not at all. The variance is the sum of the
    squared differences between the clusters' terms, and the degrees of freedom are the smaller of
    the two models' own. The test has no power when one cluster makes the whole difference.

    Parameters
    ----------
    models : dict or list
        At least two, as in :func:`compare_models`. All must be clustered one way, on the same
        column, and have a reference with degrees of freedom.
    hypothesis : str, dict or list
        One term or contrast, as in :meth:`~sklearn_crse.ClusteredOLS.t_test`. If it differs
        between the models, a list with one for each, or a dict of them by the models' names.
    baseline : optional
        The name of the model from which the others are measured. The default is the first.
    method : str, optional
        A clustered variance estimator. It is needed if the models' own are not all the same.
    alpha : float, default=0.05
        The interval has coverage ``1 - alpha``.

    Returns
    -------
    DataFrame
        The columns of :meth:`~sklearn_crse.ClusteredOLS.summary`, with a row ``"b - a"`` for each
        model but the baseline.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.comparison import difference_test
    >>> from sklearn_crse.datasets import load_card
    >>> models = {
    ...     name: ClusteredOLS(formula="lwage ~ educ + exper").fit(rows, groups="region")
    ...     for name, rows in load_card().groupby("black")
    ... }
    >>> difference_test(models, "educ").index.tolist()
    ['1 - 0']
    """
    alpha, models = read_alpha(alpha), Models(models)
    _check_models(models)
    baseline, method = _read_baseline(baseline, models), _read_method(method, models)
    places, _ = match_clusters(models)
    terms, references = {}, {}
    for name, own in zip(models, _one_for_each(hypothesis, models), strict=True):
        with models.about(name):
            terms[name], references[name] = models[name].cluster_terms(own, method)
    models.warn()
    others = [name for name in models if name != baseline]
    rows = [difference(terms[baseline], terms[b], places[baseline], places[b]) for b in others]
    labels = [f"{name} - {baseline}" for name in others]
    if vanishing := [label for label, row in zip(labels, rows, strict=True) if row.is_vanishing]:
        warn(
            f"The standard error of {listing(vanishing)} is zero to rounding, so its test is NaN. "
            "Every cluster moves both estimates alike, as when two models differ only in method "
            "or dof, or are two ways to write one regression.",
            DegenerateVarianceWarning,
        )
    title = "; ".join(dict.fromkeys(describe_test(method, each) for each in references.values()))
    values = [row.columns(alpha) for row in rows]
    return pd.DataFrame(values, name_index(labels), pd.Index(COLUMNS, name=title))


def _check_models(models: Models) -> None:
    if len(models) < 2:
        raise ValueError(
            "difference_test needs at least two models. For two terms of one model, use its "
            "t_test, as in t_test('a - b')."
        )
    if multiway := [name for name, model in models.items() if model.is_multiway]:
        raise ValueError(
            f"difference_test is not defined for multi-way clustering, which {listing(multiway)} "
            "has. Fit every model with the same single column of groups."
        )


def _read_baseline(baseline: Any, models: Models) -> Any:
    names = list(models)
    if baseline is None or baseline in names:
        return names[0 if baseline is None else names.index(baseline)]
    are_text = all(isinstance(name, str) for name in names)
    if are_text and is_integer(baseline) and -len(names) <= baseline < len(names):
        return names[baseline]
    hint = near(baseline, names) if are_text and isinstance(baseline, str) else ""
    raise ValueError(f"baseline={baseline!r} is not a model.{hint} They are {listing(names)}.")


def _read_method(method: Any, models: Models) -> str:
    if method is not None:
        return read_method(method)
    own = list(dict.fromkeys(model.estimator.method_ for model in models.values()))
    if len(own) > 1:
        raise ValueError(
            f"The models have different methods ({listing(own)}), and a difference needs one. "
            "Choose it with method=, as in method='CR2'."
        )
    return own[0]


def _one_for_each(hypothesis: Any, models: Models) -> list[Any]:
    """A list of numbers, or a dict of them, is the weights of one contrast."""
    is_by_name = isinstance(hypothesis, Mapping) and set(hypothesis) == set(models)
    if is_by_name and not any(map(is_number, hypothesis.values())):
        return [hypothesis[name] for name in models]
    if not isinstance(hypothesis, list | tuple) or all(map(is_number, hypothesis)):
        return [hypothesis] * len(models)
    if len(hypothesis) != len(models):
        raise ValueError(
            f"A list as hypothesis needs one for each model, but it has {len(hypothesis)} for "
            f"{counted(len(models), 'model')}. To test several terms, make a call for each."
        )
    return list(hypothesis)
