"""Rows that can be fitted perfectly, so that the likelihood has no maximum.

Following Correia, Guimaraes and Zylkin (2019), a *certificate* is a linear predictor z that is zero
in each row whose y is inside its range, and in the others is zero or points to y's side. Moving
along z only improves the fit, without end. The rows where it is not zero are separated. They say
nothing of the coefficients that are finite, which are those of the fit without them.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_crse._compress.summary import Summary
from sklearn_crse._models.likelihood.parameters import Space
from sklearn_crse._models.likelihood.passes import Part, Rows
from sklearn_crse._models.likelihood.totals import Survey
from sklearn_crse._models.likelihood.working import Likelihood
from sklearn_crse._regression.iterative import Series
from sklearn_crse._utils.arrays import Array

# A certificate is of about unit size. A row between these bounds is left for a later one.
_ZERO, _POSITIVE = 1e-6, 1e-3
FITTED = 30.0  # on the scale of eta, where a mean is within 1e-13 of the end of its range
_SETTLED, _SHORT = 1e-9, 1e-7  # in the search, a move that counts as none, and a clear shortfall
_MOST_STEPS = 200  # of one search
_SLACK = 1e-4  # the scale of a row that is past its target, which keeps it from moving freely
_FIRM = 100.0  # that of a row that is no suspect, so that a few of them clear many suspects at once


def by_levels(survey: Survey) -> Array | None:
    """A certificate for the levels whose rows are all at one end of the range, if there are any."""
    space, certificate = survey.space, survey.space.zeros()
    for owner, table in zip(space.schema.owners, space.split(certificate)[1], strict=True):
        counts, sides = survey.by_level[owner][:2]
        table[:, 0] = np.sign(sides) * (np.abs(sides) == counts)
    return certificate if certificate.any() else None


def certify(likelihood: Likelihood, rows: Rows, guess: Array, threshold: float) -> Array | None:
    """Turn a guess into a certificate, if that can be done.

    The suspects are the rows in which the guess is past the threshold, on their own side.
    Less its regression on the design in the other rows, the guess is exactly zero in those.
    Something is left in the suspects only if they alone identify some direction.
    """
    space = likelihood.space
    others = rows.visit(partial(_summarise_others, space, guess, threshold))
    if not any(others.notes):
        return None
    if others.summary is not None:
        fit = likelihood.regress(likelihood.normalised(others.summary)[0], Series())
        guess = guess - space.vector_of(fit)
    worst, best = np.array(rows.visit(partial(_extremes, space, guess)).notes).T
    return guess if worst.min() > -_ZERO and best.max() > _POSITIVE else None


def is_promising(likelihood: Likelihood, rows: Rows, guess: Array) -> bool:
    """Whether a guess moves some row towards its side by more than it moves any other way."""
    worst, best = np.array(rows.visit(partial(_extremes, likelihood.space, guess)).notes).T
    return bool(best.max() > -worst.min())


def _summarise_others(
    space: Space, guess: Array, threshold: float, part: Part
) -> tuple[Summary | None, bool]:
    values = space.evaluate(guess, part.sample.features)
    suspects = part.sides * values > threshold
    others = part.select(~suspects)
    summary = others.summarise(values[~suspects], None, by_cluster=False) if others else None
    return summary, bool(suspects.any())


def _extremes(space: Space, guess: Array, part: Part) -> tuple[None, list[float]]:
    values = space.evaluate(guess, part.sample.features)
    margins = np.where(part.sides, part.sides * values, -np.abs(values))
    return None, [margins.min(), margins.max()]


class Light(NamedTuple):
    """The rows whose working weight at a vector is below a bound."""

    vector: Array
    bound: float


def search(likelihood: Likelihood, rows: Rows, among: Light | None = None) -> Array | None:
    """A certificate for the separated rows among some, or among all; None if there are none.

    Separation depends on neither the weights nor the sizes of y, so the search uses neither. It
    brings z, by least squares, to at least 1 on each suspect's side and to 0 in the other rows. At
    the minimum the shortfalls are orthogonal to the design, and so to every certificate. A suspect
    that falls short is therefore not separated, and joins the others. When none does, z is a
    certificate.
    """
    space, series = likelihood.space, Series()
    suspected = rows if among is None else rows.then(partial(_clear_heavy, likelihood, among))
    vector = step = space.zeros()
    loss = np.inf
    for _ in range(_MOST_STEPS):
        found = suspected.visit(partial(_shortfalls, space, vector + step))
        losses, n_short, n_suspects = np.array(found.notes).T
        if not losses.sum() <= loss * (1 + 1e-12) + _SETTLED**2:
            step = step / 2
            continue
        assert found.summary is not None
        vector, loss = vector + step, losses.sum()
        step = space.vector_of(likelihood.regress(likelihood.normalised(found.summary)[0], series))
        if max(suspected.visit(partial(_closing, space, vector, step)).notes) > _SETTLED:
            continue
        if not n_short.any():
            break
        if n_short.sum() == n_suspects.sum():
            return None
        suspected, loss = suspected.then(partial(_clear_short, space, vector)), np.inf
    return certify(likelihood, rows, vector, 0.5)


def _clear_heavy(likelihood: Likelihood, light: Light, part: Part) -> Part:
    return replace(part, sides=part.sides * (likelihood.weights(light.vector, part) < light.bound))


def _clear_short(space: Space, vector: Array, part: Part) -> Part:
    return replace(part, sides=part.sides * (_margins(space, vector, part) >= 1 - _SHORT))


def _shortfalls(space: Space, vector: Array, part: Part) -> tuple[Summary, list[Any]]:
    """The regression that gives the next step, the loss, the suspects that fall short, and all."""
    gaps = part.sides - space.evaluate(vector, part.sample.features)
    is_past = part.sides * gaps < 0
    gaps[is_past] = 0.0
    scales = np.select([is_past, part.sides == 0], [_SLACK, _FIRM], 1.0)
    counts = np.sum(part.sides * gaps > _SHORT), np.count_nonzero(part.sides)
    return part.summarise(gaps, scales, by_cluster=False), [np.sum((scales * gaps) ** 2), *counts]


def _closing(space: Space, vector: Array, step: Array, part: Part) -> tuple[None, float]:
    """The most that a step moves a row that is not past its target."""
    moves = np.abs(space.evaluate(step, part.sample.features))
    return None, moves.max(where=_margins(space, vector, part) <= 1, initial=0.0)


def _margins(space: Space, vector: Array, part: Part) -> Array:
    return part.sides * space.evaluate(vector, part.sample.features)


def drop_separated(space: Space, certificate: Array, part: Part) -> Part | None:
    """The rows that a certificate does not separate."""
    return part.select(_margins(space, certificate, part) <= _POSITIVE)


def push(likelihood: Likelihood, rows: Rows, vector: Array, certificates: list[Array]) -> Array:
    """Move along each certificate until the rows that it was the first to separate are fitted.

    That changes no row that was kept after it, so the last certificate goes first.
    """
    for count in range(len(certificates), 0, -1):
        visit = partial(_distance, likelihood, vector, certificates[:count])
        vector = vector + max(rows.visit(visit).notes) * certificates[count - 1]
    return vector


def _distance(
    likelihood: Likelihood, vector: Array, certificates: list[Array], part: Part
) -> tuple[None, float]:
    speeds, margins = (_margins(likelihood.space, v, part) for v in (certificates[-1], vector))
    margins -= part.sides * likelihood.baseline
    own = speeds > _POSITIVE
    for earlier in certificates[:-1]:
        own &= _margins(likelihood.space, earlier, part) <= _POSITIVE
    return None, float(((FITTED - margins[own]) / speeds[own]).max(initial=0.0))
