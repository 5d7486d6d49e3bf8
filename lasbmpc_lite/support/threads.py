"""A loop whose rounds are shared among threads; and linear algebra that keeps to one."""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

Each = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The function of each item, on this thread."""
    return [function(item) for item in items]


@contextmanager
def team(threads: int) -> Iterator[Each]:
    """A stand-in for `in_turn` that uses so many threads, of which the caller's is one.

    Each thread gets the same run of items at every call, so their data stays in its core's cache.
    """
    if threads == 1:
        yield in_turn
        return

    def each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        count = len(items)
        mine, *theirs = (items[count * i // threads : count * (i + 1) // threads] for i in range(threads))
        futures = [pool.submit(in_turn, function, run) for run in theirs]
        results = in_turn(function, mine)
        for future in futures:
            results += future.result()
        return results

    with ThreadPoolExecutor(threads - 1) as pool:
        yield each


_libraries = functools.cache(ThreadpoolController)


class _OneBlasThread(ContextDecorator):
    """The limit is the whole process's: the first caller to enter sets it, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._callers == 0:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._callers += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._callers -= 1
            if self._callers == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def one_blas_thread() -> _OneBlasThread:
    """On a busy machine, a small matrix product that is shared among threads can take 100 times as long."""
    return _ONE_BLAS_THREAD
