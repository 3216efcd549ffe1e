"""A picture: the grey or RGB samples that are denoised as one."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.pictures.places import Place
from wpdenoise.pictures.raster import Raster

Region = tuple[slice, slice]


@dataclass(frozen=True)
class Picture:
    pixels: np.ndarray
    """``(H, W, 1 or 3)``, with invalid pixels filled in."""
    valid: np.ndarray | None
    """``(H, W)``, or None if every pixel is valid."""
    clipping: tuple[float, float]
    """The lowest and highest value. Many pixels at either mean that the noise was clipped there."""


def read_picture(raster: Raster, place: Place) -> Picture:
    pixels = place.of(raster.samples)
    valid = None if raster.mask is None else raster.mask[place.plane][place.rows, place.columns]
    low, high = pixels.min(), pixels.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        finite = np.isfinite(pixels).all(axis=2)
        valid = finite if valid is None else valid & finite
    if valid is None or valid.all():
        return Picture(pixels, None, (float(low), float(high)))
    pixels = _filled(pixels, valid)
    return Picture(pixels, valid, (float(pixels.min()), float(pixels.max())))


def _filled(pixels: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Replace invalid pixels by the mean of the smallest square around them that has valid ones."""
    if not valid.any():
        return np.zeros_like(pixels)
    filled = np.where(valid[..., None], pixels, 0).astype(pixels.dtype, copy=False)
    if valid.all():
        return filled
    height, width, channels = pixels.shape
    sums = np.zeros(
        ((height + 1) // 2, (width + 1) // 2, channels), np.result_type(pixels, np.float32)
    )
    counts = np.zeros(sums.shape[:2], np.uint8)
    for corner in np.ndindex(2, 2):
        cell = np.s_[corner[0] :: 2, corner[1] :: 2]
        rows, columns = valid[cell].shape
        sums[:rows, :columns] += filled[cell] / np.float32(4)
        counts[:rows, :columns] += valid[cell]
    coarse = _filled(sums / (np.maximum(counts, 1)[..., None] / np.float32(4)), counts > 0)
    for corner in np.ndindex(2, 2):
        cell = np.s_[corner[0] :: 2, corner[1] :: 2]
        rows, columns = valid[cell].shape
        np.copyto(filled[cell], coarse[:rows, :columns], "unsafe", ~valid[cell][..., None])
    return filled
