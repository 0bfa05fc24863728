"""The ``models`` argument: several fitted models, each under a name."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd

from sklearn_crse._fitted import ComparedModel, final_step
from sklearn_crse._utils.attribution import Attribution, blamed


class Models(Mapping[Any, ComparedModel]):
    """The models by name. What is done under ``about`` has its warnings and errors named too."""

    def __init__(self, models: Any) -> None:
        self._attribution, self._models = Attribution(), {}
        for name, estimator in _by_name(models).items():
            with self.about(name):
                self._models[name] = ComparedModel(estimator)
        if not self._models:
            raise ValueError("models is empty. Pass a dict or a list of fitted models.")
        self.warn()  # a stream gives these once, so a later error must not lose them

    def __getitem__(self, name: Any) -> ComparedModel:
        return self._models[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def about(self, name: Any) -> AbstractContextManager[None]:
        """A context for work on one model. Its warnings wait for ``warn``."""
        return self._attribution.of(_source(name))

    def warn(self) -> None:
        """Give each distinct warning once, with the names of the models that gave it."""
        self._attribution.warn()


def name_index(names: list[Any]) -> pd.Index:
    """An index of models' names, in which a tuple stays one name."""
    return pd.Index(names, name="model", tupleize_cols=False)


def _source(name: Any) -> str:
    return repr(name) if isinstance(name, str) else f"model {name}"


def _by_name(models: Any) -> Mapping[Any, Any]:
    if isinstance(models, Mapping):
        return models
    if hasattr(models, "fit"):
        models = [models]
    if isinstance(models, str | set | pd.DataFrame) or not np.iterable(models):
        raise TypeError(
            "models must be a dict of name to fitted model, as fit_grid gives, or a list of "
            f"fitted models; got {type(models).__name__}."
        )
    members, formulas = list(models), []
    for position, member in enumerate(members):
        with blamed(_source(position)):
            formulas.append(vars(final_step(member)).get("formula"))
    are_distinct = None not in formulas and len(set(formulas)) == len(formulas)
    return dict(zip(formulas if are_distinct else range(len(members)), members, strict=True))
