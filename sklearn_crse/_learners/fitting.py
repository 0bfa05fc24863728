"""Fit any estimator, pipeline or search with groups and weights, with routing on or off."""

import inspect
from collections.abc import Iterator
from typing import Any

from sklearn import clone, config_context, get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from sklearn_crse._utils.arrays import Array


def fit_learner(learner: Any, X: Any, y: Any, groups: Array, weights: Array | None) -> Any:
    """A fitted clone. Groups reach whatever asks for them, and weights the step that predicts.

    Only metadata routing can take groups both to a search's splitter and to its estimator, while
    some estimators take weights only without it. So the learner decides which way is used, and the
    user's setting says only whether the requests that they made for weights count.
    """
    learner = clone(learner)
    prefix, last = _last_step(learner)
    if weights is not None:
        check_takes_weights(learner)
    is_routing, is_declined = get_config()["enable_metadata_routing"], _declines_weights(last)
    follows_requests = is_declined or (is_routing and _consumes(learner, "sample_weight"))
    is_routed = follows_requests or _consumes(learner, "groups")
    metadata = {"groups": groups} | ({} if weights is None else {"sample_weight": weights})
    with config_context(enable_metadata_routing=is_routed):
        if is_routed:
            _complete_requests(learner, metadata)
            arguments = {k: v for k, v in metadata.items() if _consumes(learner, k)}
        else:
            if not has_fit_parameter(last, "groups"):
                del metadata["groups"]
            arguments = {prefix + name: values for name, values in metadata.items()}
        learner.fit(X, y, **arguments)
    return learner


def check_takes_weights(learner: Any) -> None:
    """Raise if the step that predicts cannot take weights, unless its user has declined them."""
    last = predicting_step(learner)
    if not (_declines_weights(last) or _takes_weights(last)):
        raise TypeError(
            f"{type(last).__name__}.fit takes no sample_weight. Use an estimator that does, or "
            "leave out sample_weight."
        )


def predicting_step(learner: Any) -> Any:
    """The estimator that predicts, inside any pipelines and searches."""
    return _last_step(learner)[1]


def _declines_weights(estimator: Any) -> bool:
    return get_config()["enable_metadata_routing"] and _weight_request(estimator, "fit") is False


def _last_step(learner: Any) -> tuple[str, Any]:
    """The estimator that predicts, and the prefix that takes an argument to it without routing."""
    if isinstance(learner, FrozenEstimator):
        return "", learner
    if isinstance(learner, Pipeline):
        prefix, last = _last_step(learner[-1])
        return f"{learner.steps[-1][0]}__{prefix}", last
    if isinstance(learner, TransformedTargetRegressor) and learner.regressor is not None:
        return _last_step(learner.regressor)
    is_search = hasattr(learner, "refit") and hasattr(learner, "estimator")
    return _last_step(learner.estimator) if is_search else ("", learner)


def _takes_weights(estimator: Any) -> bool:
    parameters = inspect.signature(estimator.fit).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)


def _routing(thing: Any) -> Any:
    """How an estimator or a scorer routes metadata. It asks for none if a part has no routing."""
    try:
        with config_context(enable_metadata_routing=True):
            return get_routing_for_object(thing)
    except (NotImplementedError, RecursionError):  # RidgeCV can ask itself without end
        return get_routing_for_object(None)


def _consumes(learner: Any, name: str) -> bool:
    """Whether any part of a learner has asked for some metadata."""
    is_frozen = isinstance(learner, FrozenEstimator)
    return not is_frozen and bool(_routing(learner).consumes("fit", [name]))


def _own_requests(thing: Any, method: str) -> dict[str, Any]:
    """What a method of an estimator or a scorer says of each metadata; None if it was not set."""
    routing = _routing(thing)
    if not isinstance(routing, MetadataRequest):  # it routes to others, and perhaps to itself
        own = dict(routing).get("$self_request")
        if own is None:
            return {}
        routing = own.router
    return getattr(routing, method).requests


def _weight_request(thing: Any, method: str) -> Any:
    return _own_requests(thing, method).get("sample_weight")


def _complete_requests(learner: Any, metadata: dict[str, Any], predicts: bool = True) -> None:
    """Set the requests that are unset. A pipeline's earlier steps decline the weights."""
    if isinstance(learner, FrozenEstimator):
        return
    wanted = {name: predicts or name == "groups" for name in metadata}
    for method in ("fit", "score"):
        _request(learner, method, wanted)
    if "sample_weight" in metadata and getattr(learner, "scoring", None) is not None:
        learner.scoring = _requesting_scorers(learner.scoring, wanted)
    for part in _parts(learner):
        is_early = isinstance(learner, Pipeline) and part is not learner[-1]
        _complete_requests(part, metadata, predicts and not is_early)
    if isinstance(learner, Pipeline) and hasattr(learner, "set_score_request"):
        # In scikit-learn 1.6, a search reads the pipeline's own request, and not its last step's.
        learner.set_score_request(sample_weight=_weight_request(predicting_step(learner), "score"))


def _request(thing: Any, method: str, wanted: dict[str, bool]) -> None:
    requests = _own_requests(thing, method)
    unset = {name: wanted[name] for name in wanted if requests.get(name, False) is None}
    if unset and hasattr(thing, f"set_{method}_request"):
        getattr(thing, f"set_{method}_request")(**unset)


def _requesting_scorers(scoring: Any, wanted: dict[str, bool]) -> Any:
    """A search's ``scoring`` as scorer objects, since a name cannot hold a request."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _requesting_scorers(each, wanted) for name, each in scoring.items()}
    scorer = get_scorer(scoring)
    _request(scorer, "score", wanted)
    return scorer


def _parts(learner: Any) -> Iterator[Any]:
    """The estimators that one holds directly."""
    for name, value in learner.get_params().items():
        if "__" not in name and hasattr(value, "get_params") and not isinstance(value, type):
            yield value
