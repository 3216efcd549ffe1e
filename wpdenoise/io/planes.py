"""Stacks that stay on disk, and come into memory one plane at a time."""

import math
import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from threading import Lock
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from wpdenoise.common.errors import ImageError

# An ndarray or `Planes`. Only the formats that hold stacks ever meet the second.
Pixels: TypeAlias = Any


@contextmanager
def decoding(label: str) -> Iterator[None]:
    """Decoders raise nearly anything on damaged data."""
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        raise ImageError(f"damaged or unsupported {label} file ({cause_of(error)})") from error


def cause_of(error: Exception) -> str:
    """Return a library's message on one line, without the raw bytes that it may quote."""
    words = re.sub(r""" b(['"]).*?(?<!\\)\1""", "", str(error))
    return " ".join(words.split())[:200] or type(error).__name__


class SharedFile:
    """A file that threads take turns at. If it is `owned`, it closes with its last user."""

    def __init__(self, file: BinaryIO, *, owned: bool) -> None:
        self.file, self.lock = file, Lock()
        self.close = weakref.finalize(self, file.close if owned else lambda: None)

    def detach(self) -> None:
        """Go on from a copy in memory. What FITS only copies is read when it is written."""
        with self.lock:
            self.file.seek(0)
            self.file = BytesIO(self.file.read())
        self.close()

    def array_at(self, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Return stored values in the machine's byte order."""
        values = np.empty(shape, dtype)
        with self.lock:
            self.file.seek(offset)
            count = self.file.readinto(values.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        if count < values.nbytes:
            raise ImageError("the file was cut short while it was being read")
        if dtype.isnative:
            return values
        return values.byteswap(inplace=True).view(dtype.newbyteorder("="))


@dataclass(frozen=True)
class Planes:
    """Stands for an array ``(..., H, W, samples)``, and is indexed by its leading axes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[int], np.ndarray]
    """Returns a plane, by its number in row-major order."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return self.size * self.itemsize

    def __getitem__(self, index: tuple[int, ...]) -> np.ndarray:
        return self.load(int(np.ravel_multi_index(index, self.shape[:-3])) if index else 0)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(list(each_plane(self)), dtype).reshape(self.shape)


def plane_count(pixels: Pixels) -> int:
    return math.prod(pixels.shape[:-3])


def plane_at(pixels: Pixels, number: int) -> np.ndarray:
    return pixels[np.unravel_index(number, pixels.shape[:-3]) if pixels.ndim > 3 else ()]


def each_plane(pixels: Pixels) -> Iterator[np.ndarray]:
    return (pixels[index] for index in np.ndindex(pixels.shape[:-3]))


def stacked(parts: list[Pixels]) -> Pixels:
    """Return parts of one shape and type along a new first axis; a single one as it is."""
    if len(parts) == 1:
        return parts[0]
    count = plane_count(parts[0])
    return Planes(
        (len(parts), *parts[0].shape),
        parts[0].dtype,
        lambda number: plane_at(parts[number // count], number % count),
    )


def raw_planes(source: SharedFile, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Pixels:
    """Return planes that follow one another in a file, uncompressed."""
    step = math.prod(shape[-3:]) * dtype.itemsize
    planes = Planes(
        shape,
        dtype.newbyteorder("="),
        lambda number: source.array_at(offset + number * step, shape[-3:], dtype),
    )
    return planes if len(shape) > 3 else planes[()]
