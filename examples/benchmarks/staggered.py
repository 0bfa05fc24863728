"""The imputation estimator on a panel of counties, over pyfixest, and how its cost grows."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import pandas as pd
from jobs import adoptions
from measure import peak_bytes, report, report_ratio

from sklearn_crse import ClusteredDiD

FORMULA = "y ~ post | county + period"
EVENTS = {"by": "event_time", "unit": "county", "time": "period", "window": (-5, 5)}


def _ours(frame: pd.DataFrame, **parameters: Any) -> Any:
    model = ClusteredDiD(formula=FORMULA, treatment="post", **parameters)
    return model.fit(frame, groups="state").pvalues_


def staggered() -> None:
    """ClusteredDiD on 3,000 counties over 30 years: fit and pvalues_, over pyfixest's feols"""
    small, large = adoptions(30), adoptions(30, 30_000)
    overall = partial(_ours, small)
    if find_spec("pyfixest"):
        from pyfixest import feols

        peer = partial(feols, FORMULA, small, vcov={"CRV1": "state"})
        peer()  # so that nothing is left to compile
        report_ratio("the overall effect", overall, peer, 3, budget=2)
        report_ratio("an event study of 10 terms", partial(overall, **EVENTS), peer, budget=2)
    else:
        print("  pyfixest is not installed")
    report_ratio("ten times the counties, time", partial(_ours, large), overall, 15, budget=2)
    growth = peak_bytes(partial(_ours, large)) / peak_bytes(overall)
    report("ten times the counties, memory", growth, 12)
