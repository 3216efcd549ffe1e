"""Halving and doubling pictures, for noise that is wider than a tile."""

from dataclasses import replace

import numpy as np
from PIL import Image

from wpdenoise.pictures.picture import Picture, float_type
from wpdenoise.pictures.units import pixel_sample
from wpdenoise.scheduler import Scheduler

# Halving and doubling again mixes pixels up to this far apart. It is even.
REACH = 14
_ROWS = 512


def _resized(plane: np.ndarray, height: int, width: int) -> np.ndarray:
    image = Image.fromarray(np.ascontiguousarray(plane, np.float32))
    return np.asarray(image.resize((width, height), Image.Resampling.LANCZOS))


def halve(plane: np.ndarray) -> np.ndarray:
    even = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge")
    return _resized(even, even.shape[0] // 2, even.shape[1] // 2)


def double(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return _resized(plane, 2 * plane.shape[0], 2 * plane.shape[1])[: shape[0], : shape[1]]


def with_margin(axis: slice, size: int, margin: int) -> tuple[slice, slice, slice]:
    """Widen one axis of a region by an even margin: at full size, halved, and the region within."""
    start = max(0, axis.start // 2 * 2 - margin)
    stop = min(size, -(-axis.stop // 2) * 2 + margin)
    inner = slice(axis.start - start, axis.stop - start)
    return slice(start, stop), slice(start // 2, (stop + 1) // 2), inner


def halved(picture: Picture, scheduler: Scheduler | None = None) -> Picture:
    """It keeps its `clipping`, so that a block of a picture is halved as the whole is."""
    # Pillow works in float32, which must hold neither the picture's offset nor its scale.
    sample, exact = pixel_sample(picture.pixels), float_type(picture.pixels)
    centre = float(np.median(sample))
    unit = float(np.median(np.abs(sample - centre))) or float(np.ptp(sample)) or 1.0
    height, width, channels = picture.pixels.shape
    pixels: np.ndarray = np.empty(((height + 1) // 2, (width + 1) // 2, channels), exact)

    def halve_rows(top: int, _: object = None) -> None:
        wide, _, inner = with_margin(slice(top, min(top + _ROWS, height)), height, REACH)
        wanted = slice(inner.start // 2, (inner.stop + 1) // 2)
        for channel in range(channels):
            plane = np.subtract(picture.pixels[wide, :, channel], centre, dtype=exact)
            plane /= unit
            half: np.ndarray = halve(plane.clip(-1e30, 1e30, out=plane))[wanted].astype(exact)
            pixels[top // 2 : top // 2 + len(half), :, channel] = half * unit + centre

    tops = range(0, height, _ROWS)
    list(scheduler.map(halve_rows, tops) if scheduler else map(halve_rows, tops))
    valid = None if picture.valid is None else picture.valid[::2, ::2]
    return replace(picture, pixels=pixels, valid=valid, core=None, kept=None)
