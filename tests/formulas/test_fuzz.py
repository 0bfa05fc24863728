"""Mutated formulas and hypotheses give a result, or a ValueError that quotes the place.

For a longer run, with other seeds:  python -m tests.formulas.test_fuzz SECONDS
"""

import random
import re
import sys
import time
import warnings
from collections import Counter
from itertools import count

import pandas as pd
import pytest

from sklearn_crse import ClusteredIV, ClusteredOLS
from tests.formula_cases import FIXEST, PLAIN, STATEFUL, make_mixed

DATA = make_mixed()[::3].assign(day=lambda d: pd.to_datetime(d.t.astype(str)))
FORMULAS = [
    *(f"y ~ {right}" for right in PLAIN + STATEFUL),
    *FIXEST,
    "y ~ a | g[time, b] + (t + h:d) | c + c:a ~ b * word",
    "`y` ~ i(day, flag, '2001-01-01', bin={'x': {'2002-01-01'}}) + log(Q('time'), 10)",
    "y ~ I((a > 0) & ~flag) + word.str.upper() + h.isin([1, 2]) %in% i(t, keep=range(2002))",
    "y ~ C(h, [[1], [0], [2], [0], [0]]) + np.where(a > 0, b, -1) + h.map(lambda v: v % 2)",
]
HYPOTHESES = [
    "a = 0",
    "2 * a - `a:b` / 3 = 1.5e-1, b = a",
    "t::2002 = t::2003 = -(np.log(time) + 1)",
    "word",
    "word[T.q] - word[T.r] == .5",
]
SIGNS = [*"+-*/:^~|&()[]{},.=<>!%$@#\\'\"` \n", "**", "%in%", "||", "²", "\0", "\u2019"]
WORDS = [
    "0",
    "1",
    "-1",
    "1e999",
    "999999",
    "None",
    "True",
    "''",
    "[]",
    "()",
    "{}",
    "np.inf",
    "i",
    "C",
]
WORDS += ["ref=", "keep=", "bin=", "levels=", "factor", "c", "lag", "poly", "day", "size", "word"]


def pieces(text):
    return re.findall(r"[\w.]+|'[^']*'|\S|\s", text)


def mutate(rng, texts):
    parts = pieces(rng.choice(texts))
    for _ in range(rng.choice([1, 1, 2, 3])):
        other = pieces(rng.choice(texts))
        start, at = rng.randrange(len(other)), rng.randrange(len(parts) + 1)
        new = [
            [],
            [rng.choice(SIGNS)],
            [rng.choice(WORDS)],
            other[start : start + rng.randrange(7)],
        ]
        words = [j for j, part in enumerate(parts) if part[0].isalnum() or part[0] == "'"]
        if words and rng.random() < 0.5:  # a change that is likely to get past the grammar
            parts[rng.choice(words)] = rng.choice(WORDS + list(DATA))
        else:
            parts[at : at + rng.randrange(2)] = rng.choice(new)
    return "".join(parts)


def use_formula(text):
    model = (ClusteredIV if text.count("~") > 1 else ClusteredOLS)(formula=text, method="CR1")
    model.fit(DATA, groups="g").predict(DATA)


def make_hypothesis_user():
    model = ClusteredOLS(formula="y ~ a * b + np.log(time) + word + i(t, ref=2000)", method="CR1")
    return model.fit(DATA, groups="g").wald_test


# Errors that are about the model as a whole, and have no place to quote.
WHOLE = "requires y|too few instruments|zero weights|contradict|hypothesis is empty"


def outcome(use, text):
    try:
        with warnings.catch_warnings(action="ignore"):
            use(text)
    except ValueError as error:
        message = str(error)
        is_placed = re.search(
            r"(?i)(formula|hypothesis|term|column|instrument|effect).*['\"]", message
        )
        assert is_placed or re.search(WHOLE, message), f"{text!r}: {message}"
        return "refused"
    return "accepted"


@pytest.mark.parametrize("kind", ["formulas", "hypotheses"])
def test_mutants_are_accepted_or_refused(kind):
    use, texts = (
        (use_formula, FORMULAS) if kind == "formulas" else (make_hypothesis_user(), HYPOTHESES)
    )
    rng = random.Random(0)
    assert {outcome(use, mutate(rng, texts)) for _ in range(250)} == {"accepted", "refused"}


if __name__ == "__main__":
    tally, targets = Counter(), [(use_formula, FORMULAS), (make_hypothesis_user(), HYPOTHESES)]
    for seed in count(1):
        if time.process_time() > float(sys.argv[1]):
            break
        for use, texts in targets:
            text = mutate(random.Random(seed), texts)
            try:
                tally[use.__name__, outcome(use, text)] += 1
            except Exception as error:
                tally[use.__name__, "FAULT"] += 1
                print(f"{text!r}: {error!r:.200}")
    print(*sorted(tally.items()), sep="\n")
