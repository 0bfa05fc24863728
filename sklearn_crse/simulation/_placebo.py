"""The size of each test of a fake policy, on real data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import clone
from sklearn.base import is_classifier

from sklearn_crse._fitted import Choice, Trials, final_step, fit_through, unfitted
from sklearn_crse._inputs import options
from sklearn_crse._inputs.data import suspects
from sklearn_crse._inputs.data.companions import read_companions
from sklearn_crse._inputs.data.labels import sort_order
from sklearn_crse._inputs.data.missing import check_complete, incomplete_rows
from sklearn_crse._inputs.formula.frames import Frame
from sklearn_crse._inputs.formula.syntax import with_regressor
from sklearn_crse._inputs.schema.features import read_table, take_rows
from sklearn_crse._inputs.schema.roles import Roles, read_effects
from sklearn_crse._utils.arrays import Array, stable_order
from sklearn_crse._utils.messages import collecting
from sklearn_crse.simulation._monte_carlo import Study, run_study


def placebo_test(
    estimator: Any,
    X: Any,
    y: Any,
    groups: Any,
    *,
    sample_weight: Any = None,
    n_clusters: int | None = None,
    row_fraction: float | None = None,
    n_treated: int | None = None,
    time: Any = None,
    start: Any = None,
    methods: Any = None,
    dofs: Any = None,
    bootstrap: Any = False,
    n_replications: int = 1000,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> pd.DataFrame:
    """Give a fake policy to random clusters of real data, and count how often it is significant.

    This is the experiment of Niccodemi and others (2020). The errors are the data's own, so it
    assumes nothing about their distribution. The policy joins X as a last column, ``placebo``;
    positions in ``fixed_effects`` count the columns without it. A formula that does not name it
    gets it as a last regressor. An estimator that has a ``treatment`` takes the policy as that,
    with its true propensity if one is given, and its own treatment becomes a control.

    Parameters
    ----------
    estimator : estimator of this package, or Pipeline
        It is cloned for each replication. Without ``start`` the policy is constant within a
        cluster, so the estimator must not absorb the clusters' effects.
    X, y, groups, sample_weight : array-like
        As in ``fit``, with one column of groups. With a formula, y may be None.
    n_clusters : int, optional
        Draw this many clusters with replacement; each draw is a cluster of its own. If effects are
        nested in the clusters, they are drawn without replacement. By default all are used once.
    row_fraction : float, optional
        Draw this share of each cluster's rows with replacement. By default all are used once.
    n_treated : int, optional
        The number of clusters given the policy. The default is half, rounded down.
    time : str or array-like, optional
        Each row's date, or the name of that column of X. It goes with ``start``.
    start : date, number or list of those, optional
        The policy is on from this date, in the clusters that are given it, so that it can be
        tested with unit effects. From a list, each replication draws one date.
    methods, dofs, bootstrap, n_replications, alpha, n_jobs, random_state
        As in :func:`monte_carlo`.

    Returns
    -------
    DataFrame
        The table of :func:`monte_carlo`.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_census2000
    >>> from sklearn_crse.simulation import placebo_test
    >>> data = load_census2000()
    >>> table = placebo_test(
    ...     ClusteredOLS(), data[["educ", "exper"]], data["lweekinc"], data["state"],
    ...     n_clusters=6, methods=["iid", "CR2"], n_replications=100, random_state=0,
    ... )
    >>> (table["rejection_rate"] > 0.2).tolist()
    [True, False]
    """
    parameters = final_step(estimator).get_params()
    inputs = {"X": X, "y": y, "groups": groups, "sample_weight": sample_weight}
    labels = is_classifier(final_step(estimator))
    sampler = _read_sampler(inputs, parameters, by_rows=row_fraction is not None, labels=labels)
    sampler = replace(sampler, periods=_read_periods(sampler.table, sampler.order, X, time, start))
    if row_fraction is not None and not options.read_share("row_fraction", row_fraction):
        raise ValueError("row_fraction must be above 0, or None to use every row once.")
    drawn = None if n_clusters is None else options.read_count("n_clusters", n_clusters, 2)
    total = drawn or len(sampler.sizes)
    treated = total // 2 if n_treated is None else options.read_count("n_treated", n_treated)
    if treated >= total:
        raise ValueError(f"n_treated must be below the number of clusters, {total}; got {treated}.")
    estimator = _with_pinned_columns(estimator, parameters, sampler)
    if (formula := parameters.get("formula")) is not None:
        estimator = unfitted(estimator, formula=with_regressor(formula, "placebo"))
    if "treatment" in parameters:
        estimator = unfitted(estimator, **_as_treatment(parameters, sampler, treated / total))
    choice = Choice(methods, dofs, bootstrap, options.read_alpha(alpha))
    term, has_nested_effects = _placebo_term(estimator, sampler)
    if has_nested_effects and total > len(sampler.sizes):
        raise ValueError(
            f"With effects nested in the clusters, n_clusters can be at most {len(sampler.sizes)}: "
            f"two copies of a cluster would share their effects. Got {total}."
        )
    generate = replace(
        sampler,
        n_treated=treated,
        n_clusters=drawn,
        row_fraction=row_fraction,
        repeats_clusters=not has_nested_effects,
    )
    return run_study(
        Study(estimator, generate, term, 0, choice), n_replications, n_jobs, random_state
    )


@dataclass(frozen=True)
class _Sampler:
    table: Any
    y: Array | None
    weights: Array | None
    order: Array  # the rows of positive weight, cluster by cluster
    sizes: Array
    n_treated: int
    n_clusters: int | None = None
    row_fraction: float | None = None
    periods: Array | None = None  # (start dates, rows) whether the policy would be on
    repeats_clusters: bool = True

    def __call__(self, random_state: np.random.Generator) -> dict[str, Any]:
        chosen = np.arange(len(self.sizes))
        if self.n_clusters is not None and self.repeats_clusters:
            chosen = random_state.integers(len(self.sizes), size=self.n_clusters)
        elif self.n_clusters is not None:
            chosen = random_state.permutation(chosen)[: self.n_clusters]
        sizes = counts = self.sizes[chosen]
        if self.row_fraction is not None:
            counts = np.maximum(np.rint(self.row_fraction * sizes), 1).astype(np.intp)
        groups = np.arange(len(chosen)).repeat(counts)
        if self.row_fraction is None:
            within = np.arange(len(groups)) - (counts.cumsum() - counts)[groups]
        else:
            within = random_state.integers(sizes[groups])
        rows = self.order[(self.sizes.cumsum() - self.sizes)[chosen][groups] + within]
        policy = (random_state.permutation(len(chosen)) < self.n_treated)[groups].astype(np.float64)
        if self.periods is not None:
            policy *= self.periods[random_state.integers(len(self.periods)), rows]
        return {
            "X": _with_placebo(take_rows(self.table, rows), policy),
            "y": None if self.y is None else self.y[rows],
            "groups": groups,
            "sample_weight": None if self.weights is None else self.weights[rows],
        }


def _read_sampler(
    inputs: dict[str, Any], parameters: dict[str, Any], *, by_rows: bool, labels: bool
) -> _Sampler:
    table = read_table(inputs["X"])
    if parameters.get("formula") is not None:
        inputs = Frame(table).resolve(inputs)
    given = read_companions(inputs, table.shape[0], labels=labels)
    if given.groups is None or len(given.groups) > 1:
        raise ValueError("placebo_test needs one column of groups: the clusters to treat.")
    if isinstance(table, pd.DataFrame):
        if "placebo" in table.columns:
            raise ValueError("X already has a column called 'placebo'. Rename it.")
        named = all(isinstance(name, str) for name in table.columns)
        table = table if named else table.set_axis([f"x{j}" for j in range(table.shape[1])], axis=1)
    # Each fit drops the rows that lack X or y. These are needed before that.
    drops_missing = str(parameters.get("missing")).lower() == "drop"
    lacking = incomplete_rows(given.used(with_y=False) if drops_missing else [], table.shape[0])
    rows, weights = np.flatnonzero(~lacking), given.weights
    check_complete(given.take(rows).used(with_y=False))
    if weights is not None:
        are_counts = bool(parameters.get("frequency_weights"))
        given.take(rows).check_weights(as_counts=are_counts)
        rows = rows[weights[rows] > 0]
        if are_counts and by_rows:  # it is the copies that are drawn
            rows, weights = rows.repeat(weights[rows].astype(np.intp)), None
    (clusters,) = (given.take(rows).dimensions() or {}).values()
    suspects.warn_of_groups(clusters.distinct)  # the fits will see only the clusters' numbers
    codes = np.argsort(sort_order(clusters.levels))[clusters.codes]
    sizes = np.bincount(codes)
    return _Sampler(
        table, given.y, weights, rows[stable_order(codes, len(sizes))], sizes, len(sizes) // 2
    )


def _read_periods(table: Any, rows: Array, X: Any, time: Any, start: Any) -> Array | None:
    """For each start date, whether each row is on or after it. ``rows`` are those in use."""
    if time is None and start is None:
        return None
    if time is None or start is None:
        raise ValueError("Give both time and start, such as time='year', start=2005.")
    if isinstance(time, str):
        if time not in getattr(table, "columns", ()):
            raise ValueError(f"time={time!r} is not a column of X. Name one, or pass the dates.")
        time = table[time]
    if np.shape(time) != table.shape[:1]:
        raise ValueError(f"time must have one date for each of the {table.shape[0]:,} rows of X.")
    are_labelled = isinstance(time, pd.Series) and isinstance(X, pd.DataFrame)
    if are_labelled and not time.index.equals(X.index):
        raise ValueError("time and X have different indexes. Align them, or pass an array.")
    dates, starts = pd.Series(time).iloc[rows], options.as_list(start)
    if dates.isna().any():
        raise ValueError("time has missing values. Leave those rows out.")
    if isinstance(dates.dtype, pd.CategoricalDtype) and not dates.dtype.ordered:
        dates = dates.astype(dates.dtype.categories.dtype)
    periods = np.zeros((len(starts), table.shape[0]), bool)
    for period, date in zip(periods, starts, strict=True):
        try:
            period[rows] = dates >= date
        except TypeError as error:
            raise ValueError(f"start={date!r} cannot be compared with time: {error}") from error
    if not starts or not np.ptp(periods[:, rows].astype(np.int8), axis=1).all():
        raise ValueError(
            f"start must be after the first date in time ({dates.min()}), and no later than the "
            f"last ({dates.max()}); got {start!r}."
        )
    return periods


def _with_placebo(table: Any, policy: Array) -> Any:
    if isinstance(table, pd.DataFrame):
        return table.reset_index(drop=True).assign(placebo=policy)
    if sparse.issparse(table):
        return sparse.hstack([table, policy[:, None]], format="csr")
    # Among integers, the policy is one too: as floats, large labels would lose their digits.
    return np.column_stack(
        [table, policy.astype(table.dtype) if table.dtype.kind in "iu" else policy]
    )


def _with_pinned_columns(estimator: Any, parameters: dict[str, Any], sampler: _Sampler) -> Any:
    """An unfitted estimator whose roles stay with the same columns once the policy joins X."""
    effects = parameters["fixed_effects"]
    entries = [e for role in Roles._fields for e in options.as_list(parameters.get(role))]
    if not any(options.is_integer(part) for entry in entries for part in options.as_list(entry)):
        return unfitted(estimator)
    data = sampler(np.random.default_rng(0))
    table = data.pop("X")
    table = table.iloc[:, :-1] if isinstance(table, pd.DataFrame) else table[:, :-1]
    try:
        with collecting():
            model = fit_through(unfitted(estimator), table, **data)
            schema = Trials(model).schema
    except (LookupError, ValueError):
        if final_step(estimator) is estimator:
            raise
        return unfitted(estimator)  # a step asks for the policy, so the positions allow for it
    by_name = schema.named or parameters.get("formula") is not None
    roles = {
        role: [schema.names[c] if by_name else c for c in columns]
        for role, columns in schema.roles.items()
        if parameters[role] is not None
    }
    if parameters.get("formula") is not None:  # its columns are not those of X
        given = np.empty((0, len(schema.given)))
        schema = read_effects(given, schema.given, schema.named, effects)
    names = [
        name if schema.named or j in schema.crossed else j for j, name in enumerate(schema.names)
    ]
    pinned = [
        names[e.factor] if e.slope is None else (names[e.factor], names[e.slope])
        for e in schema.effects
    ]
    return unfitted(estimator, fixed_effects=pinned, **roles)


def _as_treatment(parameters: dict[str, Any], sampler: _Sampler, share: float) -> dict[str, Any]:
    """The parameters that make the policy the treatment. ``share`` of the clusters get it."""
    if parameters.get("instruments") is not None:
        raise ValueError(
            "The placebo takes the place of the treatment, and the instruments say nothing of it. "
            "Set instruments=None, or use simulation.monte_carlo."
        )
    if parameters.get("by") is not None:
        raise ValueError("placebo_test tests one overall effect of the placebo. Set by=None.")
    changes: dict[str, Any] = {"treatment": "placebo" if hasattr(sampler.table, "columns") else -1}
    if parameters.get("propensity") is not None:
        changes["propensity"] = share if sampler.periods is None else None
    if parameters.get("modifiers") is not None:  # a position from the end must skip the policy
        modifiers = options.as_list(parameters["modifiers"])
        changes["modifiers"] = [m - 1 if options.is_integer(m) and m < 0 else m for m in modifiers]
    return changes


def _placebo_term(estimator: Any, sampler: _Sampler) -> tuple[str, bool]:
    """Fit all the data once, which checks them, for the policy's name and any nested effects."""
    with collecting():  # the replications will warn
        model = fit_through(clone(estimator), **sampler(np.random.default_rng(0)))
    trials = Trials(model)
    if trials.has_nested_effects and sampler.periods is None:
        raise ValueError(
            "A fixed effect is nested in the clusters, so it would absorb a policy given to whole "
            "clusters. Give the policy a date with time and start, or take it out of fixed_effects."
        )
    names = [name for name in trials.terms if name.rpartition("__")[2] == "placebo"]
    if names:
        # A column of the user's own may end in the same way.
        return min(names, key=len), trials.has_nested_effects
    if type(estimator) is type(model):
        is_treatment = hasattr(model, "treatment")  # then its term need not be the last
        name = f"x{sampler.table.shape[1]}" if is_treatment else trials.terms[-1]
        return name, trials.has_nested_effects
    raise ValueError(
        "The pipeline must pass the column 'placebo' on by name. Give X as a DataFrame, call "
        "set_output(transform='pandas'), and give any ColumnTransformer remainder='passthrough'."
    )
