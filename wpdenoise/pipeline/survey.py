"""One treatment for many planes or blocks, from a bounded sample of them."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pictures.layout import Layout
from wpdenoise.pictures.picture import Picture, sheet_of
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.decision import decide
from wpdenoise.pipeline.frames import Frame, FrameRegion, Frames
from wpdenoise.pipeline.preparation import layout_of, repaired_pictures, with_same_noise
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.treatment import Treatment

SIDE = 512
_BLOCKS, _MOST_BLOCKS = 16, 64
_FEWEST_PIXELS, _MOST_PIXELS = 2**20, 2**22
# Empty blocks tell nothing, so more are drawn, this many times at most.
_ROUNDS = 4
# Blocks start on the grids of mosaics, of JPEG's blocks and of the estimator's patches.
_GRID = 32
_X_TRANS = 6


@dataclass(frozen=True)
class Survey:
    treatments: dict[int, dict[Hashable, Treatment]] = field(default_factory=dict)
    """By a plane's position in its frame, and then by a place's `key`."""
    layout: Layout | None = None
    """The commonest in the sample."""
    report: Report = field(default_factory=Report)
    noises: dict[Hashable, NoiseModel] = field(default_factory=dict)
    """By a place's `key`, in the image's units, for the first plane of a frame."""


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


def survey(source: Frames, options: Options, side: int = SIDE) -> Survey:
    frames: list[Frame] = []
    blocks: list[tuple[int, Raster]] = []
    for regions in _sampled_regions(source.shape, side):
        frames = source.take(regions)
        blocks += [pair for frame in frames for pair in enumerate(frame) if _has_detail(pair[1])]
        if 2 * len(blocks) >= len(regions) * len(frames[0]):
            break
    origins: dict[int, tuple[int, int, str]] = {}
    pictures: dict[tuple, list[Picture]] = defaultdict(list)
    layouts, votes, seen = {}, Counter[tuple](), Report()
    for position, block in blocks or enumerate(frames[0]):
        if not block.samples.size:
            continue
        layout, origins[position] = (
            layout_of(block, options),
            (*block.origin, block.samples.dtype.name),
        )
        keys = tuple((position, place.key) for place in layout.places)
        layouts[keys] = layout
        votes[keys] += 1
        mended = [picture for _, picture in repaired_pictures(block, layout, options, seen)]
        for key, picture in zip(keys, mended):
            pictures[key] += with_same_noise(picture, mended)
    # What is repaired is counted when it is denoised.
    report = Report(guesses=seen.guesses, hints=seen.hints)
    treatments: dict[int, dict[Hashable, Treatment]] = defaultdict(dict)
    noises: dict[Hashable, NoiseModel] = {}
    for (position, place), each in pictures.items():
        treatments[position][place] = decide(sheet_of(each), options, report)
        report.origins.append(origins[position])
        noises |= {} if position else {place: report.noises[-1]}
    report.surveyed += report.noises
    commonest = layouts[max(votes, key=votes.__getitem__)] if votes else None
    return Survey(dict(treatments), commonest, report, noises)
