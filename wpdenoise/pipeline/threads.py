"""Running tasks on threads, with BLAS held to one thread each."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Event, Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_lock = Lock()
_limit = ExitStack()
_users = 0


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    import numpy  # noqa: F401  (its BLAS must be loaded before it can be found)

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is the process's, so the last user restores it."""
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


def in_threads(
    work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int, stopping: Event | None = None
) -> Iterator[Result]:
    """Yield results in order, with only a few tasks queued at a time.

    `stopping` is set if the caller is interrupted, so that long tasks can give up.
    """
    if jobs == 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(jobs)
    queued: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            queued.append(pool.submit(work, task))
            if len(queued) >= 8 * jobs:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    except BaseException:
        if stopping is not None:
            stopping.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
