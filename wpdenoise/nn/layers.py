"""Layers on activations ``(rows + 2, columns + 2, width)``, which have a border of zeros."""

import numpy as np
from numpy.lib.introspect import opt_func_info

from wpdenoise.nn.memory import aligned_copy, aligned_empty
from wpdenoise.nn.weights import Weights
from wpdenoise.nn.winograd import BLOCK, convolve, transform_kernel

_HAS_VECTOR_ARCSINH = any(
    target["current"].startswith(("AVX512", "X86_V4"))
    for target in opt_func_info("^arcsinh$", "float32").get("arcsinh", {}).values()
)
_CACHED_VALUES = 2**15
_BAND_VALUES, _FEWEST_ROWS = 2**20, 16

Blocks = list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]


def load_blocks(weights: Weights, stage: str) -> Blocks:
    blocks: Blocks = []
    while f"{stage}.{len(blocks)}.first.weight" in weights:
        first, bias, second = (
            weights[f"{stage}.{len(blocks)}.{part}"]
            for part in ("first.weight", "first.bias", "second.weight")
        )
        carried = second.sum(axis=(2, 3)) @ bias
        blocks.append((transform_kernel(first), -bias, transform_kernel(second), carried))
    return blocks


def arcsinh(values: np.ndarray) -> np.ndarray:
    """Work in place, on contiguous values. NumPy's own has no vector code without AVX-512."""
    if _HAS_VECTOR_ARCSINH:
        return np.arcsinh(values, out=values)
    flat = values.reshape(-1)
    for start in range(0, len(flat), _CACHED_VALUES):
        part = flat[start : start + _CACHED_VALUES]
        size = np.square(part)
        size += 1
        np.sqrt(size, out=size)
        size += np.abs(part)
        np.copysign(np.log(size, out=size), part, out=part)
    return values


def bordered(rows: int, columns: int, width: int) -> np.ndarray:
    array = aligned_empty(rows + 2, columns + 2, width)
    array[[0, -1]] = array[:, [0, -1]] = 0
    return array


def run_blocks(blocks: Blocks, x: np.ndarray) -> None:
    """Apply residual blocks in place, band by band, so that the hidden layer stays small.

    relu(h + b) = max(h, -b) + b, which saves a pass; the b is carried through the second kernel.
    """
    if not blocks:
        return
    rows = len(x) - 2
    band = min(rows, max(_FEWEST_ROWS, _BAND_VALUES // x[0].size // BLOCK * BLOCK))
    hidden = aligned_empty(band + BLOCK + 2, *x.shape[1:])
    for first, floor, second, carried in blocks:
        hidden[0] = hidden[:, [0, -1]] = floor
        known = 0
        for top in range(0, rows, band):
            # The first convolution keeps a block ahead, as the second overwrites its input.
            bottom = min(top + band, rows)
            ahead = min(bottom + BLOCK, rows)
            if ahead > known:
                convolve(
                    x[known : ahead + 2], first, hidden[known - top : ahead - top + 2], floor=floor
                )
            if bottom == rows:
                hidden[rows - top + 1] = floor
            convolve(hidden[: bottom - top + 2], second, x[top : bottom + 2], bias=carried)
            hidden[: BLOCK + 1], known = hidden[band : band + BLOCK + 1], ahead


def cells_of(x: np.ndarray) -> np.ndarray:
    """View the inside of a bordered array as ``(rows / 2, 2, columns / 2, 2 * width)``."""
    inside = x[1:-1, 1:-1]
    return inside.reshape(len(inside) // 2, 2, -1, 2 * x.shape[2])


def add_merged(cells: np.ndarray, weight: np.ndarray, target: np.ndarray) -> None:
    """Add a linear map of each 2×2 cell to `target`."""
    halves = aligned_copy(weight.T).reshape(2, -1, len(weight))
    for top in range(0, len(cells), 4):
        for half in range(2):
            target[top : top + 4] += cells[top : top + 4, half] @ halves[half]
