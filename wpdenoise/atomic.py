"""Writing a file so that it is always either the old one or the whole new one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden file that takes the place of `path` once the block ends without an error.

    As with cp, a link is written through, and an existing file keeps its permissions.
    """
    if path.exists() and not path.is_file():  # /dev/null or a pipe must not be replaced
        buffer = BytesIO()
        yield buffer
        path.write_bytes(buffer.getbuffer())
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".wpdenoise-{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
