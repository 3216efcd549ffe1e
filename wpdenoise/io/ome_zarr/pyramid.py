"""Making each level of a pyramid from the one before, by local means."""

import math
from itertools import product
from pathlib import Path

import numpy as np

from wpdenoise.io.ome_zarr.reader import Level, read_block
from wpdenoise.io.ome_zarr.writer import write_block

_LEAST_SIDE = 1024
_READ_AT_ONCE = 2**23


def blocks_of(level: Level) -> list[tuple[slice, ...]]:
    """Return parts of a level that are whole chunks."""
    least = [1] * (len(level.shape) - 2) + [_LEAST_SIDE] * 2
    steps = [math.ceil(side / chunk) * chunk for side, chunk in zip(least, level.chunks)]
    axes = (
        [slice(start, min(size, start + step)) for start in range(0, size, step)]
        for size, step in zip(level.shape, steps)
    )
    return list(product(*axes))


def _cells(larger: Level, smaller: Level, axis: int, part: slice) -> tuple[np.ndarray, int]:
    """Return where each of these pixels starts in the larger level, and where the last ends."""
    size, count = larger.shape[axis], smaller.shape[axis]
    factor: float = round(smaller.scale[axis] / (larger.scale[axis] or 1)) or 1
    if count not in (size // factor, math.ceil(size / factor)):
        factor = size / count
    edges = np.floor(np.arange(part.start, part.stop + 1) * factor + 1e-9).astype(int)
    return edges[:-1], min(size, max(edges[-1], edges[-2] + 1))


def _means(root: Path, larger: Level, smaller: Level, block: tuple[slice, ...]) -> np.ndarray:
    cells = [_cells(larger, smaller, axis, part) for axis, part in enumerate(block)]
    index = tuple(slice(int(starts[0]), int(stop)) for starts, stop in cells)
    axis = int(np.argmax([part.stop - part.start for part in block]))
    start, stop = block[axis].start, block[axis].stop
    if math.prod(part.stop - part.start for part in index) > _READ_AT_ONCE and stop - start > 1:
        halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
        blocks = ((*block[:axis], half, *block[axis + 1 :]) for half in halves)
        return np.concatenate([_means(root, larger, smaller, each) for each in blocks], axis)
    values = read_block(root / larger.name, index)
    known = np.isfinite(values)
    sums, counts = np.where(known, values, 0), known
    for axis, (starts, _) in reversed(list(enumerate(cells))):
        sums = np.add.reduceat(sums, starts - starts[0], axis, np.float64)
        counts = np.add.reduceat(counts, starts - starts[0], axis, np.int32)
    means = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    return (means if values.dtype.kind == "f" else np.rint(means)).astype(values.dtype)


def rebuild(root: Path, larger: Level, smaller: Level, block: tuple[slice, ...]) -> None:
    write_block(root / smaller.name, block, _means(root, larger, smaller, block))
