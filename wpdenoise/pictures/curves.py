"""Taking a picture to the values in which it is denoised."""

from dataclasses import replace

import numpy as np

from wpdenoise.pictures.demosaic import REACH, demosaic
from wpdenoise.pictures.picture import Curve, Picture

# A multiple of every pattern's height, like `REACH`.
_STRIP = 192
# Interpolation overshoots the mosaic's range by up to this share of it.
_OVERSHOOT = 0.02


def _in_colour(curve: Curve | None, picture: Picture) -> np.ndarray:
    mosaic, pattern = picture.pixels[..., 0], np.array(picture.place.pattern)
    is_small = curve is not None or mosaic.itemsize <= 2 or mosaic.dtype == np.float32
    planes = np.empty((3, *mosaic.shape), np.float32 if is_small else np.float64)
    for top in range(0, len(mosaic), _STRIP):
        start = max(0, top - REACH)
        strip = mosaic[start : top + _STRIP + REACH]
        rgb = demosaic((curve.apply(strip) if curve else strip).astype(planes.dtype), pattern)
        planes[:, top : top + _STRIP] = rgb[:, top - start :][:, :_STRIP]
    return np.moveaxis(planes, 0, 2)


def through(curve: Curve | None, picture: Picture) -> Picture:
    """Return the picture on a curve that evens out its noise; and a mosaic in colour."""
    low, high = curve.apply(np.array(picture.clipping)).tolist() if curve else picture.clipping
    if picture.place.pattern:
        pixels, margin = _in_colour(curve, picture), _OVERSHOOT * (high - low)
        return replace(picture, pixels=pixels, clipping=(low - margin, high + margin), curve=curve)
    if curve is None:
        return picture
    pixels = np.empty(picture.pixels.shape, np.float32 if picture.pixels.itemsize <= 2 else "f8")
    for top in range(0, len(pixels), _STRIP):
        pixels[top : top + _STRIP] = curve.apply(picture.pixels[top : top + _STRIP])
    low, high = np.array([low, high], pixels.dtype).tolist()
    return replace(picture, pixels=pixels, clipping=(low, high), curve=curve)
