"""Rounding dim light to integers without losing it."""

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import pixel_sample

# Blocks of a plane start on the grid of these cells.
_DEPTH = 5
_CELL = 2**_DEPTH
# In steps above black. Plain rounding can move a smooth picture's mean by half a step.
_DIM = 8


def is_dim(picture: Picture) -> bool:
    """Return whether rounding to integers could cost the picture a share of its light."""
    if picture.pixels.dtype.kind == "f":
        return False
    sample = pixel_sample(picture.pixels)
    return bool(sample.mean() - np.quantile(sample, 0.001) < _DIM)


def round_largest_first(values: np.ndarray) -> np.ndarray:
    """Round ``(H, W, channels)`` so that each cell keeps its sums, with the least error.

    The largest remainders are rounded up. Whole values stay.
    """
    whole, (height, width, channels) = np.floor(values), values.shape
    rest = np.pad(values - whole, [(0, -height % _CELL), (0, -width % _CELL), (0, 0)])
    cells = rest.reshape(-1, _CELL, rest.shape[1] // _CELL, _CELL, channels).transpose(
        0, 2, 4, 1, 3
    )
    remainders = cells.reshape(-1, _CELL**2)
    is_up = np.empty(remainders.shape, bool)
    are_largest = np.arange(_CELL**2) < np.rint(remainders.sum(axis=1, keepdims=True))
    np.put_along_axis(is_up, np.argsort(-remainders, axis=1), are_largest, axis=1)
    raised = is_up.reshape(cells.shape).transpose(0, 3, 1, 4, 2).reshape(rest.shape)
    return whole + raised[:height, :width]


def round_keeping_sums(plane: np.ndarray) -> None:
    """Round in place, carrying each remainder on along a Z curve through its cell.

    Each cell keeps its sum to within a half, and each quarter of a quarter and so on to within one.
    """
    order, width = walsh.z_order(_DEPTH), plane.shape[1]
    for top in range(0, len(plane), _CELL):
        rows = plane[top : top + _CELL]
        whole = np.floor(rows)
        rest = np.pad(rows - whole, [(0, _CELL - len(rows)), (0, -width % _CELL)])
        cells = rest.reshape(_CELL, -1, _CELL).swapaxes(0, 1).reshape(-1, _CELL**2)
        sums = np.rint(np.cumsum(cells[:, order], axis=1, dtype=np.float64))
        cells[:, order] = np.diff(sums, axis=1, prepend=0)
        carried = cells.reshape(-1, _CELL, _CELL).swapaxes(0, 1).reshape(_CELL, -1)
        rows[...] = whole + carried[: len(rows), :width]
