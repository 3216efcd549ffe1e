"""3×3 convolution by Winograd's F(4×4, 3×3), which needs a quarter of the multiplications.

Every step, the transforms included, is a matrix product over a strided view, so BLAS does all the
work and nothing is gathered by copying.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from wpdenoise.core.memory import aligned_copy, aligned_empty

BLOCK = 4
# Interpolation points. The second must be 1, where the output transform is all ones.
_POINTS = np.array([0, 1, -1, 0.5, -2])
# A strip's transforms should stay in the second-level cache.
_STRIP_VALUES = 160_000
# Fewer blocks than this do not repay fetching the kernel.
_FEWEST_BLOCKS = 96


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
    windows = as_strided(source, (down, 6, (width + 2) * channels), (BLOCK * row, row, value))
    half = aligned_empty(strip, 6, (width + 2) * channels)
    half_windows = as_strided(
        half, (strip, 6, across, 6, channels), (*half.strides[:2], BLOCK * cell, cell, value)
    )
    spectra, products = aligned_empty(2, 6, 6, strip * across, channels)
    spectra_by_block, products_by_block = (
        part.reshape(6, 6, strip, across, channels).transpose(2, 0, 3, 1, 4)
        for part in (spectra, products)
    )
    half_back = half.ravel()[: strip * 6 * width * channels].reshape(strip, 6, -1)
    half_back_by_block = half_back.reshape(strip, 6, across, BLOCK, channels)
    result = spectra.ravel()[: strip * BLOCK * width * channels].reshape(strip, BLOCK, -1)
    interior = target[1:-1, 1:-1].reshape(down, BLOCK, -1)
    floors = None if floor is None else np.tile(floor, width)
    for top in range(0, down, strip):
        n = min(strip, down - top)
        np.matmul(_INPUT, windows[top : top + n], out=half[:n])
        np.matmul(_INPUT, half_windows[:n], out=spectra_by_block[:n])
        np.matmul(spectra[:, :, : n * across], kernel, out=products[:, :, : n * across])
        if bias is not None:
            products[1, 1, : n * across] += bias  # reaches all 16 outputs of a block
        np.matmul(_OUTPUT, products_by_block[:n], out=half_back_by_block[:n])
        np.matmul(_OUTPUT, half_back[:n], out=result[:n])
        if floors is None:
            interior[top : top + n] += result[:n]
        else:
            np.maximum(result[:n], floors, out=interior[top : top + n])
