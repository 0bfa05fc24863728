"""Fit every candidate of a grid."""

from collections import Counter
from functools import partial
from typing import Any

from sklearn_crse._fitted import model_to_fit, variant
from sklearn_crse._learners.fitting import fit_learner
from sklearn_crse._learners.workers import Job, run_jobs
from sklearn_crse._utils.attribution import Attribution, blamed
from sklearn_crse._utils.messages import Notice, collecting, holding
from sklearn_crse._utils.progress import with_progress
from sklearn_crse.comparison._candidates import ARGUMENTS, Pass, plan_passes, read_grid
from sklearn_crse.comparison._columns import Data


def fit_grid(
    estimator: Any,
    param_grid: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
) -> dict[str, Any]:
    """Fit a clone of an estimator for each candidate of a grid, on all of the data.

    Candidates that differ only in ``method`` or ``dof`` share one pass over the data. Each warning
    is given once, with the names of the candidates that gave it. Metadata routing may be on or off.

    Parameters
    ----------
    estimator : estimator of this package, or Pipeline
        It is left as it was.
    param_grid : dict or list of dicts
        As in ``GridSearchCV``. ``"groups"`` and ``"sample_weight"`` may be keys too, and then take
        the place of the arguments of those names.
    X, y
        As in ``fit``.
    groups, sample_weight : str or array-like, optional
        As in ``fit``. A name of a column, or for multi-way clustering a list of them, works for any
        estimator, and is read before a pipeline's steps change X. Without a formula, each column
        that any candidate uses in this way is left out of every candidate's X, so that it does not
        become a regressor. It stays if the estimator names it too, as in ``fixed_effects`` or a
        ``ColumnTransformer``. To keep it otherwise, pass the column itself.
    n_jobs : int, optional
        The number of fits to run at once, on joblib's current backend.

    Returns
    -------
    dict
        The fitted clones, in the grid's order. Each is named by the settings that vary, as in
        ``"y ~ x, sample_weight=w"``. Names that would be the same end in ``#1``, ``#2`` and so on.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.comparison import fit_grid
    >>> from sklearn_crse.datasets import load_castle
    >>> model = ClusteredOLS(formula="l_homicide ~ post | state + year")
    >>> models = fit_grid(model, {"sample_weight": [None, "popwt"]}, load_castle(), groups="state")
    >>> list(models)
    ['sample_weight=None', 'sample_weight=popwt']
    >>> print(round(models["sample_weight=popwt"].params_["post"], 3))
    0.076
    """
    candidates = read_grid(param_grid, type(estimator).__name__)
    passes = plan_passes(estimator, candidates, {"groups": groups, "sample_weight": sample_weight})
    data = Data(X, [value for each in passes for value in each.arguments.values()])
    fits = run_jobs([_job(each, data, y) for each in passes], n_jobs)
    models, attribution = {}, Attribution()
    for each, fit in with_progress(zip(passes, fits, strict=True), len(passes), "fits"):
        for name, (model, notices) in _serve(each, *fit).items():
            models[name] = model
            attribution.add(repr(name), notices)
    attribution.warn()
    return {name: models[name] for name in candidates}


def _job(planned: Pass, data: Data, y: Any) -> Job[tuple[Any, list[Notice]]]:
    estimator, source = planned.estimator, repr(next(iter(planned.tests)))
    with blamed(source):
        groups, weights = (data.argument(estimator, k, planned.arguments[k]) for k in ARGUMENTS)
    return Job(source, partial(_fit, estimator, data, y, groups, weights))


def _fit(estimator: Any, data: Data, y: Any, groups: Any, weights: Any) -> tuple[Any, list[Notice]]:
    X = data.features(estimator)
    with collecting() as notices:
        if model_to_fit(estimator) is estimator:  # there is nothing to route
            return estimator.fit(X, y, groups, sample_weight=weights), notices
        return fit_learner(estimator, X, y, groups, weights), notices


def _serve(
    planned: Pass, fitted: Any, notices: list[Notice]
) -> dict[str, tuple[Any, list[Notice]]]:
    """Each candidate of a pass, with the warnings that a fit of its own would have given."""
    first, *others = planned.tests
    if not others:
        return {first: (fitted, notices)}
    served = {}
    for name, test in planned.tests.items():
        with blamed(repr(name)), holding() as own:
            served[name] = variant(fitted, *test), own
    # The fit's warnings are those about the data, and those of the first candidate's test.
    shared = list(Counter(notices) - Counter(served[first][1]))
    return {name: (model, shared + own) for name, (model, own) in served.items()}
