"""Arrays that start on a cache line."""

import math

import numpy as np

_LINE = 16  # float32 values


def aligned_empty(*shape: int) -> np.ndarray:
    """Return uninitialised float32. NumPy aligns to 16 bytes, which splits every wide vector load."""
    size = math.prod(shape)
    spare = np.empty(size + _LINE, np.float32)
    start = -(spare.ctypes.data // spare.itemsize) % _LINE
    return spare[start : start + size].reshape(shape)


def aligned_copy(values: np.ndarray) -> np.ndarray:
    copy = aligned_empty(*values.shape)
    copy[...] = values
    return copy
