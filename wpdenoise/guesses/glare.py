"""Glare: spots of thousands of photons on a ground of hardly any, as in diffraction.

In a tile that holds both, the spot's noise would drown the ground. So a spot is kept as it was
counted, which is precise enough, and the ground is denoised as if it went on beneath.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.step import Repair
from wpdenoise.pictures.units import pixel_sample

# All in photons. A spot's rim lies within `_REACH` pixels of it.
_BRIGHTEST_GROUND, _LEAST_PEAK = 3, 3000
_SPOT, _RIM, _REACH = 40, 8, 2
_MOST_SPOTS = 0.15


@dataclass(frozen=True)
class Glare(Repair):
    def applied(self, picture: Picture) -> Picture:
        light = picture.pixels.max(axis=2)
        is_near = light > _SPOT
        for _ in range(2):
            padded = np.pad(is_near, [(_REACH, _REACH), (0, 0)])
            is_near = sliding_window_view(padded, 2 * _REACH + 1, 0).any(axis=2).T
        hit = is_near & (light > _RIM)
        return replace(picture.keeping(hit), pixels=filled(picture.pixels, ~hit, 0))


def find_glare(picture: Picture, *, forced: bool) -> Glare | None:
    low, high = picture.clipping
    if low != 0 or high < _LEAST_PEAK or picture.pixels.shape[2] > 1:
        return None
    counts = pixel_sample(picture.pixels)
    # Only counts have ones and twos in such numbers beside their zeros.
    are_counts = not (counts % 1).any() and np.mean((counts == 1) | (counts == 2)) > 0.02
    is_dark = np.median(counts) <= _BRIGHTEST_GROUND and np.mean(counts > _SPOT) < _MOST_SPOTS
    return Glare() if are_counts and is_dark else None
