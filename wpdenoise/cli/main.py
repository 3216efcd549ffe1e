"""The entry point: the process's signals and streams. It imports little, so they are set early."""

import os
import signal
import sys
from contextlib import suppress

from wpdenoise.cli.libraries import prepare_libraries


def _die(number: int, frame: object) -> None:
    """Clean up, then die by the signal: only so does a shell know to leave its loop."""
    for module, function in (("common.atomic", "abandon_writes"), ("cli.helpers", "dismiss_all")):
        if clean_up := getattr(sys.modules.get(f"wpdenoise.{module}"), function, None):
            clean_up()
    if number == signal.SIGINT:
        with suppress(OSError):
            os.write(2, (b"\r\x1b[K" if os.isatty(2) else b"") + b"wpdenoise: interrupted\n")
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process cannot be killed from within


def _prepare_streams() -> None:
    """Fill each closed stream's place, so that no file takes it. Using stdin or stdout fails."""
    for name, mode, flags in (
        ("stdin", "r", os.O_WRONLY),
        ("stdout", "w", os.O_RDONLY),
        ("stderr", "w", os.O_WRONLY),
    ):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, flags), mode))
        getattr(sys, name).reconfigure(errors="backslashreplace")


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    from wpdenoise.cli.commands import exit_status

    return exit_status(arguments)


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _die)
    _prepare_streams()
    prepare_libraries()
    sys.exit(run())
