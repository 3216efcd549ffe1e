"""Splitting an array into the grey and RGB pictures that are denoised one by one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wpdenoise.errors import ImageError


@dataclass(frozen=True)
class Picture:
    pixels: np.ndarray
    """``(H, W, 1 or 3)`` in the image's own type, with invalid pixels filled in."""
    valid: np.ndarray | None
    """``(H, W)``, or None if every pixel is valid."""
    clipping: tuple[float, float]
    """The lowest and highest value. Many pixels at either mean that the noise was clipped there."""


@dataclass(frozen=True)
class Part:
    """Where a picture lies in an array ``(..., H, W, channels)``."""

    plane: tuple[int, ...]
    source: slice
    target: slice
    """Differs from `source` for grey stored as RGB, whose three channels all get one result."""

    def picture(self, array: np.ndarray, mask: np.ndarray | None) -> Picture:
        pixels = array[self.plane][..., self.source]
        valid = None if mask is None else mask[self.plane]
        low, high = pixels.min(), pixels.max()
        if not (np.isfinite(low) and np.isfinite(high)):
            finite = np.isfinite(pixels).all(axis=2)
            valid = finite if valid is None else valid & finite
        if valid is None or valid.all():
            return Picture(pixels, None, (float(low), float(high)))
        pixels = _filled(pixels, valid)
        return Picture(pixels, valid, (float(pixels.min()), float(pixels.max())))


def channels_last(
    image: ArrayLike, channel_axis: int | None, mask: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Check an array and its mask, and view them as ``(..., H, W, channels)`` and to match."""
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
        return array, None
    try:
        return array, np.broadcast_to(np.asarray(mask, bool), array.shape[:-1])
    except ValueError:
        raise ImageError(f"the mask must have shape {array.shape[:-1]}") from None


def _is_grey(rgb: np.ndarray, mask: np.ndarray | None) -> bool:
    for rows in (slice(None, None, 37), slice(None)):  # a sample settles nearly every colour image
        first = rgb[rows, :, 0]
        ignored = first != first if mask is None else (first != first) | ~mask[rows]
        if not all(((rgb[rows, :, other] == first) | ignored).all() for other in (1, 2)):
            return False
    return True


def _has_empty_channel(rgb: np.ndarray) -> bool:
    planes = np.moveaxis(rgb, 2, 0)
    return any(
        (plane[::37] == plane[0, 0]).all() and (plane == plane[0, 0]).all() for plane in planes
    )


def split_parts(array: np.ndarray, mask: np.ndarray | None, *, colour: bool = True) -> list[Part]:
    """Return the array's pictures. Three channels are RGB if `colour` allows; others go singly.

    So does RGB with an empty channel: it is a composite of stains, which share no noise.
    """
    parts, everything = [], slice(None)
    for plane in np.ndindex(array.shape[:-3]):
        is_rgb = colour and array.shape[-1] == 3
        if is_rgb and _is_grey(array[plane], None if mask is None else mask[plane]):
            parts.append(Part(plane, slice(0, 1), everything))
        elif is_rgb and not _has_empty_channel(array[plane]):
            parts.append(Part(plane, everything, everything))
        else:
            channels = (slice(index, index + 1) for index in range(array.shape[-1]))
            parts += [Part(plane, channel, channel) for channel in channels]
    return parts


def training_pictures(
    array: np.ndarray, mask: np.ndarray | None, *, colour: bool = True
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Yield the pixels of each picture, and which of them are valid."""
    array = array * np.uint8(255) if array.dtype.kind == "b" else array
    for part in split_parts(array, mask, colour=colour):
        picture = part.picture(array, mask)
        yield picture.pixels, picture.valid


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
