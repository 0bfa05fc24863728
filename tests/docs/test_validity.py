"""The manual's table of what goes together is the one that the code reads."""

from pathlib import Path

import sklearn_crse
from sklearn_crse._inference.validity import RESTRICTIONS
from sklearn_crse._results.declaration import FEATURES

PAGE = Path(__file__).parents[2] / "docs" / "warnings.md"


def markdown():
    lines = ["| With | Not defined | What to do |", "| --- | --- | --- |"]
    for row in RESTRICTIONS:
        choices = [f"`{row.option}={c!r}`" if row.option else c for c in row.choices]
        lines.append(f"| {'; '.join(row.situations)} | {', '.join(choices)} | {row.remedy} |")
    return "\n".join(lines) + "\n"


def test_the_manual_has_the_table():
    assert markdown() in PAGE.read_text(encoding="utf-8"), f"The page should hold:\n{markdown()}"


def test_the_manual_says_what_each_estimator_lacks():
    lines = ["| Estimator | Not defined |", "| --- | --- |"]
    for name in (name for name in sklearn_crse.__all__ if name.startswith("Clustered")):
        declared = getattr(sklearn_crse, name)._declaration.supports
        if lacking := [feature for feature in FEATURES if feature not in declared]:
            lines.append(f"| `{name}` | {', '.join(lacking)} |")
    table = "\n".join(lines) + "\n"
    assert table in PAGE.read_text(encoding="utf-8"), f"The page should hold:\n{table}"
