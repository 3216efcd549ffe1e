"""Room on disk for what is too large to hold: unnamed files, and planes in them."""

import math
import mmap
import shutil
import tempfile
import weakref
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from wpdenoise.common.errors import ImageError

_LARGE = 1_000_000
_ZEROS = bytes(2**20)
MOST_IN_MEMORY = 16 * 2**20

# Is given a shape, and returns room for float32 planes that can be indexed with slices.
Allocator = Callable[[tuple[int, ...]], np.ndarray]


def check_room(size: int, folder: Path | None) -> None:
    place = folder or tempfile.gettempdir()
    if size > (free := shutil.disk_usage(place).free):
        raise ImageError(
            f"needs {size / 1e9:,.1f} GB of working space in {place}, which has {free / 1e9:,.1f}"
        )


def unnamed_file(size: int, folder: Path | None) -> BinaryIO:
    """Return an empty file with room for `size` bytes. It has no name, so none is left behind."""
    check_room(size, folder)
    return tempfile.TemporaryFile(prefix=".wpdenoise-", dir=folder)


def spool(size: int, folder: Path | None = None) -> BinaryIO:
    """Return an empty file with room for `size` bytes, in memory if it is small."""
    return BytesIO() if size <= MOST_IN_MEMORY else unnamed_file(size, folder)


class _OnDisk:
    """The file is mapped anew for each access, so that none of it stays in this process."""

    def __init__(self, shape: tuple[int, ...], folder: Path | None) -> None:
        self.shape, self._bytes = shape, 4 * math.prod(shape)
        self._file = unnamed_file(self._bytes, folder)
        weakref.finalize(self, self._file.close)
        # A full disk must fail here: through the map it would kill the process.
        for _ in range(0, self._bytes, len(_ZEROS)):
            self._file.write(_ZEROS)
        self._file.flush()

    def _mapped(self) -> np.ndarray:
        buffer = mmap.mmap(self._file.fileno(), self._bytes)
        return np.frombuffer(buffer, np.float32).reshape(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._mapped()[index].copy()

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        self._mapped()[index] = values


def in_memory(shape: tuple[int, ...]) -> np.ndarray:
    return np.empty(shape, np.float32)


def on_disk_if_large(folder: Path | None) -> Allocator:
    """Without a folder, the system's temporary one is used."""

    def allocate(shape: tuple[int, ...]) -> np.ndarray:
        if math.prod(shape) <= _LARGE:
            return in_memory(shape)
        return cast(np.ndarray, _OnDisk(shape, folder))

    return allocate
