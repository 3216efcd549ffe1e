"""Cutting an array into blocks, without ever listing them."""

import math
from collections.abc import Iterator, Sequence

# A slice for each axis.
Block = tuple[slice, ...]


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
