"""The planes of one channel of a stack, wherever they are kept."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from wpdenoise.common.grids import axes_apart, split_apart
from wpdenoise.pictures.picture import Region
from wpdenoise.pictures.raster import Origin, Raster
from wpdenoise.pipeline.preparation import Part

# One step of a series: the planes that belong together, such as all those of one file.
Frame = list[Raster]
# A region of a frame, with the frame's number.
FrameRegion = tuple[int, Region]


@dataclass(frozen=True)
class Frames:
    numbers: np.ndarray
    """What the source calls its frames, laid out on the stack's axes. A missing one is -1."""
    size: tuple[int, ...]
    """Their height and their width."""
    load: Callable[[int], Frame]
    cut: Callable[[list[FrameRegion]], list[Frame]] | None = None
    """For a source that can give regions without loading their frames."""
    part_of: Callable[[int], Part | None] = lambda _: None
    """For frames that are blocks of larger ones."""

    @property
    def present(self) -> list[int]:
        return list(self.numbers[self.numbers >= 0].tolist())

    def series(self, along: int | None) -> list["Frames"]:
        """Return the lines on an axis; or without one, all frames as one line."""
        lines = self.numbers.ravel() if along is None else np.moveaxis(self.numbers, along, -1)
        lines = lines.reshape(-1, lines.shape[-1])
        return [replace(self, numbers=line[line >= 0]) for line in lines if line.max() >= 0]

    def take(self, regions: list[FrameRegion]) -> list[Frame]:
        """Return the regions in the order given. Each frame is loaded once."""
        if self.cut:
            return self.cut(regions)
        blocks: dict[int, Frame] = {}
        order = sorted(range(len(regions)), key=lambda at: regions[at][0])
        for number, own in groupby(order, lambda at: regions[at][0]):
            frame = self.load(number)
            blocks |= {at: [deepcopy(plane.plane(regions[at][1])) for plane in frame] for at in own}
        return [blocks[at] for at in range(len(regions))]


def channels_of(raster: Raster, along: int | None) -> list[tuple[Frames, int | None]]:
    """Return an array's planes, numbered in row-major order, and the axis to go along."""
    *leading, height, width, _ = raster.samples.shape

    def load(channel: int, number: int) -> Frame:
        plane = raster.plane(tuple(map(int, np.unravel_index(number, leading))) if leading else ())
        return [replace(plane, origin=Origin(number, 0, channel))]

    numbers = np.arange(math.prod(leading)).reshape(leading)
    grids = split_apart(numbers, axes_apart(dict(enumerate(leading)), along), along)
    return [
        (Frames(grid, (height, width), partial(load, int(grid.min()))), axis)
        for grid, axis in grids
    ]
