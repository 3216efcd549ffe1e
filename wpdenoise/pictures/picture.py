"""A picture: the grey or RGB samples that are denoised as one, and where they come from."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.linear import Stabiliser
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.units import pixel_sample

Region = tuple[slice, slice]


@dataclass(frozen=True)
class Place:
    """Which samples of a plane make a picture, axis by axis."""

    rows: slice
    columns: slice
    channels: slice
    runs: tuple[np.ndarray, np.ndarray] | None = None
    """How often each of the picture's rows and columns is repeated in the raster."""
    mask: np.ndarray | None = None
    """False for those pixels of the plane that are no part of the picture, such as a scale bar."""

    @property
    def key(self) -> Hashable:
        """What the pictures of different planes share if they show the same thing."""
        return self.channels.start, self.rows.start, self.columns.start, self.runs is None

    def of(self, array: np.ndarray) -> np.ndarray:
        """Return the picture's part of an array like the plane: a view, unless it has `runs`."""
        return self.of_plane(array[..., self.channels])

    def of_plane(self, plane: np.ndarray) -> np.ndarray:
        part = plane[self.rows, self.columns]
        for axis, runs in enumerate(self.runs or ()):
            part = part.take(np.cumsum(runs) - 1, axis)
        return part

    def put(self, array: np.ndarray, values: np.ndarray) -> None:
        """Write back what `of` returned, if that was a copy."""
        if self.runs is not None:
            repeated = values.repeat(self.runs[0], 0).repeat(self.runs[1], 1)
            array[self.rows, self.columns, self.channels] = repeated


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
    centre: float | None = None
    """A typical value, where several pictures must agree on one."""
    core: Region | None = None
    """The part whose estimate is wanted, if the rest is only its halo."""

    @property
    def everywhere(self) -> Region:
        return slice(0, self.pixels.shape[0]), slice(0, self.pixels.shape[1])


def centre_of(picture: Picture) -> float:
    """Return the value to subtract, so that float32 holds the rest."""
    centre = picture.centre
    return float(np.median(pixel_sample(picture.pixels))) if centre is None else centre


def range_of(pixels: np.ndarray) -> tuple[float, float]:
    return float(pixels.min()), float(pixels.max())


def valid_range(pixels: np.ndarray, valid: np.ndarray | None) -> tuple[float, float]:
    """Return the range of the valid pixels; if there are none, infinity and its negative."""
    if valid is None:
        return range_of(pixels)
    if not valid.any():
        return np.inf, -np.inf
    one = pixels[np.unravel_index(valid.argmax(), valid.shape)][0]
    low, high = (end(where=valid[..., None], initial=one) for end in (pixels.min, pixels.max))
    return float(low), float(high)


def float_type(pixels: np.ndarray) -> type:
    """Return the smallest float type that holds the pixels' values with room to spare."""
    return np.float32 if pixels.dtype.itemsize <= 2 else np.float64


def valid_pixels(raster: Raster, place: Place) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a place's pixels, and which of them are valid; None if all are."""
    pixels = place.of(raster.samples)
    planes = (raster.mask, place.mask)
    masks = [place.of_plane(mask) for mask in planes if mask is not None]
    if pixels.dtype.kind == "f" and not np.isfinite(range_of(pixels)).all():
        masks.append(np.isfinite(pixels).all(axis=2))
    return pixels, None if all(mask.all() for mask in masks) else np.logical_and.reduce(masks)


def read_picture(
    raster: Raster, place: Place, clipping: tuple[float, float] | None = None
) -> Picture:
    """`clipping` is the range of the whole picture, if the raster is only a block of it."""
    pixels, valid = valid_pixels(raster, place)
    if valid is not None:
        clipping = clipping or (valid_range(pixels, valid) if valid.any() else (0.0, 0.0))
        pixels = filled(pixels, valid, clipping[0])
    return Picture(place, pixels, valid, clipping or range_of(pixels))
