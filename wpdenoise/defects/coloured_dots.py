"""Hot pixels of a developed photograph, which demosaicing has spread to dots of one colour."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.pictures.units import box_blurred, robust_sigma

_RADIUS = 3
_DISTANCE = np.abs(np.indices((2 * _RADIUS + 1,) * 2) - _RADIUS).max(axis=0)
# In standard deviations of the surroundings' colour.
_OUTLIER = 4.5
# The ring beside a dot's own nine pixels has at most this share of its height.
_MOST_SPREAD = 0.4


def _windows(plane: np.ndarray) -> np.ndarray:
    return sliding_window_view(np.pad(plane, _RADIUS, "reflect"), _DISTANCE.shape)


def remove_coloured_dots(rgb: np.ndarray) -> np.ndarray:
    """Give each dot the colour around it. Return the dots' centres."""
    found, total = np.zeros(rgb.shape[:2], bool), rgb.sum(axis=2, dtype=np.float32)
    for plane in np.moveaxis(rgb, 2, 0):
        colour = 1.5 * plane.astype(np.float32) - total / 2  # its excess over the other two
        detail = colour - box_blurred(colour, 5)
        least = max(float(robust_sigma(detail[::3, ::3])), float(rgb.dtype.kind != "f"))
        places = np.nonzero(detail > 0.7 * _OUTLIER * least)
        near, own = (_windows(each)[places].astype(np.float32) for each in (colour, plane))
        near, own = (
            each - np.median(each[:, _DISTANCE > 1], 1)[:, None, None] for each in (near, own)
        )
        heights, outer = near[:, _RADIUS, _RADIUS], near[:, _DISTANCE > 1]
        is_dot = (
            (heights >= near.max(axis=(1, 2), initial=0))
            & (heights > _OUTLIER * np.maximum(robust_sigma(outer, axis=1), least))
            & (np.quantile(outer, 0.9, axis=1) < _MOST_SPREAD * heights)
            # A dark spot in the other channels is no hot pixel.
            & (own[:, _RADIUS, _RADIUS] > heights / 2)
        )
        found[tuple(each[is_dot] for each in places)] = True
    # Demosaicing has put some of each dot into the other channels too.
    spread = sliding_window_view(np.pad(found, 1), (3, 3)).any(axis=(2, 3))
    for plane in np.moveaxis(rgb, 2, 0):
        around = _windows(np.where(spread, np.nan, plane))[spread][:, _DISTANCE <= 2]
        is_known = np.isfinite(around).any(axis=1)
        values = plane[spread].astype(np.float64)
        values[is_known] = np.nanmedian(around[is_known], axis=1)
        plane[spread] = values if plane.dtype.kind == "f" else np.rint(values)
    return found
