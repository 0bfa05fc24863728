"""Data on which cross-fitting would give a number with no meaning. No learner is fitted yet."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from sklearn_crse._learners.cross_fitting import Draw, Task, named_folds
from sklearn_crse._models.base import Fit
from sklearn_crse._models.double_ml.rows import Rows
from sklearn_crse._models.double_ml.variation import has_cluster_effects, varies_within
from sklearn_crse._models.iv import IVFit
from sklearn_crse._utils.arrays import Array, is_binary
from sklearn_crse._utils.messages import listing


def check_identified(raw: Fit, rows: Rows) -> None:
    """Raise unless the regression on the treatments themselves, ``raw``, has every term.

    The learners' noise would give such a term's residuals some variation, and so an estimate.
    """
    if not raw.least_squares.kept.all():
        effects = "the fixed effects" if raw.effects else "a constant"
        raise ValueError(
            f"{listing(compress(raw.terms.names, ~raw.least_squares.kept))} has no variation "
            f"beyond {effects} and any earlier treatments and modifiers, so its effect cannot be "
            "estimated. Leave it out, or leave out what spans it."
        )
    if isinstance(raw, IVFit):
        raw.reduced_form  # noqa: B018  # it checks the instruments
    if not has_cluster_effects(rows):
        return
    for column in rows.cast.treatments + rows.cast.instruments:
        varying = rows.clusters.levels[varies_within(rows.numbers[column], rows.clusters)]
        if len(varying) == 1:
            raise ValueError(
                f"{rows.schema.describe(column)} varies within only one cluster "
                f"({listing(varying)}), so with cluster effects the estimate would rest on that "
                "one alone. Use ClusteredOLS with dof='worst-case'."
            )


def check_folds(rows: Rows, tasks: Sequence[Task], draws: Sequence[Draw]) -> None:
    """Raise for a fold whose training rows lack an arm, a class, or any change in a treatment."""
    columns = rows.cast.treatments + rows.cast.instruments
    for name, fold, _ in named_folds(draws):
        trained = {rows.schema.names[c]: (rows.numbers[c], fold.train) for c in columns}
        trained |= {t.name: (t.values, t.training_rows(fold)) for t in tasks if t.classes}
        for target, (values, train) in trained.items():
            if not np.ptp(values[train]):
                held_out = rows.clusters.levels[np.unique(rows.clusters.codes[fold.test])]
                which = f" (which holds out {listing(held_out, 5)})" * bool(rows.sample.dimensions)
                is_arm = target == rows.schema.names[columns[0]] and is_binary(values)
                raise ValueError(
                    f"There is {_lack(target, values[train], is_arm)} to train on in "
                    f"{name}{which}. If other values occur in several clusters, use more folds, "
                    "which hold out fewer at a time. If one cluster has them all, nothing can be "
                    "learnt without it: use ClusteredOLS, with dof='worst-case' for one treated "
                    "cluster."
                )


def _lack(name: str, values: Array, is_arm: bool) -> str:
    if is_arm:
        return f"no {'untreated' if values[0] else 'treated'} row"
    return f"only one value of {name!r} ({values[0]:g})"
