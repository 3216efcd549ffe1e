"""Cutting a picture into regions."""

import math
from itertools import pairwise, product

import numpy as np

from wpdenoise.pictures.picture import Region
from wpdenoise.priors.base import Geometry

# All threads' regions together are kept to about this many full-sized ones, to bound memory.
_REGIONS_IN_MEMORY = 2
_SMALLEST_AREA = 160**2


def plan_regions(area: Region, geometry: Geometry, jobs: int, threads: int) -> list[Region]:
    """Return the grid of regions that `jobs` of the `threads` get through soonest, with halos."""
    height, width = (axis.stop - axis.start for axis in area)
    largest = geometry.region_area * min(1, _REGIONS_IN_MEMORY / threads)
    largest = max(largest, (5 * geometry.halo) ** 2)
    fewest_across = math.ceil(width / geometry.widest)
    fewest = max(fewest_across, math.ceil(height * width / largest))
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
        for across in range(
            max(fewest_across, math.ceil(fewest / down)), min(math.ceil(most / down), width) + 1
        )
    ]
    edges = (
        np.linspace(axis.start, axis.stop, count + 1).astype(int).tolist()
        for axis, count in zip(area, min(grids, key=time_taken))
    )
    down, across = ([slice(*pair) for pair in pairwise(axis)] for axis in edges)
    return list(product(down, across))
