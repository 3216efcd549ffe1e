"""Companions from the neighbouring planes of a stack.

Alignment helps a video and harms a volume, so the network is given both, and chooses. Motion is
kept for whole planes at half their size. Companions are then made for one area at a time.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.common.spill import Allocator, in_memory
from wpdenoise.companions.alignment import MARGIN, motion_of, source_of
from wpdenoise.companions.base import CELL_HALVINGS, Companions, Draft
from wpdenoise.companions.motion import smoothed, stays_inside, warped
from wpdenoise.companions.sharing import counts_of, mean_conditions, roles
from wpdenoise.companions.strips import enlarged, shrunk_shape, strips, within
from wpdenoise.pictures.picture import Region

DEPTH = 3
# Three signs of shared noise for the adjacent planes and the further ones, and four means' weights.
CONDITIONS = 10
# Motion has no strict reach, but the say of a pixel farther than this is below rounding.
REACH = 240
_MOTION_GRID = 16
# The squared difference of two pilots, in the noise's variance, at which a plane counts half.
_ALIGNED_TOLERANCE, _STILL_TOLERANCE = 0.3, 0.8
# Where no plane counts, the companion falls back on the pilot.
_PILOT_WEIGHT = 0.1
# Small planes go together, as threads would wait on each other for many short calls.
_PIXELS_AT_ONCE = 2**18
# What is found of a neighbour: its motion, and its weight when aligned and as it lies.
_MOTION, _ALIGNED, _STILL = slice(0, 2), 2, 3


def _in_groups(places: list[int], pixels: int) -> Iterator[list[int]]:
    step = max(1, _PIXELS_AT_ONCE // pixels)
    return (places[start : start + step] for start in range(0, len(places), step))


class Neighbours:
    """`planes` are by their distance from the one to denoise, which is among them.

    All have the same units and origin.
    """

    def __init__(
        self, planes: Mapping[int, Draft], scheduler: Scheduler, allocate: Allocator = in_memory
    ) -> None:
        self._planes, self._shape = planes, planes[0].pilot.shape[1:]
        counts = counts_of(planes)
        self._roles = roles(counts)
        self._helped = np.max([*counts.values(), 0 * planes[0].detail], 0)
        self._shared = np.vstack([mean_conditions(planes, each) for each in self._roles.values()])
        half = shrunk_shape(self._shape, 1)
        self._found = {at: allocate((4, *half)) for at in sorted(counts) if counts[at].any()}
        tasks = [
            (some, *strip)
            for strip in strips(half, REACH // 2 + _MOTION_GRID // 2, _MOTION_GRID)
            for some in _in_groups(list(self._found), 4 * half[0] * half[1])
        ]
        list(scheduler.map(lambda task, _: self._follow(*task), tasks))

    def _motion(self, others: list[Draft], rows: slice, wide: slice) -> np.ndarray:
        own = self._planes[0]
        if own.is_still is None:
            return motion_of(own, others, rows, wide)
        if (is_still := own.is_still[rows]).all():
            return np.zeros((2, len(others), *is_still.shape), np.float32)
        return motion_of(own, others, rows, wide) * ~is_still

    def _follow(self, places: list[int], rows: slice, wide: slice) -> None:
        near = slice(max(wide.start, rows.start - MARGIN), min(wide.stop, rows.stop + MARGIN))
        drafts, inner = [self._planes[at] for at in places], within(near, wide)
        own, others = self._planes[0].half[near], np.array([each.half[wide] for each in drafts])
        variance = self._planes[0].variance_at(own)

        def likeness(other: np.ndarray, tolerance: float) -> np.ndarray:
            misfit = smoothed(smoothed(np.square(other - own))) / (tolerance * variance + 1e-6)
            return 1 / (1 + np.square(np.minimum(misfit, 1e6)))

        motion = self._motion(drafts, near, wide)
        aligned = likeness(warped(others[None], motion, (inner.start, 0))[0], _ALIGNED_TOLERANCE)
        aligned *= stays_inside(motion, inner.start, others.shape[1])
        found = [*motion, aligned, likeness(others[:, inner], _STILL_TOLERANCE)]
        for index, at in enumerate(places):
            self._found[at][:, rows] = np.array([each[index, within(rows, near)] for each in found])

    def _per_pixel(self, cells: np.ndarray, area: Region) -> np.ndarray:
        if (cells == cells.flat[0]).all():
            return np.broadcast_to(cells.flat[0], [axis.stop - axis.start for axis in area])
        return enlarged(cells, CELL_HALVINGS, self._shape, area)

    def helped(self, area: Region) -> np.ndarray:
        """Return how far any neighbour counts at each pixel."""
        return self._per_pixel(self._helped, area)

    def _values(self, places: list[int], area: Region, near: bool) -> np.ndarray:
        """Return ``(layers, planes, h, w)``: the noisy channels, and if near the pilot's."""
        drafts = [self._planes[at] for at in places]
        layers = [[*d.noisy[:, *area], *(d.pilot[:, *area] if near else ())] for d in drafts]
        return np.array(list(zip(*layers)))

    def _weighted(
        self, places: list[int], area: Region, aligned: bool, near: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the planes' values and their weights."""
        weight = np.array([self._per_pixel(self._roles[near][at], area) for at in places])
        # In a volume the two adjacent planes differ in opposite ways, so both count in full.
        if near and not aligned:
            return self._values(places, area, near), weight
        found = np.stack([enlarged(self._found[at], 1, self._shape, area) for at in places], 1)
        if not aligned:
            return self._values(places, area, near), weight * found[_STILL]
        if not (motion := 2 * found[_MOTION]).any():
            return self._values(places, area, near), weight * found[_ALIGNED]
        source, corner = source_of(area, motion, self._shape)
        values = warped(self._values(places, source, near), motion, corner, cubic=True)
        return values, weight * found[_ALIGNED]

    def companions(self, area: Region) -> Companions:
        """Return the pilot; then means of the adjacent planes, their pilots and the further planes.

        The means come as they lie, and then aligned. Each is less the pilot.
        """
        pilot = self._planes[0].pilot[:, *area]
        all_weights = np.full((2, 2, *pilot.shape[1:]), _PILOT_WEIGHT, np.float32)

        def mean(aligned: bool, near: bool) -> np.ndarray:
            total = np.zeros((1 + near, *pilot.shape), np.float32)
            weights = all_weights[int(aligned), int(near)]
            for some in _in_groups(list(self._roles[near]), weights.size):
                values, weight = self._weighted(some, area, aligned, near)
                values = values.reshape(*total.shape[:2], -1, *weights.shape)
                values -= pilot[:, None]
                values *= weight
                for index, each in enumerate(weight):
                    total += values[:, :, index]
                    weights += each
                del values, weight, each
            return np.divide(total, weights, out=total)

        # The aligned ones need more memory, so they go first, while no result is held.
        aligned = [*mean(True, True), *mean(True, False)]
        planes = [pilot, *mean(False, True), *mean(False, False), *aligned]
        all_weights /= 2
        shared = enlarged(self._shared, CELL_HALVINGS, self._shape, area)
        return Companions(planes, [shared, all_weights.reshape(4, *pilot.shape[1:])])
