"""Markers: a lowest or highest value that lies far from all others, as for no data or padding.

Noise would have spread such a value, so it has none. Beside it, the picture's noise would be left.
"""

from dataclasses import replace

import numpy as np

from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.picture import Picture

_SAMPLED = 2**16
# The gap to the other values, as a share of their span. A value that is rare may be a star's peak.
_LEAST_GAP, _LEAST_GAP_IF_RARE, _RARE = 1 / 8, 2, 4
# The same gap in steps between those values: counts of a few photons have gaps everywhere.
_FEWEST_STEPS = 16
# Sides that the other pixels share with it, each. Between sparse photons, zero is a measurement.
_MOST_CONTACT = 0.5

Markers = tuple[float, ...]


def _others(picture: Picture) -> np.ndarray:
    """Return the valid values that are at neither end of the range."""
    pixels, (low, high) = picture.pixels, picture.clipping
    is_inside = (pixels > low) & (pixels < high)
    return pixels[is_inside if picture.valid is None else is_inside & picture.valid[..., None]]


def _gaps(picture: Picture, others: np.ndarray) -> tuple[dict[float, float], float]:
    """Return how far each end lies from the other values, and their span."""
    (low, high), least, most = picture.clipping, float(others.min()), float(others.max())
    return {low: least - low, high: high - most}, most - least


def marked(picture: Picture, markers: Markers) -> np.ndarray:
    """Return the pixels that have one of these values in every channel."""
    return np.logical_or.reduce([(picture.pixels == value).all(axis=2) for value in markers])


def find_markers(picture: Picture) -> Markers:
    step = slice(None, None, int(np.sqrt(picture.pixels.size / _SAMPLED)) | 1)
    sample = _others(picture.part((step, step)))
    if not sample.size:
        return ()
    gaps, span = _gaps(picture, sample)
    if not span or max(gaps.values()) <= _LEAST_GAP * span:
        return ()
    gaps, span = _gaps(picture, _others(picture))
    values = np.unique(sample).astype(np.float64)
    least_gap = _FEWEST_STEPS * np.median(np.diff(values))

    def is_marker(end: float) -> bool:
        hit = marked(picture, (end,))
        count = np.count_nonzero(hit)
        share = _LEAST_GAP if count >= _RARE else _LEAST_GAP_IF_RARE
        if not count or gaps[end] <= max(least_gap, share * span):
            return False
        contacts = sum(np.count_nonzero(np.diff(hit, axis=axis)) for axis in (0, 1))
        return bool(contacts < _MOST_CONTACT * (hit.size - count))

    return tuple(filter(is_marker, gaps))


def without_markers(picture: Picture, markers: Markers) -> Picture:
    """Return the picture with those pixels filled in, and set to stay as they were read."""
    hit = marked(picture, markers)
    if not hit.any():
        return picture
    known = ~hit if picture.valid is None else picture.valid & ~hit
    return replace(picture.keeping(hit), pixels=filled(picture.pixels, known, picture.clipping[0]))
