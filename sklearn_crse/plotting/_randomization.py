"""The distribution of a statistic over the assignments of a treatment."""

from typing import Any, Self

import numpy as np

from sklearn_crse._fitted import RandomizationResult, final_step
from sklearn_crse.plotting._base import PLAIN, Display
from sklearn_crse.plotting._bootstrap import draw_statistics


class RandomizationDisplay(Display):
    """A histogram of the t statistic under each assignment, with the actual one marked.

    The outermost 0.2% of the assignments on each side are not shown.

    Parameters
    ----------
    result : RandomizationResult
        From :meth:`~sklearn_crse.ClusteredOLS.randomization_test`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> from sklearn_crse.plotting import RandomizationDisplay
    >>> data = load_grunfeld().eval("placebo = firm < 'G'")
    >>> model = ClusteredOLS(formula="invest ~ placebo").fit(data, groups="firm")
    >>> display = RandomizationDisplay(model.randomization_test("placebo")).plot()
    """

    def __init__(self, result: RandomizationResult) -> None:
        self.result = result

    @classmethod
    def from_estimator(
        cls, estimator: Any, term: str, value: float = 0, *, ax: Any = None, **options: Any
    ) -> Self:
        """Run the randomisation test on a fitted model, and draw it.

        Parameters
        ----------
        estimator : ClusteredOLS, or a Pipeline that ends in one
            Fitted.
        term, value
            As in :meth:`~sklearn_crse.ClusteredOLS.randomization_test`.
        ax : matplotlib Axes, optional
            The axes to draw on, in place of a new figure.
        **options
            Passed to ``randomization_test``.

        Returns
        -------
        RandomizationDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> from sklearn_crse.plotting import RandomizationDisplay
        >>> data = load_grunfeld().eval("placebo = firm < 'G'")
        >>> model = ClusteredOLS(formula="invest ~ placebo").fit(data, groups="firm")
        >>> display = RandomizationDisplay.from_estimator(model, "placebo")
        """
        return cls(final_step(estimator).randomization_test(term, value, **options)).plot(ax)

    def _draw(self, ax: Any) -> None:
        result, count = self.result, self.result.n_resamples
        ax.set_xlabel("t statistic with CR2")
        title = f"{'All ' * result.enumerated}{count:,} assignments: p = {result.pvalue:.3g}"
        if not draw_statistics(ax, result, np.full(count, 1 / count), is_signed=True):
            title = "The randomisation test is undefined"
        ax.set_title(title, **PLAIN)
