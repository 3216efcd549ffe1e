"""Where the tasks on a store run: on this machine's threads, or on a dask.distributed cluster."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from wpdenoise.common.errors import FileError, WpdenoiseError
from wpdenoise.common.extras import check_extra
from wpdenoise.common.scheduler import Done, Scheduler, Task, scheduling
from wpdenoise.io.planes import cause_of
from wpdenoise.version import __version__

_SECONDS_TO_ANSWER = 4


class Workers:
    """This machine's threads."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def check_reach(self, paths: list[Path]) -> None:
        """Raise unless every worker sees these paths."""

    def map(self, work: Callable[[Task, Scheduler], Done], tasks: list[Task]) -> Iterator[Done]:
        """Yield the tasks' results in any order."""
        return self._scheduler.map(work, tasks)


def run_task(sent: bytes) -> bytes:
    work, task = pickle.loads(sent)
    with scheduling(1) as scheduler:
        return pickle.dumps(work(task, scheduler))


def _travelling(version: str, paths: list[str]) -> tuple[Callable, Callable]:
    """Return a worker's check of itself, and its way to run a task.

    Nested functions travel by value, so both run where wpdenoise is missing, as on the scheduler.
    """

    def fault() -> str | None:
        import importlib.util
        import os

        for module in ("wpdenoise", "zarr"):
            if importlib.util.find_spec(module) is None:
                return f'has no {module}; pip install "wpdenoise[zarr]=={version}" there'
        if (found := getattr(importlib.import_module("wpdenoise"), "__version__", "?")) != version:
            return f"has wpdenoise {found}, and this is {version}"
        unseen = [path for path in paths if not os.path.exists(path)]
        return f"cannot see {unseen[0]}; workers need the same file system" if unseen else None

    def run(sent: bytes) -> bytes | str:
        import importlib

        # A worker may have joined since the others were checked.
        return fault() or importlib.import_module("wpdenoise.files.cluster").run_task(sent)

    return fault, run


class Cluster(Workers):
    def __init__(self, client: Any) -> None:
        self._client, self._address = client, client.scheduler.address
        self.check_reach([])

    @contextmanager
    def _blaming_it(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            cause = "workers keep dying on one block; give them more memory, or fewer threads"
            raise FileError(f"{self._address}: {cause}") from None
        except (CancelledError, CommClosedError):
            raise FileError(
                f"{self._address}: the scheduler was lost; run again to go on"
            ) from None
        except (WpdenoiseError, OSError, MemoryError):
            raise
        except Exception as error:
            raise FileError(f"{self._address}: a worker failed ({cause_of(error)})") from error

    def check_reach(self, paths: list[Path]) -> None:
        fault, self._run = _travelling(__version__, list(map(str, paths)))
        with self._blaming_it():
            for worker, found in self._client.run(fault).items():
                if found:
                    raise FileError(f"{self._address}: worker {worker} {found}")

    def map(self, work: Callable[[Task, Scheduler], Done], tasks: list[Task]) -> Iterator[Done]:
        from distributed import as_completed

        client = self._client
        with self._blaming_it():
            sent = [pickle.dumps((work, task)) for task in tasks]
            for future in as_completed(client.map(self._run, sent, pure=False), loop=client.loop):
                result = future.result()
                future.release()
                if isinstance(result, str):
                    raise FileError(f"{self._address}: a worker {result}")
                yield pickle.loads(result)


@contextmanager
def connected(address: str) -> Iterator[Any]:
    check_extra("`scheduler`", "zarr", "distributed")
    from distributed import Client

    warnings.filterwarnings("ignore", module="distributed")
    try:
        client = Client(address, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
    except Exception as error:  # each of its transports has errors of its own
        cause = "no Dask scheduler answers there" if isinstance(error, OSError) else cause_of(error)
        raise FileError(f"{address}: {cause}") from None
    try:
        yield client
    finally:
        client.close(timeout=_SECONDS_TO_ANSWER)


@contextmanager
def workers_at(cluster: Any, scheduler: Scheduler) -> Iterator[Workers]:
    """`cluster` is an address, a client, or None for this machine's threads."""
    with connected(cluster) if isinstance(cluster, str) else nullcontext(cluster) as client:
        yield Cluster(client) if client else Workers(scheduler)
