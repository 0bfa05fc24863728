"""Threads over blocks of work, within the user's limit on BLAS threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from itertools import chain
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from sklearn_crse._utils.arrays import chunks

Item = TypeVar("Item")
Drawn = TypeVar("Drawn")
Result = TypeVar("Result")

_MAX_THREADS = 8  # the work is bound by memory traffic, and each thread holds a block
_MIN_WORK = 2**20  # array elements below which starting threads costs more than it saves
THREADED_PRODUCT = 2**18  # the multiplications from which OpenBLAS wakes its own threads
_BRIEF = 2**31  # and up to which they save less time than they then spend spinning
_WAVE = 16  # items whose results are held at once
# The BLAS limit belongs to the process, so only one caller at a time may lower and restore it.
_in_use = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def ordered_map(
    function: Callable[[Item], Result], items: Sequence[Item], work: int
) -> Iterator[Result]:
    """``map``, on threads when ``work``, the count of array elements touched, pays for them.

    Results come in order, so sums over them do not depend on the number of threads.
    """
    if len(items) < 2 or work < _MIN_WORK:
        return map(function, items)
    # Each wave ends before its results are handed over. A generator that held the BLAS limit
    # while its caller ran would go on holding it if the caller were interrupted.
    return chain.from_iterable(_map(function, items[wave]) for wave in chunks(len(items), _WAVE))


def map_in_turn(
    draw: Callable[[Item], Drawn],
    function: Callable[[Drawn], Result],
    items: Sequence[Item],
    work: int,
) -> Iterator[Result]:
    """``ordered_map`` of ``function(draw(item))``, where the draws are made one by one, in order.

    A stream of random numbers then gives the same results on any number of threads.
    """
    remaining, lock = enumerate(items), threading.Lock()

    def take_next(_: Item) -> tuple[int, Result]:
        with lock:
            position, item = next(remaining)
            drawn = draw(item)
        return position, function(drawn)

    for wave in chunks(len(items), _WAVE):
        results = dict(ordered_map(take_next, items[wave], work))
        yield from (results[position] for position in sorted(results))


def run_all(function: Callable[[Item], None], items: Sequence[Item], work: int) -> None:
    """Call ``function`` on each item for its effect; the items must not share their outputs."""
    if len(items) > 1 and work >= _MIN_WORK:
        _map(function, items)
    else:
        for item in items:
            function(item)


def _map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    if not _in_use.acquire(blocking=False):
        return list(map(function, items))
    try:
        allowed = min((library["num_threads"] for library in _blas().info()), default=1)
        n_threads = min(allowed, len(items), _MAX_THREADS)
        if n_threads < 2:
            return list(map(function, items))
        # The outer limit changes nothing. It is there to restore the user's, whenever this ends.
        with _blas().limit(limits=None), ThreadPoolExecutor(n_threads) as pool:
            _blas().limit(limits=1)
            return list(pool.map(function, items))
    finally:
        _in_use.release()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Lower the limit for a while, unless another caller holds it.

    NumPy and SciPy can each bring their own BLAS. When a loop alternates between them, the idle
    threads of one spin on the cores that the other needs, which makes it many times slower.
    """
    if not _in_use.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _in_use.release()


def one_thread_if_brief(multiplications: float) -> AbstractContextManager[None]:
    """Keep BLAS's threads asleep through some work that is soon done.

    Once woken, they spin for a while, and take the processor from the batches that come next.
    """
    return one_blas_thread() if THREADED_PRODUCT < multiplications < _BRIEF else nullcontext()
