"""Making each level of a pyramid from the one before, by local means."""

import math
from collections.abc import Iterator
from functools import reduce
from pathlib import Path

import numpy as np

from wpdenoise.common.grids import Block, blocks_from, size_of
from wpdenoise.io.ome_zarr.reader import Level, read_block
from wpdenoise.io.ome_zarr.writer import write_block

_LEAST_SIDE = 1024
_READ_AT_ONCE = 2**23
# Scales such as 0.1 and 0.3 give ratios that are only nearly whole.
_DECIMALS = 4


def blocks_of(level: Level) -> Iterator[Block]:
    """Yield parts of a level that are whole chunks."""
    least = [1] * (len(level.shape) - 2) + [_LEAST_SIDE] * 2
    steps = [math.ceil(side / chunk) * chunk for side, chunk in zip(least, level.chunks)]
    starts = [range(0, size, step) for size, step in zip(level.shape, steps)]
    return blocks_from(starts, level.shape)


def _edges(larger: Level, smaller: Level, axis: int, part: slice) -> np.ndarray:
    """Return where these pixels begin and end, in pixels of the larger level."""
    size, count, step = larger.shape[axis], smaller.shape[axis], larger.scale[axis] or 1
    ratio = smaller.scale[axis] / step
    # A translation is that of the first pixel's centre. Where it stays, the corners coincide.
    shift = (smaller.translation[axis] - larger.translation[axis]) / step
    start = shift + (1 - ratio) / 2 if shift else 0
    if not (ratio > 0 and abs(size / ratio - count) < 1.5 and abs(start) <= ratio):
        ratio, start = size / count, 0
    return np.round(start + ratio * np.arange(part.start, part.stop + 1), _DECIMALS)


def _taps(edges: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels under each cell, and how much of each it covers: ``(taps, cells)``."""
    starts, stops = edges[:-1].clip(0, size - 1), edges[1:].clip(1, size)
    first = np.floor(starts).astype(int)
    pixels = first + np.arange(max(1, int((np.ceil(stops) - first).max())))[:, None]
    covered = (np.minimum(pixels + 1, stops) - np.maximum(pixels, starts)).clip(0)
    return np.minimum(pixels, size - 1), covered


def _summed(values: np.ndarray, axis: int, pixels: np.ndarray, covered: np.ndarray) -> np.ndarray:
    shape = (-1,) + (1,) * (values.ndim - 1 - axis)
    terms = (values.take(at, axis) * share.reshape(shape) for at, share in zip(pixels, covered))
    return reduce(np.add, terms)


def _means(root: Path, larger: Level, smaller: Level, block: Block) -> np.ndarray:
    taps = [
        _taps(_edges(larger, smaller, axis, part), larger.shape[axis])
        for axis, part in enumerate(block)
    ]
    index = tuple(slice(int(pixels.min()), int(pixels.max()) + 1) for pixels, _ in taps)
    axis = int(np.argmax([part.stop - part.start for part in block]))
    start, stop = block[axis].start, block[axis].stop
    if size_of(index) > _READ_AT_ONCE and stop - start > 1:
        halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
        blocks = ((*block[:axis], half, *block[axis + 1 :]) for half in halves)
        return np.concatenate([_means(root, larger, smaller, each) for each in blocks], axis)
    values = read_block(root / larger.name, index)
    known = np.isfinite(values)
    sums, areas = np.where(known, values, 0), known
    for axis, (pixels, covered) in reversed(list(enumerate(taps))):
        sums, areas = (
            _summed(each, axis, pixels - pixels.min(), covered) for each in (sums, areas)
        )
    means = np.divide(sums, areas, out=np.full(sums.shape, np.nan), where=areas > 0)
    return (means if values.dtype.kind == "f" else np.rint(means)).astype(values.dtype)


def rebuild(root: Path, larger: Level, smaller: Level, block: Block) -> None:
    write_block(root / smaller.name, block, _means(root, larger, smaller, block))
