"""What an estimator remembers: its settings and summaries. All else is worked out from them."""

from dataclasses import dataclass, field
from functools import partial

from sklearn_crse._compress.merge import finish, merge
from sklearn_crse._compress.sources import Source
from sklearn_crse._compress.summary import Summary
from sklearn_crse._inference.references.table import REFERENCES, Reference
from sklearn_crse._inference.tests.ttest import TTests
from sklearn_crse._inference.variances.methods import ALL_METHODS, Method
from sklearn_crse._inputs.schema.roles import Schema
from sklearn_crse._models.base import Fit
from sklearn_crse._regression.clusters import Clusters
from sklearn_crse._results import notices
from sklearn_crse._results.base import Results
from sklearn_crse._results.settings import Settings
from sklearn_crse._utils.caching import cached_property
from sklearn_crse._utils.messages import listing


@dataclass
class State:
    """A fitted estimator's memory. A stream is solved, and warned about, when first asked."""

    settings: Settings
    summaries: tuple[Summary, ...]  # empty if every row so far was incomplete
    response: str | None  # the name of y
    weight_name: str | None
    n_dropped: int
    # The warnings that have not been given yet.
    owed: set[str] = field(default_factory=lambda: {"data", "model", "tests"})

    @property
    def inputs(self) -> Schema:
        """The columns of the user's X."""
        return getattr(self.summaries[0], "inputs", None) or self.summaries[0].schema

    @cached_property
    def quiet_results(self) -> Results:
        """The solved model, without the warnings that are owed."""
        self.summaries = (merge(self.summaries),)
        fit = self.settings.model.fit(finish(self.summaries[0]))
        return self.settings.declaration.results(fit, self.settings)

    @property
    def results(self) -> Results:
        """The solved model."""
        if "data" in self.owed:
            notices.warn_of_data(self.quiet_results.fit)
            self.owed.discard("data")
        if "model" in self.owed:  # such as weak instruments, which bear on every result
            self.quiet_results.warn_of_model(ALL_METHODS[self.settings.method])
            self.owed.discard("model")
        return self.quiet_results

    @cached_property
    def _own_choice(self) -> tuple[Method, Reference]:
        return self.quiet_results.choose(None, None)

    def check_own_method(self) -> None:
        """Raise or warn, once, about the estimator's own method and reference."""
        if "tests" in self.owed:
            results, (method, reference) = self.quiet_results, self._own_choice
            measured = self.results.measure_terms(method, reference)
            notices.warn_of_tests([measured], results.kept_names)
            self.owed.discard("tests")

    @property
    def own_tests(self) -> TTests:
        """The test of each kept term, under the estimator's own method and reference."""
        self.check_own_method()
        return self.results.term_tests(*self._own_choice)


def fit_state(settings: Settings, source: Source) -> State:
    """Fit a model to all of the rows."""
    if source.is_distributed:
        settings.require("Dask input")
    if source.weight_name:
        settings.require("sample_weight")
    if settings.model.fits_given_columns and _needs_leverages(settings):
        source.expect_leverages()
    summary = settings.model.learn(source, partial(_check_limits, settings))
    state = State(settings, (summary,), source.response_name, source.weight_name, source.n_dropped)
    if not state.quiet_results.fit.n_separated:  # if there are such rows, inference is NaN instead
        _check_enough(state.quiet_results.fit.clusters)
    state.check_own_method()
    return state


def _needs_leverages(settings: Settings) -> bool:
    """Whether the estimator's own test has the limit on columns, which can be checked early."""
    method, reference = ALL_METHODS[settings.method], REFERENCES.get(str(settings.dof))
    if reference and reference.errors and reference.adjusted_as(method).full_scope:
        return True
    return bool(method.scope)


def _check_limits(settings: Settings, fit: Fit) -> None:
    Results(fit, settings).choose(None, None)


def _check_enough(clusters: Clusters) -> None:
    if clusters.n_obs < 2:
        raise ValueError("X has 1 sample of positive weight, and a regression needs at least two.")
    if clusters.coarsest.n_clusters < 2:
        raise ValueError(
            f"groups has only one cluster ({listing([clusters.coarsest.label(0)])}), and clustered "
            "inference needs at least two. Cluster at a finer level, or leave out groups and "
            "choose method='HC2'."
        )
