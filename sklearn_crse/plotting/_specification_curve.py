"""One estimate under many specifications."""

from itertools import takewhile
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import listing
from sklearn_crse.comparison import compare_models
from sklearn_crse.plotting._base import GUIDE, NOTE, PLAIN, Display, draw_intervals, set_plain_ticks
from sklearn_crse.plotting._choices import Block, find_blocks

_CURVE_HEIGHT, _ROW_HEIGHT = 2.8, 0.16  # inches
_LONGEST_LABEL, _LONGEST_NAME = 36, 24  # characters
_MOST_NAMES = 30
# The colour and the marker of each kind of model.
_STYLES = {
    "interval excludes 0": ("C0", "o"),
    "interval includes 0": ("0.5", "o"),
    "no interval": ("C3", "x"),
}


class SpecificationCurveDisplay(Display):
    """The sorted estimates of several models with their intervals, above each one's settings.

    The lower panel has a row for each choice in which the models differ. Formulas are taken apart
    into their outcomes, terms and effects. Past 40 rows, numbers are put in ranges and rare choices
    share a row. A cross marks an estimate that has no interval.

    Parameters
    ----------
    table : DataFrame
        From :func:`~sklearn_crse.comparison.compare_models`, for one term. Each column between
        ``model`` and ``term`` is a setting, so you may add or drop some.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the estimates were drawn. An ``ax`` that you pass is split between the two panels.
    settings_ax_ : matplotlib Axes or None
        The lower panel. There is none if no setting varies and the models' names are shown.

    Examples
    --------
    >>> from sklearn_crse import ClusteredOLS
    >>> from sklearn_crse.comparison import compare_models, fit_grid
    >>> from sklearn_crse.datasets import load_grunfeld
    >>> from sklearn_crse.plotting import SpecificationCurveDisplay
    >>> grid = {"formula": ["invest ~ value", "invest ~ value + capital | firm"]}
    >>> models = fit_grid(ClusteredOLS(), grid, load_grunfeld(), groups="firm")
    >>> display = SpecificationCurveDisplay(compare_models(models, "value")).plot()
    """

    _WIDTH = 9.0

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimators(
        cls,
        models: Any,
        term: Any,
        *,
        methods: Any = None,
        dofs: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Self:
        """Compare one term across fitted models, and draw the curve.

        Parameters
        ----------
        models, methods, dofs, alpha
            As in :func:`~sklearn_crse.comparison.compare_models`.
        term : str
            The term. Models that lack it are left out.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        SpecificationCurveDisplay
            Already drawn.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.comparison import fit_grid
        >>> from sklearn_crse.datasets import load_grunfeld
        >>> from sklearn_crse.plotting import SpecificationCurveDisplay
        >>> grid = {"formula": ["invest ~ value", "invest ~ value + capital | firm"]}
        >>> models = fit_grid(ClusteredOLS(), grid, load_grunfeld(), groups="firm")
        >>> display = SpecificationCurveDisplay.from_estimators(models, "value", alpha=0.1)
        """
        table = compare_models(models, term, methods=methods, dofs=dofs, alpha=alpha)
        display = cls(table).plot(ax)
        label = f"{display.ax_.get_ylabel()}\nwith {100 * (1 - alpha):g}% intervals"
        display.ax_.set_ylabel(label, **PLAIN)
        return display

    def _names(self) -> list[str] | None:
        """The models' names, if they are few and short enough to stand under the panels."""
        names = list(map(str, self.table["model"]))
        fit = len(names) <= _MOST_NAMES and max(map(len, names), default=0) <= _LONGEST_NAME
        return names if fit else None

    def _blocks(self) -> list[Block]:
        table = self.table
        if not len(table):
            raise ValueError("The table has no rows, so there is nothing to draw.")
        # Each model may have its own name for the term, as when each has its own lag.
        if table.duplicated(["model", "method", "reference"]).any() and table["term"].nunique() > 1:
            raise ValueError(
                "A specification curve shows one term, but the table has "
                f"{listing(table['term'].unique())}. Choose one of them."
            )
        columns = [*table.columns[1 : table.columns.get_loc("term") + 1], "method"]
        if table.groupby("method")["reference"].nunique().max() > 1:
            columns.append("reference")
        are_alike = table[columns].astype(str).duplicated().any()
        if are_alike and not self._names() and len(table) <= _MOST_NAMES:
            columns.append("model")
        return find_blocks(table[columns])

    def _height(self) -> float:
        return _CURVE_HEIGHT + _panel_height(self._blocks()) + (1.3 if self._names() else 0.7)

    def _draw(self, ax: Any) -> None:
        blocks, names = self._blocks(), self._names()
        order = np.argsort(self.table["estimate"].to_numpy(np.float64), kind="stable")
        table, count = self.table.iloc[order], len(order)
        lows, highs = (table[end].to_numpy(np.float64) for end in ("ci_low", "ci_high"))
        kinds = np.select([(lows > 0) | (highs < 0), np.isnan(lows)], [0, 2], 1)
        self.settings_ax_ = _split(ax, _panel_height(blocks)) if blocks else None
        lowest = self.settings_ax_ or ax
        # In points, of which labels take some.
        pitch = 0.8 * 72 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi / count
        _draw_curve(ax, table["estimate"].to_numpy(np.float64), lows, highs, kinds, pitch)
        terms = table["term"].unique()
        ax.set_ylabel(_shortened([terms[0]])[0] if len(terms) == 1 else "Estimate", **PLAIN)
        if blocks:
            _draw_choices(lowest, blocks, order, kinds, pitch)
        ax.set_xlim(0.4 - count / 200, count + 0.6 + count / 200)
        if names:
            set_plain_ticks(lowest.xaxis, np.arange(1, count + 1), [names[j] for j in order])
            is_crowded = 6 * max(map(len, names)) > pitch
            style = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
            for text in lowest.get_xticklabels():
                text.set(fontsize="small", **style)
        else:
            lowest.xaxis.get_major_locator().set_params(integer=True)
            lowest.set_xlabel("Specifications, in order of estimate")


def _panel_height(blocks: list[Block]) -> float:
    return _ROW_HEIGHT * sum(len(block.rows) + 1.3 for block in blocks)


def _split(ax: Any, height: float) -> Any:
    """Give the lower part of some axes' place to new ones."""
    if (place := ax.get_subplotspec()) is not None:
        upper, lower = place.subgridspec(2, 1, height_ratios=[_CURVE_HEIGHT, height], hspace=0.02)
        ax.set_subplotspec(upper)
        panel = ax.figure.add_subplot(lower, sharex=ax)
    else:
        lower, upper = ax.get_position().splity(height / (height + _CURVE_HEIGHT))
        ax.set_position(upper)
        panel = ax.figure.add_axes(lower.bounds, sharex=ax)
    ax.tick_params(bottom=False, labelbottom=False)
    return panel


def _draw_curve(
    ax: Any, estimates: Array, lows: Array, highs: Array, kinds: Array, pitch: float
) -> None:
    places, size = np.arange(1, len(estimates) + 1), np.clip(0.7 * pitch, 1.6, 6)
    for kind, (label, (color, marker)) in enumerate(_STYLES.items()):
        if (own := kinds == kind).any():
            bars = {"color": color, "linewidth": min(pitch, 2), "alpha": 0.35 if pitch < 4 else 0.7}
            draw_intervals(
                ax, places[own], estimates[own], lows[own], highs[own], vertical=True, **bars
            )
            dots = {"color": color, "markersize": 5 if marker == "x" else size, "label": label}
            ax.plot(places[own], estimates[own], marker, **dots)
    for place in places[np.isnan(estimates)]:  # the term was dropped as collinear
        where = {"xycoords": ("data", "axes fraction"), "rotation": 90, "ha": "center"}
        ax.annotate("no estimate" if pitch > 9 else "?", (place, 0.5), (0, 0), **NOTE, **where)
    limits = ax.get_ylim()
    ax.axhline(0, **GUIDE)
    ax.set_ylim(limits)  # a distant zero would squeeze the intervals
    key = {"ncols": 3, "frameon": False, "fontsize": "small", "borderaxespad": 0}
    legend = ax.legend(loc="lower right", bbox_to_anchor=(1, 1), handletextpad=0, **key)
    for handle in legend.legend_handles:
        handle.set_markersize(5)


def _draw_choices(ax: Any, blocks: list[Block], order: Array, kinds: Array, pitch: float) -> None:
    heights, labels, is_title, marks, height = [], [], [], [], 0.0
    for block in blocks:
        own = height + np.arange(len(block.rows) + 1)
        heights += own.tolist()
        labels += _shortened([block.title]) + _shortened(list(block.rows))
        is_title += [True] + [False] * len(block.rows)
        marks += list(zip(own[1:], block.rows.values(), strict=True))
        height = own[-1] + 1.3
    rows, chosen = np.array([row for row, _ in marks]), np.array([made[order] for _, made in marks])
    ax.hlines(rows, 0, 1, color="0.92", linewidth=0.8, transform=ax.get_yaxis_transform())
    is_dense = pitch < 5
    shape = {"marker": "|", "markersize": 7, "markeredgewidth": min(pitch, 2)} if is_dense else {}
    for kind, (color, _) in enumerate(_STYLES.values()):
        row, model = np.nonzero(chosen & (kinds == kind))
        style = {"marker": "o", "markersize": min(0.7 * pitch, 5)} | shape
        ax.plot(model + 1, rows[row], linestyle="none", color=color, **style)
    set_plain_ticks(ax.yaxis, heights, labels)
    for text, bold in zip(ax.get_yticklabels(), is_title, strict=True):
        text.set(fontsize="small", fontweight="bold" if bold else "normal")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(height - 0.5, -0.8)
    ax.spines[["top", "left", "right"]].set_visible(False)


def _shortened(labels: list[str]) -> list[str]:
    """Long labels without their middles. Any that would then read alike show where they differ."""
    half, third = _LONGEST_LABEL // 2, _LONGEST_LABEL // 3
    cut = [s if len(s) <= _LONGEST_LABEL else f"{s[:half]}…{s[1 - half :]}" for s in labels]
    shown = []
    for label, text in zip(labels, cut, strict=True):
        twins = [other for other, same in zip(labels, cut, strict=True) if same == text]
        shared = max((_shared(label, other) for other in twins if other != label), default=0)
        window = label[max(shared - third, 0) : shared + third]
        shown.append(f"{label[: third - 2]}…{window}…" if shared else text)
    return shown


def _shared(a: str, b: str) -> int:
    """The number of characters before two texts first differ."""
    return sum(1 for _ in takewhile(bool, map(str.__eq__, a, b)))
