"""Processes that take small files off a batch, which Python's global lock holds back in threads.

A helper is a fresh interpreter on every system. It reads pickled jobs on stdin and answers on
stdout. When stdin ends, for whatever reason, it removes its unfinished files and exits.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any, Self

from wpdenoise.cli.libraries import prepare_libraries
from wpdenoise.common.atomic import abandon_writes, descriptor_of
from wpdenoise.files.job import FileReport, Job, Resources, Settings, not_done

_LOST = (OSError, EOFError, ValueError, pickle.UnpicklingError)
_SECONDS_TO_LEAVE = 5

_running: set["subprocess.Popen[bytes]"] = set()


def _send(stream: IO[bytes] | None, message: object) -> None:
    assert stream
    pickle.dump(message, stream)
    stream.flush()


def _ask(helper: "subprocess.Popen[bytes]", message: object) -> Any:
    assert helper.stdout
    _send(helper.stdin, message)
    return pickle.load(helper.stdout)


def _start() -> "subprocess.Popen[bytes]":
    """Start a helper that Ctrl-C does not reach: it is the command that must clean up and tell."""
    helper = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    _running.add(helper)
    return helper


def dismiss_all() -> None:
    helpers = list(_running)
    _running.clear()
    for helper in helpers:
        with suppress(OSError, RuntimeError):
            assert helper.stdin
            helper.stdin.close()
    for helper in helpers:
        with suppress(subprocess.TimeoutExpired):
            helper.wait(_SECONDS_TO_LEAVE)


class Helpers:
    """Nothing waits for a helper to start, and one that cannot start is not missed."""

    def __init__(self, count: int, settings: Settings) -> None:
        self._free: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._greetings = []
        with suppress(OSError):
            for _ in range(count):
                self._greetings.append(Thread(target=self._greet, args=(_start(), settings)))
                self._greetings[-1].start()

    def _greet(self, helper: "subprocess.Popen[bytes]", settings: Settings) -> None:
        with suppress(*_LOST):
            _ask(helper, settings)
            self._free.put(helper)

    def attempt(self, job: Job) -> FileReport | None:
        """Return None if no helper is free, or if the job names this process's own streams."""
        if self._free.empty() or any(
            descriptor_of(p) is not None for p in (job.source, *job.outputs)
        ):
            return None
        try:
            helper = self._free.get_nowait()
        except Empty:
            return None
        try:
            report = _ask(helper, job)
        except _LOST:
            return not_done(job, "failed", f"{job.source}: the process that was denoising it died")
        self._free.put(helper)
        return report

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        helpers = list(_running)
        dismiss_all()
        for greeting in self._greetings:
            greeting.join()
        for helper in helpers:
            assert helper.stdout
            helper.stdout.close()


def _serve() -> None:
    answers, messages = os.fdopen(os.dup(1), "wb"), SimpleQueue[Any]()
    os.dup2(2, 1)  # a library that prints must not spoil the answers
    prepare_libraries()

    def listen() -> None:
        with suppress(*_LOST):
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        abandon_writes()
        os._exit(0)

    from wpdenoise.cli.attempt import attempt

    Thread(target=listen, daemon=True).start()
    with suppress(OSError):
        settings = messages.get()
        _send(answers, "ready")
        while True:
            _send(answers, attempt(messages.get(), settings, Resources(threads=1), True))
    os._exit(0)


if __name__ == "__main__":
    _serve()
