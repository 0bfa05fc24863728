"""The size limits. Each is checked before the memory it guards is allocated."""

from sklearn_crse.exceptions import LimitError

MAX_COLUMNS = 3_000  # regressors plus crossing levels, where leverages are needed
MAX_NESTED_LEVELS = 2_000  # in one cluster, for CR2 with weights or a working model
MAX_CALLABLE_ROWS = 5_000  # in one cluster, with a callable covariance
MAX_SUMMARY_BYTES = 4 * 10**9
WITHOUT_DUMMIES = "Name the categorical columns in fixed_effects and use method='CR1S' or 'CR2A'."


def check_memory(n_values: float, what: str, remedy: str) -> None:
    """Refuse to hold ``n_values`` float64 numbers if they pass the limit on summaries."""
    if 8 * n_values > MAX_SUMMARY_BYTES:
        raise LimitError(
            f"{what} would take {8 * n_values / 1e9:,.1f} GB, past the limit of "
            f"{MAX_SUMMARY_BYTES / 1e9:g} GB. {remedy}"
        )
