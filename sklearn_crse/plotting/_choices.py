"""The rows of a specification curve's lower panel: which models made each choice."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_crse._inputs.formula.syntax import parse
from sklearn_crse._inputs.options import is_number
from sklearn_crse._utils.arrays import Array

_MOST_ROWS = 40  # in all the blocks together
_FEWEST_ROWS = 4  # that a block is ever cut to
_ROLES = {"regressor": "terms", "endogenous": "instrumented", "instrument": "instruments"}


class Block(NamedTuple):
    """One setting, and for each of its choices which models made it."""

    title: str
    rows: dict[str, Array]
    numbers: Array | None = None  # each model's value, if they all are numbers


def find_blocks(settings: pd.DataFrame) -> list[Block]:
    """A block for each column that varies, or for each part of the formulas, cut to fit a page."""
    blocks: list[Block] = []
    for title, column in settings.items():
        values = column.astype(object).where(column.notna(), None).tolist()
        block = _by_value(str(title), values)
        if len(block.rows) > 1:
            blocks += (title == "formula" and _by_part(values)) or [block]
    most = _MOST_ROWS
    while most > _FEWEST_ROWS and sum(min(len(b.rows), most) for b in blocks) > _MOST_ROWS:
        most -= 1
    return [block if len(block.rows) <= most else _shorten(block, most) for block in blocks]


def _by_value(title: str, values: list[Any]) -> Block:
    numbers = np.array(values, np.float64) if all(map(is_number, values)) else None
    texts = np.array([_text(value) for value in values])
    order = texts if numbers is None else texts[np.argsort(numbers)]
    return Block(title, {str(text): texts == text for text in dict.fromkeys(order)}, numbers)


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)


def _by_part(formulas: list[Any]) -> list[Block]:
    """Whole formulas are too long and too many to read, so each term and effect gets a row."""
    try:
        parts = [_parts(formula) if formula else [] for formula in formulas]
    except ValueError:  # the user has put names of their own in the column
        return []
    blocks: dict[str, Block] = {}
    members = list(map(set, parts))
    for title, name in dict.fromkeys(part for each in parts for part in each):
        has_it = np.array([(title, name) in each for each in members])
        if not has_it.all():
            blocks.setdefault(title, Block(title, {})).rows[name] = has_it
    return [blocks[title] for title in ("outcome", *_ROLES.values(), "effects") if title in blocks]


def _parts(text: str) -> list[tuple[str, str]]:
    if "~" not in text:
        raise ValueError(f"{text!r} is not a formula.")
    formula = parse(text)
    parts = [("outcome", formula.response.label)] if formula.response else []
    parts += [("terms", "Intercept")] * formula.intercept
    parts += [(_ROLES[t.role], ":".join(each.text for each in t.operands)) for t in formula.terms]
    effects = [e.name + (f"[{e.slope.label}]" if e.slope else "") for e in formula.effects]
    return parts + [("effects", effect) for effect in effects]


def _shorten(block: Block, most: int) -> Block:
    """Numbers in ranges; otherwise the commonest choices, and one row for all the others."""
    if (numbers := block.numbers) is not None:
        parts = np.array_split(np.unique(numbers), min(most, 8))
        rows = {f"{p[0]:.4g} to {p[-1]:.4g}": np.isin(numbers, p) for p in parts}
        if len(rows) == len(parts):
            return Block(block.title, rows)
    kept = set(sorted(block.rows, key=lambda name: -block.rows[name].sum())[: most - 1])
    rows = {name: row for name, row in block.rows.items() if name in kept}
    others = [row for name, row in block.rows.items() if name not in kept]
    return Block(block.title, rows | {f"any of {len(others):,} others": np.any(others, axis=0)})
