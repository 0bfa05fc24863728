"""The ``metric`` argument: a function, a ``functools.partial`` of one, or a name."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn import metrics

from sklearn_crse._inputs.options import near
from sklearn_crse._utils.arrays import Array
from sklearn_crse.metrics._known import KNOWN, REFUSED, UNKNOWN, Known, Range
from sklearn_crse.metrics._rows import Rows, Scored


@dataclass(frozen=True)
class Metric:
    """A function of the truth and the predictions, its options, and what is known of it."""

    function: Callable[..., Any]
    options: dict[str, Any]
    known: Known

    @property
    def name(self) -> str:
        """What tables and messages call it."""
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return "metric" if name == "<lambda>" else name

    @property
    def defaults(self) -> dict[str, Any]:
        """Each named parameter of the function, with its default."""
        return {name: each.default for name, each in _parameters(self.function).items()}

    def check_takes_weights(self) -> None:
        """Raise if the function is sure to refuse ``sample_weight``."""
        given = _parameters(self.function).values()
        if given and not any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in given):
            raise TypeError(
                f"{self.name} takes no sample_weight. Give it that argument, or leave out the "
                "weights."
            )

    def with_default(self, option: str, value: Any) -> "Metric":
        """The same with an option set, if it is a known metric's and has no value yet."""
        is_open = self.options.get(option, self.defaults.get(option, "absent")) is None
        if self.known is UNKNOWN or not is_open:
            return self
        return replace(self, options=self.options | {option: value})

    def with_classes(self, classes: Array) -> "Metric":
        """The same with the classes of the predictions' columns fixed, as rows may lack one."""
        has_columns = self.known.takes.class_scores and len(classes) > 1
        return self.with_default("labels", classes) if has_columns else self

    def bounds(self, predicted: Array) -> Range:
        """The least and the most that the score can be."""
        bounds = self.known.bounds
        return bounds(self.options, predicted[0].size) if callable(bounds) else bounds

    def masses(self, rows: Rows) -> Array:
        """The weight that makes each cluster's share: all of it, or for recall the positives'."""
        counted = self.known.counted_rows(rows.truth, self.options)
        return rows.totals(rows.weights if counted is None else rows.weights * counted)

    def by_formula(self, rows: Rows) -> Scored | None:
        """The score and its changes, or None if no formula covers these options and rows."""
        formula, takes = self.known.formula, self.known.takes
        if formula is None or rows.truth.ndim > 1:
            return None
        if rows.predicted.ndim > (2 if takes.class_scores else 1):
            return None
        defaults, understood = self.defaults, _parameters(formula)
        options = {k: v for k, v in self.options.items() if not _is_default(v, defaults, k)}
        if not all(name in understood and name in defaults for name in options):
            return None
        with np.errstate(divide="ignore", invalid="ignore"):  # what is undefined comes out as NaN
            return formula(rows.rescaled(), **options)


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except ValueError:  # a compiled function
        return {}


def _is_default(value: Any, defaults: dict[str, Any], name: str) -> bool:
    return name in defaults and type(value) is type(defaults[name]) and value == defaults[name]


def read_metric(metric: Any) -> Metric:
    """Check the argument, and look its function up."""
    function: Any = _named(metric) if isinstance(metric, str) else metric
    options: dict[str, Any] = {}
    while isinstance(function, partial) and not function.args:
        options = function.keywords | options
        function = function.func
    if hasattr(function, "set_score_request") or not callable(function):
        raise TypeError(
            "metric must be a function of (y_true, y_pred), such as sklearn.metrics.f1_score, or "
            f"its name, and not a scorer; got {metric!r}. Set options with functools.partial."
        )
    if "sample_weight" in options:
        raise ValueError(
            "metric has a sample_weight of its own, which cannot follow the rows when a cluster "
            "is left out. Pass the weights as sample_weight=... beside metric."
        )
    name = getattr(function, "__name__", "")
    if function is not vars(metrics).get(name):
        return Metric(function, options, UNKNOWN)
    if name in REFUSED:
        raise ValueError(
            f"{name} rests on one or two rows, and the jackknife gives no valid interval for a "
            f"median or a maximum. Use a mean, such as {REFUSED[name]!r}."
        )
    return Metric(function, options, KNOWN.get(name, UNKNOWN))


def _named(name: str) -> Callable[..., Any]:
    if found := _spelling(name):
        return getattr(metrics, found)
    if name in metrics.get_scorer_names():
        raise ValueError(
            f"{name!r} is the name of a scorer, and metric takes a function of sklearn.metrics or "
            f"its name. Use metric={_instead_of_scorer(name)}."
        )
    raise ValueError(
        f"metric={name!r} is not a function of sklearn.metrics, such as 'roc_auc' or "
        f"'mean_squared_error'.{near(name, KNOWN)}"
    )


def _spelling(name: str) -> str | None:
    """The function of ``sklearn.metrics`` that a name stands for. ``auc`` there is no score."""
    spellings = (name, f"{name}_score", f"{name}_loss", f"{name}_score_loss")
    found = (each for each in spellings if each in metrics.__all__ and each != "auc")
    return next((each for each in found if inspect.isfunction(getattr(metrics, each))), None)


def _instead_of_scorer(name: str) -> str:
    """The ``metric`` that measures what a scorer does, as source code."""
    name = name.removeprefix("neg_")
    if found := _spelling(name):
        return repr(REFUSED.get(found, found))
    if name.endswith("likelihood_ratio"):
        return f"lambda y, p: class_likelihood_ratios(y, p)[{int(name.startswith('negative'))}]"
    if name.startswith("roc_auc_"):
        kind, _, average = name.removeprefix("roc_auc_").partition("_")
        options = f"multi_class={kind!r}" + (f", average={average!r}" if average else "")
        return f"functools.partial(roc_auc_score, {options})"
    stem, _, average = name.rpartition("_")
    return f"functools.partial({stem}_score, average={average!r})"
