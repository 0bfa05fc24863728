"""Write format_2.pickle. It was run once, with the last release of that format and the oldest
versions allowed. Most of these formulas would now be read otherwise, or be refused."""

import pickle
import warnings
from pathlib import Path

import pandas as pd
from dateutil import tz

from sklearn_crse import ClusteredOLS

HERE = Path(__file__).parent
FORMULAS = [
    "y ~ a | (h + t)",
    "y ~ i(h, flag, ref=2)",
    "y ~ 0 + i(h, ref=2) + C(t)",
    "y ~ exp10(a) + I(h > 2 & flag) + (b - 1)",
    "y ~ C(day) + center(`a` * b)",
    "y ~ i(h, ref=print('the formula ran') or 1)",
]


def panel():
    frame = pd.read_csv(HERE.parent / "data" / "panel.csv")
    day = pd.Timestamp("2020") + pd.to_timedelta(50 * frame.h, "D")
    return frame.assign(flag=frame.c > 0, day=day.dt.tz_localize(tz.tzoffset("east", 3600)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    saved = {}
    for formula in FORMULAS:
        model = ClusteredOLS(formula=formula).fit(panel()[:120], groups="g")
        numbers = model.params_.to_dict(), model.predict(panel()[:9])
        saved[formula] = pickle.dumps(model), *numbers
    with (HERE / "format_2.pickle").open("xb") as file:
        pickle.dump(saved, file)
