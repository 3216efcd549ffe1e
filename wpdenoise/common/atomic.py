"""Writing a file so that it is always either the old one or the whole new one."""

import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import UnsupportedOperation
from pathlib import Path
from threading import RLock
from typing import BinaryIO, TextIO, cast

_MOST_LINKS = 40
_MOST_BUFFERED = 64 * 2**20

_creating = RLock()
_unfinished: set[Path] = set()


def real(path: Path) -> Path:
    """Return the place that a name leads to, through links and folders that do not exist yet.

    Every check of an output must look where the writing will happen.
    """
    return Path(os.path.realpath(path))


def copy_access(old: Path, new: Path) -> None:
    """Give `new` the permissions of `old`, and its owner too where that is allowed."""
    status = old.stat()
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(new, status.st_uid, status.st_gid)
    new.chmod(stat.S_IMODE(status.st_mode))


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


class _Spool(tempfile.SpooledTemporaryFile):
    def fileno(self) -> int:
        """Encoders that get a descriptor would move even the smallest picture to disk."""
        raise UnsupportedOperation("fileno")


@contextmanager
def buffered(send: Callable[[BinaryIO], object]) -> Iterator[BinaryIO]:
    """Yield a file in which a writer can seek, and `send` it on if the block ends well."""
    with _Spool(_MOST_BUFFERED) as spool:
        buffer = cast(BinaryIO, spool)
        yield buffer
        buffer.seek(0)
        send(buffer)


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden file that takes the place of `path` once the block ends without an error.

    As with cp, a link is written through, and an existing file keeps its access. Devices,
    pipes and open descriptors are written to, never replaced.
    """
    descriptor, target = descriptor_of(path), real(path)
    if descriptor is not None or (target.exists() and not target.is_file()):

        def send(whole: BinaryIO) -> None:
            with open(target if descriptor is None else os.dup(descriptor), "wb") as stream:
                shutil.copyfileobj(whole, stream)

        with buffered(send) as buffer:
            yield buffer
        return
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
            copy_access(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def silence(stream: TextIO) -> None:
    """Send what a failed stream still holds nowhere, or Python would try again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def write_stdout(whole: BinaryIO) -> None:
    try:
        sys.stdout.flush()
        shutil.copyfileobj(whole, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except OSError:
        silence(sys.stdout)
        raise


def abandon_writes() -> None:
    """Remove the unfinished files of a process that is about to die, and let it begin no more."""
    _creating.acquire()
    for temporary in list(_unfinished):
        with suppress(OSError):
            temporary.unlink()
