"""The package's torch model, made ready to learn."""

from contextlib import AbstractContextManager

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.models import winograd
from training.models.precision import halved
from wpdenoise.nn.weights import Weights
from wpdenoise.priors.devices.functions import EXACT
from wpdenoise.priors.devices.model import Architecture, Block, Model


class _LearningBlock(Block):
    def __init__(self, width: int) -> None:
        super().__init__(width)
        self.second.weight.data *= 0.05
        self.dormancy = torch.zeros(())

    def convolve(self, layer: nn.Conv2d, x: Tensor) -> Tensor:
        fits = x.shape[1] % winograd.BLOCK == x.shape[2] % winograd.BLOCK == 0
        if self.training and fits and x.dtype == torch.float32 and x.is_cpu:
            result = winograd.convolve(x, layer.weight)
            result = result if layer.bias is None else result + layer.bias
        else:
            result = super().convolve(layer, x)
        if self.training and layer is self.first:
            # How far the units' means have sunk below zero, in standard deviations.
            sample = result[:, 1::3, 1::3].float()
            depth = -sample.mean((0, 1, 2)) / (sample.std((0, 1, 2)) + 1e-3)
            self.dormancy = (depth - 0.75).relu().square().mean()
        return result


class Denoiser(Model):
    functions = EXACT

    def __init__(self, shape: Architecture) -> None:
        super().__init__(shape, _LearningBlock)
        if shape.fine:
            self.fine_stem = nn.Linear(36 * shape.channels, shape.fine_width, bias=False)
        self.head.weight.data *= 0.1
        self.head.bias.data.zero_()
        self.head.bias.data.view(shape.channels, -1)[:, 64:149] = -1

    def fine_filters(self, stem: nn.Linear) -> Tensor:
        """A tile's four cells share one bank of zero-mean 6×6 filters."""
        filters = stem.weight.unflatten(1, (-1, 6, 6))
        filters = filters - filters.mean((2, 3), keepdim=True)
        placed = [functional.pad(filters, (j, 2 - j, i, 2 - i)) for i in (0, 2) for j in (0, 2)]
        return (torch.cat(placed).flatten(2) @ self.walsh.T).flatten(1)

    def trunk_precision(self, like: Tensor) -> AbstractContextManager[object]:
        return halved(self, like)

    def dormancy(self) -> Tensor:
        """Return a penalty, for the last batch, on units that seldom fire."""
        blocks = (each for each in self.modules() if isinstance(each, _LearningBlock))
        return torch.stack([each.dormancy for each in blocks]).sum()

    def compile_stages(self) -> None:
        """Compile stage by stage: compiled whole, the transposes get fused into slow loops."""
        self._network = torch.compile(self.network, dynamic=False)
        self._posterior_from = torch.compile(self._posterior_from, dynamic=False)
        self._blend = torch.compile(self._blend, dynamic=False)


def load_grown(model: nn.Module, weights: Weights) -> None:
    """Load weights into a model that may have gained inputs at the end, or whole layers.

    New inputs start with no say, so the model computes what the weights did.
    """
    state = model.state_dict()
    for name, values in weights.items():
        lacking = [(0, size - had) for size, had in zip(state[name].shape, values.shape)]
        state[name] = torch.tensor(np.pad(values, lacking))
    model.load_state_dict(state)
