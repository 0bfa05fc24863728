"""The one table of what is valid. Errors, ``compare`` and the manual all read it.

A choice is valid unless a row refuses it in one of the present situations, which follow from the
data and the parameters. What an estimator supports at all is in its own ``Declaration``.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference.references.table import REFERENCES
from sklearn_crse._inference.variances.methods import ALL_METHODS, UNCLUSTERED

MULTIWAY = "multi-way clustering"
CLUSTERED = "clusters of more than one row"
ABSORBED = "absorbed fixed_effects"
ABSORBED_IN_A_LINK = "a nonlinear model with absorbed fixed_effects"
_DATA_DRIVEN = [name for name, reference in REFERENCES.items() if reference.errors]
_NOT_CR2 = [f"method={name!r}" for name, m in ALL_METHODS.items() if not m.has_hotelling_test]


class Restriction(NamedTuple):
    """In any of some situations, these choices of one option have no meaning."""

    situations: Sequence[str]
    option: str  # an argument's name, or "" where the choices are features
    choices: Sequence[str]
    remedy: str


RESTRICTIONS = [
    *(
        Restriction([CLUSTERED], "method", [name], f"Use method={form!r}, or leave out groups.")
        for name, form in zip(UNCLUSTERED, ["CR0", "CR1S", "CR2", "CR3U"], strict=True)
    ),
    Restriction(
        [MULTIWAY, "method='iid'"],
        "dof",
        _DATA_DRIVEN,
        "Use dof='clusters', 'residual', 'normal' or a number, or else a clustered method with "
        "one-way groups.",
    ),
    Restriction([MULTIWAY, *_NOT_CR2], "test", ["AHT"], "Use test='F', or one-way CR2 or CR2A."),
    *(
        Restriction(
            [MULTIWAY, "dof='worst-case'"],
            option,
            ["max-t"],
            "Use adjust='holm' in t_test or summary. Its smallest p-value is a joint test.",
        )
        for option in ("test", "adjust")
    ),
    Restriction(
        ["method='iid'"],
        "",
        ["wild_bootstrap"],
        "studentize must be a clustered method, such as 'CR1S'.",
    ),
    Restriction(
        [MULTIWAY],
        "",
        ["cluster_diagnostics", "term_diagnostics", "randomization_test"],
        "Fit with one column of groups at a time.",
    ),
    Restriction(
        [MULTIWAY], "", ["size_check", "power_check"], "Use simulation.monte_carlo, which refits."
    ),
    Restriction(
        ["working_model='exchangeable'", "a callable working_model"],
        "",
        [MULTIWAY],
        "It needs one-way clustering. Use ClusteredOLS with working_model='identity' or "
        "'inverse_weights', or pass one column of groups.",
    ),
    Restriction(
        ["working_model='inverse_weights'", "a callable working_model"],
        "",
        ["partial_fit", "Dask input"],
        "It needs all the rows at once. Use working_model='identity' or 'exchangeable', or fit in "
        "memory.",
    ),
    Restriction(
        [ABSORBED],
        "",
        ["predict_mean"],
        "Their estimates have no standard errors. Use predict, or give those columns the category "
        "dtype instead.",
    ),
    Restriction(
        [ABSORBED_IN_A_LINK],
        "",
        ["marginal_effects"],
        "They shift each row's effect, and their estimates have no standard errors. Enter them as "
        "dummies, with C() or the category dtype, or use summary(exponentiate=True).",
    ),
]


def data_situations(analysis: Analysis) -> list[str]:
    """The situations that follow from the clusters and the effects."""
    clusters = analysis.clusters
    holds = {
        MULTIWAY: clusters.is_multiway,
        CLUSTERED: not clusters.is_unclustered,
        ABSORBED: bool(analysis.effects),
    }
    return [situation for situation, is_so in holds.items() if is_so]


@lru_cache(maxsize=128)
def _rows_for(option: str, choice: Any) -> list[Restriction]:
    return [row for row in RESTRICTIONS if row.option == option and choice in row.choices]


def refusal(situations: Collection[str], option: str, choice: Any) -> str:
    """Why a choice is not valid in some situations; empty if it is valid."""
    for row in _rows_for(option, choice):
        for situation in (name for name in row.situations if name in situations):
            subject = f"{option}={choice!r}" if option else choice
            link = "with" if situation == ABSORBED else "for"
            return f"{subject} is not defined {link} {situation}. {row.remedy}"
    return ""


def require(situations: Collection[str], option: str, choice: Any) -> None:
    """Raise ``ValueError`` for a choice that is not valid."""
    if reason := refusal(situations, option, choice):
        raise ValueError(reason)
