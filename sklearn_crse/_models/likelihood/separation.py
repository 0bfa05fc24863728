"""Rows that can be fitted perfectly, so that the likelihood has no maximum.

Following Correia, Guimaraes and Zylkin (2019), a *certificate* is a linear predictor z that is zero
in each row whose y is inside its range, and in the others is zero or points to y's side. Moving
along z only improves the fit, without end. The rows where it is not zero are separated. They say
nothing of the coefficients that are finite, which are those of the fit without them.
"""

from functools import partial

import numpy as np

from sklearn_crse._compress.summary import Summary
from sklearn_crse._models.likelihood.parameters import Space
from sklearn_crse._models.likelihood.passes import Part, Rows
from sklearn_crse._models.likelihood.totals import Survey
from sklearn_crse._models.likelihood.working import Likelihood
from sklearn_crse._utils.arrays import Array

# A certificate is of about unit size. A row between these bounds is left for a later one.
_ZERO, _POSITIVE = 1e-6, 1e-3
_FITTED = 30.0  # on the scale of eta, where a mean is within 1e-13 of the end of its range


def by_levels(survey: Survey) -> Array | None:
    """A certificate for the levels whose rows are all at one end of the range, if there are any."""
    space, certificate = survey.space, survey.space.zeros()
    for owner, table in zip(space.schema.owners, space.split(certificate)[1], strict=True):
        counts, sides = survey.by_level[owner][:2]
        table[:, 0] = np.sign(sides) * (np.abs(sides) == counts)
    return certificate if certificate.any() else None


def certify(
    likelihood: Likelihood, rows: Rows, guess: Array, threshold: float, baseline: float = 0.0
) -> Array | None:
    """Turn a guess into a certificate, if that can be done.

    The suspects are the rows in which the guess is past the baseline by the threshold, on their own
    side. Less its regression on the design in the other rows, the guess is exactly zero in those.
    Something is left in the suspects only if they alone identify some direction.
    """
    space = likelihood.space
    others = rows.visit(partial(_summarise_others, space, guess, threshold, baseline))
    if not any(others.notes):
        return None
    if others.summary is not None:
        fit = likelihood.regress(likelihood.normalised(others.summary)[0])
        guess = guess - space.vector_of(fit)
    worst, best = np.array(rows.visit(partial(_extremes, space, guess)).notes).T
    return guess if worst.min() > -_ZERO and best.max() > _POSITIVE else None


def _summarise_others(
    space: Space, guess: Array, threshold: float, baseline: float, part: Part
) -> tuple[Summary | None, bool]:
    values = space.evaluate(guess, part.sample.features)
    suspects = part.sides * (values - baseline) > threshold
    others = part.select(~suspects)
    summary = others.summarise(values[~suspects], None, by_cluster=False) if others else None
    return summary, bool(suspects.any())


def _extremes(space: Space, guess: Array, part: Part) -> tuple[None, list[float]]:
    values = space.evaluate(guess, part.sample.features)
    margins = np.where(part.sides, part.sides * values, -np.abs(values))
    return None, [margins.min(), margins.max()]


def _margins(space: Space, vector: Array, part: Part) -> Array:
    return part.sides * space.evaluate(vector, part.sample.features)


def drop_separated(space: Space, certificate: Array, part: Part) -> Part | None:
    """The rows that a certificate does not separate."""
    return part.select(_margins(space, certificate, part) <= _POSITIVE)


def push(likelihood: Likelihood, rows: Rows, vector: Array, certificates: list[Array]) -> Array:
    """Move along the last certificate until the rows that it was the first to separate are fitted.

    That changes no row that was kept after it.
    """
    visit = partial(_distance, likelihood, vector, certificates)
    return vector + max(rows.visit(visit).notes) * certificates[-1]


def _distance(
    likelihood: Likelihood, vector: Array, certificates: list[Array], part: Part
) -> tuple[None, float]:
    speeds, margins = (_margins(likelihood.space, v, part) for v in (certificates[-1], vector))
    margins -= part.sides * likelihood.baseline
    own = speeds > _POSITIVE
    for earlier in certificates[:-1]:
        own &= _margins(likelihood.space, earlier, part) <= _POSITIVE
    return None, float(((_FITTED - margins[own]) / speeds[own]).max(initial=0.0))
