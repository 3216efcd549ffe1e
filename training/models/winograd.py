"""3×3 convolution and its gradients by Winograd's F(5×5, 3×3), which torch lacks on a CPU.

Blocks of five fit a training crop's grid of tiles at every stride.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

BLOCK = 5
_SIDE = BLOCK + 2
_POINTS = np.array([0, 1, -1, 0.5, -0.5, 2])


def _evaluation(terms: int) -> np.ndarray:
    """Return the matrix that evaluates a polynomial at the points, and at infinity."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


def _both_axes(matrix: np.ndarray) -> Tensor:
    return torch.tensor(np.kron(matrix, matrix), dtype=torch.float32)


_INPUT = _both_axes(np.linalg.inv(_evaluation(_SIDE)).T)
_KERNEL = _both_axes(_evaluation(3))
_OUTPUT = _both_axes(_evaluation(BLOCK).T)


def _transformed(matrix: Tensor, x: Tensor, side: int) -> Tensor:
    """Transform the squares of ``(batch, H, W, C)``, into ``(frequencies, blocks, C)``."""
    squares = x.unfold(1, side, BLOCK).unfold(2, side, BLOCK).permute(4, 5, 0, 1, 2, 3)
    return (matrix @ squares.reshape(side * side, -1)).view(len(matrix), -1, x.shape[3])


def _spectra(x: Tensor) -> Tensor:
    return _transformed(_INPUT, functional.pad(x, (0, 0, 1, 1, 1, 1)), _SIDE)


def _convolved(spectra: Tensor, weight: Tensor, shape: torch.Size) -> Tensor:
    """`weight` is ``(3, 3, in, out)``."""
    kernel = (_KERNEL @ weight.reshape(9, -1)).view(-1, *weight.shape[2:])
    blocks = _OUTPUT @ torch.bmm(spectra, kernel).flatten(1)
    by_block = blocks.view(BLOCK, BLOCK, shape[0], shape[1] // BLOCK, shape[2] // BLOCK, -1)
    return by_block.permute(2, 3, 0, 4, 1, 5).reshape(*shape[:3], -1)


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, weight: Tensor) -> Tensor:
        spectra = _spectra(x)
        context.save_for_backward(spectra, weight)
        return _convolved(spectra, weight, x.shape)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        spectra, weight = context.saved_tensors
        by_frequency = torch.bmm(spectra.mT, _transformed(_OUTPUT.T, gradient, BLOCK))
        return (
            _convolved(_spectra(gradient), weight.flip(0, 1).mT, gradient.shape),
            (_KERNEL.T @ by_frequency.flatten(1)).view(weight.shape),
        )


def convolve(x: Tensor, weight: Tensor) -> Tensor:
    """As `conv2d` with a padding of 1, but on ``(batch, H, W, C)``. H and W are multiples of 5."""
    return _Convolution.apply(x, weight.permute(2, 3, 1, 0))
