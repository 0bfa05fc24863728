"""What a fit keeps beside its working regression."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sklearn_crse import exceptions
from sklearn_crse._inputs.data.stored_labels import dump_labels, load_labels
from sklearn_crse._models.imputation.breakdowns import BREAKDOWNS, Overall
from sklearn_crse._models.imputation.rows import Cast
from sklearn_crse._models.imputation.untreated import Layout, Reach
from sklearn_crse._utils.arrays import Array
from sklearn_crse._utils.messages import Notice


@dataclass(frozen=True)
class Findings:
    """The treatment's terms, the untreated fit, and the warnings about the data."""

    treatment: str
    cast: Cast
    breakdown: Overall
    levels: pd.Index  # of the treatment's terms, with the leads first
    shares: Array  # (those terms,) of the treated rows' weight; zero for a lead
    n_treated: int
    n_unidentified: int
    lone: dict[Any, Array]  # by dimension: (2, k) terms, and the one cluster of each one's rows
    constant: float  # of the untreated fit, beside any intercept among the controls
    slopes: Array  # (controls,) its estimates
    tables: list[Array]  # and those of its effects; see ``EffectEstimates``
    reach: Reach
    dropped: list[str]  # the controls that it dropped
    notices: list[Notice]

    def dump(self) -> dict[str, Any]:
        """As arrays and built-in types."""
        layout = self.reach.layout
        kind = next(name for name, each in BREAKDOWNS.items() if each is type(self.breakdown))
        return vars(self) | {
            "cast": self.cast._asdict(),
            "breakdown": (kind, self.breakdown.dump()),
            "levels": dump_labels(self.levels),
            "reach": vars(self.reach)
            | {"layout": (list(map(dump_labels, layout.levels)), layout.shifts)},
            "notices": [(text, category.__name__) for text, category in self.notices],
        }

    @classmethod
    def load(cls, saved: dict[str, Any]) -> "Findings":
        """The inverse of ``dump``."""
        (kind, breakdown), (levels, shifts) = saved["breakdown"], saved["reach"]["layout"]
        layout = Layout(list(map(load_labels, levels)), shifts)
        loaded = {
            "cast": Cast(**saved["cast"]),
            "breakdown": BREAKDOWNS[kind].load(breakdown),
            "levels": load_labels(saved["levels"]),
            "reach": Reach(**saved["reach"] | {"layout": layout}),
            "notices": [(text, getattr(exceptions, name)) for text, name in saved["notices"]],
        }
        return cls(**saved | loaded)
