"""The size limits. Each is checked before the memory it guards is allocated."""

from collections.abc import Iterator
from contextlib import contextmanager

from sklearn_crse.exceptions import LimitError

MAX_COLUMNS = 3_000  # regressors plus crossing levels, where leverages are needed
MAX_NESTED_LEVELS = 2_000  # in one cluster, for CR2 with weights or a working model
MAX_CALLABLE_ROWS = 5_000  # in one cluster, with a callable covariance
MAX_SUMMARY_BYTES = 4 * 10**9
_COPIES = 5  # of its summaries that the simplest fit holds at once
FEWER_LEVELS = "Refit without the fixed effects that have most levels, or with coarser ones."
WITHOUT_DUMMIES = (
    "Name the categorical columns in fixed_effects, or after the | of a formula, and use "
    "method='CR1S' or 'CR2A'."
)


def count_copies(has_more_views: bool, n_dimensions: int = 1) -> int:
    """How many arrays of its summaries' size a fit holds at once; the benchmarks measure it.

    It ``has_more_views`` than the summaries if weighted rows were not compressed, or under GLS.
    Each partition of a multi-way clustering has a design of its own.
    """
    return _COPIES * (1 + has_more_views) + 3 * (2 ** max(n_dimensions, 1) - 2)


def check_memory(n_values: float, what: str, remedy: str, copies: int = _COPIES) -> None:
    """Refuse to hold ``n_values`` float64 numbers if that many copies would pass the limit."""
    total = _COPIES * MAX_SUMMARY_BYTES / 1e9
    if copies * 8 * n_values / 1e9 > total:
        cause = (
            f"would take {8 * n_values / 1e9:,.1f} GB, past the limit of {total / copies:.2g} GB. "
            f"This fit would hold up to {copies} arrays of that size, and may take {total:g} GB "
            "in all"
        )
        raise refusal(what, cause, remedy)


def refusal(subject: str, cause: str, remedy: str) -> LimitError:
    """An error that keeps its cause, so that a caller can name another remedy."""
    error = LimitError(f"{subject} {cause}. {remedy}")
    error.__dict__["cause"] = f"{subject} {cause}"
    return error


def reworded(error: LimitError, subject: str, remedy: str) -> LimitError:
    """The same refusal for one feature, to which the usual remedy does not apply."""
    cause = error.__dict__.get("cause")
    return LimitError(f"{subject} is past its limits. {cause}. {remedy}") if cause else error


@contextmanager
def refusing(subject: str, remedy: str) -> Iterator[None]:
    """Reword any refusal within."""
    try:
        yield
    except LimitError as error:
        raise reworded(error, subject, remedy) from None
