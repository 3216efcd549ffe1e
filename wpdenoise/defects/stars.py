"""The width of a picture's own stars. Nothing that is as wide is a defect."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_RADIUS = 3
_IS_RIM = np.abs(np.indices((2 * _RADIUS + 1,) * 2) - _RADIUS).max(axis=0) == _RADIUS
# In σ: the height of a peak, and of one whose width can be told. Wings are known to the third.
_PEAK, _BRIGHT, _WINGS_ERROR = 5, 15, 2.2
_FEWEST_STARS, _LEAST_SHARE = 8, 0.25
# A star's rim has at most this share of its height. A defect is this much narrower than any star.
_RIM, _NARROWER = 0.25, 0.5
# Stars whose wings have less than this share of their height could be tracks; or even hot pixels.
_LIKE_TRACKS, _LIKE_HOT_PIXELS = 0.27, 0.17


class Stars(NamedTuple):
    places: np.ndarray
    """``(H, W)``: the pixels of the peaks that may be stars."""
    wings: float
    """The share of its height that a usual star gives its nearest pixels."""

    @property
    def are_like_tracks(self) -> bool:
        return self.wings < _LIKE_TRACKS

    @property
    def are_like_hot_pixels(self) -> bool:
        return self.wings < _LIKE_HOT_PIXELS


def find_stars(plane: np.ndarray, spread: float) -> Stars:
    """`spread` is the noise."""
    places = np.zeros(plane.shape, bool)
    padded = np.pad(plane.astype(np.result_type(plane, "f4")), _RADIUS, "reflect")
    around, middle = sliding_window_view(padded, _IS_RIM.shape), slice(_RADIUS - 1, _RADIUS + 2)
    is_peak = plane > np.minimum(around[..., 0, 0], around[..., -1, -1]) + _PEAK * spread
    for row, column in np.ndindex(3, 3):
        is_peak &= plane >= around[..., middle, middle][..., row, column]
    peaks = around[is_peak]
    peaks = peaks - np.median(peaks[:, _IS_RIM], axis=1)[:, None, None]
    heights, cross = peaks[:, _RADIUS, _RADIUS], peaks[:, middle, middle]
    # A track lies along one axis, and a star has light on both.
    wings = np.minimum(cross[:, 1, ::2].mean(axis=1), cross[:, ::2, 1].mean(axis=1))
    rough = np.quantile(np.abs(peaks[:, _IS_RIM]), 0.9, axis=1)
    is_bright = (rough < _RIM * heights) & (heights > _BRIGHT * spread)
    # On a rough ground, a hot pixel seems to have wings.
    error = np.maximum(_WINGS_ERROR * spread, rough)
    is_star = is_bright & (wings > error)
    if is_star.sum() < max(_FEWEST_STARS, _LEAST_SHARE * is_bright.sum()):
        return Stars(places, np.inf)
    sharpest, usual = np.quantile(wings[is_star] / heights[is_star], (0.05, 0.5))
    may_be_star = wings + error > _NARROWER * sharpest * heights
    places[is_peak] = may_be_star & (heights > _PEAK * spread)
    wide = sliding_window_view(np.pad(places, 1), (3, 3))
    return Stars(np.asarray(wide.any(axis=(2, 3))), float(usual))
