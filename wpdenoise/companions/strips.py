"""Shrinking and enlarging large planes part by part, with the result of doing it whole."""

from collections.abc import Callable, Iterator

import numpy as np

from wpdenoise.companions.motion import doubled, halved
from wpdenoise.pictures.picture import Region

_STRIP_PIXELS = 2**20


def strips(shape: tuple[int, ...], margin: int, grid: int) -> Iterator[tuple[slice, slice]]:
    """Yield rows that start on the grid, and the same with a margin."""
    height, width = shape[-2:]
    step = -(-max(_STRIP_PIXELS // width, 3 * margin, 1) // grid) * grid
    for top in range(0, height, step):
        bottom = min(top + step, height)
        yield slice(top, bottom), slice(max(0, top - margin), min(height, bottom + margin))


def within(part: slice, whole: slice) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def shrunk_shape(shape: tuple[int, ...], halvings: int) -> tuple[int, ...]:
    return tuple(-(-side // 2**halvings) for side in shape[-2:])


def shrunk(
    read: Callable[[slice], np.ndarray], shape: tuple[int, ...], halvings: int, reach: int = 0
) -> np.ndarray:
    """Return local means of what `read` makes of some rows, which is right `reach` inside them."""
    parts = []
    for rows, wide in strips(shape, reach, 2**halvings):
        part = read(wide)[..., within(rows, wide), :]
        for _ in range(halvings):
            part = halved(part)
        parts.append(part)
    return np.concatenate(parts, axis=-2)


def enlarged(planes: np.ndarray, halvings: int, shape: tuple[int, ...], area: Region) -> np.ndarray:
    """Return an area of the planes, after doubling them this often to reach `shape`."""
    if not halvings:
        return planes[..., *area]
    half = shrunk_shape(shape, 1)
    down, across = (
        slice(max(0, axis.start // 2 - 1), min(size, axis.stop // 2 + 2))
        for axis, size in zip(area, half)
    )
    corner = 2 * down.start, 2 * across.start
    rest = tuple(size - start for size, start in zip(shape, corner))
    twice = doubled(enlarged(planes, halvings - 1, half, (down, across)), rest)
    rows, columns = (slice(axis.start - at, axis.stop - at) for axis, at in zip(area, corner))
    return twice[..., rows, columns]
