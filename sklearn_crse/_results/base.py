"""A fit under its settings: it resolves the user's choices, and labels what comes back."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._design.analysis import Analysis
from sklearn_crse._inference import validity
from sklearn_crse._inference.references.limits import check_limits
from sklearn_crse._inference.references.rules import working_moments
from sklearn_crse._inference.references.table import Reference, get_reference
from sklearn_crse._inference.tests.hotelling import wishart_dof
from sklearn_crse._inference.tests.multiplicity import ADJUSTMENTS
from sklearn_crse._inference.tests.ttest import TTests, t_tests
from sklearn_crse._inference.variances.covariance import Covariance, Measured
from sklearn_crse._inference.variances.methods import ALL_METHODS, METHODS, Method
from sklearn_crse._inputs import options
from sklearn_crse._inputs.hypotheses.contrasts import label_rows, read_hypothesis
from sklearn_crse._inputs.schema.roles import Schema, Terms
from sklearn_crse._models.base import Fit
from sklearn_crse._models.estimates import estimate_effects
from sklearn_crse._models.links import IDENTITY, Link
from sklearn_crse._regression.clusters import Partition
from sklearn_crse._results import notices
from sklearn_crse._results.prediction import Predictor
from sklearn_crse._results.settings import Settings, read_dof, read_method
from sklearn_crse._utils import limits
from sklearn_crse._utils.arrays import Array, fill_nan
from sklearn_crse._utils.caching import cached_property, memoized
from sklearn_crse._utils.messages import listing

_WITHOUT_MAX_T = "Use adjust='holm' in t_test or summary. Its smallest p-value is a joint test."


@lru_cache(maxsize=32)
def _term_index(names: tuple[str, ...]) -> pd.Index:
    # On small data, building an index of strings costs a tenth of the whole fit.
    return pd.Index(names, name="term")


class Results:
    """The labelled results of a fit under captured settings."""

    def __init__(self, fit: Fit, settings: Settings) -> None:
        self.fit, self.settings = fit, settings
        self.analysis = Analysis(self.fit)
        self._situations = settings.model.situations + validity.data_situations(self.analysis)
        if self.fit.clusters.is_multiway:
            self.require("", validity.MULTIWAY)
        if self.fit.effects:
            settings.declaration.require(validity.ABSORBED)
            if settings.declaration.link is not IDENTITY:
                self._situations.append(validity.ABSORBED_IN_A_LINK)

    def refusal(self, option: str, choice: Any, method: Method | None = None) -> str:
        """Why a choice or a feature is not valid for this fit; empty if it is."""
        named = [f"method={method.name!r}"] if method else []
        undeclared = "" if option else self.settings.declaration.refusal(choice)
        return undeclared or validity.refusal(self._situations + named, option, choice)

    def require(self, option: str, choice: Any, method: Method | None = None) -> None:
        """Raise for a choice that is not valid."""
        if reason := self.refusal(option, choice, method):
            raise ValueError(reason)

    def method(self, name: Any = None, argument: str = "method") -> Method:
        """The method that the user names, or the estimator's own."""
        name = self.settings.method if name is None else read_method(name, argument)
        self.require("method", name)
        return ALL_METHODS[name]

    def reference(self, method: Method, dof: Any = None) -> Reference:
        """The reference that the user names, or the estimator's own, if it suits the method."""
        dof = self.settings.dof if dof is None else read_dof(dof)
        self.require("dof", dof, method)
        return get_reference(self.analysis, method, dof, self.settings.policy)

    def choose(self, name: Any, dof: Any) -> tuple[Method, Reference]:
        """A method and a reference, if they go together and are within the limits."""
        method = self.method(name)
        reference = self.reference(method, dof)
        self.check_limits(method, reference)
        return method, reference

    def require_max_t(self, option: str, method: Method, reference: Reference) -> None:
        """Raise unless the max-t test or adjustment is valid and within limits."""
        validity.require([*self._situations, f"dof={reference.name!r}"], option, "max-t")
        if method.correction:
            with limits.refusing("max-t", _WITHOUT_MAX_T):
                self.analysis.check_limits(self.fit.clusters.coarsest, method.full_scope)

    def own_reference(self, method: Method) -> Reference:
        """The estimator's own reference if it suits the method, and otherwise the method's."""
        is_refused = self.refusal("dof", self.settings.dof, method)
        return self.reference(method, "auto" if is_refused else None)

    def warn_of_model(self, method: Method) -> None:
        """Give any warnings of one model that depend on a variance estimator."""

    def statistics(self, method: Method) -> dict[str, tuple[str, Any]]:
        """Any statistics of one model for the foot of a table: a label and a value, by key."""
        return {}

    def check_limits(self, method: Method, reference: Reference | None = None) -> None:
        """Raise ``LimitError`` before any costly work."""
        check_limits(self.analysis, method, reference)

    def read_adjust(self, adjust: Any, method: Method, reference: Reference) -> str | None:
        """The name of an adjustment for several tests, if it is valid and within limits."""
        if adjust is None:
            return None
        name = options.choose("adjust", adjust, ADJUSTMENTS, " or None")
        if name == "max-t":
            self.require_max_t("adjust", method, reference)
        return name

    @memoized
    def _covariance(self, method: Method) -> Covariance:
        return Covariance(self.analysis, method, self.settings.policy)

    def covariance(self, method: Method, reference: Reference | None = None) -> Covariance:
        """A method's covariance. Under a bound on the noise, one treated cluster has a test."""
        own = self._covariance(method)
        return own.under(single_cluster="bound") if reference and reference.variance_ratio else own

    def hotelling_dof(self, method: Method, contrasts: Array) -> float:
        """The degrees of freedom eta of the AHT test of some orthonormal contrasts."""
        return wishart_dof(working_moments(self.analysis, method), contrasts)

    @property
    def error_ratio(self) -> float:
        """The REML estimate of tau2 / sigma2, with zero where the data say nothing of it."""
        with limits.refusing("The estimate of the intra-cluster correlation", limits.FEWER_LEVELS):
            return float(np.nan_to_num(self.fit.reml_ratio(self.analysis)))

    @property
    def index(self) -> pd.Index:
        """A new index of the terms' names."""
        index = _term_index(tuple(self.fit.terms.names))
        # Before pandas 3 it holds objects, which a caller could overwrite through `.values`.
        return index.copy(deep=True) if index.dtype.type is np.object_ else index.view()

    @cached_property
    def kept_names(self) -> list[str]:
        """The names of the terms that were not dropped."""
        return list(compress(self.fit.terms.names, self.fit.solution.kept.tolist()))

    @cached_property
    def kept_weights(self) -> Array:
        """A contrast for each term that was not dropped."""
        return np.eye(len(self.fit.terms.names)).compress(self.fit.solution.kept, 0)

    def widen(self, values: Array) -> Array:
        """Values for the kept terms, as a new array with NaN for the dropped ones."""
        return fill_nan(values, self.fit.solution.kept)

    def series(self, values: Array, name: str) -> pd.Series:
        """Values for the kept terms, labelled."""
        return pd.Series(self.widen(values), self.index, name=name, copy=False)

    @memoized
    def measure_terms(self, method: Method, reference: Reference) -> Measured:
        """The kept terms under a method."""
        return self.covariance(method, reference).measure(self.kept_weights)

    @memoized
    def term_tests(self, method: Method, reference: Reference) -> TTests:
        """The test of each kept term against zero."""
        return t_tests(self.measure_terms(method, reference), reference)

    def checked(
        self,
        method: Method,
        weights: Array,
        names: Sequence[Any],
        reference: Reference | None = None,
        *,
        repair: bool = True,
    ) -> Measured:
        """Some contrasts under a method, after any warnings about them."""
        measured = self.covariance(method, reference).measure(weights, repair=repair)
        notices.warn_of_tests([measured], names)
        return measured

    def contrasts(self, hypothesis: Any, value: Any) -> tuple[Array, Array, list[str]]:
        """The weights, null values and labels of a hypothesis."""
        weights, values = read_hypothesis(hypothesis, value, self.fit.terms, self.fit.solution.kept)
        return weights, values, label_rows(hypothesis, weights, self.fit.terms)

    def one_contrast(
        self, hypothesis: Any, value: Any = 0, argument: str = "term"
    ) -> tuple[Array, float, str]:
        """The (1, terms) weights, the null value and the label of a single term or contrast."""
        weights, values, labels = self.contrasts(hypothesis, value)
        if len(weights) > 1:
            raise ValueError(f"{argument} must be one term or contrast; got {listing(labels)}.")
        return weights, float(values[0]), labels[0]

    def grid(self, methods: Any, dofs: Any) -> list[tuple[Method, Reference]]:
        """The pairs to compare. Without ``methods``, those that are defined and within limits."""
        names = list(METHODS) if methods is None else options.as_list(methods)
        pairs, refusals = {}, []
        for name in names:
            if methods is None and not (METHODS[name].sees_effects or self.fit.effects):
                continue
            for dof in map(read_dof, ["auto"] if dofs is None else options.as_list(dofs)):
                try:
                    method, reference = self.choose(name, dof)
                    pairs[method.name, reference.name] = method, reference
                except ValueError as error:
                    if methods is not None:
                        raise
                    refusals.append(error)
        if not pairs:
            raise refusals[-1] if refusals else ValueError("methods and dofs must not be empty.")
        return list(pairs.values())

    def require_two_clusters(self, what: str) -> None:
        """Refuse a feature where it is not valid, or in a stream that has met one cluster."""
        self.require("", what)
        if self.fit.clusters.coarsest.n_clusters < 2:
            raise ValueError(f"{what} needs two clusters. Add a chunk with a second one.")

    def by_cluster(self, dimension: Partition, values: dict[str, Array]) -> pd.DataFrame:
        """Columns with a value for each cluster code, under the user's labels, sorted."""
        order = dimension.label_order()
        index = dimension.labels[order].rename("cluster")
        return pd.DataFrame({name: column[order] for name, column in values.items()}, index)

    def by_dimension(self, value: Callable[[Partition], Any]) -> Any:
        """One value, or with multi-way clustering a dict of them."""
        values = {dimension.name: value(dimension) for dimension in self.fit.clusters.dimensions}
        return values if self.fit.clusters.is_multiway else values.popitem()[1]

    @property
    def link(self) -> Link:
        """How the mean of y follows from the linear predictor, in a model that predicts it."""
        assert self.settings.declaration.link is not None
        return self.settings.declaration.link

    @cached_property
    def predictor(self) -> Predictor:
        """What ``predict`` needs."""
        summary, estimates = self.fit.summary, estimate_effects(self.fit)
        return Predictor.of(summary.schema, estimates, summary.factors, self.settings.drops_missing)

    @property
    def intercept(self) -> float:
        """See ``intercept_``."""
        if not (self.fit.model.fit_intercept or self.fit.effects):
            return 0.0
        return float(self.predictor.estimates.coefficients[0])

    def coefficients(self) -> Array:
        """See ``coef_``."""
        return by_column(self.fit.summary.schema, self.fit.terms, self.fit.solution.estimates)


def by_column(schema: Schema, terms: Terms, estimates: Array) -> Array:
    """The terms' estimates as ``coef_`` has them: NaN for a category, and 0 for no term."""
    values = np.zeros(len(schema.names))
    values[terms.columns[terms.columns >= 0]] = estimates[terms.columns >= 0]
    values[[column for column in schema.categories if column in schema.regressors]] = np.nan
    return values[schema.coefficient_columns]
