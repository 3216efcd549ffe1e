"""Cutting planes into overlapping tiles, and blending tiles back into planes."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_KAISER_BETA = 2.0


def mirrored(indices: np.ndarray, size: int) -> np.ndarray:
    """Fold indices beyond either end of an axis back into it."""
    folded = indices % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)


def extract_tiles(planes: np.ndarray, side: int, stride: int) -> np.ndarray:
    """Copy ``(channels, H, W)`` into tiles ``(side, side, channels, rows, columns)``."""
    windows = sliding_window_view(planes, (side, side), axis=(1, 2))[:, ::stride, ::stride]
    return windows.transpose(3, 4, 0, 1, 2).copy()


@cache
def blend_window(side: int) -> np.ndarray:
    """Return the weight of each pixel of a tile in the blend."""
    profile = np.kaiser(side, _KAISER_BETA)
    return np.outer(profile, profile).astype(np.float32)


def tile_batches(rows: range, columns: range, most: int) -> Iterator[tuple[range, range]]:
    """Split a block of the tile grid into blocks of at most `most` tiles."""
    across = max(1, min(len(columns), most))
    batches = math.ceil(len(rows) / max(1, most // across))
    down = math.ceil(len(rows) / batches) if batches else 1
    for top, left in product(range(0, len(rows), down), range(0, len(columns), across)):
        yield rows[top : top + down], columns[left : left + across]


def under_tiles(
    planes: np.ndarray, rows: range, columns: range, side: int, stride: int
) -> np.ndarray:
    """Return the part of ``(channels, H, W)`` that a block of the tile grid covers."""
    down, across = (slice(r[0] * stride, r[-1] * stride + side) for r in (rows, columns))
    return planes[:, down, across]


class Blender:
    """Averages overlapping tiles, weighted by the window and by a weight per tile.

    It holds a few rows of tiles, and takes over what those `above` it left unfinished.
    Sums are kept by position within the stride, so that every addition runs along the tile grid.
    """

    def __init__(
        self,
        layers: int,
        channels: int,
        rows: range,
        columns: range,
        side: int,
        stride: int,
        dtype: type,
        above: "Blender | None" = None,
    ) -> None:
        self.rows, self._columns, self._side, self._stride = rows, columns, side, stride
        self._window = blend_window(side)[:, :, None, None, None]
        overhang = -(-side // stride) - 1
        grid = (len(rows) + overhang, len(columns) + overhang)
        self._sums: np.ndarray = np.zeros((layers + 1, stride, stride, channels, *grid), dtype)
        if above:
            self._sums[..., :overhang, :] = above._sums[..., len(above.rows) :, :]

    def add(
        self,
        channel: int,
        rows: range,
        columns: range,
        layers: list[np.ndarray],
        weight: np.ndarray | None,
    ) -> None:
        """Add tiles ``(side, side, channels * rows * columns)`` to each layer, from `channel` on.

        The tiles are overwritten.
        """
        count = layers[0].shape[2] // (len(rows) * len(columns))
        shape = (self._side, self._side, count, len(rows), len(columns))
        weights = self._window if weight is None else self._window * weight.reshape(shape[2:])
        weighted = [np.multiply(t.reshape(shape), weights, out=t.reshape(shape)) for t in layers]
        stride, top, left = self._stride, rows[0] - self.rows[0], columns[0] - self._columns[0]
        for i, j in product(range(-(-self._side // stride)), repeat=2):
            block = np.s_[top + i : top + i + len(rows), left + j : left + j + len(columns)]
            for total, tiles in zip(self._sums, [weights, *weighted]):
                part = tiles[i * stride : (i + 1) * stride, j * stride : (j + 1) * stride]
                total[: len(part), : part.shape[1], channel : channel + count, *block] += part

    def result(self, down: slice, across: slice, *, is_last: bool) -> np.ndarray:
        """Return ``(layers, channels, h, W)``: those of these pixels that no later tile touches."""
        finished = self._sums if is_last else self._sums[..., : len(self.rows), :]
        weights, sums = finished[0], finished[1:]
        np.divide(sums, np.clip(weights, 1e-30, np.inf, out=weights), out=sums)
        layers, stride, _, channels, rows, columns = sums.shape
        planes = np.empty((layers, channels, rows, stride, columns, stride), sums.dtype)
        for phase in range(stride):  # keeps the innermost loop of the copy long
            planes[..., phase] = sums[:, :, phase].transpose(0, 2, 3, 1, 4)
        top, left = self.rows[0] * stride, self._columns[0] * stride
        whole = planes.reshape(layers, channels, rows * stride, columns * stride)
        return whole[
            ...,
            max(0, down.start - top) : down.stop - top,
            across.start - left : across.stop - left,
        ]
