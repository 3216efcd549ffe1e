"""Halving and doubling pictures, for noise that is wider than a tile."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.pictures.picture import Picture, Region, float_type
from wpdenoise.pictures.units import pixel_sample

# Halving and doubling again mixes pixels up to this far apart. It is even.
REACH = 14
_ROWS = 228
_ROUNDING = 1e-4
_LOBES, _MARGIN, _BLOCK = 3, 5, 32


@cache
def _lanczos(step: float) -> np.ndarray:
    """Return the matrix from `_BLOCK` samples and their margins to samples `step` apart."""
    centres = (np.arange(_BLOCK / step) + 0.5) * step - 0.5
    distance = (np.arange(-_MARGIN, _BLOCK + _MARGIN) - centres[:, None]) / max(step, 1)
    weights = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _resized(plane: np.ndarray, step: float) -> np.ndarray:
    """Resample block by block, as matrix products. The plane is mirrored at its edges."""
    matrix, side = _lanczos(step), _BLOCK + 2 * _MARGIN
    margins = [(_MARGIN, _MARGIN + -size % _BLOCK) for size in plane.shape]
    padded = np.pad(plane.astype(np.float32, copy=False), margins, "symmetric")
    rows = matrix @ sliding_window_view(padded, side, 0)[::_BLOCK].swapaxes(1, 2)
    rows = rows.reshape(-1, padded.shape[1])
    blocks = sliding_window_view(rows, side, 1)[:, ::_BLOCK]
    result = np.empty((*blocks.shape[:2], len(matrix)), np.float32)
    np.matmul(blocks.swapaxes(0, 1), matrix.T, out=result.swapaxes(0, 1))
    height, width = (math.ceil(size / step) for size in plane.shape)
    return result.reshape(len(rows), -1)[:height, :width]


def halve(plane: np.ndarray) -> np.ndarray:
    return _resized(plane, 2)


def double(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return _resized(plane, 0.5)[: shape[0], : shape[1]]


def _with_margin(axis: slice, size: int, margin: int) -> tuple[slice, slice, slice]:
    """Widen one axis of a region by an even margin: at full size, halved, and the region within."""
    start = max(0, axis.start // 2 * 2 - margin)
    stop = min(size, -(-axis.stop // 2) * 2 + margin)
    inner = slice(axis.start - start, axis.stop - start)
    return slice(start, stop), slice(start // 2, (stop + 1) // 2), inner


class Widened(NamedTuple):
    """A region with a margin, on the grid of the halved picture."""

    full: Region
    half: Region
    inner: Region
    """Where the region lies in `full`."""


def widened(region: Region, shape: tuple[int, ...], margin: int) -> Widened:
    down, across = (_with_margin(axis, size, margin) for axis, size in zip(region, shape))
    return Widened(*zip(down, across))


def halved(picture: Picture, scheduler: Scheduler | None = None) -> Picture:
    """It keeps its `clipping`, so that a block of a picture is halved as the whole is."""
    # The work is in float32, which must hold neither the picture's offset nor its scale.
    sample, exact = pixel_sample(picture.pixels), float_type(picture.pixels)
    centre = float(np.median(sample))
    unit = float(np.median(np.abs(sample - centre))) or float(np.ptp(sample)) or 1.0
    height, width, channels = picture.pixels.shape
    pixels: np.ndarray = np.empty(((height + 1) // 2, (width + 1) // 2, channels), exact)

    def halve_rows(top: int, _: object = None) -> None:
        wide, _, inner = _with_margin(slice(top, min(top + _ROWS, height)), height, REACH)
        wanted = slice(inner.start // 2, (inner.stop + 1) // 2)
        for channel in range(channels):
            plane = np.subtract(picture.pixels[wide, :, channel], centre, dtype=exact)
            plane /= unit
            half: np.ndarray = halve(plane.clip(-1e30, 1e30, out=plane))[wanted].astype(exact)
            half = half * unit + centre
            for end in picture.clipping:  # rounding must not decide what counts as clipped
                np.copyto(half, end, where=np.abs(half - end) < _ROUNDING * unit)
            pixels[top // 2 : top // 2 + len(half), :, channel] = half

    tops = range(0, height, _ROWS)
    list(scheduler.map(halve_rows, tops) if scheduler else map(halve_rows, tops))
    valid = None if picture.valid is None else picture.valid[::2, ::2]
    return replace(picture, pixels=pixels, valid=valid, core=None, kept=None)
