"""Companions from the neighbouring planes of a stack.

Alignment helps a video and harms a volume, so the network is given both, and chooses.
"""

from collections.abc import Mapping

import numpy as np

from wpdenoise.companions.base import Draft
from wpdenoise.companions.motion import (
    doubled,
    motion_between,
    smoothed,
    stays_inside,
    warped,
)
from wpdenoise.companions.sharing import Counts, counts_of, per_pixel, roles
from wpdenoise.scheduler import Scheduler

DEPTH = 3
# The squared difference of two pilots, in the noise's variance, at which a plane counts half.
_ALIGNED_TOLERANCE, _STILL_TOLERANCE = 0.3, 0.8
# Where no plane counts, the companion falls back on the pilot.
_PILOT_WEIGHT = 0.1
# Small planes go together, as threads would wait on each other for many short calls.
_PIXELS_AT_ONCE = 2**20


def neighbours_of(
    planes: Mapping[int, Draft],
    scheduler: Scheduler,
    counts: Counts | None = None,
) -> list[np.ndarray]:
    """Return the means of the adjacent planes, of their pilots, and of the further planes.

    They come as they lie, and then aligned. `planes` are by their distance from the one to
    denoise, which is among them. All have the same units and origin.
    """
    draft, own = planes[0], planes[0].levels
    shape, variance = draft.pilot.shape[1:], draft.variance_at(own[0])
    counted = roles(counts or counts_of(planes))

    def likeness(other: np.ndarray, tolerance: float) -> np.ndarray:
        misfit = smoothed(smoothed(np.square(other - own[0]))) / (tolerance * variance + 1e-6)
        return 1 / (1 + np.square(np.minimum(misfit, 1e6)))

    def weighted(others: list[Draft], aligned: bool, near: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return values ``(layers, planes, H, W)``, and their weights."""
        layers = [[*each.noisy, *(each.pilot if near else ())] for each in others]
        values = list(zip(*layers))
        # In a volume the two adjacent planes differ in opposite ways, so both count in full.
        if near and not aligned:
            return np.array(values), np.ones((len(others), 1, 1), np.float32)
        levels = [np.array(level) for level in zip(*(each.levels for each in others))]
        if not aligned:
            return np.array(values), doubled(likeness(levels[0], _STILL_TOLERANCE), shape)
        motion = motion_between(own, levels)
        weight = likeness(warped(levels[0][None], motion)[0], _ALIGNED_TOLERANCE)
        weight *= stays_inside(motion)
        # One axis at a time, to hold fewer whole planes.
        motion = np.array([doubled(2 * part, shape) for part in motion])
        return warped(np.array(values), motion, cubic=True), doubled(weight, shape)

    def mean(kind: tuple[bool, bool], _: Scheduler) -> np.ndarray:
        total = np.zeros((1 + kind[1], *draft.pilot.shape), np.float32)
        weights = np.full(shape, _PILOT_WEIGHT, np.float32)
        places = list(counted[kind[1]])
        step = max(1, _PIXELS_AT_ONCE // weights.size)
        for start in range(0, len(places), step):
            some = places[start : start + step]
            values, weight = weighted([planes[at] for at in some], *kind)
            weight = weight * np.array([per_pixel(counted[kind[1]][at], shape) for at in some])
            values = values.reshape(*total.shape[:2], -1, *shape)
            values -= draft.pilot[:, None]
            values *= weight
            for index, each in enumerate(weight):
                total += values[:, :, index]
                weights += each
            del values, weight, each
        return np.divide(total, weights, out=total)

    # The aligned ones need more memory, so they go first, while no result is held.
    kinds = [(True, True), (True, False), (False, True), (False, False)]
    means = list(scheduler.map(mean, kinds))
    return [plane for each in (*means[2:], *means[:2]) for plane in each]
