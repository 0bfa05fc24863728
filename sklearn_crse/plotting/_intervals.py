"""Confidence intervals, estimator by estimator."""

from typing import Any, Self

from sklearn_crse._fitted import final_step
from sklearn_crse.plotting._base import GUIDE, PLAIN, TableDisplay, set_plain_ticks


class IntervalDisplay(TableDisplay):
    """The confidence interval of a term under each method and reference, or of each score.

    A cross marks an estimate that has no interval, and an arrow marks an infinite end.

    Parameters
    ----------
    table : DataFrame
        From :meth:`~sklearn_crse.ClusteredOLS.compare`, or any table with the columns of
        ``summary``, such as that of :func:`~sklearn_crse.metrics.clustered_score`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import make_random_effects
    >>> from sklearn_crse.plotting import IntervalDisplay
    >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
    >>> display = IntervalDisplay(model.compare(terms="x")).plot()
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        term: Any,
        *,
        methods: Any = None,
        dofs: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Self:
        """Compare the intervals of a fitted model, and draw them.

        Parameters
        ----------
        estimator : estimator of this package, or Pipeline
            Fitted.
        term : str or list of str
            The term, or several.
        methods, dofs, alpha
            As in :meth:`~sklearn_crse.ClusteredOLS.compare`.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        IntervalDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import make_random_effects
        >>> from sklearn_crse.plotting import IntervalDisplay
        >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
        >>> display = IntervalDisplay.from_estimator(model, "x", alpha=0.1)
        """
        table = final_step(estimator).compare(methods, dofs, terms=term, alpha=alpha)
        display = cls(table).plot(ax)
        display.ax_.set_title(f"{100 * (1 - alpha):g}% confidence intervals", **PLAIN)
        return display

    def _draw(self, ax: Any) -> None:
        table = self.table
        self._draw_rows(ax, table["estimate"], table["ci_low"], table["ci_high"])
        limits = ax.get_xlim()
        ax.axvline(0, **GUIDE)
        if not (self._has_scores and table["pvalue"].notna().any()):  # differences need their zero
            ax.set_xlim(limits)  # a distant zero would squeeze the intervals
        ax.set_xlabel(self._quantity(), **PLAIN)

    @property
    def _has_scores(self) -> bool:
        return self.table.index.name == "model" and "method" not in self.table

    def _quantity(self) -> str:
        """What the axis measures. A table of scores holds the metric as the name of its columns."""
        table = self.table
        if "term" in table and table["term"].nunique() == 1:
            return table["term"].iloc[0]
        return (self._has_scores and table.columns.name) or "Estimate"

    def _label_rows(self, ax: Any) -> None:
        if "method" in self.table:
            super()._label_rows(ax)
        else:
            set_plain_ticks(ax.yaxis, range(len(self.table)), list(map(str, self.table.index)))
