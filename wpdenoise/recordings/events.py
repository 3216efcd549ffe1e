"""Brief events: spots that stand out in one frame, and so belong to no pattern.

All planes are ``(channels, H, W)``, in units of the noise.
"""

import numpy as np

from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.units import box_blurred

# In standard deviations of the blurred noise: a spot's peak, its rim, and its foot.
_PEAK, _RIM, _FOOT = 4.7, 4.0, 2.5
# The sides of the squares that hold an event, and over which the noise is averaged.
_EVENT, _AROUND = 7, 21
# A place that stands out in more frames than this is a pattern's.
_MOST_TIMES = 2
# Blurring leaves so much more noise in the outermost lines, which have fewer neighbours.
_AT_THE_EDGE = 1.5
# In pixels, down to its foot.
_LARGEST_SPOT = 55


def _blurred(planes: np.ndarray) -> np.ndarray:
    """Two boxes come near to a Gaussian as wide as the smallest spots."""
    return box_blurred(box_blurred(planes.mean(axis=0), 3), 3)


def _widened(hits: np.ndarray, side: int = _EVENT) -> np.ndarray:
    return box_blurred(hits.astype(np.float32), side) > 0.5 / side**2


def _spots(scores: np.ndarray) -> np.ndarray:
    """Return where a change is a spot, and not the top of something wide, such as a whole cell."""
    if not (peaks := np.abs(scores) > _PEAK).any():
        return peaks
    hits = (np.abs(scores) > _RIM) & _widened(peaks, _AROUND)
    above, below = (box_blurred(1.0 * (sign * scores > _FOOT), _AROUND) for sign in (1, -1))
    is_wide = np.where(scores > 0, above, below) * _AROUND**2 > _LARGEST_SPOT
    return np.asarray(hits & ~_widened(hits & is_wide, _AROUND))


class Events:
    """`frames` are those of a window, NaN where missing."""

    def __init__(self, frames: np.ndarray, noise: NoiseModel) -> None:
        self._noise, (total, counts) = noise, np.zeros((2, *frames.shape[2:]), np.float32)
        for at in range(1, len(frames)):
            before, after = frames[at - 1], frames[at]
            is_known = np.isfinite(before[0] + after[0])
            change = self._change(
                *(_blurred(np.where(is_known, each, 0)) for each in (before, after))
            )
            total += np.abs(change)
            counts += is_known
        mean = box_blurred(total, _AROUND) / np.maximum(box_blurred(counts, _AROUND), 1e-3)
        # Measured, as blurring leaves much more of noise that is correlated.
        self._scatter = np.where(mean > 1e-6, mean * np.pi**0.5 / 2, np.inf)
        for axis in (0, 1):
            lines = np.moveaxis(self._scatter, axis, 0)
            lines[[0, -1]] *= _AT_THE_EDGE

    def _change(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The brighter one's level allows for the long tail of a few photons."""
        return np.asarray((after - before) / self._noise.level_at(np.maximum(before, after))[0])

    def hide_rare(self, frames: np.ndarray, mean: np.ndarray) -> None:
        """Set the rare events to NaN, so that none of their light reaches other frames."""
        found, count, total = {}, len(frames), len(frames) * _blurred(mean)
        for at in range(count):
            frame = frames[at]
            own = _blurred(np.where(np.isfinite(frame), frame, mean))
            others = (total - own) / (count - 1)
            if (hits := _spots(self._change(others, own) / self._scatter)).any():
                found[at] = _widened(hits)
        is_common = sum(found.values(), np.zeros(mean.shape[1:], np.int16)) > _MOST_TIMES
        for at, places in found.items():
            frames[at] = np.where(places & ~_widened(is_common), np.nan, frames[at])

    def within(self, planes: np.ndarray, expected: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Return a frame's spots that stand out, at the heights that fit it best."""
        before, after = _blurred(expected), _blurred(planes)
        if not (hits := where & _spots(self._change(before, after) / self._scatter)).any():
            return np.zeros_like(planes)
        # Blurring has widened each spot, and squaring narrows it again.
        sign = np.sign(box_blurred(np.where(hits, after - before, 0), _EVENT))
        shape = np.square((sign * (after - before)).clip(0), dtype=np.float64) * _widened(hits)
        fits = [box_blurred(plane * shape, _AROUND) for plane in planes - expected]
        norm = np.maximum(box_blurred(shape**2, _AROUND), 1e-6 * shape**2 + 1e-30)
        return (np.array(fits) * shape / norm).astype(np.float32)
