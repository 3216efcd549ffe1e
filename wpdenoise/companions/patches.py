"""Picking patches out of planes, finding the nearest, and laying patches back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.core.tiling import blend_window

SIDE = 8
_GROUP = 16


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


def smallest(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and values of the `count` smallest of each row, in no order."""
    rows, length = values.shape
    places = np.broadcast_to(np.arange(length), values.shape)
    if length >= 4 * _GROUP * count:
        # They all lie in the groups with the smallest minima, which are quick to find.
        groups = length // _GROUP
        minima = values[:, : groups * _GROUP].reshape(rows, _GROUP, groups).min(axis=1)
        best = np.argpartition(minima, count - 1)[:, :count, None] + groups * np.arange(_GROUP)
        places = np.hstack([best.reshape(rows, -1), places[:, groups * _GROUP :]])
        values = values.take(places + length * np.arange(rows)[:, None])
    chosen = np.argpartition(values, count - 1)[:, :count]
    return np.take_along_axis(places, chosen, 1), np.take_along_axis(values, chosen, 1)


def _whitening(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of the Cholesky factors, half by half."""
    half = matrices.shape[1] // 2
    if not half:
        return 1 / np.sqrt(matrices)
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
    """Return the weighted sums of ``(layers, ..., 64)`` as planes, and last the sum of weights."""
    height, width = shape
    offsets = np.add.outer(width * np.arange(SIDE), range(SIDE)).ravel()
    places = ((tops * width + lefts)[..., None] + offsets).ravel()
    shares = np.multiply(weights[..., None], blend_window(SIDE).ravel(), dtype=np.float32)
    sums = np.zeros((len(patches) + 1, height * width), np.float32)
    weighted = np.empty_like(shares)
    for total, layer in zip(sums, patches):
        np.add.at(total, places, np.multiply(layer, shares, out=weighted).ravel())
    np.add.at(sums[-1], places, shares.ravel())
    return sums.reshape(-1, height, width)
