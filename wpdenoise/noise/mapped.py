"""Noise whose level the user knows at every pixel."""

from dataclasses import replace

import numpy as np

from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.pictures.picture import Picture


def typical_noise(picture: Picture) -> NoiseModel:
    """Return white noise at the median of the map, with the map's range."""
    assert picture.level is not None
    is_noisy = picture.level > 0 if picture.valid is None else (picture.level > 0) & picture.valid
    levels, channels = picture.level[is_noisy], picture.pixels.shape[2]
    if not levels.size:
        return white_noise(0, channels)
    median = float(np.median(levels[:: 1 + levels.size // 2**16]))
    span = float(levels.min()) / median, float(levels.max()) / median
    return replace(white_noise(median, channels), level_range=span)
