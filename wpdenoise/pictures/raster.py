"""An array of samples, with its axes in order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from wpdenoise.errors import ImageError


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

    def planes(self) -> Iterator[tuple[int, ...]]:
        return np.ndindex(self.samples.shape[:-3])

    def plane(self, index: tuple[int, ...]) -> "Raster":
        mask = None if self.mask is None else self.mask[index]
        return replace(self, samples=self.samples[index], mask=mask)


def raster_of(image: ArrayLike, channel_axis: int | None, mask: ArrayLike | None) -> Raster:
    """Check an array and its mask, and view them as a raster."""
    array = np.asarray(image)
    if array.dtype.kind not in "biuf":
        raise ImageError(f"cannot denoise values of type {array.dtype}")
    if array.ndim < 2 + (channel_axis is not None) or array.size == 0:
        raise ImageError(f"an array of shape {array.shape} has no rows and columns to denoise")
    if channel_axis is None:
        if array.ndim > 2 and array.shape[-1] <= 4:
            raise ImageError(f"shape {array.shape} looks like colour; pass channel_axis=-1")
        array = array[..., None]
    elif -array.ndim <= channel_axis < array.ndim:
        array = np.moveaxis(array, channel_axis, -1)
    else:
        raise ImageError(f"channel_axis {channel_axis} is not an axis of shape {array.shape}")
    if mask is None:
        return Raster(array)
    try:
        return Raster(array, np.broadcast_to(np.asarray(mask, bool), array.shape[:-1]))
    except ValueError:
        raise ImageError(f"the mask must have shape {array.shape[:-1]}") from None
