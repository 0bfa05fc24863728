"""It lets maketables read a pipeline, a search or a frozen estimator that ends in one of ours."""

from contextlib import suppress
from typing import Any

from sklearn_crse._utils.wrapped import layers


class _LastStep:
    """An extractor that hands each of maketables' questions on to the last step."""

    def __init__(self, plugin: Any) -> None:
        self._plugin = plugin

    def can_handle(self, model: Any) -> bool:
        last = layers(model)[-1]
        return last is not model and hasattr(type(last), "__maketables_coef_table__")

    def __getattr__(self, name: str) -> Any:
        ask = getattr(self._plugin, name)
        return lambda model, *arguments: ask(layers(model)[-1], *arguments)


def register(maketables: Any) -> None:
    """Add the extractor, once the user has imported maketables."""
    with suppress(AttributeError):  # a release with another interface must still import
        maketables.register_extractor(_LastStep(maketables.extractors.PluginExtractor()))
