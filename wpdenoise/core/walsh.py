"""Walsh wavelet packets of square tiles.

A tile of side ``L = 2**depth`` has ``L**2`` coefficients, one per deepest node. They are kept in
Z-order of the paper's ``(j0, j1)``, so every node of the quadtree is a contiguous slice. The
coefficient axis comes first and any batch axes follow, which keeps NumPy's inner loops long.
"""

from functools import cache

import numpy as np

# Up to this side one dense product beats two separable ones.
_DENSE_SIDE = 8


@cache
def packet_matrix(depth: int) -> np.ndarray:
    """Return the matrix whose row ``j`` is ``w_{depth,j}`` (the paper's Definition 1)."""
    rows = np.ones((1, 1))
    for _ in range(depth):
        sums, differences = np.hstack([rows, rows]), np.hstack([rows, -rows])
        rows = np.stack([sums, differences], axis=1).reshape(2 * len(rows), -1)
    return rows / np.sqrt(len(rows))


@cache
def z_order(depth: int) -> np.ndarray:
    """Return the raster position ``j0 * 2**depth + j1`` of each node of a depth, in Z-order."""
    bits = np.arange(4**depth).reshape((2,) * (2 * depth))
    return bits.transpose([axis for i in range(depth) for axis in (i, depth + i)]).ravel()


def to_grid(values: np.ndarray) -> np.ndarray:
    """Rearrange Z-ordered values ``(4**depth, ...)`` as ``(j0, j1, ...)``."""
    depth = depth_of(len(values))
    return values[np.argsort(z_order(depth))].reshape(2**depth, 2**depth, *values.shape[1:])


def depth_of(coefficient_count: int) -> int:
    """Return the depth at which a quadtree has this many nodes."""
    return (coefficient_count.bit_length() - 1) // 2


@cache
def tile_matrix(depth: int, dtype: str = "d") -> np.ndarray:
    """Return the orthonormal matrix from a tile's pixels, in raster order, to its coefficients."""
    rows = packet_matrix(depth)
    return np.kron(rows, rows)[z_order(depth)].astype(dtype)


def forward(tiles: np.ndarray) -> np.ndarray:
    """Transform float tiles ``(L, L, ...)`` to coefficients ``(L * L, ...)``."""
    side, batch = len(tiles), tiles.shape[2:]
    depth = depth_of(side * side)
    if side <= _DENSE_SIDE:
        coefficients = tile_matrix(depth, tiles.dtype.char) @ tiles.reshape(side * side, -1)
    else:
        coefficients = _both_axes(packet_matrix(depth), tiles)[z_order(depth)]
    return coefficients.reshape(side * side, *batch)


def forward_overlapping(blocks: np.ndarray) -> np.ndarray:
    """Transform every tile of 2×2 blocks, given as ``(L / 2, L / 2, ..., rows, columns)``.

    Each block is transformed once, as the last step of the packets only pairs a tile's halves.
    """
    count, (*batch, rows, columns) = len(blocks) ** 2, blocks.shape[2:]
    matrix = tile_matrix(depth_of(count), blocks.dtype.char) / 2
    parts = (matrix @ blocks.reshape(count, -1)).reshape(count, *blocks.shape[2:])
    across = np.empty((count, 2, *batch, rows, columns - 1), blocks.dtype)
    both = np.empty((count, 2, 2, *batch, rows - 1, columns - 1), blocks.dtype)
    for sign, pair in enumerate((np.add, np.subtract)):
        pair(parts[..., :-1], parts[..., 1:], out=across[:, sign])
    for sign, pair in enumerate((np.add, np.subtract)):
        pair(across[..., :-1, :], across[..., 1:, :], out=both[:, sign])
    return both.reshape(4 * count, *both.shape[3:])


def inverse(coefficients: np.ndarray) -> np.ndarray:
    """Transform coefficients ``(L * L, ...)`` back to tiles ``(L, L, ...)``."""
    depth = depth_of(len(coefficients))
    side, batch = 2**depth, coefficients.shape[1:]
    if side <= _DENSE_SIDE:
        matrix = tile_matrix(depth, coefficients.dtype.char)
        tiles = matrix.T @ coefficients.reshape(side * side, -1)
    else:
        tiles = _both_axes(packet_matrix(depth).T, to_grid(coefficients))
    return tiles.reshape(side, side, *batch)


def _both_axes(matrix: np.ndarray, tiles: np.ndarray) -> np.ndarray:
    side = len(matrix)
    matrix = matrix.astype(tiles.dtype)
    down = matrix @ tiles.reshape(side, -1)
    return (matrix @ down.reshape(side, side, -1)).reshape(side * side, -1)


def transposed(coefficients: np.ndarray) -> np.ndarray:
    """Return the coefficients that the transposed tile has."""
    grid = to_grid(coefficients).swapaxes(0, 1).reshape(coefficients.shape)
    return grid[z_order(depth_of(len(coefficients)))]
