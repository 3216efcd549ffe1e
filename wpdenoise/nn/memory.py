"""Memory that is quick to use: aligned to cache lines, and reused."""

import ctypes
import math
import sys

import numpy as np

_LINE = 16  # float32 values


def aligned_empty(*shape: int) -> np.ndarray:
    """Return empty float32. NumPy aligns to 16 bytes, which splits every wide vector load."""
    size = math.prod(shape)
    spare = np.empty(size + _LINE, np.float32)
    start = -(spare.ctypes.data // spare.itemsize) % _LINE
    return spare[start : start + size].reshape(shape)


def aligned_copy(values: np.ndarray) -> np.ndarray:
    copy = aligned_empty(*values.shape)
    copy[...] = values
    return copy


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of temporaries, instead of faulting in fresh pages for each.

    Its thresholds for returning memory rise to fit the largest block freed so far, up to 32 MB
    (mallopt(3), M_MMAP_THRESHOLD). The block is never touched, so elsewhere this costs nothing.
    """
    np.empty(31 * 2**20, np.uint8)


def return_freed_memory() -> None:
    """Hand back what glibc has kept. Each thread has its own heap, which no other would reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
