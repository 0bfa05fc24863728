"""A worst-case interval against its bound."""

from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._fitted import final_step
from sklearn_crse.plotting._base import GUIDE, PLAIN, Display, draw_intervals


class SensitivityDisplay(Display):
    """The worst-case interval at each variance ratio, and the ratio at which significance ends.

    Parameters
    ----------
    table : DataFrame
        From :meth:`~sklearn_crse.ClusteredOLS.sensitivity`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import make_random_effects
    >>> from sklearn_crse.plotting import SensitivityDisplay
    >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
    >>> display = SensitivityDisplay(model.sensitivity("x", variance_ratios=[1, 4])).plot()
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls, estimator: Any, hypothesis: Any, value: float = 0, *, ax: Any = None, **options: Any
    ) -> Self:
        """Run :meth:`~sklearn_crse.ClusteredOLS.sensitivity` on a fitted model, and draw it.

        Parameters
        ----------
        estimator : fitted model or Pipeline
            With one-way clustering.
        hypothesis, value
            One term or contrast, and its null value.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **options
            Passed to ``sensitivity``.

        Returns
        -------
        SensitivityDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import make_random_effects
        >>> from sklearn_crse.plotting import SensitivityDisplay
        >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
        >>> display = SensitivityDisplay.from_estimator(model, "x", variance_ratios=[1, 4])
        """
        return cls(final_step(estimator).sensitivity(hypothesis, value, **options)).plot(ax)

    def _draw(self, ax: Any) -> None:
        table, facts = self.table.sort_index(), self.table.attrs
        ratios, low, high = table.index.to_numpy(), table["ci_low"], table["ci_high"]
        ax.fill_between(ratios, low, high, color="C0", alpha=0.15, linewidth=0)
        bounded = np.isfinite(low) & np.isfinite(high)
        centres = (low.where(bounded) + high.where(bounded)) / 2
        starts = centres.fillna(facts.get("value", 0))  # of the arrows of an unbounded interval
        draw_intervals(ax, ratios, starts, low, high, vertical=True)
        ax.plot(ratios, centres, "o", color="C0")
        ax.axhline(facts.get("value", 0), **GUIDE)
        ax.set_xscale("log")
        ax.set_xticks(ratios, [f"{ratio:g}" for ratio in ratios])
        ax.set_xticks([], minor=True)
        ax.set_xlabel("Variance ratio: how much noisier one cluster may be than another")
        level = f"{100 * (1 - facts['alpha']):g}% " if "alpha" in facts else ""
        ax.set_ylabel(f"{facts.get('term', 'Estimate')}: {level}worst-case interval", **PLAIN)
        if "breakdown" in facts:
            ax.set_title(_verdict(facts["breakdown"]))
            if max(ratios[0], 1) < facts["breakdown"] <= ratios[-1]:
                ax.axvline(facts["breakdown"], color="C3", linestyle=":")


def _verdict(breakdown: float) -> str:
    if pd.isna(breakdown):
        return "The test is undefined"
    special = {1: "Not significant at any ratio", float("inf"): "Significant at every ratio"}
    return special.get(breakdown, f"Significance ends at a ratio of {breakdown:.3g}")
