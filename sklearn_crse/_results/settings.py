"""An estimator's parameters, checked and captured at fit."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from sklearn_crse._inference import validity
from sklearn_crse._inference.references.table import REFERENCES
from sklearn_crse._inference.references.worst_case.reference import LARGEST_RATIO
from sklearn_crse._inference.variances.covariance import Policy
from sklearn_crse._inference.variances.methods import ALL_METHODS
from sklearn_crse._inputs.options import choose, is_number, read_flag
from sklearn_crse._inputs.reading import Reader
from sklearn_crse._models.base import Model
from sklearn_crse._results.declaration import Declaration

_DEFAULTS = vars(Policy())
_DOFS = ("auto", *REFERENCES)


@dataclass(frozen=True)
class Settings:
    """Everything but the data that decides a result."""

    declaration: Declaration
    method: str
    dof: str | float
    model: Model
    policy: Policy
    drops_missing: bool = False
    frequency_weights: bool = False

    def require(self, feature: str) -> None:
        """Raise for a feature that the estimator lacks, or that its parameters rule out."""
        self.declaration.require(feature)
        validity.require(self.model.situations, "", feature)


def read_method(method: Any, argument: str = "method") -> str:
    """The name of a variance estimator."""
    return choose(argument, method, ALL_METHODS)


def read_dof(dof: Any) -> str | float:
    """``"auto"``, the name of a reference distribution, or degrees of freedom."""
    if not isinstance(dof, str) and is_number(dof) and dof > 0:
        return float(dof)
    return choose("dof", dof, _DOFS, " or a positive number")


def read_variance_ratio(ratio: Any, argument: str = "variance_ratio") -> float:
    """A bound on how much noisier one cluster may be than another."""
    if not (is_number(ratio) and 1 <= ratio <= LARGEST_RATIO):
        raise ValueError(
            f"{argument} takes numbers from 1 to {LARGEST_RATIO:g}: the largest cluster variance "
            f"over the smallest. Got {ratio!r}."
        )
    return float(ratio)


def read_covariance(name: str, value: Any, choices: Collection[str]) -> Any:
    """The name of a covariance, or a function that gives one."""
    return value if callable(value) else choose(name, value, choices, " or a callable")


def read_settings(estimator: Any, declared: Declaration, model: Model, reader: Reader) -> Settings:
    """Check the parameters of inference. One that an estimator lacks takes its default."""
    given = _DEFAULTS | vars(estimator)
    policy = Policy(
        choose("single_cluster", given["single_cluster"], ("nan", "warn")),
        choose("multiway_scale", given["multiway_scale"], ("each", "min")),
        read_flag("repair_psd", given["repair_psd"]),
        choose("multiway_rule", given["multiway_rule"], ("sum", "max")),
        read_variance_ratio(given["variance_ratio"]),
    )
    method, dof = read_method(estimator.method), read_dof(estimator.dof)
    if model.fit_intercept != reader.fit_intercept:  # a formula may remove it
        model = replace(model, fit_intercept=reader.fit_intercept)
    return Settings(
        declared, method, dof, model, policy, reader.drops_missing, reader.frequency_weights
    )
