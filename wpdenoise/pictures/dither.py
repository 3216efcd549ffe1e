"""Ordered dither, against the contours that 8 bits leave in a smooth sky."""

import numpy as np

from wpdenoise.pictures.picture import Region

# In levels per pixel. Steeper contours lie too close together to be seen.
_STEEP = 0.4


def _thresholds() -> np.ndarray:
    """Return Bayer's 8×8 matrix, from -1/2 to 1/2."""
    order = np.zeros((1, 1))
    for _ in range(3):
        order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
    return ((order + 0.5) / order.size - 0.5).astype(np.float32)


_THRESHOLDS = _thresholds()


def add_dither(planes: np.ndarray, region: Region) -> None:
    """Dither an unrounded RGB estimate where it is smooth. A pixel depends on its neighbours."""
    padded = np.pad(planes[0] + planes[1] + planes[2], 1, "edge")
    slope = np.abs(padded[2:, 1:-1] - padded[:-2, 1:-1])
    slope += np.abs(padded[1:-1, 2:] - padded[1:-1, :-2])
    strength = np.clip(2 - slope / (3 * _STEEP), 0, 1)
    rows, columns = (np.arange(axis.start, axis.stop) % len(_THRESHOLDS) for axis in region)
    strength *= _THRESHOLDS[:, columns][rows]
    planes += strength
