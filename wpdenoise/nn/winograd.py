"""3×3 convolution by Winograd's F(4×4, 3×3), which needs a quarter of the multiplications.

Every step, the transforms included, is a matrix product, so BLAS does the work. Columns are sorted
by their place in a block first, which makes those products long: without AVX-512, OpenBLAS takes a
lock for each one.
"""

import math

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
    """Turn weights ``(out, in, 3, 3)`` into the ``(6, 6, in, out)`` that `convolve` takes."""
    both_axes = np.kron(_evaluation(3), _evaluation(3))
    outputs, inputs = weight.shape[:2]
    kernel = both_axes @ weight.transpose(2, 3, 1, 0).reshape(9, -1)
    return aligned_copy(kernel.reshape(6, 6, inputs, outputs))


def _reuse(buffer: np.ndarray, *shape: int) -> np.ndarray:
    return buffer.ravel()[: math.prod(shape)].reshape(shape)


def convolve(
    source: np.ndarray,
    kernel: np.ndarray,
    target: np.ndarray,
    *,
    floor: np.ndarray | None = None,
    bias: np.ndarray | None = None,
) -> None:
    """Add the convolution of `source`, and `bias`, to `target`; or store it, raised to a `floor`.

    Both are ``(H + 2, W + 2, channels)``, with a border that is read as padding and never written.
    H and W are multiples of 4.
    """
    height, width, channels = source.shape[0] - 2, source.shape[1] - 2, source.shape[2]
    down, across = height // BLOCK, width // BLOCK
    strip = min(down, max(_STRIP_VALUES // (36 * across * channels), -(-_FEWEST_BLOCKS // across)))
    row, cell, value = source.strides
    by_place = as_strided(
        source, (height + 2, 6, across, channels), (row, cell, BLOCK * cell, value)
    )
    interior = target[1:-1, 1:-1].reshape(down, BLOCK, across, BLOCK, channels)
    # Each step reads one of two buffers and writes the other.
    spectra, products = aligned_empty(2, 6, 6, strip * across, channels)
    spectra_by_row, products_by_row = (
        part.reshape(6, 6, strip, -1).transpose(2, 0, 1, 3) for part in (spectra, products)
    )
    line = across * channels
    rows = _reuse(spectra, BLOCK * strip + 2, 6, across, channels)
    windows = as_strided(
        rows, (strip, 6, 6 * line), (BLOCK * rows.strides[0], rows.strides[0], value)
    )
    half, half_back = _reuse(products, strip, 6, 6, line), _reuse(spectra, strip, 6, BLOCK, line)
    result = _reuse(products, strip, BLOCK, BLOCK, across, channels)
    floors = None if floor is None else np.tile(floor, (across, 1))
    for top in range(0, down, strip):
        n = min(strip, down - top)
        rows[: BLOCK * n + 2] = by_place[BLOCK * top : BLOCK * (top + n) + 2]
        np.matmul(_INPUT, windows[:n], out=half[:n].reshape(n, 6, -1))
        np.matmul(_INPUT, half[:n], out=spectra_by_row[:n])
        np.matmul(spectra[:, :, : n * across], kernel, out=products[:, :, : n * across])
        if bias is not None:
            products[1, 1, : n * across] += bias  # reaches all 16 outputs of a block
        np.matmul(_OUTPUT, products_by_row[:n], out=half_back[:n])
        np.matmul(_OUTPUT, half_back[:n].reshape(n, 6, -1), out=result[:n].reshape(n, BLOCK, -1))
        if floors is None:
            interior[top : top + n] += result[:n].swapaxes(2, 3)
        else:
            interior[top : top + n] = np.maximum(result[:n], floors, out=result[:n]).swapaxes(2, 3)
