"""Warnings and errors that say which of several models or fits they came from."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sklearn_crse._utils.messages import Notice, holding, warn

_MOST_SOURCES = 50


@contextmanager
def blamed(source: str) -> Iterator[None]:
    """Add the source to any error: in its message if that is plain text, and else as a note."""
    try:
        yield
    except Exception as error:
        remark = f"(From {source}.)"
        if len(error.args) == 1 and isinstance(error.args[0], str) and error.args[0] == str(error):
            error.args = (f"{error} {remark}",)
        if remark not in str(error):
            error.add_note(remark)
        raise


class Attribution:
    """Gathers warnings, and then gives each distinct one once, with the sources that gave it."""

    def __init__(self) -> None:
        self._sources: dict[Notice, dict[str, None]] = {}

    def add(self, source: str, notices: Iterable[Notice]) -> None:
        """Keep the warnings of one source."""
        for notice in notices:
            self._sources.setdefault(notice, {})[source] = None

    @contextmanager
    def of(self, source: str) -> Iterator[None]:
        """Put this package's warnings, and any error, down to one source."""
        with blamed(source), holding() as notices:
            yield
        self.add(source, notices)

    def warn(self) -> None:
        """Give the warnings that were gathered."""
        for (message, category), sources in self._sources.items():
            names, n_others = list(sources)[:_MOST_SOURCES], len(sources) - _MOST_SOURCES
            others = f" and {n_others:,} more" if n_others > 0 else ""
            warn(f"{message} (From {', '.join(names)}{others}.)", category)
        self._sources = {}
