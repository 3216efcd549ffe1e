"""The planes of one channel of a stack, wherever they are kept."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from itertools import groupby

from wpdenoise.pictures.picture import Region
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.preparation import Part

# One step of a series: the planes that belong together, such as all those of one file.
Frame = list[Raster]
# A region of a frame, with the frame's number.
FrameRegion = tuple[int, Region]


@dataclass(frozen=True)
class Frames:
    shape: tuple[int, ...]
    """How many there are, their height and their width."""
    load: Callable[[int], Frame]
    cut: Callable[[list[FrameRegion]], list[Frame]] | None = None
    """For a source that can give regions without loading their frames."""
    part_of: Callable[[int], Part | None] = lambda _: None
    """For frames that are blocks of larger ones."""

    def __len__(self) -> int:
        return self.shape[0]

    def take(self, regions: list[FrameRegion]) -> list[Frame]:
        if self.cut:
            return self.cut(regions)
        blocks = []
        for number, own in groupby(regions, lambda region: region[0]):
            frame = self.load(number)
            blocks += [[deepcopy(plane.plane(part)) for plane in frame] for _, part in own]
        return blocks
