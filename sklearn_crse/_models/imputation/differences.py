"""Whether the model takes both differences: that between units, and that between times."""

from collections.abc import Iterator, Mapping

import numpy as np

from sklearn_crse._models.imputation.rows import Rows
from sklearn_crse._models.imputation.timing import UNKNOWN, read_labels
from sklearn_crse._utils.arrays import is_nested
from sklearn_crse._utils.messages import Notice
from sklearn_crse.exceptions import NoEffectsWarning


def lacking_effects(rows: Rows, roles: Mapping[str, str]) -> Iterator[Notice]:
    """A warning if the column of units or of times is named, but the model makes no use of it."""
    named = {role: roles[role] for role in ("unit", "time") if role in roles}
    lacking = {
        role: name
        for role, name in named.items()
        if name not in rows.modelled and not _has_stand_in(rows, role, name)
    }
    if lacking:
        subject = " and ".join(f"{role}={name!r}" for role, name in lacking.items())
        text = (
            f"No fixed effect or term allows for {subject}, so the estimate takes in any "
            f"differences between {' or '.join(f'{role}s' for role in lacking)}. Naming a column "
            "there adds no effects. Unless your controls stand in for them, absorb them, as in "
            f"'y ~ {rows.treatment} | {' + '.join(named.values())}' or with fixed_effects."
        )
        yield text, NoEffectsWarning


def _has_stand_in(rows: Rows, role: str, name: str) -> bool:
    """Whether an absorbed factor is as fine as the column, or for units, tells adopters apart."""
    labels = read_labels(rows.frame, name, rows.positions)
    known = labels.codes != UNKNOWN
    codes = labels.codes[known]
    adopts = (np.bincount(codes, rows.is_treated[known]) > 0)[codes]
    for factor in rows.sample.features.factors:
        own = factor.codes[known]
        if is_nested(own, factor.n_levels, codes):
            return True
        is_coarser = factor.n_levels > 1 and is_nested(codes, labels.n_levels, own)
        if role == "unit" and is_coarser and is_nested(own, factor.n_levels, adopts):
            return True
    return False
