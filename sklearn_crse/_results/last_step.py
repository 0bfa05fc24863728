"""Signs that a pipeline's last step was asked what only the whole pipeline can answer."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sklearn_crse._inputs.schema.moments import sampled_columns
from sklearn_crse._inputs.schema.new_rows import NewRows
from sklearn_crse._models.base import Fit
from sklearn_crse._utils.arrays import is_binary
from sklearn_crse._utils.messages import listing, warn
from sklearn_crse.exceptions import PipelineWarning

_FAR = 5.0  # standard deviations of the fit's rows
_DERIVED = re.compile(r"(.+)(?:\^\d+|_sp_\d+)")  # as PolynomialFeatures and SplineTransformer name


def warn_if_outside(fit: Fit, rows: NewRows, function: str) -> None:
    """Say so if most rows of X lie far from the fit's, as raw rows do from scaled ones."""
    if not rows.complete.any():
        return
    features, far = rows.features, []
    for name, values in sampled_columns(features).items():
        mean, deviation = fit.moments.get(name, (0.0, 0.0))
        if not deviation or is_binary(values):
            continue
        distances = np.abs(values - mean) / deviation
        nearer, typical = np.quantile(distances, [0.25, 0.5])
        # The squared distances of the fit's own rows add up to N, however skewed the column is.
        are_foreign = np.square(distances).mean() * features.n_rows > 2 * fit.clusters.n_obs
        was_scaled = abs(mean) < 0.1 and abs(deviation - 1) < 0.1
        if (
            typical > _FAR
            and nearer > _FAR / 2
            and (are_foreign or (was_scaled and typical > 3 * _FAR))
        ):
            far.append(name)
    if far:
        warn(
            f"In {listing(far)}, most rows of X lie over {_FAR:g} standard deviations from those "
            "of the fit. If this model is the last step of a pipeline, X must go through the "
            f"earlier steps: use sklearn_crse.inspection.{function}(pipeline, X). Otherwise the "
            "result is an extrapolation.",
            PipelineWarning,
        )


def siblings_of(columns: Sequence[str]) -> dict[str, set[str]]:
    """For each column, the others that a transformer made from the same one, to judge by name."""
    made_from, known = defaultdict(set), set(columns)
    for name in columns:
        for source in _sources(name, known):
            made_from[source].add(name)
    return {n: set().union(*(made_from[s] for s in _sources(n, known))) - {n} for n in columns}


def warn_of_siblings(columns: Sequence[str], asked: Collection[str]) -> None:
    """Say so if a column that was asked for is one of several that a transformer made from one."""
    others = siblings_of(columns)
    if siblings := [name for name in asked if others.get(name)]:
        warn(
            f"{listing(siblings)} is named as one of several powers, products or splines of one "
            "variable, and its effect here holds the others fixed. For the variable's own effect, "
            "use sklearn_crse.inspection.marginal_effects(pipeline, X) on the raw columns.",
            PipelineWarning,
        )


def _sources(name: str, columns: Collection[str]) -> Iterator[str]:
    """The column that a name is a power or a spline of, and those that it is a product of."""
    derived = _DERIVED.fullmatch(name)
    yield derived[1] if derived else name
    # A ColumnTransformer puts its prefix before the first factor alone.
    prefix = name[: name.rfind("__") + 2] if "__" in name else ""
    for space in (match.start() for match in re.finditer(" ", name)):
        first, second = name[:space], prefix + name[space + 1 :]
        if first in columns and second in columns:
            yield from _sources(first, columns)
            yield from _sources(second, columns)
