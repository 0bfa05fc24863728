"""The bootstrap distribution of a statistic."""

from typing import Any, Self

import numpy as np

from sklearn_crse._fitted import BootstrapResult, final_step
from sklearn_crse._utils.arrays import Array
from sklearn_crse.plotting._base import PLAIN, Display, add_key

_TAIL = 0.002  # a few wild draws would otherwise squeeze the rest into one bar


class BootstrapDisplay(Display):
    """A histogram of the bootstrap's statistics, with the observed one marked.

    The outermost 0.2% of the draws on each side are not shown. The statistic uses the standard
    error that ``studentize`` names, so it is the summary's only if that is the model's ``method``.

    Parameters
    ----------
    result : BootstrapResult
        From :meth:`~sklearn_crse.ClusteredOLS.wild_bootstrap`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import make_random_effects
    >>> from sklearn_crse.plotting import BootstrapDisplay
    >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
    >>> display = BootstrapDisplay(model.wild_bootstrap("x", 1, random_state=0)).plot()
    """

    def __init__(self, result: BootstrapResult) -> None:
        self.result = result

    @classmethod
    def from_estimator(
        cls, estimator: Any, hypothesis: Any, value: Any = 0, *, ax: Any = None, **options: Any
    ) -> Self:
        """Run the wild bootstrap on a fitted model, and draw it.

        Parameters
        ----------
        estimator : estimator of this package, or Pipeline
            Fitted.
        hypothesis, value
            As in :meth:`~sklearn_crse.ClusteredOLS.wild_bootstrap`.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **options
            Passed to ``wild_bootstrap``.

        Returns
        -------
        BootstrapDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import make_random_effects
        >>> from sklearn_crse.plotting import BootstrapDisplay
        >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
        >>> display = BootstrapDisplay.from_estimator(model, "x", 1, random_state=0)
        """
        return cls(final_step(estimator).wild_bootstrap(hypothesis, value, **options)).plot(ax)

    def _draw(self, ax: Any) -> None:
        result = self.result
        name, usual = ("Wald", "wald_test") if result.joint else ("t", "summary")
        ax.set_xlabel(
            f"{name} statistic with {result.studentize}\n"
            f"{usual}() uses the model's method, so it can differ",
            **PLAIN,
        )
        title = f"{result.n_resamples:,} {result.weight_type} draws: p = {result.pvalue:.3g}"
        if not draw_statistics(ax, result, result.probabilities, is_signed=not result.joint):
            title = "The bootstrap test is undefined"
        ax.set_title(title, **PLAIN)


def draw_statistics(ax: Any, result: Any, shares: Array, *, is_signed: bool) -> bool:
    """Draw a resampling test's statistics and the observed one. Say whether there were any."""
    ax.set_ylabel("Share of draws")
    defined = np.isfinite(result.distribution)
    if not defined.any():
        return False
    draws = result.distribution[defined]
    shown = np.quantile(draws, [_TAIL, 1 - _TAIL], method="nearest")
    ax.hist(draws, bins=50, range=tuple(shown), weights=shares[defined], alpha=0.7)
    ax.axvline(result.statistic, color="C3", label=f"observed, {result.statistic:.3g}")
    if result.alternative == "two-sided" and is_signed:
        ax.axvline(-result.statistic, color="C3", linestyle=":", label="its mirror image")
    add_key(ax, *ax.get_legend_handles_labels())
    return True
