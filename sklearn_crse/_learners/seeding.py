"""Seeds for the parts of a learner that have none."""

from typing import Any

from sklearn import clone
from sklearn.frozen import FrozenEstimator


def seeded(learner: Any, seed: int) -> Any:
    """A clone in which every step, candidate and splitter that lacked a seed has this one."""
    learner = clone(learner)
    _seed(learner, seed)
    return learner


def _seed(part: Any, seed: int) -> None:
    if isinstance(part, FrozenEstimator | type):  # a clone shares these with its original
        return
    if hasattr(part, "get_params"):
        parameters = part.get_params(deep=False)
        if parameters.get("random_state", seed) is None:
            part.set_params(random_state=seed)
        _seed(parameters, seed)
    elif isinstance(part, dict | list | tuple):
        for each in part.values() if isinstance(part, dict) else part:
            _seed(each, seed)
    elif hasattr(part, "split") and getattr(part, "random_state", seed) is None:
        part.random_state = seed if getattr(part, "shuffle", True) else None
