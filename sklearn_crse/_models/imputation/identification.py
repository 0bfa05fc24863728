"""Which treated rows have an untreated outcome that the data identify, and why others do not."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from sklearn_crse import exceptions
from sklearn_crse._inputs.schema.features import Features
from sklearn_crse._models.imputation.rows import Rows
from sklearn_crse._models.imputation.untreated import Reach, UntreatedFit
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice, counted, listing


class Shortfall:
    """The rows, among some, whose controls and effects are no combination of the untreated rows'.

    ``terms`` has the values in those rows of the terms of the untreated fit, and ``dropped`` names
    the terms that it dropped.
    """

    def __init__(
        self, reach: Reach, features: Features, rows: Array, terms: Array, dropped: list[str]
    ) -> None:
        self._features, self._rows, self._dropped = features, rows, dropped
        effects = reach.layout.read(features, rows)
        self._unseen, self._strays = effects.unseen, reach.strays(effects, terms)

    @property
    def strays(self) -> Array:
        """(rows,) bool: it is not identified, though the untreated rows have all its levels."""
        return np.asarray(self._strays.any(axis=0))

    @property
    def unidentified(self) -> Array:
        """(rows,) bool: it is not identified."""
        return self.strays | self._unseen.any(axis=0)

    def of_levels(self) -> list[str]:
        """A sentence for each factor with a level that is always treated."""
        schema, sentences = self._features.schema, []
        for f, (factor, unseen) in enumerate(
            zip(self._features.factors, self._unseen, strict=True)
        ):
            if unseen.any():
                levels = factor.levels[np.unique(factor.codes[self._rows[unseen]])]
                sentences.append(
                    f"No untreated row has {schema.names[schema.factors[f]]} {listing(levels, 5)}."
                )
        return sentences

    def of_strays(self) -> list[str]:
        """A sentence for the effects and one for the controls, if they leave out other rows."""
        (unlinked, *_), sentences = self._strays, []
        if unlinked.any():
            cause = "no chain of untreated rows links the levels of the fixed effects"
            if self._features.schema.slopes:
                cause = f"a level has too few untreated times for its slope, or {cause}"
            sentences.append(f"In {counted(unlinked.sum(), 'row')}, {cause}.")
        if names := list(compress(self._dropped, map(np.any, self._strays[1:]))):
            sentences.append(
                f"The untreated rows do not show the effect of {listing(names)}, for want of "
                "variation apart from the other columns, and the fit of "
                f"{counted(self._strays[1:].any(axis=0).sum(), 'row')} depends on it."
            )
        return sentences


class Identified(NamedTuple):
    """The rows that are left once those with no untreated fit are dropped."""

    rows: Rows
    controls: Array  # (rows, the untreated fit's terms)
    untreated: UntreatedFit
    reach: Reach
    dropped: list[str]
    n_unidentified: int
    notices: list[Notice]


def identify(rows: Rows, fit_intercept: bool) -> Identified:
    """Fit the untreated rows, and keep those of the others whose fit they identify."""
    sample, is_treated = rows.sample, rows.is_treated
    has_intercept = fit_intercept and not sample.features.factors
    names, controls = (
        [rows.names[j] for j in rows.cast.controls],
        rows.values[:, rows.cast.controls],
    )
    columns = list(controls.T[int(has_intercept) :])
    untreated = UntreatedFit(sample, np.flatnonzero(~is_treated), columns, has_intercept)
    solution, reach = untreated.fit.solution, untreated.reach(controls)
    treated, dropped = np.flatnonzero(is_treated), list(compress(names, ~solution.kept))
    shortfall = Shortfall(reach, sample.features, treated, controls[treated], dropped)
    lost, notices = treated[shortfall.unidentified], list[Notice]()
    causes = " ".join(shortfall.of_levels() + shortfall.of_strays())
    if len(lost) == len(treated):
        raise ValueError(
            f"The untreated rows do not identify the untreated outcome of any treated row. "
            f"{causes} Use fewer controls or coarser effects, or add untreated rows."
        )
    n_lost = rows.count(lost)
    if n_lost:
        text = (
            f"Dropped {n_lost:,} of the {rows.count(treated):,} treated rows, whose untreated "
            f"outcome is not identified. {causes} The effects are those of the other rows. Leave "
            "these out, or use fewer controls or coarser effects."
        )
        notices.append((text, exceptions.UnidentifiedRowsWarning))
        kept = np.ones(len(is_treated), bool)
        kept[lost] = False
        rows, controls = rows.select(kept), controls[kept]
        untreated = untreated.within(rows.sample, np.flatnonzero(~rows.is_treated))
    if dropped:
        controls = reach.made_collinear(rows.sample.features, controls, ~solution.kept)
    if solution.fragile.any():
        text = (
            "In the untreated rows, the fixed effects and earlier columns very nearly span "
            f"{listing(compress(names, solution.fragile))}. If the difference is only "
            "rounding, the fit of the treated rows means nothing: remove the column."
        )
        notices.append((text, exceptions.CollinearityWarning))
    return Identified(rows, controls, untreated, reach, dropped, n_lost, notices)
