"""3×3 convolution by Winograd's F(4×4, 3×3), which needs a quarter of the multiplications.

Every step, the transforms included, is a matrix product, so BLAS does the work. It acts on a band
of rows, ``(rows + 2, 4, columns / 4, width)``, whose first and last row are copies from the bands
beside it. Columns are sorted by their place in a block, which makes the products long: without
AVX-512, OpenBLAS takes a lock for each one.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided

from wpdenoise.nn.memory import aligned_copy, aligned_empty

BLOCK = 4
# Interpolation points. The second must be 1, where the output transform is all ones.
_POINTS = np.array([0, 1, -1, 0.5, -2])
# A strip's transforms should stay in the second-level cache.
_STRIP_VALUES = 240_000
# Fewer blocks than this do not repay fetching the kernel.
_FEWEST_BLOCKS = 128


def _evaluation(terms: int) -> np.ndarray:
    """Return the matrix that evaluates a polynomial at the points, and at infinity."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


_INPUT = np.linalg.inv(_evaluation(6)).T.astype(np.float32, order="C")
_OUTPUT = _evaluation(BLOCK).T.astype(np.float32, order="C")


def transform_kernel(weight: np.ndarray) -> np.ndarray:
    """Turn weights ``(out, in, 3, 3)`` into ``(6 columns, 6 rows, in, out)``."""
    both_axes = np.kron(_evaluation(3), _evaluation(3))
    outputs, inputs = weight.shape[:2]
    kernel = both_axes @ weight.transpose(3, 2, 1, 0).reshape(9, -1)
    return aligned_copy(kernel.reshape(6, 6, inputs, outputs))


def empty_band(rows: int, columns: int, width: int) -> np.ndarray:
    return aligned_empty(rows + 2, BLOCK, columns // BLOCK, width)


def inside(band: np.ndarray) -> np.ndarray:
    """View a band's own rows with the columns in order, ``(rows, columns / 4, 4, width)``."""
    return band[1:-1].swapaxes(1, 2)


def _by_block(rows: np.ndarray) -> np.ndarray:
    """View whole blocks' rows as ``(place, block, row, values)``."""
    return rows.reshape(-1, BLOCK, BLOCK, rows[0, 0].size).transpose(2, 0, 1, 3)


def _strips(
    band: np.ndarray, kernel: np.ndarray, bias: np.ndarray | None = None
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield some rows of the band, their convolution but for its last transform, and room for it.

    The columns beyond the band's ends count as zeros.
    """
    down, across, width = len(band) // BLOCK, *band.shape[2:]
    line = across * width
    most = min(down, max(_STRIP_VALUES // (36 * line), -(-_FEWEST_BLOCKS // across)))
    row, place, _, value = band.strides
    windows = as_strided(band, (BLOCK, down, 6, line), (place, BLOCK * row, row, value))
    # Each step reads one of two buffers and writes the other.
    buffers = aligned_empty(2, 36 * most * line)
    for top in range(0, down, most):
        n = min(most, down - top)
        one, other = buffers[:, : 36 * n * line].reshape(2, 6, 6, n, line)
        np.matmul(_INPUT, windows[:, top : top + n], out=one[1:5].swapaxes(1, 2))
        one[0, ..., width:], one[5, ..., :-width] = one[4, ..., :-width], one[1, ..., width:]
        one[0, ..., :width] = one[5, ..., -width:] = 0
        np.matmul(_INPUT, one.reshape(6, -1), out=other.reshape(6, -1))
        np.matmul(other.reshape(6, 6, -1, width), kernel, out=one.reshape(6, 6, -1, width))
        if bias is not None:
            one[1, 1] += bias  # reaches all 16 outputs of a block
        np.matmul(_OUTPUT, one.reshape(6, -1), out=other[:BLOCK].reshape(BLOCK, -1))
        rows = slice(1 + BLOCK * top, 1 + BLOCK * (top + n))
        room = one.reshape(-1, *band.shape[1:])[: BLOCK * n]
        yield rows, other[:BLOCK].swapaxes(1, 2), room


def rectified_convolution(band: np.ndarray, kernel: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Return a new band, whose first and last row are not yet set."""
    target, zeros = aligned_empty(*band.shape), np.zeros(band.shape[1:], np.float32)
    for rows, half_back, _ in _strips(band, kernel, np.tile(bias, band.shape[2])):
        result = target[rows]
        np.matmul(_OUTPUT, half_back, out=_by_block(result))
        np.maximum(result, zeros, out=result)  # against a scalar, NumPy has no vector code
    return target


def add_convolution(band: np.ndarray, kernel: np.ndarray, target: np.ndarray) -> None:
    for rows, half_back, room in _strips(band, kernel):
        np.matmul(_OUTPUT, half_back, out=_by_block(room))
        target[rows] += room
