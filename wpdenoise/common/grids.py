"""Cutting an array into blocks, without ever listing them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

# A slice for each axis.
Block = tuple[slice, ...]
_LONGEST_APART, _MOST_APART = 8, 16


def blocks_from(starts: Sequence[range], shape: Sequence[int]) -> Iterator[Block]:
    """Yield the blocks in row-major order. The last on each axis runs to its end."""
    for number in range(math.prod(map(len, starts))):
        block = []
        for axis, size in zip(starts[::-1], shape[::-1]):
            number, index = divmod(number, len(axis))
            block.append(slice(axis[index], size if axis[index] == axis[-1] else axis[index + 1]))
        yield tuple(block[::-1])


def size_of(block: Block) -> int:
    return math.prod(axis.stop - axis.start for axis in block)


def axes_apart(sizes: dict[int, int], along: int | None) -> tuple[int, ...]:
    """Return those of some axes without names that may be channels, and so are judged apart.

    They are the short ones, beside the axis to go `along`, or else beside the longest.
    """
    own = max(sizes, key=sizes.__getitem__, default=None) if along is None else along
    axes: list[int] = []
    for axis in sorted(sizes.keys() - {own}, key=lambda axis: (sizes[axis], axis)):
        count = sizes[axis] * math.prod(sizes[other] for other in axes)
        if sizes[axis] <= _LONGEST_APART and count <= _MOST_APART:
            axes.append(axis)
    return tuple(sorted(axes))


def split_apart(
    numbers: np.ndarray, apart: tuple[int, ...], along: int | None
) -> list[tuple[np.ndarray, int | None]]:
    """Return the grid for each index on the axes `apart`, and where `along` lies in it."""
    grids = np.moveaxis(numbers, apart, range(len(apart)))
    axis = None if along is None else along - sum(each < along for each in apart)
    return [(np.atleast_1d(grids[at]), axis) for at in np.ndindex(grids.shape[: len(apart)])]
