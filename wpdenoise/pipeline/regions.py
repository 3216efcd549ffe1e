"""Cutting a picture into regions, and finding the window of pixels that each one depends on."""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from wpdenoise.priors.base import Geometry

# All threads' regions together are kept to about this many full-sized ones, to bound memory.
_REGIONS_IN_MEMORY = 2
_SMALLEST_AREA = 160**2

Region = tuple[slice, slice]


def plan_regions(height: int, width: int, geometry: Geometry, jobs: int) -> list[Region]:
    """Return the grid of regions that the threads get through soonest, halos counted."""
    largest = geometry.region_area * min(1, _REGIONS_IN_MEMORY / jobs)
    largest = max(largest, (5 * geometry.halo) ** 2)
    fewest = math.ceil(height * width / largest)
    most = max(fewest, min(fewest + 2 * jobs, height * width // _SMALLEST_AREA))

    def time_taken(grid: tuple[int, int]) -> float:
        sides = (
            size / count + geometry.halo * min(count - 1, 2)
            for size, count in zip((height, width), grid)
        )
        return math.ceil(grid[0] * grid[1] / jobs) * math.prod(sides)

    grids = [
        (down, across)
        for down in range(1, min(most, height) + 1)
        for across in range(math.ceil(fewest / down), min(math.ceil(most / down), width) + 1)
    ]
    edges = (
        np.linspace(0, size, count + 1).astype(int).tolist()
        for size, count in zip((height, width), min(grids, key=time_taken))
    )
    down, across = ([slice(*pair) for pair in pairwise(axis)] for axis in edges)
    return list(product(down, across))


@dataclass(frozen=True)
class Span:
    """One axis of a region's window."""

    source: np.ndarray
    """The picture's index for each pixel of the window, mirrored beyond the picture's ends."""
    core: slice
    """Where the region lies in the window."""

    def reversed(self) -> "Span":
        size = len(self.source)
        return Span(self.source[::-1], slice(size - self.core.stop, size - self.core.start))

    def tiles(self, geometry: Geometry) -> range:
        """Return the window's tiles that touch the region."""
        count = (len(self.source) - geometry.side) // geometry.stride + 1
        first = max(0, (self.core.start - geometry.side) // geometry.stride + 1)
        return range(first, min(count, (self.core.stop - 1) // geometry.stride + 1))


def span_of(region: slice, size: int, geometry: Geometry, shift: int = 0) -> Span:
    """Return a region's window along one axis.

    Every window is cut from the same padded picture and the same tile grid, so the result does not
    depend on how the picture was divided. `shift` moves that grid.
    """

    def whole_tiles(length: int) -> int:
        step = geometry.stride * geometry.tile_multiple
        overlap = geometry.side - geometry.stride
        return overlap + max(1, math.ceil((length - overlap) / step)) * step

    lead = geometry.lead + shift
    padded = whole_tiles(lead + size + geometry.lead)
    start = max(0, lead + region.start - geometry.halo) // geometry.alignment * geometry.alignment
    length = whole_tiles(min(padded, lead + region.stop + geometry.halo) - start)
    start = min(start, padded - length)
    folded = (np.arange(start, start + length) - lead) % (2 * size)
    source = np.minimum(folded, 2 * size - 1 - folded)
    return Span(source, slice(lead + region.start - start, lead + region.stop - start))


def gather(pixels: np.ndarray, down: Span, across: Span) -> np.ndarray:
    """Copy a window out of ``(H, W, channels)``, as ``(channels, h, w)``."""
    left, right = across.source.min(), across.source.max() + 1
    rows = np.moveaxis(pixels, 2, 0)[:, down.source, left:right]
    return rows.take(across.source - left, axis=2)
