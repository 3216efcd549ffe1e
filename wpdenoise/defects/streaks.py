"""Offsets on part of a line: the scars of a scanning probe, and the shadows in a light sheet."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.pictures.units import robust_sigma

# A streak is less than half as thick as the first, and more than half as long as the second.
_SCAR, _SHADOW = (5, 21), (9, 49)
# In standard errors of a running median: where a streak begins to count, and counts in full.
_FAINT, _PLAIN = 2.5, 5
# A picture's own thin lines are few, or run in other directions too. So streaks must be this many,
# and have so many times the energy of the lines at right angles, and of those at this slope.
_FEWEST, _OVER_UPRIGHT, _OVER_SLANTED, _SLOPE = 6, 20, 6, 1 / 6
_STRIP = 64


def _running_median(plane: np.ndarray, length: int) -> np.ndarray:
    padded = np.pad(plane, [(0, 0), (length // 2,) * 2], "reflect")
    strips = (padded[top : top + _STRIP] for top in range(0, len(plane), _STRIP))
    return np.vstack([np.median(sliding_window_view(s, length, 1), axis=2) for s in strips])


def _along_rows(plane: np.ndarray, size: tuple[int, int], least: float) -> np.ndarray:
    thin = plane - _running_median(plane.T, size[0]).T
    offsets = _running_median(thin, size[1])
    error = 1.25 * max(float(robust_sigma(np.diff(thin[::4], axis=1))), least) / size[1] ** 0.5
    return offsets * np.interp(np.abs(offsets), (_FAINT * error, _PLAIN * error + 1e-30), (0, 1))


def _sheared(plane: np.ndarray, slope: float) -> np.ndarray:
    rows, columns = np.ogrid[: len(plane), : plane.shape[1]]
    return plane[(rows + np.rint(slope * columns).astype(int)) % len(plane), columns]


def _are_streaks(
    offsets: np.ndarray, plane: np.ndarray, size: tuple[int, int], least: float
) -> bool:
    by_row = np.square(offsets).sum(axis=1)
    is_strong = by_row > by_row.max() / 30
    if np.count_nonzero(np.diff(np.r_[0, is_strong]) > 0) < _FEWEST:
        return False

    def energy(other: np.ndarray) -> float:
        return float(np.square(_along_rows(other, size, least)).sum())

    slanted = (_OVER_SLANTED * energy(_sheared(plane, each)) for each in (_SLOPE, -_SLOPE))
    return bool(by_row.sum() > max(_OVER_UPRIGHT * energy(plane.T), *slanted))


def remove_streaks(plane: np.ndarray, usable: np.ndarray | None, least: float) -> float:
    """Remove those along the rows, and return their variance.

    `least` is the smallest step between the plane's values.
    """
    variance = 0.0
    for size in (_SCAR, _SHADOW) if min(plane.shape) > _SHADOW[1] else ():
        offsets = _along_rows(plane, size, least)
        if _are_streaks(offsets, plane, size, least):
            np.subtract(plane, offsets, plane, where=True if usable is None else usable)
            variance += float(offsets.var())
    return variance
