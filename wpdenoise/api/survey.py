"""One treatment for many planes or blocks, from a bounded sample of them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from wpdenoise.api.assumptions import Treatment, assess, layout_of, repair
from wpdenoise.api.report import Report
from wpdenoise.options import Options
from wpdenoise.pictures.layout import Layout
from wpdenoise.pictures.picture import Picture, Place, Region, range_of, read_picture
from wpdenoise.pictures.raster import Raster

SIDE = 512
_PIECES, _MOST_PIECES = 16, 64
_FEWEST_PIXELS, _MOST_PIXELS = 2**20, 2**22
# Empty pieces tell nothing, so more are drawn, this many times at most.
_ROUNDS = 4
# Pieces start on the grids of mosaics, of JPEG's blocks and of the estimator's patches.
_GRID, _PATCH = 32, 16

# One step of a series: the planes that belong together, such as all those of one file.
Frame = list[Raster]
# A frame's number, and a part of it.
Spot = tuple[int, Region]


def kind_of(position: int, place: Place) -> Hashable:
    """Return what the pictures of different frames share if they show the same thing."""
    corner = place.channels.start, place.rows.start, place.columns.start
    return position, *corner, place.runs is None


@dataclass(frozen=True)
class Survey:
    treatments: dict[Hashable, Treatment] = field(default_factory=dict)
    """By `kind_of`."""
    layout: Layout | None = None
    """The commonest in the sample."""
    report: Report = field(default_factory=Report)


def _spots(shape: tuple[int, ...], side: int) -> list[list[Spot]]:
    """Return the pieces to look at, round by round."""
    frames, height, width = shape
    if frames * height * width <= _MOST_PIXELS:
        side = max(height, width)

    def parts(size: int) -> list[slice]:
        if size < 1.5 * side:
            return [slice(0, size)]
        starts = {*range(0, size - side, side), (size - side) // _GRID * _GRID}
        return [slice(start, start + side) for start in sorted(starts)]

    down, across = parts(height), parts(width)
    count = int(np.clip(_FEWEST_PIXELS // (down[0].stop * across[0].stop), _PIECES, _MOST_PIECES))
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
    part = np.s_[: height // _PATCH * _PATCH or height, :width]
    pixels, valid = np.vstack([each.pixels[part] for each in pictures]), None
    if any(each.valid is not None for each in pictures):
        full = np.ones((height, width), bool)
        valid = np.vstack([(full if each.valid is None else each.valid)[part] for each in pictures])
    return replace(pictures[0], pixels=pixels, valid=valid, clipping=range_of(pixels))


def survey(
    take: Callable[[list[Spot]], list[Frame]],
    shape: tuple[int, ...],
    options: Options,
    side: int = SIDE,
) -> Survey:
    """`shape` is the number of frames, their height and their width. `take` cuts out pieces."""
    frames: list[Frame] = []
    pieces: list[tuple[int, Raster]] = []
    for spots in _spots(shape, side):
        frames = take(spots)
        pieces += [pair for frame in frames for pair in enumerate(frame) if _has_detail(pair[1])]
        if 2 * len(pieces) >= len(spots) * len(frames[0]):
            break
    pictures, layouts, votes = defaultdict(list), {}, Counter[tuple]()
    for position, piece in pieces or enumerate(frames[0]):
        if piece.samples.dtype.kind == "b" or not piece.samples.size:
            continue
        layout = layout_of(piece, (), options)
        kinds = tuple(kind_of(position, place) for place in layout.places)
        layouts[kinds] = layout
        votes[kinds] += 1
        for kind, place in zip(kinds, layout.places):
            pictures[kind].append(read_picture(piece, place))
    found = Survey(layout=layouts[max(votes, key=votes.__getitem__)] if votes else None)
    for kind, each in pictures.items():
        if options.hot_pixels or options.stripes:
            each = [repair(picture, options, Report()) for picture in each]
        found.treatments[kind] = assess(_sheet(each), options, found.report)[1]
    return found


def survey_frames(load: Callable[[int], Frame], shape: tuple[int, ...], options: Options) -> Survey:
    """Survey frames that can only be loaded whole."""

    def take(spots: list[Spot]) -> list[Frame]:
        pieces = []
        for number, own in groupby(spots, lambda spot: spot[0]):
            frame = load(number)
            pieces += [[deepcopy(plane.plane(part)) for plane in frame] for _, part in own]
        return pieces

    return survey(take, shape, options)
