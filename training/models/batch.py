"""What a denoiser is given in one step of training, and what it should make of that."""

from typing import NamedTuple

from torch import Tensor

from wpdenoise.priors.devices.model import Given


class Batch(NamedTuple):
    given: Given
    clean: Tensor
    emphasis: Tensor
    """What each pixel counts in the loss."""
