"""Writing a file so that it is always either the old one or the whole new one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from threading import RLock
from typing import BinaryIO

_MOST_LINKS = 40

_creating = RLock()
_unfinished: set[Path] = set()


def descriptor_of(path: Path) -> int | None:
    """Return the open descriptor that a name such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(path.parent)
        if path.name.isdecimal() and folder in ("/dev/fd", f"/proc/{os.getpid()}/fd"):
            return int(path.name)
        if not os.path.islink(path):
            break
        path = Path(folder, os.readlink(path))
    return None


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden file that takes the place of `path` once the block ends without an error.

    As with cp, a link is written through, and an existing file keeps its permissions. Devices,
    pipes and open descriptors are written to, never replaced.
    """
    descriptor = descriptor_of(path)
    if descriptor is not None or (path.exists() and not path.is_file()):
        buffer = BytesIO()
        yield buffer
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            stream.write(buffer.getbuffer())
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".wpdenoise-{secrets.token_hex(6)}.tmp")
    try:
        with _creating:
            _unfinished.add(temporary)
            file = temporary.open("x+b")
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def abandon_writes() -> None:
    """Remove the unfinished files of a process that is about to die, and let it begin no more."""
    _creating.acquire()
    for temporary in list(_unfinished):
        with suppress(OSError):
            temporary.unlink()
