"""The fitted attributes of every estimator, and how a fit is pickled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sklearn_crse._estimators import storage
from sklearn_crse._inference.variances.methods import size_factor
from sklearn_crse._models.estimates import has_constant
from sklearn_crse._results.base import Results
from sklearn_crse._results.declaration import Declaration
from sklearn_crse._results.state import State
from sklearn_crse._utils.arrays import Array
from sklearn_crse.exceptions import LimitError

Function = TypeVar("Function", bound=Callable[..., Any])
_ROUTED = ("fit", "partial_fit", "score")


class _UndefinedAttributeError(ValueError, AttributeError):
    """An attribute or method that is refused. To ``hasattr`` and scikit-learn, it is absent."""


def fitted_attribute(getter: Callable[[Any], Any]) -> Any:
    """A read-only property that fails only with an ``AttributeError``."""

    @wraps(getter)
    def get(self: Any) -> Any:
        try:
            return getter(self)
        except NotFittedError:
            raise
        except ValueError as error:
            raise _UndefinedAttributeError(str(error)) from error

    return property(get)


class _IfDeclared:
    """A method that only some estimators have. The others say what to use in its place."""

    def __init__(self, feature: str, method: Any = None) -> None:
        self._feature, self._method = feature, method

    def __get__(self, instance: Any, owner: Any) -> Any:
        declaration = getattr(owner, "_declaration", None)  # a base class has none
        if reason := declaration and declaration.refusal(self._feature):
            raise _UndefinedAttributeError(reason)
        return self._method and self._method.__get__(instance, owner)


def if_declared(method: Function) -> Function:
    """A method that an estimator has only if it declares the feature of the same name."""
    return cast(Function, _IfDeclared(method.__name__, method))


def refused(feature: str) -> Any:
    """The place of a method that only subclasses have, so that a call is told why it fails."""
    return _IfDeclared(feature)


class FittedAttributes(BaseEstimator):
    """Each attribute is worked out from one private state, so a fit changes all or none."""

    _declaration: ClassVar[Declaration]
    _state: State

    def __sklearn_is_fitted__(self) -> bool:
        """Whether ``fit`` or ``partial_fit`` has succeeded."""
        return "_state" in vars(self) and bool(self._state.summaries)

    @property
    def _fitted(self) -> State:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} instance is not fitted yet. Call 'fit' first."
            )
        return self._state

    @property
    def _results(self) -> Results:
        return self._fitted.results

    def __dir__(self) -> list[str]:
        """The attributes that can be read. scikit-learn's HTML repr reads all that are listed."""
        # maketables' attributes are tables, which would repeat their warnings at each display.
        names = [name for name in object.__dir__(self) if not name.startswith("__maketables")]
        return [name for name in names if self._is_readable(name)]

    def _is_readable(self, name: str) -> bool:
        try:
            getattr(self, name)
        except (AttributeError, ValueError, Warning):  # a filter can make a warning an error
            return False
        return True

    @fitted_attribute
    def n_features_in_(self) -> int:
        """The number of columns of X, absorbed ones included."""
        return len(self._fitted.inputs.given)

    @fitted_attribute
    def feature_names_in_(self) -> Array:
        """The names of the columns of X. Defined only if they were all strings."""
        schema = self._fitted.inputs
        if not schema.named:
            raise AttributeError("feature_names_in_ is defined only when X has column names.")
        return np.array(schema.given, dtype=object)

    @fitted_attribute
    def rank_(self) -> int:
        """The rank of the design less the intercept, as in ``LinearRegression``; effects count."""
        fit = self._results.fit
        return self._results.analysis.rank - (has_constant(fit) and fit.terms.complement is None)

    @fitted_attribute
    def params_(self) -> pd.Series:
        """The estimate of each term; NaN for a dropped one."""
        solution = self._results.fit.solution
        return self._results.series(solution.estimates[solution.kept], "estimate")

    @fitted_attribute
    def bse_(self) -> pd.Series:
        """The standard error of each term."""
        return self._results.series(self._fitted.own_tests.std_errors, "std_error")

    @fitted_attribute
    def tvalues_(self) -> pd.Series:
        """The t statistic of each term."""
        return self._results.series(self._fitted.own_tests.statistics, "t")

    @fitted_attribute
    def pvalues_(self) -> pd.Series:
        """The two-sided p-value of each term."""
        return self._results.series(self._fitted.own_tests.pvalues(), "pvalue")

    @fitted_attribute
    def dof_(self) -> pd.Series:
        """The degrees of freedom of each term's test."""
        return self._results.series(self._fitted.own_tests.dof, "dof")

    @fitted_attribute
    def method_(self) -> str:
        """The name of the variance estimator behind the attributes."""
        return self._fitted.settings.method

    @fitted_attribute
    def reference_(self) -> str | float:
        """The name of their reference distribution, with ``"auto"`` resolved, or the number."""
        return self._results.reference(self._results.method()).name

    @fitted_attribute
    def n_obs_(self) -> int:
        """N, the number of rows of positive weight."""
        return sum(int(summary.counts.sum()) for summary in self._fitted.summaries)

    @fitted_attribute
    def n_dropped_(self) -> int:
        """The number of rows that ``missing="drop"`` left out."""
        return self._fitted.n_dropped

    @fitted_attribute
    def n_clusters_(self) -> int | dict[Any, int]:
        """G; with multi-way clustering, a dict by dimension."""
        return self._results.by_dimension(lambda dimension: dimension.n_clusters)

    @fitted_attribute
    def cluster_sizes_(self) -> Any:
        """The rows in each cluster, as a Series by label; with multi-way clustering, a dict."""
        results = self._results
        return results.by_dimension(
            lambda d: results.by_cluster(d, {"size": results.fit.clusters.sizes(d)})["size"]
        )

    @fitted_attribute
    def lambda_(self) -> float | dict[Any, float]:
        """The factor by which CR3L divides the jackknife; with multi-way clustering, a dict."""
        results = self._results
        return results.by_dimension(lambda dimension: size_factor(results.analysis, dimension))

    @fitted_attribute
    def icc_(self) -> float:
        """The intra-cluster correlation of the errors by REML; NaN where it has no estimate."""
        try:
            ratio = self._results.fit.reml_ratio(self._results.analysis)
        except LimitError:
            return np.nan
        return ratio / (1 + ratio)

    def __getstate__(self) -> dict[str, Any]:
        """A format number, the parameters, and the fit as arrays and built-in types."""
        attributes = dict(vars(self))
        state, requests = attributes.pop("_state", None), None
        if attributes.pop("_metadata_request", None) is not None:
            routing = self.get_metadata_routing()
            requests = {name: dict(getattr(routing, name).requests) for name in _ROUTED}
        return {
            "format": storage.FORMAT,
            "attributes": attributes,
            "requests": requests,
            "fit": state and storage.dump_state(state),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """Open what ``__getstate__`` saved."""
        storage.check_format(saved.get("format"))
        # A parameter that is newer than the pickle takes its default.
        self.__dict__.update((type(self).__init__.__kwdefaults__ or {}) | saved["attributes"])
        if saved["fit"] is not None:
            self._state = storage.load_state(saved["fit"], saved["format"], self._declaration)
        with config_context(enable_metadata_routing=True):
            for name, requests in (saved["requests"] or {}).items():
                if requests:
                    getattr(self, f"set_{name}_request")(**requests)
