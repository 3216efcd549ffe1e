"""Markers: a lowest or highest value that lies far from all others, as for no data or padding.

Noise would have spread such a value, so it has none. Beside it, the picture's noise would be left.
"""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.step import Repair

_SAMPLED = 2**16
# The gap to the other values, as a share of their span. A value that is rare may be a star's peak.
_LEAST_GAP, _LEAST_GAP_IF_RARE, _RARE = 1 / 8, 2, 4
# For a value that many pixels have, a gap that noise cannot bridge is enough.
_LEAST_GAP_IN_NOISE, _COMMON = 8, 64
# The same gap in steps between those values: counts of a few photons have gaps everywhere.
_FEWEST_STEPS = 16
# Sides that the other pixels share with it, each. Between sparse photons, zero is a measurement.
_MOST_CONTACT = 0.5
# With this share of the other values at their own end, their noise was clipped there.
_CLIPPED_SHARE = 0.005


@dataclass(frozen=True)
class Markers(Repair):
    ends: dict[float, float]
    """For each marker, the value at which the others are clipped on its side; or else itself."""

    def applied(self, picture: Picture) -> Picture:
        """Return the picture with the marked pixels filled in, and set to stay as they were."""
        hit = np.logical_or.reduce([_marked(picture, marker) for marker in self.ends])
        if not hit.any():
            return picture
        known = ~hit if picture.valid is None else picture.valid & ~hit
        pixels = filled(picture.pixels, known, picture.clipping[0])
        return replace(picture.keeping(hit), pixels=pixels)


def _marked(picture: Picture, marker: float) -> np.ndarray:
    return (picture.pixels == marker).all(axis=2)


def _others(picture: Picture) -> np.ndarray:
    """Return the valid values that are at neither end of the range."""
    pixels, (low, high) = picture.pixels, picture.clipping
    is_inside = (pixels > low) & (pixels < high)
    return pixels[is_inside if picture.valid is None else is_inside & picture.valid[..., None]]


def _gaps(picture: Picture, others: np.ndarray) -> tuple[dict[float, float], float]:
    """Return how far each end lies from the other values, and their span."""
    (low, high), least, most = picture.clipping, float(others.min()), float(others.max())
    return {low: least - low, high: high - most}, most - least


def _roughness(picture: Picture) -> float:
    """Return the usual difference between neighbours, which is at least that of the noise."""
    rows = picture.pixels[:: 1 + picture.pixels.size // _SAMPLED].astype(np.float64)
    with np.errstate(over="ignore"):
        steps = np.abs(np.diff(rows, axis=1))
    return float(np.median(steps[steps > 0])) if steps.any() else np.inf


def _guessed(picture: Picture, sample: np.ndarray) -> list[float]:
    gaps, span = _gaps(picture, sample)
    wide = min(_LEAST_GAP * span, _LEAST_GAP_IN_NOISE * _roughness(picture))
    if not span or max(gaps.values()) <= wide:
        return []
    gaps, span = _gaps(picture, _others(picture))
    values = np.unique(sample).astype(np.float64)
    least_gap = _FEWEST_STEPS * np.median(np.diff(values))

    def is_marker(end: float) -> bool:
        hit = _marked(picture, end)
        count = np.count_nonzero(hit)
        needed = (_LEAST_GAP if count >= _RARE else _LEAST_GAP_IF_RARE) * span
        if not count or gaps[end] <= max(least_gap, wide if count >= _COMMON else needed):
            return False
        contacts = sum(np.count_nonzero(np.diff(hit, axis=axis)) for axis in (0, 1))
        return bool(contacts < _MOST_CONTACT * (hit.size - count))

    return list(filter(is_marker, gaps))


def find_markers(picture: Picture, *, forced: bool) -> Markers | None:
    step = slice(None, None, int(np.sqrt(picture.pixels.size / _SAMPLED)) | 1)
    sample = _others(picture.part((step, step)))
    if not sample.size:
        return None
    found = _guessed(picture, sample)
    if forced:
        found += [end for end in picture.clipping if _marked(picture, end).sum() >= _RARE]
    ends = {}
    for marker in found:
        own = float(sample.min() if marker == picture.clipping[0] else sample.max())
        is_clipped = np.count_nonzero(sample == own) > _RARE + _CLIPPED_SHARE * sample.size
        ends[marker] = own if is_clipped else marker
    return Markers(ends) if ends else None
