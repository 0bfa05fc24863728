"""Cluster-robust inference for few or unequal clusters, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sklearn_crse._estimators.did import ClusteredDiD
    from sklearn_crse._estimators.dml import ClusteredDML
    from sklearn_crse._estimators.gls import ClusteredGLS
    from sklearn_crse._estimators.iv import ClusteredIV
    from sklearn_crse._estimators.logit import ClusteredLogit
    from sklearn_crse._estimators.ols import ClusteredOLS
    from sklearn_crse._estimators.poisson import ClusteredPoisson
    from sklearn_crse._inference.bootstrap.run import BootstrapResult
    from sklearn_crse._inference.randomization.run import RandomizationResult
    from sklearn_crse._inference.tests.anderson_rubin import AndersonRubinResult
    from sklearn_crse._inference.tests.wald import WaldResult

__version__ = "0.3.1"
__all__ = [
    "AndersonRubinResult",
    "BootstrapResult",
    "ClusteredDML",
    "ClusteredDiD",
    "ClusteredGLS",
    "ClusteredIV",
    "ClusteredLogit",
    "ClusteredOLS",
    "ClusteredPoisson",
    "RandomizationResult",
    "WaldResult",
]

# Each name is imported when it is first used. Each class is marked ``public``, so that pickles name
# no private module, and those are free to move.
_MODULES = {
    "AndersonRubinResult": "_inference.tests.anderson_rubin",
    "BootstrapResult": "_inference.bootstrap.run",
    "ClusteredDML": "_estimators.dml",
    "ClusteredDiD": "_estimators.did",
    "ClusteredGLS": "_estimators.gls",
    "ClusteredIV": "_estimators.iv",
    "ClusteredLogit": "_estimators.logit",
    "ClusteredOLS": "_estimators.ols",
    "ClusteredPoisson": "_estimators.poisson",
    "RandomizationResult": "_inference.randomization.run",
    "WaldResult": "_inference.tests.wald",
}
_SUBMODULES = (
    "comparison",
    "datasets",
    "exceptions",
    "inspection",
    "metrics",
    "plotting",
    "simulation",
)


def __getattr__(name: str) -> Any:
    """A public class or module."""
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    """The public names too, before they are imported."""
    return sorted({*globals(), *__all__})
