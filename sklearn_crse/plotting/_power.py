"""Power against the size of the effect."""

from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._fitted import describe_test
from sklearn_crse.plotting._base import GUIDE, PLAIN, Display, add_key, pyplot
from sklearn_crse.simulation import power_check


class PowerDisplay(Display):
    """Each test's power curve.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sklearn_crse.simulation.power_check`.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import make_random_effects
    >>> from sklearn_crse.plotting import PowerDisplay
    >>> from sklearn_crse.simulation import power_check
    >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
    >>> table = power_check(model, "x", [0, 0.5, 1], methods="CR2", n_replications=500)
    >>> display = PowerDisplay(table).plot()
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls, estimator: Any, term: Any, effects: Any = None, *, ax: Any = None, **options: Any
    ) -> Self:
        """Run :func:`~sklearn_crse.simulation.power_check` on a fitted model, and draw it.

        Parameters
        ----------
        estimator : fitted model or Pipeline
            With one-way clustering.
        term : str or dict
            A term's name, or one contrast.
        effects : list of float, optional
            By default they run from zero to past the largest that any of the tests needs.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **options
            Passed to ``power_check``.

        Returns
        -------
        PowerDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import make_random_effects
        >>> from sklearn_crse.plotting import PowerDisplay
        >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
        >>> display = PowerDisplay.from_estimator(model, "x", methods="CR2", random_state=0)
        """
        pyplot()  # fail before a long run, not after it
        if effects is None:
            needed = power_check(estimator, term, **options)["effect"]
            needed = needed[np.isfinite(needed) & (needed > 0)]
            effects = np.linspace(0, 1.5 * needed.max() if len(needed) else 1.0, 61)
        return cls(power_check(estimator, term, effects, **options)).plot(ax)

    def _draw(self, ax: Any) -> None:
        table = self.table.sort_values("effect", kind="stable")
        tests = table.groupby(["method", "reference"], sort=False)
        for j, ((method, reference), rows) in enumerate(tests):
            note = " (undefined)" if rows["power"].isna().all() else ""
            label = describe_test(method, reference) + note
            marker = "o" if len(rows) < 15 else None
            # Curves often coincide, and there can be more of them than colours.
            style = {"marker": marker, "linestyle": ("-", "--", "-.")[j % 3], "label": label}
            ax.plot(rows["effect"], 100 * rows["power"], **style)
        if "power" in table.attrs:
            ax.axhline(100 * table.attrs["power"], **GUIDE | {"linestyle": ":"})
        ax.set_ylim(0, 102)
        ax.set_xlabel(f"True coefficient of {table.attrs.get('term', 'the term')}", **PLAIN)
        ax.set_ylabel("Power: chance of a significant result, %", **PLAIN)
        add_key(ax, *ax.get_legend_handles_labels())
