"""Wording shared by warnings and errors."""

import inspect
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
Notice = tuple[str, type[Warning]]
_collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package."""
    notices = _collected.get()
    if notices is not None:
        notices.append((message, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding() -> Iterator[list[Notice]]:
    """Gather this package's warnings on this thread in a list, in place of showing them."""
    notices: list[Notice] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """As ``holding``, with other packages' warnings too, for work that runs a user's own code.

    ``warnings.catch_warnings`` swaps the state of the whole process, so two threads that use it
    can leave every later warning hidden. Other packages' warnings are therefore gathered on the
    main thread alone, and are shown as usual on the others.
    """
    with holding() as notices, ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            show = warnings.showwarning

            def gather(text: Any, kind: type[Warning], *place: Any) -> None:
                if threading.current_thread() is threading.main_thread():
                    notices.append((str(text), kind))
                else:
                    show(text, kind, *place)

            stack.enter_context(warnings.catch_warnings(action="always"))
            warnings.showwarning = gather  # type: ignore[assignment]
        yield notices


def listing(values: Iterable[Any], most: int = 12) -> str:
    """The values, quoted and separated by commas, cut short if there are many."""
    items = list(values)
    shown = ", ".join(map(_quoted, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def _quoted(value: Any) -> str:
    if isinstance(value, str) and len(value) > 100:  # such as the label of a long contrast
        value = f"{value[:70]} ... {value[-20:]}"
    return repr(value.item() if isinstance(value, np.generic) else value)


def counted(count: int, noun: str) -> str:
    """``"1 row"``, ``"2 rows"``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
