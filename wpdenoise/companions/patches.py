"""Picking patches out of planes, finding the nearest, and laying patches back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.core.tiling import blend_window

SIDE = 8
_GROUP, _SMALL_MATRIX = 16, 8
_CACHED_PATCHES = 256
_SPARE_BITS = 2**29 - 1
_WINDOW = blend_window(SIDE)


def patches_at(planes: np.ndarray, tops: np.ndarray, lefts: np.ndarray) -> np.ndarray:
    """Return the patches of ``(channels, H, W)`` at these corners, ``(channels, ..., 64)``."""
    channels, _, width = planes.shape
    return _take(np.ascontiguousarray(planes).reshape(channels, -1), tops * width + lefts, width)


def _take(flat: np.ndarray, corners: np.ndarray, width: int) -> np.ndarray:
    # Each row of a patch is taken as one item, which is several times faster than by pixel.
    row = np.dtype((np.void, SIDE * flat.itemsize))
    starts = corners[..., None] + width * np.arange(SIDE)
    patches = np.empty((len(flat), *starts.shape), row)
    for plane, target in zip(flat, patches):
        target[...] = sliding_window_view(plane, SIDE).view(row)[:, 0][starts]
    return patches.view(flat.dtype)


def patch_sums(plane: np.ndarray) -> np.ndarray:
    """Return the sum of every patch of a plane, by its corner."""
    for step in (1, 2, 4):
        plane = plane[step:] + plane[:-step]
        plane = plane[:, step:] + plane[:, :-step]
    return plane


def _least(values: np.ndarray, places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    # Places ride in the bits that float32 lacks: partition is far quicker than argpartition.
    keys = values.astype(np.float64)
    bits = keys.view(np.int64)
    bits |= places
    keys.partition(count - 1)
    return bits[:, :count] & _SPARE_BITS, (bits[:, :count] & ~_SPARE_BITS).view(np.float64)


def smallest(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and values of the `count` smallest of each row, in no order.

    The values are finite, and float32.
    """
    rows, length = values.shape
    places = np.arange(length)
    if length >= 4 * _GROUP * count:
        # They all lie in the groups with the smallest minima, which are quick to find.
        groups = length // _GROUP
        minima = values[:, : groups * _GROUP].reshape(rows, _GROUP, groups).min(axis=1)
        best = _least(minima, places[:groups], count)[0][:, None] + groups * places[:_GROUP, None]
        rest = places[None, groups * _GROUP :].repeat(rows, 0)
        places = np.hstack([best.reshape(rows, -1), rest])
        values = values.take(places + length * np.arange(rows)[:, None])
    places, found = _least(values, places, count)
    return places, found.astype(np.float32)


def _small_whitening(matrices: np.ndarray) -> np.ndarray:
    """Eliminate, with the matrices on the last axis so that each step is one long loop."""
    count, size, _ = matrices.shape
    both = np.zeros((size, 2 * size, count), matrices.dtype)
    both[:, :size], both[:, size:] = matrices.transpose(1, 2, 0), np.eye(size)[..., None]
    for step in range(size):
        row = both[step, step + 1 : size + step + 1]
        row /= np.sqrt(both[step, step])
        both[step + 1 :, step + 1 : size + step + 1] -= row[: size - step - 1, None] * row
    return both[:, size:].transpose(2, 0, 1)


def _whitening(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of the Cholesky factors, half by half."""
    half = matrices.shape[1] // 2
    if half <= _SMALL_MATRIX // 2:
        return np.ascontiguousarray(_small_whitening(matrices))
    result = np.zeros_like(matrices)
    first = result[:, :half, :half] = _whitening(matrices[:, :half, :half])
    link = first @ matrices[:, :half, half:]
    turned = np.ascontiguousarray(link.swapaxes(1, 2))
    second = result[:, half:, half:] = _whitening(matrices[:, half:, half:] - turned @ link)
    result[:, half:, :half] = -(second @ turned @ first)
    return result


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Invert many small positive definite matrices, several times faster than LAPACK does."""
    whitening = _whitening(matrices)
    return np.ascontiguousarray(whitening.swapaxes(1, 2)) @ whitening


def laid_down(
    patches: np.ndarray, tops: np.ndarray, lefts: np.ndarray, weights: np.ndarray, shape: tuple
) -> np.ndarray:
    """Return the sums of ``(layers, ..., 64)`` as planes, and last the sum of their weights.

    The patches are already multiplied by their weights.
    """
    height, width = shape
    corners, weights = (tops * width + lefts).ravel(), weights.astype(np.float32).ravel()
    offsets = np.add.outer(width * np.arange(SIDE), range(SIDE)).ravel()
    sums = np.zeros((len(patches) + 1, height * width), np.float32)
    window, patches = np.tile(_WINDOW.ravel(), _CACHED_PATCHES), patches.reshape(len(patches), -1)
    for start in range(0, len(corners), _CACHED_PATCHES):
        places = np.add.outer(corners[start : start + _CACHED_PATCHES], offsets).ravel()
        for total, layer in zip(sums, patches[:, start * len(offsets) :]):
            np.add.at(total, places, layer[: len(places)] * window[: len(places)])
    np.add.at(sums[-1], corners, weights)
    taper = np.sqrt(_WINDOW.diagonal())  # the window is its outer product
    for step in (1, width):
        points, sums[-1] = sums[-1].copy(), 0
        for shift, share in zip(step * np.arange(SIDE), taper):
            sums[-1, shift:] += share * points[: len(points) - shift]
    return sums.reshape(-1, height, width)
