"""A model's report, as text and as HTML."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, Self

import pandas as pd

_WIDTH = 100


class Report(str):
    """Facts, a table and cautions. It is its own text, and a notebook shows it as tables."""

    _html: str

    @classmethod
    def of(
        cls, title: str, facts: Mapping[str, str], table: pd.DataFrame, cautions: Sequence[str]
    ) -> Self:
        """Lay the parts out."""
        shown = pd.DataFrame(
            {name: [_format(name, value) for value in table[name]] for name in table},
            index=list(table.index),
        )
        report = cls(_as_text(title, facts, shown, cautions))
        report._html = _as_html(title, facts, shown, cautions)
        return report

    def __repr__(self) -> str:
        """The text, without quotes."""
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _format(name: Any, value: float) -> str:
    if name == "pvalue":
        return "<0.0001" if value < 0.0001 else f"{value:.4f}".replace("nan", "NaN")
    digits = {"t": ".2f", "dof": ".1f"}.get(name, ".4g")
    return format(value, digits).replace("nan", "NaN")


def _as_text(
    title: str, facts: Mapping[str, str], table: pd.DataFrame, cautions: Sequence[str]
) -> str:
    margin = max(map(len, facts)) + 2
    lines = [title, *(_wrap(f"{name}:".ljust(margin), value) for name, value in facts.items())]
    lines += ["", table.to_string() if len(table) else "There are no terms beside the effects."]
    if cautions:
        lines += ["", *(_wrap("Caution: ", caution) for caution in cautions)]
    return "\n".join(lines)


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _as_html(
    title: str, facts: Mapping[str, str], table: pd.DataFrame, cautions: Sequence[str]
) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in facts.items()
    )
    notes = "".join(f"<p><b>Caution:</b> {escape(caution)}</p>" for caution in cautions)
    # The classes keep a notebook from reading the dollars in a name as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        f"<table>{rows}</table>{table.to_html(border=0)}{notes}</div>"
    )
