"""The warnings about a fit's data and about its tests, in the user's own names and labels."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, cast

import numpy as np

from sklearn_crse import exceptions
from sklearn_crse._compress.precision import is_interpolated, is_lopsided
from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.variances.covariance import Covariance, Faults, Measured
from sklearn_crse._inference.variances.methods import UNCLUSTERED, Method
from sklearn_crse._inputs.data import suspects
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.base import Fit
from sklearn_crse._models.glm import GLMFit
from sklearn_crse._regression.accuracy import find_swamped
from sklearn_crse._utils.messages import counted, listing, warn

_OUTWEIGHED = (
    "A few rows or clusters outweigh all the others by about a billion to one or more, so rounding "
    "leaves the standard errors and degrees of freedom with fewer than six correct digits, and "
    "perhaps none. Check sample_weight for a mistake, or cap the largest weights."
)
_ON_THEIR_OWN = "Fit the light rows on their own, or cap the largest weights."
_LOPSIDED = (
    "Some rows have weights or fitted means below 1e-14 of the others', and rounding loses what "
    "those alone say."
)


def _is_lopsided(fit: Fit) -> bool:
    return fit.is_lopsided if isinstance(fit, GLMFit) else is_lopsided(fit.summary.magnitudes)


def _is_interpolated(fit: Fit) -> bool:
    magnitudes, p = fit.summary.magnitudes, fit.solution.n_terms
    # The rank can take a factorisation, which its bound nearly always spares.
    if magnitudes is None or not is_interpolated(
        magnitudes, min(p + fit.effects.width, fit.clusters.n_obs - 1)
    ):
        return False
    return is_interpolated(magnitudes, p + fit.effects.rank)


def warn_of_data(fit: Fit) -> None:
    """Labels that look mistaken, dropped columns and an uncertain rank."""
    summary = fit.summary
    for factor in (summary.dimensions or {}).values():
        suspects.warn_of_groups(factor.distinct)
    for column, factor in zip(summary.schema.factors, summary.factors, strict=True):
        suspects.warn_of_effect(factor.distinct, summary.schema.names[column], fit.clusters.n_obs)
    for name, levels in summary.schema.labels():
        suspects.warn_of_labels(levels, name)
    _warn_of_slopes(summary.schema)
    emit(list(fit.notices()))
    cause = "the fixed effects and earlier columns" if fit.effects else "earlier columns"
    if np.count_nonzero(fit.collinear):
        warn(
            f"Dropped {listing(compress(fit.terms.names, fit.collinear))} as collinear with "
            f"{cause}. A dropped term has 0 in coef_ and NaN for its inference. Remove it from "
            f"X, or reorder the columns to choose which one goes.{_empty_terms(fit)}",
            exceptions.CollinearityWarning,
        )
    lost = fit.is_unsolved | ~fit.solution.kept
    if np.count_nonzero(lost) and _is_lopsided(fit):
        names = listing(compress(fit.terms.names, lost), len(lost))
        text = f"{_LOPSIDED} That may be why there is no inference on {names}. {_ON_THEIR_OWN}"
        warn(text, exceptions.PrecisionWarning)
    if np.count_nonzero(fit.solution.fragile):
        warn(
            f"{listing(compress(fit.terms.names, fit.solution.fragile))} is nearly collinear with "
            f"{cause}, and was kept. If the difference is only rounding, as after rescaling "
            "single-precision data, the coefficients involved mean nothing: remove the column. "
            "If it is a power, centre the variable first.",
            exceptions.CollinearityWarning,
        )
    if _is_interpolated(fit):
        warn(_OUTWEIGHED, exceptions.PrecisionWarning)
    if fit.effects.absorber and not fit.effects.absorber.rank_is_exact:
        warn(
            "With three or more large fixed effects, or large effects with slopes, the rank is an "
            "upper bound, so 'iid' and 'CR1S' may be slightly conservative. 'CR1' does not use it.",
            exceptions.RankWarning,
        )


def _empty_terms(fit: Fit) -> str:
    """A sentence on the dropped terms that are zero in every row, if there are any."""
    variables = fit.terms.variables[fit.collinear]
    is_empty = (fit.summary.shift[variables] == 0) & ~fit.rows[0][:, variables].any(axis=0)
    names = listing(compress(compress(fit.terms.names, fit.collinear), is_empty))
    return names and f" Every row has 0 for {names}, as when no row has that combination of levels."


def _warn_of_slopes(schema: Schema) -> None:
    for effect in schema.effects:
        if effect.slope is not None and effect.slope in schema.category_slopes:
            factor, slope = schema.names[effect.factor], schema.names[effect.slope]
            warn(
                f"{slope!r} is a category, but the model gives each {factor!r} a slope on its "
                f"values as numbers. For an effect in each cell, write '{factor}^{slope}'. If a "
                "slope is meant, convert the column to numbers.",
                exceptions.SuspiciousLabelsWarning,
            )


def warn_if_unclustered(analysis: Analysis, methods: Sequence[Method]) -> None:
    """Say so when a clustered method runs without ``groups``."""
    clustered = any(m.correction and m.name not in UNCLUSTERED for m in methods)
    if clustered and not analysis.clusters.given:
        warn(
            "groups was not given, so each row is its own cluster and the standard errors are not "
            "clustered. Pass groups to fit. GridSearchCV and cross_validate pass groups only to "
            "the splitter unless metadata routing is on: "
            "sklearn.set_config(enable_metadata_routing=True). For unclustered data, choose "
            "method='HC2' or 'iid'.",
            exceptions.NoClustersWarning,
        )


def warn_of_tests(measurements: Sequence[Measured], names: Sequence[Any]) -> None:
    """Say what is wrong with the contrasts ``names``, once however many methods it affects."""
    warn_if_unclustered(
        measurements[0].covariance.analysis, [m.covariance.method for m in measurements]
    )
    emit([message for m in measurements for message in _faults(m.covariance, m.faults, names)])
    emit([message for m in measurements for message in _swamped(m, names)])


def _swamped(measured: Measured, names: Sequence[Any]) -> list[tuple[str, type[Warning]]]:
    analysis = measured.covariance.analysis
    solution, absorber = analysis.solution, analysis.effects.absorber
    is_swamped = find_swamped(solution, absorber, measured.contrasts, measured.variances)
    if not np.count_nonzero(is_swamped):
        return []
    text = (
        f"Rounding leaves {listing(compress(names, is_swamped), len(names))} with fewer than six "
        "correct digits, and perhaps none. The rows that inform them have weights, fitted means "
        f"or residuals that are tiny beside those of the other rows. {_ON_THEIR_OWN}"
    )
    return [(text, exceptions.PrecisionWarning)]


def _faults(
    covariance: Covariance, faults: Faults, names: Sequence[Any]
) -> list[tuple[str, type[Warning]]]:
    messages: list[tuple[str, type[Warning]]] = []
    if any(dependence.is_outweighed for dependence in covariance.dependence):
        messages.append((_OUTWEIGHED, exceptions.PrecisionWarning))
    messages += [doubt.notice(listing(compress(names, mask))) for doubt, mask in faults.doubts]
    if not (faults.sources or faults.repaired or np.count_nonzero(faults.undefined)):
        return messages
    if faults.sources:
        messages.append(
            (_single_cluster(covariance, faults, names), exceptions.SingleClusterWarning)
        )
    if faults.vanishing.any():
        text = _vanishing(covariance.analysis, listing(compress(names, faults.vanishing)))
        messages.append((text, exceptions.DegenerateVarianceWarning))
    if faults.negative.any():
        text = (
            f"The multi-way variance of {listing(compress(names, faults.negative))} is not "
            "positive, so its inference is NaN. Set multiway_rule='max', whose t-tests take "
            "the largest of it and the one-way variances, or set repair_psd=True to clip "
            "the covariance's negative eigenvalues."
        )
        messages.append((text, exceptions.IndefiniteCovarianceWarning))
    if faults.repaired:
        text = (
            "The multi-way covariance was not positive semidefinite, and repair_psd=True clipped "
            "its negative eigenvalues. That changes every standard error, in a way that depends "
            "on the columns' units. Compare with repair_psd=False."
        )
        messages.append((text, exceptions.IndefiniteCovarianceWarning))
    return messages


def _single_cluster(covariance: Covariance, faults: Faults, names: Sequence[Any]) -> str:
    clusters = "; ".join(
        listing([dimension.label(code) for code in codes])
        + (f" of {dimension.name!r}" if covariance.analysis.clusters.is_multiway else "")
        for dimension, codes in faults.sources
    )
    subject = (
        f"{listing(compress(names, faults.single))} cannot be estimated without one single cluster "
        f"(labelled {clusters})"
    )
    rule = covariance.policy.single_cluster
    if rule == "bound" and not covariance.single_is_nan:
        return (
            f"{subject}, whose own noise the data cannot measure. So the worst-case test rests on "
            "the bound: that its errors' variance is at most variance_ratio times any other "
            "cluster's. sensitivity() shows how much that matters."
        )
    outcome = {
        "nan": "is NaN. single_cluster='warn' reports the number that other packages print",
        "warn": "is far too small under CR0 to CR2, and NaN under the jackknife. Do not rely on it",
        "bound": "is NaN under the jackknife and CR2A",
    }[rule]
    remedy = "A treatment needs more than one treated and one control cluster."
    if not covariance.analysis.clusters.is_multiway:
        remedy = (
            "For one treated cluster, use method='CR2' with dof='worst-case', which bounds how "
            "much noisier it may be than the others."
        )
    if any(dependence.has_outlier for dependence in covariance.dependence):
        remedy = f"Check that cluster for an extreme value, such as a code for missing. {remedy}"
    return (
        f"{subject}, so no clustered standard error is valid: it {outcome}. {remedy} If these "
        "terms are cluster dummies, absorb them with fixed_effects."
    )


def _vanishing(analysis: Analysis, names: str) -> str:
    fit = cast(Fit, analysis.regression)
    if fit.is_unsolved:
        return (
            "The fit ended short of a maximum of the likelihood, so every test is NaN. report() "
            "says why."
        )
    if fit.n_separated and analysis.clusters.coarsest.n_clusters < 2:
        return "Without the separated rows only one cluster is left, so inference is NaN."
    if analysis.n_obs <= analysis.rank:
        return (
            f"There are no residual degrees of freedom "
            f"({counted(analysis.n_obs, 'row')} for a design "
            f"of rank {analysis.rank:,}), so every test is NaN. Add rows or remove columns."
        )
    if analysis.clusters.coarsest.n_clusters < 2:
        return "There is one cluster so far, so inference is NaN. Add a chunk with a second one."
    if not analysis.has_residuals:
        return (
            "The fit is perfect: the residuals are zero to rounding, so every test is NaN. "
            "Check whether y, or something it is computed from, is among the columns of X."
        )
    cause = (
        "The clusters are too few, or too alike, to measure its variation: cluster at another "
        "level."
    )
    if _is_lopsided(fit):
        cause = f"{_LOPSIDED} {_ON_THEIR_OWN}"
    return f"The standard error of {names} is zero to rounding, so its test is NaN. {cause}"


def emit(messages: Sequence[tuple[str, type[Warning]]]) -> None:
    """Warn once for each distinct message."""
    for message, category in dict.fromkeys(messages):
        warn(message, category)
