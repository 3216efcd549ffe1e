"""How one plane has moved against another, by Lucas and Kanade's method on a pyramid.

Unlike a search, it finds fractions of a pixel, and its result never jumps with its input.
"""

from collections.abc import Iterator
from itertools import starmap

import numpy as np

_LEVELS = 4
# How often the normal equations are smoothed in each step. On the finest level, noise is what
# limits the result.
_SMOOTHINGS, _FINEST_SMOOTHINGS = (2, 2), (5,)
# In units of the noise's variance: gradients weaker than this leave the motion as it was.
_STIFFNESS = 0.02
_CACHED_PIXELS = 2**15


def smoothed(planes: np.ndarray) -> np.ndarray:
    """Filter the last two axes with (1, 2, 1) / 4."""
    for _ in range(2):
        total = planes + planes
        total[..., 1:, :] += planes[..., :-1, :]
        total[..., :-1, :] += planes[..., 1:, :]
        total[..., 0, :] += planes[..., 0, :]
        total[..., -1, :] += planes[..., -1, :]
        planes = total.swapaxes(-1, -2)
    return planes * np.float32(1 / 16)


def halved(planes: np.ndarray) -> np.ndarray:
    for _ in range(2):
        total = planes[..., ::2, :].copy(order="K")
        total[..., : planes.shape[-2] // 2, :] += planes[..., 1::2, :]
        total[..., planes.shape[-2] // 2 :, :] *= 2
        planes = total.swapaxes(-1, -2)
    return planes * np.float32(1 / 4)


def doubled(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Enlarge the last two axes linearly, and crop them to `shape`."""
    return smoothed(planes.repeat(2, axis=-1).repeat(2, axis=-2)[..., : shape[0], : shape[1]])


def pyramid(planes: np.ndarray) -> list[np.ndarray]:
    """Return the planes, and the same at a half, a quarter and so on of their size."""
    levels = [planes]
    while len(levels) < _LEVELS:
        levels.append(halved(smoothed(levels[-1])))
    return levels


def _taps(fraction: np.ndarray, cubic: bool) -> np.ndarray:
    rest = 1 - fraction
    if not cubic:
        return np.array([rest, fraction])
    bend = np.float32(-0.75) * fraction * rest  # Keys' kernel
    before, after = bend * rest, bend * fraction
    eased = fraction * fraction * (3 - 2 * fraction)
    return np.array([before, 1 - eased - after, eased - before, after])


def warped(
    planes: np.ndarray, motion: np.ndarray, corner: tuple[int, int] = (0, 0), *, cubic: bool = False
) -> np.ndarray:
    """Return ``(channels, ..., H, W)`` at each pixel's place plus its motion ``(2, ..., h, w)``.

    The motion may cover only a part of the planes, from `corner` on. It stops at their edges.
    """
    channels, (height, width), shape = len(planes), planes.shape[-2:], motion.shape[1:]
    padded = np.pad(planes.reshape(-1, height, width), ((0, 0), (1, 2), (1, 2)), "edge")
    flat, motion = padded.reshape(channels, -1), motion.reshape(2, -1, shape[-1])
    frames, own_rows = np.divmod(np.arange(motion.shape[1])[:, None], shape[-2])
    own_rows, own_columns = own_rows + corner[0], np.arange(shape[-1]) + corner[1]
    starts = frames * padded[0].size + (0 if cubic else width + 4)
    result = np.empty((channels, *motion.shape[1:]), np.float32)
    step = max(1, _CACHED_PIXELS // width)
    for top in range(0, motion.shape[1], step):
        band = slice(top, top + step)
        steps = motion[:, band].astype(np.float32)
        for part, own, size in zip(steps, (own_rows[band], own_columns), (height, width)):
            np.clip(part, -own.astype(np.float32), (size - 1 - own).astype(np.float32), out=part)
        whole = np.floor(steps)
        down, across = _taps(steps - whole, cubic).swapaxes(0, 1)
        rows, columns = whole.astype(np.intp)
        corners = (rows + own_rows[band]) * (width + 3) + starts[band]
        corners += columns + own_columns
        taken = np.empty((len(down), *across.shape), np.float32)
        for plane, target in zip(flat, result[:, band]):
            for i, j in np.ndindex(taken.shape[:2]):  # the default mode would buffer `out`
                plane[i * (width + 3) + j :].take(corners, out=taken[i, j], mode="clip")
            by_row = np.einsum("ij...,j...->i...", taken, across)
            np.einsum("i...,i...->...", by_row, down, out=target)
    return result.reshape(channels, *shape)


def stays_inside(motion: np.ndarray, top: int, height: int) -> np.ndarray:
    """Return 1 where the motion ends within the plane, falling to 0 a pixel beyond its edge.

    The motion is that of the plane's rows from `top` on.
    """
    count, width = motion.shape[-2:]
    rows = motion[0] + np.arange(top, top + count, dtype=np.float32)[:, None]
    columns = motion[1] + np.arange(width, dtype=np.float32)
    down, across = np.minimum(rows + 1, height - rows), np.minimum(columns + 1, width - columns)
    return np.minimum(down, across).clip(0, 1)


def _slopes(planes: np.ndarray) -> np.ndarray:
    down, across = slopes = np.zeros((2, *planes.shape), np.float32)
    down[..., 1:-1, :] = planes[..., 2:, :] - planes[..., :-2, :]
    across[..., 1:-1] = planes[..., 2:] - planes[..., :-2]
    return slopes * np.float32(0.5)


def terms_of(own: np.ndarray, moved: np.ndarray, motion: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the terms of the normal equations, one at a time to spare memory."""
    down, across = _slopes((own + moved) / 2)
    change = down * motion[0] + across * motion[1] + own - moved
    pairs = (down, down), (down, across), (across, across), (down, change), (across, change)
    yield from starmap(np.multiply, pairs)
    # Where the planes disagree, whatever the motion, they say little about it.
    yield np.square(own - moved)
    yield from motion


def solved(means: np.ndarray, smoothings: int) -> np.ndarray:
    """Return the motion that best fits local means of the terms."""
    for _ in range(smoothings):
        means = smoothed(means)
    a, b, c, p, q, misfit, *usual = means
    stiffness = _STIFFNESS + 0.1 * misfit + 1e-3 * (a + c)
    a, c, p, q = a + stiffness, c + stiffness, p + stiffness * usual[0], q + stiffness * usual[1]
    return np.stack([c * p - b * q, a * q - b * p]) / (a * c - b * b)


def motion_between(own: list[np.ndarray], other: list[np.ndarray]) -> np.ndarray:
    """Return where each pixel of one pyramid's first level lies in the other's, less its place.

    The other's levels may hold several planes, on a first axis.
    """
    motion = np.zeros((2, *other[-1].shape), np.float32)
    for here, there in zip(own[::-1], other[::-1]):
        if here is not own[-1]:
            motion = 2 * doubled(motion, here.shape)
        for smoothings in _FINEST_SMOOTHINGS if here is own[0] else _SMOOTHINGS:
            terms = terms_of(here, warped(there[None], motion)[0], motion)
            motion = doubled(solved(np.stack(list(map(halved, terms))), smoothings), here.shape)
    return motion
