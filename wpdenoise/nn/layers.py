"""Layers on a stream of bands, from the top down. Each holds only the few that it still needs.

Most are maps: a generator's variables would keep a finished band alive.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import starmap
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.introspect import opt_func_info

from wpdenoise.nn.weights import Weights
from wpdenoise.nn.winograd import add_convolution, inside, rectified_convolution, transform_kernel

_HAS_VECTOR_ARCSINH = any(
    target["current"].startswith(("AVX512", "X86_V4"))
    for target in opt_func_info("^arcsinh$", "float32").get("arcsinh", {}).values()
)
_CACHED_VALUES = 2**17
_SIGN = np.uint32(2**31)

Item = TypeVar("Item")
Made = TypeVar("Made")
Bands = Iterator[np.ndarray]


class Block(NamedTuple):
    first: np.ndarray
    bias: np.ndarray
    second: np.ndarray


def load_blocks(weights: Weights, stage: str) -> list[Block]:
    blocks: list[Block] = []
    while f"{stage}.{len(blocks)}.first.weight" in weights:
        first, bias, second = (
            weights[f"{stage}.{len(blocks)}.{part}"]
            for part in ("first.weight", "first.bias", "second.weight")
        )
        blocks.append(Block(transform_kernel(first), bias, transform_kernel(second)))
    return blocks


def arcsinh(values: np.ndarray) -> np.ndarray:
    """Work in place, on contiguous float32. NumPy's own has no vector code without AVX-512."""
    if _HAS_VECTOR_ARCSINH:
        return np.arcsinh(values, out=values)
    flat = values.reshape(-1)
    for start in range(0, len(flat), _CACHED_VALUES):
        part = flat[start : start + _CACHED_VALUES]
        size = np.square(part)
        size += 1
        np.sqrt(size, out=size)
        size += np.abs(part)
        bits = part.view(np.uint32)  # nor has copysign
        bits &= _SIGN
        bits |= np.log(size, out=size).view(np.uint32)
    return values


def beside(
    items: Iterator[Item], branch: Callable[[Iterator[Item]], Iterator[Made]]
) -> Iterator[tuple[Item, Made]]:
    """Pair each item with what a branch makes of it, though the branch reads some way ahead.

    `itertools.tee` would free them only dozens at a time.
    """
    waiting: deque[Item] = deque()

    def noted(item: Item) -> Item:
        waiting.append(item)
        return item

    def paired(made: Made) -> tuple[Item, Made]:
        return waiting.popleft(), made

    return map(paired, branch(map(noted, items)))


def _with_edges(bands: Bands) -> Bands:
    """Give each band the nearest rows of the bands beside it, or zeros."""
    held = [next(bands)]
    held[0][0] = 0
    for band in bands:
        held[0][-1], band[0] = band[1], held[0][-2]
        held.append(band)
        yield held.pop(0)
    held[0][-1] = 0
    yield held.pop()


def _through_block(block: Block, bands: Bands) -> Bands:
    def hidden(bands: Bands) -> Bands:
        first = partial(rectified_convolution, kernel=block.first, bias=block.bias)
        return _with_edges(map(first, bands))

    def finished(band: np.ndarray, activations: np.ndarray) -> np.ndarray:
        add_convolution(activations, block.second, band)
        return band

    return starmap(finished, beside(_with_edges(bands), hidden))


def through_blocks(blocks: list[Block], bands: Bands) -> Bands:
    """Apply residual blocks, in place."""
    for block in blocks:
        bands = _through_block(block, bands)
    return bands


def in_order(band: np.ndarray) -> np.ndarray:
    """Copy a band's own rows into ``(rows, columns, width)``."""
    return inside(band).reshape(len(band) - 2, -1, band.shape[3])


def cells_of(band: np.ndarray) -> np.ndarray:
    """View a band by its 2×2 cells: three axes run over the cells, and three within each."""
    rows, across, _, width = inside(band).shape
    return inside(band).reshape(rows // 2, 2, across, 2, 2, width).transpose(0, 2, 3, 1, 4, 5)


def add_to(view: np.ndarray, values: np.ndarray) -> None:
    view += values.reshape(view.shape)


def put(view: np.ndarray, values: np.ndarray) -> None:
    view[...] = values.reshape(view.shape)
