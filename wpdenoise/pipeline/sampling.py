"""The bounded sample of a stack on which it is judged."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wpdenoise.noise.differences import RUN
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.frames import Frame, FrameRegion, Frames

SIDE = 512
_BLOCKS, _MOST_BLOCKS = 16, 64
_FEWEST_PIXELS, _MOST_PIXELS = 2**20, 2**22
# The runs on one axis have about so many pixels in each of their frames, and are this many.
_RUN_PIXELS, _RUNS = 2**19, (4, 24)
# Empty blocks tell nothing, so more are drawn, this many times at most.
_ROUNDS = 4
# Blocks start on the grids of mosaics, of JPEG's blocks and of the estimator's patches.
_GRID = math.lcm(32, 6)
# Adjacent planes are alike if their darker, middle and brighter values differ by less than this
# share of their spread.
_ALIKE, _QUANTILES, _CELL = 0.12, (0.1, 0.5, 0.9), 4
# Planes whose cells correlate so well show the same things. They may differ by this larger share,
# as they do on the way through focus.
_CORRELATED, _ALIKE_IF_CORRELATED = 0.8, 0.7


class Sample(NamedTuple):
    blocks: list[Raster]
    runs: list[list[list[Raster]]]
    """For each axis of the stack, some blocks with the same blocks of the frames beside them."""


def _rounds(frames: Frames, side: int) -> Iterator[list[FrameRegion]]:
    numbers, (height, width) = frames.present, frames.size
    if len(numbers) * height * width <= _MOST_PIXELS:
        side = max(height, width)

    def parts(size: int) -> list[slice]:
        if size < 1.5 * side:
            return [slice(0, size)]
        starts = {start // _GRID * _GRID for start in (*range(0, size - side, side), size - side)}
        return [slice(start, start + side) for start in sorted(starts)]

    down, across = parts(height), parts(width)
    count = int(np.clip(_FEWEST_PIXELS // (down[0].stop * across[0].stop), _BLOCKS, _MOST_BLOCKS))
    grid = len(numbers), len(down), len(across)
    total = math.prod(grid)
    chosen = np.random.default_rng(0).choice(total, min(total, _ROUNDS * count), replace=False)
    for start in range(0, len(chosen), count):
        places = zip(*np.unravel_index(np.sort(chosen[start : start + count]), grid))
        yield [(numbers[n], (down[i], across[j])) for n, i, j in places]


def _has_detail(plane: Raster) -> bool:
    values = plane.samples if plane.mask is None else plane.samples[plane.mask][None]
    if not values.size or {"labels", "vectors"}.intersection(plane.guesses):
        return False
    return bool((np.fmax.reduce(values, (0, 1)) > np.fmin.reduce(values, (0, 1))).any())


def _runs(frames: Frames, axis: int, regions: list[FrameRegion]) -> list[list[Raster]]:
    lines = np.moveaxis(frames.numbers, axis, -1).reshape(-1, frames.numbers.shape[axis])
    length, runs = min(RUN, int((lines >= 0).sum(axis=1).max())), {}
    pixels = math.prod(part.stop - part.start for part in regions[0][1])
    count = min(len(regions), int(np.clip(_RUN_PIXELS // pixels, *_RUNS)))
    for at in np.linspace(0, len(regions) - 1, count).astype(int):
        number, region = regions[at]
        line = lines[(lines == number).any(axis=1)][0]
        present = line[line >= 0].tolist()
        if len(present) >= length:
            run = present[min(present.index(number), len(present) - length) :][:length]
            runs[run[0], region[0].start, region[1].start] = [(each, region) for each in run]
    taken = frames.take([each for run in runs.values() for each in run])
    by_run = (zip(*taken[start : start + length]) for start in range(0, len(taken), length))
    found = [[each for each in run if _has_detail(each)] for planes in by_run for run in planes]
    longest = max(map(len, found), default=0)
    return [run for run in found if len(run) == longest > 1]


def sample_of(frames: Frames, side: int = SIDE) -> Sample:
    taken: list[Frame] = []
    blocks: list[Raster] = []
    telling: list[FrameRegion] = []
    for regions in _rounds(frames, side):
        taken = frames.take(regions)
        for region, frame in zip(regions, taken):
            detailed = list(filter(_has_detail, frame))
            blocks += detailed
            telling += [region] if detailed else []
        if 2 * len(blocks) >= len(regions) * len(taken[0]):
            break
    axes = [axis for axis, length in enumerate(frames.numbers.shape) if length > 1 and telling]
    runs = [_runs(frames, axis, telling) for axis in axes]
    return Sample(blocks or [each for each in taken[0] if each.samples.size], runs)


def _are_correlated(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    both = np.array([first, second])[:, np.isfinite(first + second)]
    return both.shape[1] > 2 and bool(np.corrcoef(both)[0, 1] > _CORRELATED)


def _unlikeness(first: Raster, second: Raster) -> float:
    """Return how far two planes differ, as a share of what planes of one stack may."""
    ends, spreads, shrunk = [], [], []
    for plane in (first, second):
        grey = np.abs(plane.samples) if plane.samples.dtype.kind == "c" else plane.samples
        grey = np.where(np.isfinite(grey), grey, np.nan).mean(axis=2, dtype=np.float64)
        cells = [
            each[: len(grey) // _CELL, : grey.shape[1] // _CELL]
            for each in (grey[i::_CELL, i::_CELL] for i in range(_CELL))
        ]
        means = np.mean(cells, axis=0)
        if not np.isfinite(means).any():
            return np.inf
        shrunk.append(means.ravel())
        ends.append(np.nanquantile(means, _QUANTILES))
        spreads.append(np.ptp(ends[-1]) + 2 * np.nanmean(np.abs(np.subtract(cells[0], means))))
    difference = np.abs(ends[0] - ends[1]).max() / (max(spreads) + 1e-300)
    return float(difference / (_ALIKE_IF_CORRELATED if _are_correlated(*shrunk) else _ALIKE))


def are_alike(sample: Sample) -> bool:
    """Return whether the frames are one recording or volume, and no mere pile of pictures."""
    with np.errstate(all="ignore"):
        pairs = [
            [_unlikeness(*run[at : at + 2]) for run in runs for at in range(len(run) - 1)]
            for runs in sample.runs
        ]
    return any(np.median(each) < 1 for each in pairs if each)
