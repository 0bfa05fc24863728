"""The worst-case reference: the largest exact tail over clusters that differ in noise.

Cluster g's errors are normal with covariance s_g Omega_g, where 1 <= s_g <= the variance ratio, and
all the Omega_g have one of the shapes in ``shapes``. The method is this package's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.distributions import Tails, invert_tail
from sklearn_crse._inference.references.rules import young
from sklearn_crse._inference.references.worst_case.error_shapes import shapes
from sklearn_crse._inference.references.worst_case.joint_law import ScaledLaw, scaled_law
from sklearn_crse._inference.references.worst_case.scale_search import (
    Peak,
    climb,
    contenders,
    explore,
    first_start,
)
from sklearn_crse._inference.references.worst_case.views import views
from sklearn_crse._inference.variances.methods import Method
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.progress import with_progress
from sklearn_crse._utils.threads import one_blas_thread

LARGEST_RATIO = 1e8  # beyond it, the quiet clusters are lost to rounding beside the noisy ones
_MOST_ROUNDS = 20  # two or three are usual


@dataclass(frozen=True)
class WorstTail:
    """P(|T| > t) at its largest, for one contrast."""

    laws: Sequence[ScaledLaw]
    ratio: float

    @one_blas_thread()
    def __call__(self, t: float) -> float:
        """The p-value."""
        peaks = contenders(self.laws, t, self.ratio)
        return max(explore(peak, t, self.ratio).tail()(t) for peak in peaks)

    @one_blas_thread()
    def critical(self, probability: float) -> float:
        """The t whose p-value is ``probability``: the largest of the exact critical values.

        Each round finds the worst scales at the present t, and moves to their critical value. That
        never overshoots, and the error is squared each time.
        """
        if probability >= 1 - 1e-10:
            return 0.0
        starts = (law.tail(np.exp(first_start(law, self.ratio))) for law in self.laws)
        t = max(invert_tail(tail, probability) for tail in starts)
        if np.isinf(t):
            return t
        peaks, is_explored = contenders(self.laws, t, self.ratio), False
        for _ in range(_MOST_ROUNDS):
            before, t = t, _largest_critical(peaks, t, probability)
            if np.isinf(t) or (is_explored and t < before * (1 + 1e-3)):
                break
            peaks = [climb(peak.law, t, peak.position, self.ratio) for peak in peaks]
            if t < before * 1.05:  # other peaks are sought once t has nearly settled
                peaks, is_explored = [explore(peak, t, self.ratio) for peak in peaks], True
        return t

    def breakdown(self, t: float, alpha: float) -> float:
        """The ratio at which the p-value reaches ``alpha``: 1 if it starts there, inf if never."""

        def excess(log_ratio: float) -> float:
            return np.log(max(replace(self, ratio=np.exp(log_ratio))(t), 1e-300) / alpha)

        low = 0.0
        if excess(low) >= 0:
            return 1.0
        for high in np.log([4, 30, 1e3, LARGEST_RATIO]):
            if excess(high) >= 0:
                return float(np.exp(brentq(excess, low, high, xtol=1e-6)))
            low = high
        return np.inf


def _largest_critical(peaks: Sequence[Peak], t: float, probability: float) -> float:
    """The largest of t and the critical values at some peaks."""
    for tail in (peak.tail() for peak in peaks):
        t = invert_tail(tail, probability) if t < np.inf and tail(t) > probability else t
    return t


@dataclass(frozen=True)
class WorstCases(Tails):
    """The worst-case distributions of c contrasts' t statistics, after Young's rescaling."""

    tails: Sequence[WorstTail]

    def _critical(self, j: int, probability: float) -> float:
        return self.tails[j].critical(probability)

    @property
    def _work(self) -> int:
        """Searches among few clusters are spent in Python, where threads do not help."""
        return min(law.shocks.shape[1] ** 3 for tail in self.tails for law in tail.laws) * 8


def worst_case(analysis: Analysis, method: Method, contrasts: Array, ratio: float) -> WorstCases:
    """The largest of Craig's formula for the method's own t, over the shapes and the scales.

    Dividing the variance by its bias under the working model changes no p-value or interval. It
    makes the standard error meaningful where one cluster is treated.
    """
    analysis.check_limits(analysis.clusters.coarsest, method.full_scope)
    bias = young(analysis, method, contrasts).bias
    factors = np.sqrt(method.scale(analysis, analysis.clusters.coarsest) / np.asarray(bias))
    tails = []
    each = zip(contrasts.T, views(analysis, method, contrasts * factors), strict=True)
    for contrast, (design, vector, fitted) in with_progress(each, len(factors), "contrasts"):
        padded = np.append(contrast, np.zeros(design.width - len(contrast)))
        with one_blas_thread():
            found = shapes(analysis, design, vector, contrast)
            tails.append(WorstTail([scaled_law(shape, fitted, padded) for shape in found], ratio))
    return WorstCases(tails, bias)
