"""An array of samples, with its axes in order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wpdenoise.common.errors import ImageError, OptionError
from wpdenoise.common.sensor import Sensor


class Origin(NamedTuple):
    """Where in its file a raster lies."""

    plane: int = 0
    part: int = 0
    """Which group of that plane's samples."""
    channel: int = 0
    """The first plane of the channel that it belongs to."""
    types: tuple[str, ...] = ()
    """What a profile may call the type of its samples. The first is its own."""


_FIRST = Origin()


@dataclass(frozen=True)
class Raster:
    samples: np.ndarray
    """``(..., H, W, channels)``. Leading axes are a stack of planes."""
    mask: np.ndarray | None = None
    """``(..., H, W)``: false for pixels to ignore, and to leave as they are."""
    is_colour: bool = True
    """Whether three channels may be red, green and blue."""
    is_mosaic: bool = False
    """Whether its file calls it a colour sensor's raw frame."""
    guesses: tuple[str, ...] = ()
    """What its reader took it for."""
    sensor: Sensor | None = None
    levels: np.ndarray | None = None
    """``(..., H, W, 1 or channels)``: the noise's standard deviation, if the user knows it."""
    core: tuple[slice, slice] | None = None
    """The only part of each plane whose result is wanted."""
    origin: Origin = _FIRST
    iso: int | None = None
    """The camera's speed, if its file says."""

    @property
    def is_bilevel(self) -> bool:
        return self.samples.dtype.kind == "b"

    @property
    def typed_origin(self) -> Origin:
        return self.origin._replace(types=self.origin.types or (self.samples.dtype.name,))

    def as_numbers(self, white: int) -> "Raster":
        return replace(self, samples=self.samples * np.uint8(white)) if self.is_bilevel else self

    def planes(self) -> Iterator[tuple[int, ...]]:
        return np.ndindex(self.samples.shape[:-3])

    def plane(self, index: tuple[int | slice, ...]) -> "Raster":
        """Return one plane; or with slices, any block."""
        mask = None if self.mask is None else self.mask[index]
        levels = None if self.levels is None else self.levels[index]
        core = self.core if len(index) <= self.samples.ndim - 3 else None
        return replace(self, samples=self.samples[index], mask=mask, levels=levels, core=core)


def check_levels(levels: np.ndarray, name: str = "`sigma`") -> None:
    if ((levels < 0) & np.isfinite(levels)).any():
        raise ImageError(f"{name} has a negative value, and so is no map of standard deviations")


def with_levels(
    raster: Raster, sigma: Any, image: tuple, channel_axis: int | None, along: int | None
) -> Raster:
    """Add a map that has the `image`'s shape, or one plane's; with or without the channels."""
    if sigma.dtype.kind not in "iuf":
        raise OptionError(f"`sigma` must be a number or an array of numbers, not of {sigma.dtype}")
    *leading, height, width, channels = raster.samples.shape
    colours = None if channel_axis is None else channel_axis % len(image)
    if sigma.shape == tuple(size for axis, size in enumerate(image) if axis != colours) != image:
        sigma = np.expand_dims(sigma, channel_axis or 0)
        levels = np.moveaxis(sigma, *_moves(len(image), channel_axis, along))
    elif sigma.shape == image:
        levels = arranged(sigma, channel_axis, None, along).samples
    elif sigma.shape in ((height, width), (height, width, channels)):
        levels = sigma if sigma.ndim == 3 else sigma[..., None]
    else:
        raise ImageError(f"`sigma` has shape {sigma.shape}; it must be {image} or {height, width}")
    return replace(raster, levels=np.broadcast_to(levels, (*leading, *levels.shape[-3:])))


def _check_axis(name: str, axis: int | None, shape: tuple[int, ...]) -> None:
    if axis is not None and not -len(shape) <= axis < len(shape):
        raise ImageError(f"{name} {axis} is not an axis of shape {shape}")


def _moves(dimensions: int, channel_axis: int | None, along: int | None) -> tuple[list, list]:
    """Return the axes to move, and where to: `along` comes first, and the channels last."""
    moves = {0: along, -1: channel_axis}
    found = {place: axis % dimensions for place, axis in moves.items() if axis is not None}
    return list(found.values()), list(found)


def arranged(array: Any, channel_axis: int | None, mask: Any, along: int | None) -> Raster:
    """Check an array and its mask, of NumPy or of Dask, and view them as a raster."""
    shape = array.shape
    if array.dtype.kind not in "biufc":
        raise ImageError(f"cannot denoise values of type {array.dtype}")
    if array.ndim < 2 + (channel_axis is not None) or array.size == 0:
        raise ImageError(f"an array of shape {shape} has no rows and columns to denoise")
    _check_axis("channel_axis", channel_axis, shape)
    _check_axis("along", along, shape)
    axes, places = _moves(array.ndim, channel_axis, along)
    if len(set(axes)) < len(axes):
        raise ImageError(f"along {along} is the axis of channels, which never mix")
    if array.ndim < 2 + len(axes):
        raise ImageError(f"an array of shape {shape} is one plane, with no axis to go along")
    samples = np.moveaxis(array, axes, places)
    if channel_axis is None:
        if array.ndim > 2 and samples.shape[-1] <= 4:
            raise ImageError(f"shape {shape} looks like colour; pass channel_axis=-1")
        samples = samples[..., None]
    if mask is None:
        return Raster(samples)
    colours = None if channel_axis is None else axes[-1]
    pixels = tuple(size for axis, size in enumerate(shape) if axis != colours)
    try:
        mask = np.broadcast_to(mask, pixels)
    except ValueError:
        raise ImageError(f"the mask must have shape {pixels}") from None
    if along is not None:
        mask = np.moveaxis(mask, axes[0] - (colours is not None and colours < axes[0]), 0)
    return Raster(samples, mask)


def raster_of(
    image: ArrayLike, channel_axis: int | None, mask: ArrayLike | None, along: int | None = None
) -> Raster:
    try:
        mask = None if mask is None else np.asarray(mask, bool)
    except ValueError:
        raise ImageError("the mask must be an array of true and false") from None
    return arranged(np.asarray(image), channel_axis, mask, along)


def as_given(samples: Any, channel_axis: int | None, along: int | None) -> Any:
    """Undo `arranged`."""
    array = samples[..., 0] if channel_axis is None else samples
    axes, places = _moves(array.ndim, channel_axis, along)
    return np.moveaxis(array, places, axes)
