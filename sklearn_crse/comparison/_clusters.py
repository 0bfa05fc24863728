"""The clusters of several models, matched by label."""

from typing import Any

import pandas as pd

from sklearn_crse._fitted import ComparedModel, label_kind
from sklearn_crse._inputs.data.labels import unify
from sklearn_crse._inputs.data.suspects import warn_of_labels
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.comparison._models import Models
from sklearn_crse.exceptions import SuspiciousLabelsWarning


def match_clusters(models: Models) -> tuple[dict[Any, Array], pd.Index]:
    """For each model the place of each cluster code among all the labels, and those labels."""
    if len(models) > 1:
        _require_one_column(models)
    own = {name: model.dimension.labels for name, model in models.items()}
    places, labels = unify(list(own.values()))
    if len(labels) > max(map(len, own.values())) and not _warn_of_kinds(own):
        _warn_of_recoding(models)
        warn_of_labels(labels, "groups, in all the models together,")
    if len(labels) < sum(map(len, own.values())):
        _warn_of_levels(models)
    return dict(zip(models, places, strict=True)), labels


def _require_one_column(models: Models) -> None:
    columns: dict[Any, Any] = {}
    for name, model in models.items():
        if not model.groups:
            raise ValueError(
                f"The model {name!r} was fitted without groups, so its rows cannot be matched with "
                "the other models'. Pass groups to fit. If the rows are independent, pass a label "
                "for each row, such as groups=data.index."
            )
        columns.setdefault(_column_name(model), name)
    columns.pop(None, None)
    if len(columns) > 1:
        (first, a), (second, b), *_ = columns.items()
        raise ValueError(
            f"The model {a!r} is clustered on {first!r}, and {b!r} on {second!r}, so their "
            "clusters cannot be matched. Fit them all with the same groups. If these are one "
            "column, give it one name."
        )


def _column_name(model: ComparedModel) -> Any:
    """None for labels that came in an array, which may be those of any named column."""
    return None if model.groups == [0] else model.dimension.name


def _warn_of_kinds(own: dict[Any, pd.Index]) -> bool:
    """Warn if one model's labels are of a type that can never equal another's."""
    kinds = {label_kind(labels): name for name, labels in own.items()}
    kinds.pop(None, None)
    if len(kinds) < 2:
        return False
    (first, a), (second, b), *_ = kinds.items()
    warn(
        f"The clusters' labels are {first} in the model {a!r}, such as {listing(own[a][:1])}, but "
        f"{second} in {b!r}, such as {listing(own[b][:1])}. So none match, and the two are taken "
        "as independent samples. If they share clusters, the test is wrong: give groups one dtype "
        "and fit them again.",
        SuspiciousLabelsWarning,
    )
    return True


def _warn_of_recoding(models: Models) -> None:
    """Warn if an array of labels looks like other names for the clusters of a named column."""
    named = {m.estimator.n_obs_: name for name, m in models.items() if _column_name(m) is not None}
    for name, model in models.items():
        other = named.get(model.estimator.n_obs_)
        if other is None or _column_name(model) is not None:
            continue
        own, theirs = model.dimension.labels, models[other].dimension.labels
        if len(unify([own, theirs])[1]) > max(len(own), len(theirs)):
            warn(
                f"The models {name!r} and {other!r} have as many rows, but not the same labels for "
                "their clusters. If one has codes where the other has names, the labels match by "
                "accident or not at all, and the test is wrong: fit them with the same groups. If "
                "their clusters do differ, pass groups as a named column, and this warning goes.",
                SuspiciousLabelsWarning,
            )
            return


def _warn_of_levels(models: Models) -> None:
    """Warn if an array of labels, which has no name to tell by, looks like another clustering."""
    by_size: dict[int, dict[Any, int]] = {}
    for name, model in models.items():
        by_size.setdefault(model.estimator.n_obs_, {})[name] = model.dimension.n_clusters
    for n_obs, counts in by_size.items():
        a, b = (extreme(counts, key=counts.__getitem__) for extreme in (min, max))
        if 2 * counts[a] <= counts[b] and None in (
            _column_name(models[a]),
            _column_name(models[b]),
        ):
            warn(
                f"The models {a!r} and {b!r} both have {n_obs:,} rows, but in {counts[a]:,} and "
                f"{counts[b]:,} clusters. If they are clustered at different levels, their labels "
                "match by accident and the test is wrong: fit them with the same groups. If not, "
                "pass groups as a named column, and this warning goes.",
                SuspiciousLabelsWarning,
            )
