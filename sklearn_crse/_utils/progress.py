"""A progress bar for long runs, if tqdm is installed and someone is watching."""

import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from itertools import count
from time import monotonic
from typing import Any, TypeVar

Item = TypeVar("Item")

_DELAY = 2.0  # seconds before a run counts as long
_is_inside = ContextVar("is_inside", default=False)  # only the outermost run shows its progress


def with_progress(
    items: Iterable[Item], total: int | None, unit: str, size: Callable[[Item], int] = lambda _: 1
) -> Generator[Item, None, None]:
    """Pass the items through, each counting for its ``size`` toward the total, if known."""
    if (total is not None and total < 2) or _is_inside.get():
        yield from items
        return
    start, done, remaining = monotonic(), 0, iter(items)
    bar: Any = None
    try:
        while (item := _next_inside(remaining)) is not None:
            done += (amount := size(item[0]))
            if bar is not None:
                bar.update(amount)
            elif monotonic() - start >= _DELAY and _is_watched():
                from tqdm.auto import tqdm  # a short run does not pay for this import

                bar = tqdm(total=total, initial=done, unit=f" {unit}", leave=False)
            yield item[0]
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def counting(unit: str) -> Iterator[Callable[[], int]]:
    """A function to call at each step of a run whose length is not known."""
    with closing(with_progress(count(), None, unit)) as steps:
        yield steps.__next__


def _next_inside(items: Iterator[Item]) -> tuple[Item] | None:
    token = _is_inside.set(True)
    try:
        return next(((item,) for item in items), None)
    finally:
        _is_inside.reset(token)


def _is_watched() -> bool:
    has_reader = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return has_reader and find_spec("tqdm") is not None
