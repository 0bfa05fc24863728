"""How much each cluster moves one estimate."""

from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._fitted import FittedModel
from sklearn_crse._inputs.options import read_count
from sklearn_crse._utils.messages import listing
from sklearn_crse.plotting._base import GUIDE, PLAIN, Display, add_key


class InfluenceDisplay(Display):
    """The estimate without each cluster, against that cluster's partial leverage.

    If the clusters differ in size, a marker's area grows with its rows, and a key gives the scale.

    Parameters
    ----------
    table : DataFrame
        From :meth:`~sklearn_crse.ClusteredOLS.cluster_diagnostics`.
    estimate : float
        The estimate on all the clusters.
    term : str, default="Estimate"
        Its name.
    n_labels : int, default=3
        How many of the clusters that move it most are named.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import make_random_effects
    >>> from sklearn_crse.plotting import InfluenceDisplay
    >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
    >>> display = InfluenceDisplay(model.cluster_diagnostics("x"), model.params_["x"]).plot()
    """

    def __init__(
        self, table: pd.DataFrame, estimate: float, *, term: str = "Estimate", n_labels: int = 3
    ) -> None:
        self.table, self.estimate, self.term = table, estimate, term
        self.n_labels = read_count("n_labels", n_labels, 0)

    @classmethod
    def from_estimator(
        cls, estimator: Any, term: Any, *, n_labels: int = 3, ax: Any = None
    ) -> Self:
        """Draw the cluster diagnostics of a fitted model.

        Parameters
        ----------
        estimator : estimator of this package, or Pipeline
            Fitted.
        term : str or dict
            A term's name, or one contrast.
        n_labels : int, default=3
            How many of the clusters that move the estimate most are named.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        InfluenceDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import make_random_effects
        >>> from sklearn_crse.plotting import InfluenceDisplay
        >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
        >>> display = InfluenceDisplay.from_estimator(model, "x")
        """
        model = FittedModel(estimator)
        contrast, table = model.contrast(term), model.estimator.cluster_diagnostics(term)
        return cls(table, contrast.estimate, term=contrast.label, n_labels=n_labels).plot(ax)

    def _draw(self, ax: Any) -> None:
        shares, without, sizes = (
            self.table[["partial_leverage", "leave_one_out", "size"]].to_numpy().T
        )
        _draw_markers(ax, shares, without, sizes)
        ax.axhline(self.estimate, **GUIDE)
        ax.update_datalim([(0, 0)], updatey=False)  # equal shares would stretch their rounding
        ax.margins(0.08, 0.12)  # room for a name above the highest marker
        missing, middle = np.isnan(without), np.mean(ax.get_xlim())
        by_change = np.argsort(-np.abs(without - self.estimate))
        for j in by_change[: min(self.n_labels, (~missing).sum())]:
            inward = -1 if shares[j] > middle else 1
            place = {
                "textcoords": "offset points",
                "ha": "right" if inward < 0 else "left",
                "va": "center",
                "arrowprops": {"arrowstyle": "-", "color": "0.6", "shrinkA": 0, "shrinkB": 3},
            }
            ax.annotate(
                str(self.table.index[j]),
                (shares[j], without[j]),
                (12 * inward, 11),
                **place,
                **PLAIN,
            )
        if missing.any():
            ax.set_title(
                f"There is no estimate without {listing(self.table.index[missing], 3)}", **PLAIN
            )
        ax.set_xlabel("Partial leverage: the cluster's share of the information")
        ax.set_ylabel(f"{self.term} without the cluster\n(dashed: with every cluster)", **PLAIN)


def _draw_markers(ax: Any, x: Any, y: Any, sizes: Any) -> None:
    style = {"color": "C0", "alpha": 0.6, "linewidths": 0}
    smallest, largest = sizes.min(), sizes.max()
    if smallest == largest:
        ax.scatter(x, y, s=50, **style)
        return
    keys = np.unique([smallest, (smallest + largest) // 2, largest])
    areas, key_areas = (15 + 120 * rows / largest for rows in (sizes, keys))
    ax.scatter(x, y, s=areas, **style)
    handles = [ax.scatter([], [], s=area, **style) for area in key_areas]
    add_key(ax, handles, [f"{rows:,.0f}" for rows in keys], title="Rows")
