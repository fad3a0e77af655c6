"""Runs GIL-free kernels side by side.

Callers cut work into pieces that do not depend on the number of threads, and results come back in
order, so answers do not depend on it either. The threads live for one call, which leaves nothing
behind to go stale after a fork.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pandas_survey.errors import SurveyError, check_count
from pandas_survey.machine import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_VARIABLE = "PANDAS_SURVEY_THREADS"
_WORTH_A_THREAD = 200_000  # array elements
_chosen: int | None = None
_thread = threading.local()


def set_threads(count: int | None) -> None:
    """Set the number of threads that kernels use. Results are the same on any number.

    Parameters
    ----------
    count : int or None
        The number of threads. None restores the default: the environment variable
        PANDAS_SURVEY_THREADS, or else every core that this process may use, within its container's
        CPU quota.

    Returns
    -------
    None

    Examples
    --------
    >>> import pandas_survey
    >>> pandas_survey.set_threads(1)  # as in a job that already runs a process on each core
    >>> pandas_survey.set_threads(None)
    """
    global _chosen
    if count is not None:
        check_count("count", count)
    _chosen = count


def thread_count() -> int:
    """The number from `set_threads`, else from the environment, else of the usable cores."""
    if _chosen is not None:
        return _chosen
    if text := os.environ.get(_VARIABLE):
        if not text.isdecimal() or int(text) < 1:
            raise SurveyError(f"{_VARIABLE} is {text!r}. Set it to a whole number of at least 1.")
        return int(text)
    return usable_cores()


def in_threads(
    task: Callable[[Item], Result], items: Iterable[Item], *, work: float = float("inf")
) -> list[Result]:
    """`task` of each item, in order. `work` is roughly how many elements all tasks touch.

    A task that asks for threads of its own gets none, since the cores are taken.
    """
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads < 2 or work < _WORTH_A_THREAD or hasattr(_thread, "is_in_pool"):
        return [task(item) for item in items]
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_thread, "is_in_pool", True))
    try:
        try:
            results = pool.map(task, items)  # a task's own error comes later, with its result
        except RuntimeError as error:
            if "new thread" not in str(error):
                raise
            raise MemoryError("There is no room for another thread's stack.") from error
        return list(results)
    finally:
        pool.shutdown(cancel_futures=True)


def spans(count: int, size: int) -> list[slice]:
    """`range(count)` cut into slices of `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
