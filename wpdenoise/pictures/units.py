"""Samples of a picture, and its units in terms of the 0-255 scale on which priors are stored."""

from statistics import NormalDist
from typing import Any

import numpy as np

_SAMPLE = 2**16
_MEDIAN_ABSOLUTE_NORMAL = NormalDist().inv_cdf(0.75)


def robust_sigma(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """Return the standard deviation of values about zero, whatever their outliers."""
    return np.median(np.abs(values), axis=axis) / _MEDIAN_ABSOLUTE_NORMAL


def pixel_sample(image: np.ndarray) -> np.ndarray:
    """Return an even sample of the grey values of ``(H, W, channels)``, as float64."""
    step = int(np.sqrt(image.shape[0] * image.shape[1] / _SAMPLE)) | 1
    return image[::step, ::step].mean(axis=2, dtype=np.float64).ravel()


def nominal_level(image: np.ndarray) -> float:
    """Return how many of the image's units make one level of 0-255.

    8 and 16-bit integers span their type. Other types are taken as 0-1, 0-255 or 0-65535,
    whichever holds the bulk of the values, with room for noise.
    """
    if image.dtype.kind in "iu" and image.dtype.itemsize <= 2:
        return (256**image.dtype.itemsize - 1) / 255
    bright = np.quantile(np.abs(pixel_sample(image)), 0.9)
    return 1 / 255 if bright <= 2 else 1.0 if bright <= 510 else 257.0


def contrast(image: np.ndarray, sigma: float = 0.0) -> float:
    """Return the standard deviation of the picture beneath the noise, ignoring outliers."""
    sample = pixel_sample(image)
    variance = np.clip(sample, *np.quantile(sample, [0.001, 0.999])).var()
    return float(np.sqrt(max(variance - sigma**2 / image.shape[2], 0.05 * sigma**2)))


def sample_blocks(plane: np.ndarray, valid: np.ndarray | None, side: int, most: int) -> np.ndarray:
    """Return an even sample ``(N, side, side)`` of the blocks that are valid and not flat."""
    rows, columns = plane.shape[0] // side, plane.shape[1] // side
    step = int(np.sqrt(rows * columns / most)) or 1

    def blocks_of(array: np.ndarray) -> np.ndarray:
        grid = array[: rows * side, : columns * side].reshape(rows, side, columns, side)
        return grid[::step, :, ::step].swapaxes(1, 2).reshape(-1, side, side)

    blocks = blocks_of(plane).astype(np.float64)
    low, high = blocks.min(axis=(1, 2)), blocks.max(axis=(1, 2))
    usable = (low > -1e100) & (low < high) & (high < 1e100)
    return blocks[usable if valid is None else usable & blocks_of(valid).all(axis=(1, 2))]


def _running_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Sum each run of so many rows, by doubling: `np.cumsum` has no vector code."""
    if length == 1:
        return values
    half = _running_sums(values, length // 2)
    sums = half[: -(length // 2)] + half[length // 2 :]
    return sums[:-1] + values[length - 1 :] if length % 2 else sums


def box_blurred(values: np.ndarray, side: int = 7) -> np.ndarray:
    """Return the mean over squares of an odd side, on the first two axes."""
    if side > 1:
        margins = [(side // 2, side // 2)] * 2 + [(0, 0)] * (values.ndim - 2)
        padded = np.pad(values if values.dtype.kind == "f" else 1.0 * values, margins, "symmetric")
        down = _running_sums(padded, side).swapaxes(0, 1)
        values = _running_sums(down, side).swapaxes(0, 1) / side**2
    return values
