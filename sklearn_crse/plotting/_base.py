"""What the displays share."""

from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_crse._fitted import describe_test

# For the user's own names and labels, which TeX and mathtext must not read.
PLAIN = {"parse_math": False, "usetex": False}
GUIDE = {"color": "0.35", "linestyle": "--", "linewidth": 1, "zorder": 1}
NOTE = {"fontsize": "small", "color": "0.35", "textcoords": "offset points", "va": "center"}


def pyplot() -> Any:
    """matplotlib's pyplot, or an error that says what to install."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it: pip install matplotlib"
        ) from error
    return plt


def set_plain_ticks(axis: Any, positions: Any, labels: list[str]) -> None:
    """Label ticks with the user's own names.

    Axes that share this axis take its text but not its style, so ``PLAIN`` would not protect them.
    """
    axis.set_ticks(positions, [label.replace("$", r"\$") for label in labels])
    for text in axis.get_ticklabels():
        text.set(parse_math=True, usetex=False)  # only then is the escape taken off again


def draw_intervals(
    ax: Any, places: Any, centres: Any, lows: Any, highs: Any, *, vertical: bool, **style: Any
) -> None:
    """Draw a bar for each interval. An infinite end is an arrow to the edge of the axes."""
    places, centres = np.asarray(places), np.asarray(centres, dtype=np.float64)
    ends = np.array([lows, highs], dtype=np.float64)
    style = {"color": "C0", "linewidth": 2} | style
    bars = ax.vlines if vertical else ax.hlines
    bars(places, *np.where(np.isinf(ends), centres, ends), **style)
    order = slice(None, None, 1 if vertical else -1)
    for edge, j in np.argwhere(np.isinf(ends) & np.isfinite(centres)):
        ax.annotate(
            "",
            (places[j], edge)[order],
            (places[j], centres[j])[order],
            xycoords=("data", "axes fraction")[order],
            textcoords="data",
            arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0} | style,
        )


def add_key(ax: Any, handles: list[Any], labels: list[str], **options: Any) -> None:
    """Put a legend beside the axes, where it hides nothing."""
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
    # Labels are set afterwards, since a legend hides one that starts with an underscore.
    legend = ax.legend(handles, [" "] * len(labels), **place | options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


class Display:
    """Holds what to draw; ``plot`` draws it."""

    _WIDTH = 6.4  # inches, of a new figure

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        self
            With ``ax_`` and ``figure_`` set.

        Examples
        --------
        >>> from sklearn_crse import ClusteredOLS
        >>> from sklearn_crse.datasets import make_random_effects
        >>> from sklearn_crse.plotting import IntervalDisplay
        >>> model = ClusteredOLS().fit(*make_random_effects(random_state=0))
        >>> display = IntervalDisplay(model.compare(terms="x")).plot()
        """
        if ax is None:
            ax = pyplot().subplots(figsize=(self._WIDTH, self._height()), layout="constrained")[1]
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _height(self) -> float:
        return 4.2

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError


class TableDisplay(Display):
    """A display with one line for each test in a table."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def _height(self) -> float:
        return 1.2 + 0.3 * len(self.table)

    def _draw_rows(self, ax: Any, centres: Any, lows: Any, highs: Any) -> None:
        places, centres = np.arange(len(self.table)), np.asarray(centres, dtype=np.float64)
        undefined = np.isnan(np.asarray(lows, dtype=np.float64))
        draw_intervals(ax, places, centres, lows, highs, vertical=False)
        ax.plot(centres[~undefined], places[~undefined], "o", color="C0")
        # A dot with no bar would look like a very precise estimate.
        ax.plot(centres[undefined], places[undefined], "x", color="0.35")
        for j in places[undefined]:
            if np.isfinite(centres[j]):
                ax.annotate("interval undefined", (centres[j], j), (8, 0), **NOTE)
            else:
                ax.annotate("undefined", (0, j), (8, 0), xycoords=("axes fraction", "data"), **NOTE)
        self._label_rows(ax)
        ax.set_ylim(len(places) - 0.4, -0.6)

    def _label_rows(self, ax: Any) -> None:
        """Name each row by what sets it apart. A test that all rows share is named once."""
        table = self.table
        labels = tests = list(map(describe_test, table["method"], table["reference"]))
        terms = None
        if "value" in table:
            terms = list(map("{} = {:g}".format, table["term"], table["value"]))
        elif "term" in table and table["term"].nunique() > 1:
            terms = list(map(str, table["term"]))
        if terms and len(set(tests)) == 1:
            labels = terms
            ax.set_ylabel(tests[0], **PLAIN)
        elif terms:
            labels = list(map("{}: {}".format, terms, tests))
        set_plain_ticks(ax.yaxis, np.arange(len(table)), labels)
