from itertools import combinations, pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_crse import ClusteredOLS
from sklearn_crse.comparison import compare_models, fit_grid
from sklearn_crse.plotting import SpecificationCurveDisplay


@pytest.fixture
def models(frame):
    formulas = ["y ~ a | t", "y ~ a + b:c | t", "y ~ a + b:c | t + g[time]"]
    grid = {"formula": formulas, "sample_weight": [None, "w"]}
    return fit_grid(ClusteredOLS(), grid, frame[frame.g > 2], groups="g")


def marked(display):
    """The places of the models that have a mark in each row of the lower panel, by its label."""
    ax = display.settings_ax_
    marks = np.concatenate([line.get_xydata() for line in ax.lines])
    rows = zip(ax.get_yticks(), ax.get_yticklabels(), strict=True)
    return {text.get_text(): sorted(marks[marks[:, 1] == y, 0]) for y, text in rows}


def test_each_mark_stands_under_its_own_estimate(models):
    display = SpecificationCurveDisplay.from_estimators(models, "a", alpha=0.1)
    table = compare_models(models, "a", alpha=0.1).sort_values("estimate", ignore_index=True)
    bars = sorted(bar.tolist() for each in display.ax_.collections for bar in each.get_segments())
    assert_allclose(np.array(bars)[:, :, 1], table[["ci_low", "ci_high"]])
    assert "90%" in display.ax_.get_ylabel()

    def places(chosen):
        return (table.index[chosen] + 1).tolist()

    assert marked(display) == {
        "terms": [],
        "b:c": places(table.formula.str.contains("b:c")),
        "effects": [],
        "g[time]": places(table.formula.str.contains("time")),
        "sample_weight": [],
        "none": places(table.sample_weight.isna()),
        "w": places(table.sample_weight == "w"),
    }


def test_five_hundred_models_with_long_formulas_fit_a_page(models):
    controls = [f"a_control_with_a_very_long_name_{j}_that_goes_on_and_on" for j in range(60)]
    formulas = [f"y ~ a + {' + '.join(pair)}" for pair in combinations(controls, 2)][:500]
    row = compare_models(models, "a").iloc[[0] * 500].reset_index(drop=True)
    table = row.assign(model=formulas, formula=formulas, sample_weight=np.linspace(0, 1, 500))
    display = SpecificationCurveDisplay(table.assign(estimate=np.arange(500))).plot()
    display.figure_.draw_without_rendering()
    rows, texts = marked(display), display.settings_ax_.get_yticklabels()
    assert display.figure_.get_figheight() < 11
    assert display.ax_.get_position().width > 0.6
    assert len(rows) == len(texts)  # no two labels were cut to the same text
    assert rows["0 to 0.1242"] == list(range(1, 64))
    assert any(label.startswith("any of") for label in rows)
    boxes = [text.get_window_extent() for text in texts]
    assert all(upper.y0 >= lower.y1 - 1 for upper, lower in pairwise(boxes))


def test_models_with_the_same_settings_are_told_apart_by_name(frame):
    def draw(prefix):
        model = ClusteredOLS(formula="y ~ a")
        models = {f"{prefix}{t}": fit_grid(model, {}, rows, groups="g") for t, rows in parts}
        models = {name: found["ClusteredOLS"] for name, found in models.items()}
        order = sorted(models, key=lambda name: models[name].params_["a"])
        return SpecificationCurveDisplay.from_estimators(models, "a"), order

    parts = frame.groupby("t")
    display, order = draw("year ")
    assert display.settings_ax_ is None
    assert [text.get_text() for text in display.ax_.get_xticklabels()] == order
    display, order = draw("only the rows of the year ")
    assert [marked(display)[name] for name in order] == [[1], [2], [3], [4]]


@pytest.mark.parametrize("is_subplot", [True, False])
def test_given_axes_are_split_and_undefined_rows_are_shown(models, is_subplot):
    ax = plt.subplots(1, 2)[1][0] if is_subplot else plt.figure().add_axes((0.3, 0.2, 0.5, 0.6))
    whole, table = ax.get_position(), compare_models(models, "a")
    table.loc[0, "estimate":"ci_high"] = table.loc[1, "std_error":"ci_high"] = np.nan
    display = SpecificationCurveDisplay(table).plot(ax)
    assert display.ax_ is ax
    assert_allclose([display.settings_ax_.get_position().y0, ax.get_position().y1], whole.intervaly)
    assert [text.get_text() for text in ax.texts] == ["no estimate"]
    assert ax.get_legend().get_texts()[-1].get_text() == "no interval"


def test_methods_are_choices_and_several_terms_are_refused(models):
    display = SpecificationCurveDisplay.from_estimators(models, "a", methods="CR2", dofs=["BM", 3])
    assert [len(marked(display)[name]) for name in ("BM", "3")] == [6, 6]
    with pytest.raises(ValueError, match="one term"):
        SpecificationCurveDisplay(compare_models(models)).plot()
    with pytest.raises(ValueError, match="no rows"):
        SpecificationCurveDisplay(pd.DataFrame(columns=display.table.columns)).plot()
