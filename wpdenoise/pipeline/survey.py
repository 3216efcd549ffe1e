"""One treatment for many planes or blocks, from a bounded sample of them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from wpdenoise.options import Options
from wpdenoise.pictures.layout import Layout
from wpdenoise.pictures.picture import Picture, Region, range_of
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.preparation import layout_of, repaired_pictures
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.treatment import Treatment, assess

SIDE = 512
_BLOCKS, _MOST_BLOCKS = 16, 64
_FEWEST_PIXELS, _MOST_PIXELS = 2**20, 2**22
# Empty blocks tell nothing, so more are drawn, this many times at most.
_ROUNDS = 4
# Blocks start on the grids of mosaics, of JPEG's blocks and of the estimator's patches.
_GRID, _PATCH = 32, 16
_X_TRANS = 6

# One step of a series: the planes that belong together, such as all those of one file.
Frame = list[Raster]
# A region of a frame, with the frame's number.
FrameRegion = tuple[int, Region]


@dataclass(frozen=True)
class Survey:
    treatments: dict[int, dict[Hashable, Treatment]] = field(default_factory=dict)
    """By a plane's position in its frame, and then by a place's `key`."""
    layout: Layout | None = None
    """The commonest in the sample."""
    report: Report = field(default_factory=Report)


def _sampled_regions(shape: tuple[int, ...], side: int) -> list[list[FrameRegion]]:
    """Return the blocks to look at, round by round."""
    frames, height, width = shape
    if frames * height * width <= _MOST_PIXELS:
        side = max(height, width)

    def parts(size: int) -> list[slice]:
        if size < 1.5 * side:
            return [slice(0, size)]
        grid = math.lcm(_GRID, _X_TRANS)
        starts = {start // grid * grid for start in (*range(0, size - side, side), size - side)}
        return [slice(start, start + side) for start in sorted(starts)]

    down, across = parts(height), parts(width)
    count = int(np.clip(_FEWEST_PIXELS // (down[0].stop * across[0].stop), _BLOCKS, _MOST_BLOCKS))
    grid = frames, len(down), len(across)
    total = int(np.prod(grid))
    chosen = np.random.default_rng(0).choice(total, min(total, _ROUNDS * count), replace=False)
    rounds = (np.sort(chosen[start : start + count]) for start in range(0, len(chosen), count))
    return [
        [(int(n), (down[i], across[j])) for n, i, j in zip(*np.unravel_index(each, grid))]
        for each in rounds
    ]


def _has_detail(plane: Raster) -> bool:
    values = plane.samples if plane.mask is None else plane.samples[plane.mask][None]
    if not values.size:
        return False
    return bool((np.fmax.reduce(values, (0, 1)) > np.fmin.reduce(values, (0, 1))).any())


def _sheet(pictures: list[Picture]) -> Picture:
    """Return the pictures one below another."""
    if len(pictures) == 1:
        return pictures[0]
    height, width, _ = np.min([each.pixels.shape for each in pictures], axis=0)
    step = _PATCH * (3 if pictures[0].place.pattern else 1)
    part = np.s_[: height // step * step or height, :width]
    pixels, valid, level = np.vstack([each.pixels[part] for each in pictures]), None, None
    if pictures[0].level is not None:
        level = np.vstack([each.level[part] for each in pictures if each.level is not None])
    if any(each.valid is not None for each in pictures):
        full = np.ones((height, width), bool)
        valid = np.vstack([(full if each.valid is None else each.valid)[part] for each in pictures])
    whole = replace(pictures[0], pixels=pixels, valid=valid, level=level, kept=None)
    return replace(whole, clipping=range_of(pixels))


def survey(
    take: Callable[[list[FrameRegion]], list[Frame]],
    shape: tuple[int, ...],
    options: Options,
    side: int = SIDE,
) -> Survey:
    """`shape` is the number of frames, their height and their width. `take` cuts out blocks."""
    frames: list[Frame] = []
    blocks: list[tuple[int, Raster]] = []
    for regions in _sampled_regions(shape, side):
        frames = take(regions)
        blocks += [pair for frame in frames for pair in enumerate(frame) if _has_detail(pair[1])]
        if 2 * len(blocks) >= len(regions) * len(frames[0]):
            break
    pictures, layouts, votes, seen = defaultdict(list), {}, Counter[tuple](), Report()
    for position, block in blocks or enumerate(frames[0]):
        if not block.samples.size:
            continue
        layout = layout_of(block, options)
        keys = tuple((position, place.key) for place in layout.places)
        layouts[keys] = layout
        votes[keys] += 1
        for key, (_, picture) in zip(keys, repaired_pictures(block, layout, options, seen)):
            pictures[key].append(picture)
    # What is repaired is counted when it is denoised.
    report = Report(guesses=seen.guesses, hints=seen.hints)
    treatments: dict[int, dict[Hashable, Treatment]] = defaultdict(dict)
    for (position, place), each in pictures.items():
        treatments[position][place] = assess(_sheet(each), options, report)[0]
    commonest = layouts[max(votes, key=votes.__getitem__)] if votes else None
    return Survey(dict(treatments), commonest, report)


def survey_frames(load: Callable[[int], Frame], shape: tuple[int, ...], options: Options) -> Survey:
    """Survey frames that can only be loaded whole."""

    def take(regions: list[FrameRegion]) -> list[Frame]:
        blocks = []
        for number, own in groupby(regions, lambda region: region[0]):
            frame = load(number)
            blocks += [[deepcopy(plane.plane(part)) for plane in frame] for _, part in own]
        return blocks

    return survey(take, shape, options)
