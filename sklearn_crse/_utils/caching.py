"""The two ways in which a result is kept. No formula holds a cache of its own.

Python 3.11's ``cached_property`` takes one lock for all instances of a class, so models fitted on
different threads would wait for each other. This one has no lock.
"""

import sys
import threading
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast
from weakref import WeakKeyDictionary

__all__ = ["cached_property", "lock_for", "memoized"]
Function = TypeVar("Function", bound=Callable[..., Any])

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        """Call the method once, and store its value on the instance, where it hides this."""

        def __init__(self, func: Callable[[Any], Any]) -> None:
            self.func, self.__doc__ = func, func.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.func.__name__] = self.func(instance)
            return value


_locks: "WeakKeyDictionary[Any, threading.Lock]" = WeakKeyDictionary()
_making_a_lock = threading.Lock()


def lock_for(owner: Any) -> threading.Lock:
    """One lock for each object, held outside it so that the object can be copied and pickled."""
    with _making_a_lock:
        return _locks.setdefault(owner, threading.Lock())


def memoized(function: Function) -> Function:
    """Keep each result on the first argument, under the other positional ones.

    A result must not refer to that argument, or only the garbage collector could free it.
    """

    @wraps(function)
    def recall(owner: Any, *arguments: Any) -> Any:
        memo = owner.__dict__.setdefault("_memo", {})
        found = memo.get(key := (recall, arguments), memo)
        if found is memo:  # which no function returns
            found = memo[key] = function(owner, *arguments)
        return found

    return cast(Function, recall)
