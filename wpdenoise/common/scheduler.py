"""Sharing out all the work, from files down to regions, among one pool of threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby, islice
from threading import Event, Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Done = TypeVar("Done")

_QUEUED_PER_THREAD = 8
_MOST_THREADS = 1024

_lock = Lock()
_limit = ExitStack()
_users = 0


@cache
def _controller() -> ThreadpoolController:
    import numpy  # noqa: F401  (its BLAS must be loaded before it can be found)

    return ThreadpoolController()


@contextmanager
def _single_threaded_blas() -> Iterator[None]:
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


@dataclass(frozen=True)
class Scheduler:
    """A task's access to the pool. Each task gets its own, with which to share out its parts."""

    threads: int
    share: int
    """How many of the threads this task should try to keep busy."""
    _pool: ThreadPoolExecutor | None
    """None for a single thread, as within another library's task."""
    _stopping: Event
    _in_pool: bool = False

    def map(
        self,
        work: Callable[[Task, "Scheduler"], Done],
        tasks: Iterable[Task],
        is_large: Callable[[Task], bool] = lambda _: False,
    ) -> Iterator[Done]:
        """Yield the tasks' results in order.

        Small tasks run side by side. Large ones run one at a time, so that memory holds only one,
        and have all the threads for their parts.
        """
        for large, run in groupby(tasks, is_large):
            group = list(run)
            if large or self.share == 1 or len(group) == 1:
                yield from (self._run(work, task) for task in group)
            else:
                yield from self._side_by_side(work, group)

    def check(self) -> None:
        """Give up if the work is no longer wanted."""
        if self._stopping.is_set():
            raise CancelledError

    def _run(self, work: Callable[[Task, "Scheduler"], Done], task: Task) -> Done:
        self.check()
        return work(task, self)

    def _side_by_side(
        self, work: Callable[[Task, "Scheduler"], Done], tasks: list[Task]
    ) -> Iterator[Done]:
        assert self._pool
        fills_threads = len(tasks) >= 2 * self.share or len(tasks) % self.share == 0
        inner = replace(self, share=1 if fills_threads else self.share, _in_pool=True)
        waiting, queued = iter(tasks), deque[tuple[Task, Future[Done]]]()
        try:
            while True:
                for task in islice(waiting, _QUEUED_PER_THREAD * self.share - len(queued)):
                    queued.append((task, self._pool.submit(inner._run, work, task)))
                if not queued:
                    return
                # A thread of the pool must not wait for tasks that no thread has begun.
                for index, (task, future) in enumerate(list(queued) if self._in_pool else ()):
                    if not queued[0][1].done() and future.cancel():
                        queued[index] = task, Future()
                        queued[index][1].set_result(inner._run(work, task))
                yield queued.popleft()[1].result()
        finally:
            for _, future in queued:
                future.cancel()


@contextmanager
def scheduling(threads: int | None = None) -> Iterator[Scheduler]:
    """Yield a scheduler, by default for all the cores. On leaving, running tasks give up."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads, stopping = min(threads or cores or 1, _MOST_THREADS), Event()
    with (
        _single_threaded_blas(),
        ThreadPoolExecutor(threads) if threads > 1 else nullcontext() as pool,
    ):
        try:
            yield Scheduler(threads, threads, pool, stopping)
        finally:
            stopping.set()
