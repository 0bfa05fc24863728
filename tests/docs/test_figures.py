"""A figure that the README or the advice repeats is the one in the table that it comes from."""

import re
from pathlib import Path
from statistics import median

import pytest

ROOT = Path(__file__).parents[2]
BENCHMARKS, LEAGUE = "docs/benchmarks.md", "examples/replications/league_results.md"


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def first_table(page, heading):
    """The cells of the first table after a heading, by the row's name and then the column's."""
    lines = re.search(r"(^\|.*\n)+", read(page).split(f"## {heading}\n")[1], re.MULTILINE)[0]
    header, _, *rows = ([c.strip() for c in line[1:-1].split("|")] for line in lines.splitlines())
    return {row[0].strip("`"): dict(zip(header, row, strict=True)) for row in rows}


def timing(heading, row, column):
    """Of a cell with two ratios, the last."""
    return first_table(BENCHMARKS, heading)[row][column].split()[-1]


def size(summary, test):
    rows = first_table(LEAGUE, "Two or more treated clusters").values()
    return f"{summary(float(row[test]) for row in rows):.1f}%"


PLAIN, FIXEST, USUAL, DEFAULT = (
    "Against a plain fit",
    "CR2 over fixest",
    "CR1S, clusters",
    "CR2, BM",
)
QUOTES = [
    ("README.md", "take {} of the time", lambda: timing(PLAIN, "tall", "Array")),
    ("README.md", "and {} on a DataFrame", lambda: timing(PLAIN, "tall", "DataFrame")),
    ("README.md", "they take {} to", lambda: timing(PLAIN, "many", "Array")),
    ("README.md", "to {} times as long", lambda: timing(PLAIN, "many", "DataFrame")),
    ("README.md", "rows up to {} times", lambda: timing(PLAIN, "small", "Array")),
    ("README.md", "takes {} times as long as its", lambda: timing("Panels", "county", FIXEST)),
    ("README.md", "{} times with two-way", lambda: timing("Panels", "two_way", FIXEST)),
    ("README.md", "{} times with worker", lambda: timing("Panels", "movers", FIXEST)),
    ("README.md", "effects takes {} times", lambda: timing("Whole jobs", "gravity", "Ratio")),
    ("README.md", "tests take {} times", lambda: timing("Whole jobs", "judges", "Ratio")),
    ("README.md", "a median of {} of true nulls", lambda: size(median, USUAL)),
    ("README.md", "nulls, and {} at worst", lambda: size(max, USUAL)),
    ("README.md", "default rejected {},", lambda: size(median, DEFAULT)),
    ("README.md", "%, and {} at worst", lambda: size(max, DEFAULT)),
    ("docs/choosing.md", "default rejected a median of {},", lambda: size(median, DEFAULT)),
    ("docs/choosing.md", "%, and {} at worst", lambda: size(max, DEFAULT)),
    ("docs/choosing.md", "never passed {}", lambda: size(max, "CR3, Satterthwaite")),
    ("docs/choosing.md", "worst size was {}", lambda: size(max, "CR2, worst-case")),
    ("docs/choosing.md", "against {}, where", lambda: size(max, "CR3, BM")),
]


@pytest.mark.parametrize(("page", "sentence", "figure"), QUOTES, ids=[q[1] for q in QUOTES])
def test_a_repeated_figure_is_that_of_its_source(page, sentence, figure):
    assert sentence.format(figure()) in " ".join(read(page).split())
