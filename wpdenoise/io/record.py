"""The line that every result carries, and by which a result is told from an original.

Each writer puts it, as plain ASCII, where its format keeps remarks. Imports nothing heavy.
"""

import bz2
import gzip
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from wpdenoise.io.formats import HEADER_BYTES, format_of_content
from wpdenoise.version import __version__

MARK = b"Denoised by wpdenoise "
NO_RESULT = "exists and is no result of wpdenoise; choose another name, or pass `overwrite=True`"
_RECORD = re.compile(MARK + rb"[0-9][ -~]{0,1000}")
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
# Remarks lie among a file's headers, or at its very end.
_STEP, _MOST_STEPS, _OVERLAP = 2**20, 256, 2**11


def record_of(flags: str, noise: str) -> str:
    return f"{MARK.decode()}{__version__}; flags: {flags or 'none'}; assumed: {noise}"


def record_in(path: Path) -> str | None:
    """Return None for a picture that has none, and for any file that is no picture."""
    with suppress(OSError, EOFError), path.open("rb") as stored:
        opener = _OPENERS.get(stored.read(3))
        stored.seek(0)
        file = opener(stored) if opener else stored
        text = file.read(HEADER_BYTES)
        if format_of_content(text) is None:
            return None
        for _ in range(_MOST_STEPS):
            more = file.read(_STEP)
            text = text[-_OVERLAP:] + more
            if found := _RECORD.search(text):
                return found[0].decode()
            if not more:
                return None
        stored.seek(-_STEP, 2)
        return found[0].decode() if (found := _RECORD.search(stored.read())) else None
    return None


def is_preview(path: Path) -> bool:
    return "--crop " in (record_in(path) or "")
