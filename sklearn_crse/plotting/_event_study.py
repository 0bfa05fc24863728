"""Estimates over the levels of a category, such as the periods around an event."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._fitted import Adjust, FittedModel, final_step
from sklearn_crse._inputs.data.labels import as_index
from sklearn_crse.plotting._base import (
    GUIDE,
    NOTE,
    PLAIN,
    Display,
    add_key,
    draw_intervals,
    set_plain_ticks,
)

_MOST_TICKS = 25
_BINS = {-1: "\u2264", 1: "\u2265"}


class EventStudyDisplay(Display):
    """The estimate and confidence interval at each level of a category, for one model or several.

    The reference level is a hollow marker at zero. A cross marks an estimate that has no interval,
    and an arrow marks an infinite end.

    Parameters
    ----------
    table : DataFrame
        With ``model``, ``level``, ``estimate``, ``ci_low``, ``ci_high`` and ``is_reference``.
        Any ``band_low`` and ``band_high`` are drawn as a pale band behind each interval. Any
        ``pools`` is -1 or 1 for a level that takes in all those below or above it, and else 0.
    variable : str, default="Level"
        The label of the horizontal axis.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.datasets import load_castle
    >>> from sklearn_crse.plotting import EventStudyDisplay
    >>> model = ClusteredOLS(formula="l_homicide ~ i(since, ref=-1) | state + year")
    >>> model = model.fit(load_castle(), groups="state")
    >>> table = EventStudyDisplay.from_estimator(model, "since").table
    >>> display = EventStudyDisplay(table[table["level"] > -4], variable="Years").plot()
    """

    def __init__(self, table: pd.DataFrame, *, variable: str = "Level") -> None:
        self.table, self.variable = table, variable

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        variable: str,
        *,
        method: str | None = None,
        dof: str | float | None = None,
        alpha: float = 0.05,
        adjust: Adjust = None,
        ax: Any = None,
    ) -> Self:
        """Draw the dummies of one variable in fitted models.

        Parameters
        ----------
        estimator : fitted model or Pipeline, or a list or dict of them
            Several are drawn side by side. A dict's keys name them in the legend.
        variable : str
            The first argument of an ``i()`` term, or the name of a category. If it is in several
            terms, name one as the formula does, such as ``"i(year, treated)"``.
        method, dof, alpha
            As in :meth:`~sklearn_crse.ClusteredOLS.summary`.
        adjust : {"max-t", "bonferroni", "holm"}, optional
            Also draw the band that covers all of this variable's levels at once.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        EventStudyDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import load_castle
        >>> from sklearn_crse.plotting import EventStudyDisplay
        >>> model = ClusteredOLS(formula="l_homicide ~ i(since, ref=-1) | state + year")
        >>> model = model.fit(load_castle(), groups="state", sample_weight="popwt")
        >>> EventStudyDisplay.from_estimator(model, "since").table["level"].tolist()
        [-4, -3, -2, -1, 0, 1, 2, 3]
        """
        if not isinstance(estimator, Mapping):
            models = estimator if isinstance(estimator, list | tuple) else [estimator]
            estimator = {f"Model {j}": model for j, model in enumerate(models, 1)}
        if not estimator:
            raise ValueError("estimator is empty. Pass at least one fitted model.")
        tables = []
        for name, each in estimator.items():
            model, dummies = final_step(each), FittedModel(each).dummies(variable)
            rows = model.summary(method, dof, alpha=alpha).reindex(dummies.names)
            table = rows[["estimate", "ci_low", "ci_high"]].reset_index(drop=True)
            if adjust is not None:
                tested = rows["ci_low"].notna().to_numpy()
                table[["band_low", "band_high"]] = np.nan
                if tested.any():
                    terms = [{term: 1} for term in rows.index[tested]]
                    band = model.t_test(terms, method=method, dof=dof, alpha=alpha, adjust=adjust)
                    ends = band[["ci_low", "ci_high"]].to_numpy()
                    table.loc[tested, ["band_low", "band_high"]] = ends
            table.loc[dummies.references, "estimate"] = 0.0
            if any(end is not None for end in dummies.pooled):
                first, last = dummies.pooled
                table["pools"] = [int(k == last) - int(k == first) for k in dummies.levels]
            table.insert(0, "model", [name] * len(table))
            table.insert(1, "level", as_index(dummies.levels))
            tables.append(table.assign(is_reference=table.index.isin(dummies.references)))
        table = pd.concat(tables, ignore_index=True).rename_axis(columns=None)
        display = cls(table, variable=dummies.variable).plot(ax)
        label = f"Estimate and {100 * (1 - alpha):g}% interval"
        display.ax_.set_ylabel(label + " (pale: simultaneous)" * (adjust is not None), **PLAIN)
        return display

    def _draw(self, ax: Any) -> None:
        places, gap = self._place_levels(ax)
        models, names = pd.factorize(self.table["model"])
        handles = []
        for j in range(len(names)):
            rows, color = self.table[models == j], f"C{j}"
            x = places[models == j] + gap * min(0.15, 0.6 / len(names)) * (j - (len(names) - 1) / 2)
            y, is_reference = rows["estimate"].to_numpy(), rows["is_reference"].to_numpy()
            has_interval = rows["ci_low"].notna().to_numpy()
            if "band_low" in rows:
                ends = rows["band_low"], rows["band_high"]
                ax.vlines(x, *ends, color=color, linewidth=7, alpha=0.25)
            draw_intervals(ax, x, y, rows["ci_low"], rows["ci_high"], vertical=True, color=color)
            handles += ax.plot(x[has_interval], y[has_interval], "o", color=color)
            ax.plot(x[is_reference], y[is_reference], "o", color=color, markerfacecolor="white")
            undefined = ~(has_interval | is_reference)
            ax.plot(x[undefined], y[undefined], "x", color=color)
        ax.axhline(0, **GUIDE)
        for place in np.unique(places[self.table["is_reference"]]):
            ax.axvline(place, **GUIDE | {"linestyle": ":"})
        if len(names) > 1:
            above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": None}
            add_key(ax, handles, list(map(str, names)), ncols=min(len(names), 4), **above)
        if (self.table["ci_low"].isna() & ~self.table["is_reference"]).any():
            note = "A cross, or a gap, means that the interval is undefined."
            ax.annotate(note, (0.5, 0), (0, -7), xycoords=ax.xaxis.label, ha="center", **NOTE)
        ax.set_xlabel(self.variable, **PLAIN)
        ax.set_ylabel("Estimate")

    def _signs(self, places: Any) -> dict[float, str]:
        """What to write before each level that is a bin in every model that has it."""
        if "pools" not in self.table:
            return {}
        sides = self.table["pools"].fillna(0).groupby(places).mean()
        return {place: _BINS[side] for place, side in sides.items() if side in _BINS}

    def _place_levels(self, ax: Any) -> tuple[Any, float]:
        """Label the axis, and give each row's place on it and the least gap between levels."""
        levels = self.table["level"]
        if levels.dtype.kind in "iuf":
            places = levels.to_numpy(dtype=np.float64)
            ticks = np.unique(places)
            signs = self._signs(places)
            if len(ticks) <= _MOST_TICKS // 2 or signs:
                shown = ticks if len(ticks) <= _MOST_TICKS // 2 else _thinned(ticks)
                ax.set_xticks(shown, [f"{signs.get(tick, '')}{tick:.10g}" for tick in shown])
            return places, float(np.diff(ticks).min()) if len(ticks) > 1 else 1.0
        places, distinct = pd.factorize(levels, sort=levels.dtype.kind == "M")
        ticks = np.arange(0, len(distinct), -(-len(distinct) // _MOST_TICKS))
        labels = [str(distinct[tick]).removesuffix(" 00:00:00") for tick in ticks]
        set_plain_ticks(ax.xaxis, ticks, labels)
        if sum(map(len, labels)) > 60:
            ax.tick_params(axis="x", labelrotation=90)
        return places, 1.0


def _thinned(ticks: Any) -> Any:
    """A few evenly spaced ticks, with both ends."""
    step = -(-len(ticks) // (_MOST_TICKS // 3))
    return np.append(ticks[:-step:step], ticks[-1])
