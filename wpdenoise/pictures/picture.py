"""A picture: the grey or RGB samples that are denoised as one, and where they come from."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.pictures.linear import Stabiliser
from wpdenoise.pictures.raster import Raster

Region = tuple[slice, slice]


@dataclass(frozen=True)
class Place:
    """Which samples of a raster make a picture, axis by axis."""

    plane: tuple[int, ...]
    rows: slice
    columns: slice
    channels: slice
    runs: tuple[np.ndarray, np.ndarray] | None = None
    """How often each of the picture's rows and columns is repeated in the raster."""
    mask: np.ndarray | None = None
    """False for those pixels of the plane that are no part of the picture, such as a scale bar."""

    def of(self, array: np.ndarray) -> np.ndarray:
        """Return the picture's part of an array like the raster: a view, unless it has `runs`."""
        return self.of_plane(array[self.plane][..., self.channels])

    def of_plane(self, plane: np.ndarray) -> np.ndarray:
        part = plane[self.rows, self.columns]
        for axis, runs in enumerate(self.runs or ()):
            part = part.take(np.cumsum(runs) - 1, axis)
        return part

    def put(self, array: np.ndarray, values: np.ndarray) -> None:
        """Write back what `of` returned, if that was a copy."""
        if self.runs is not None:
            repeated = values.repeat(self.runs[0], 0).repeat(self.runs[1], 1)
            array[self.plane][self.rows, self.columns, self.channels] = repeated


@dataclass(frozen=True)
class Picture:
    place: Place
    pixels: np.ndarray
    """``(H, W, 1 or 3)``, with invalid pixels filled in."""
    valid: np.ndarray | None
    """``(H, W)``, or None if every pixel is valid."""
    clipping: tuple[float, float]
    """The lowest and highest value. Many pixels at either mean that the noise was clipped there."""
    stabiliser: Stabiliser | None = None
    """The curve that linear light went through to become `pixels`."""

    @property
    def everywhere(self) -> Region:
        return slice(0, self.pixels.shape[0]), slice(0, self.pixels.shape[1])


def range_of(pixels: np.ndarray) -> tuple[float, float]:
    return float(pixels.min()), float(pixels.max())


def float_type(pixels: np.ndarray) -> type:
    """Return the smallest float type that holds the pixels' values with room to spare."""
    return np.float32 if pixels.dtype.itemsize <= 2 else np.float64


def read_picture(raster: Raster, place: Place) -> Picture:
    pixels = place.of(raster.samples)
    planes = (raster.plane(place.plane).mask, place.mask)
    masks = [place.of_plane(mask) for mask in planes if mask is not None]
    clipping = range_of(pixels)
    if not np.isfinite(clipping).all():
        masks.append(np.isfinite(pixels).all(axis=2))
    if all(mask.all() for mask in masks):
        return Picture(place, pixels, None, clipping)
    valid = np.logical_and.reduce(masks)
    pixels = _filled(pixels, valid)
    return Picture(place, pixels, valid, range_of(pixels))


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
