"""What a denoiser is given in one step of training."""

from typing import NamedTuple

from torch import Tensor


class Batch(NamedTuple):
    """Opponent planes in units of each scene's noise, and what the network is told of it."""

    clean: Tensor
    noisy: Tensor
    level: Tensor
    spectrum: Tensor
    tile_conditions: Tensor
    image_conditions: Tensor
    emphasis: Tensor
    """What each pixel counts in the loss."""
    companions: tuple[Tensor, ...]
    """For each source in turn, the planes of its crops: ``(crops, planes, channels, H, W)``."""
