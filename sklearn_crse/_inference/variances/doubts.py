"""Why a variance that is reported may still be wrong, and which contrasts that concerns."""

from typing import NamedTuple

import numpy as np

from sklearn_crse._inference.variances.routes import FAINT, NEGLIGIBLE
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice
from sklearn_crse.exceptions import ConvergenceWarning, PrecisionWarning, SingleClusterWarning


class Doubt(NamedTuple):
    """A warning about the contrasts that have a part in some directions of the basis."""

    text: str  # with {} for the contrasts' names
    category: type[Warning]
    directions: Array | None = None  # (directions, p); None if it concerns every contrast
    least_share: float = FAINT

    def concerns(self, contrasts: Array) -> Array:
        """(c,) bool, for (p, c) unit contrasts."""
        if self.directions is None:
            return np.ones(contrasts.shape[1], bool)
        return ~((self.directions @ contrasts) ** 2 <= self.least_share).all(axis=0)

    def notice(self, names: str) -> Notice:
        """The warning, given a listing of those contrasts."""
        return self.text.format(names), self.category


OUTLIER = Doubt(
    "One cluster's leverage is one to rounding, as when it holds an extreme value. The jackknife "
    "cannot then recover the fit without that cluster, so its results for {} may be far off. Check "
    "X for a code that stands for a missing value, or use CR2 in place of the jackknife.",
    PrecisionWarning,
)
LEFT_OUT = Doubt(
    "One cluster's leverage is within a billionth of one, as when some columns are nearly "
    "collinear outside it. CR2 takes it for one, which leaves the results for {} with fewer "
    "than six correct digits. Use method='CR3', or remove one of those columns.",
    PrecisionWarning,
    least_share=NEGLIGIBLE,
)
SUBTRACTED = Doubt(
    "A cluster's leverage is nearly one, or the fixed effects' levels are weakly linked. With this "
    "many levels, rounding then leaves the results for {} with fewer than six correct digits. "
    "Check X and sample_weight for extreme values, or use method='CR2A', which leaves the fixed "
    "effects out of the leverages.",
    PrecisionWarning,
)
WEAKLY_LINKED = Doubt(
    "The levels of the fixed effects within some cluster are so weakly linked that rounding leaves "
    "the results for {} with fewer than six correct digits. Cap the largest weights, or use "
    "ClusteredOLS with method='CR2A', which leaves the fixed effects out of the leverages.",
    PrecisionWarning,
)
UNCHECKED = Doubt(
    "With this many fixed-effect levels, the check that no single cluster alone identifies {} was "
    "not completed. If one does, their standard errors are far too small. Count the clusters in "
    "which they vary. If they are cluster dummies, absorb them with fixed_effects.",
    SingleClusterWarning,
    least_share=NEGLIGIBLE,
)
UNSOLVED = Doubt(
    "The solver for the fixed effects did not converge with some clusters left out, so the check "
    "that no single cluster alone identifies {} was not completed. If one does, their standard "
    "errors are far too small. Count the clusters in which they vary.",
    ConvergenceWarning,
    least_share=NEGLIGIBLE,
)
NOT_FINITE = Doubt(
    "The variance of {} overflowed, so the inference is NaN. Rescale the columns of X and y, and "
    "cap the largest weights.",
    PrecisionWarning,
)
