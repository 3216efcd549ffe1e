"""The elementary functions of the network: exact for training, and as NumPy has them for use."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from wpdenoise.nn.rough import ORIGIN, STEP


class Functions(NamedTuple):
    log: Callable[[Tensor], Tensor]
    exp: Callable[[Tensor], Tensor]


def asinh(x: Tensor) -> Tensor:
    """Several times faster than torch's own, and as good at this precision."""
    return x.sign() * torch.log(x.abs() + torch.sqrt(x.square() + 1))


def _rough_log(x: Tensor) -> Tensor:
    return (x.view(torch.int32).float() - ORIGIN) * STEP


def _rough_exp(x: Tensor) -> Tensor:
    return (x * (1 / STEP) + ORIGIN).int().view(torch.float32)


EXACT = Functions(torch.log, torch.exp)
# They save nothing on a GPU, but they make its result the processor's.
ROUGH = Functions(_rough_log, _rough_exp)
