"""The adaptive prior in torch: the network, then the recursion and the blend, all differentiable.

`wpdenoise.priors.network` and `wpdenoise.core` compute the same in NumPy.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.models import winograd
from training.models.batch import Batch
from training.models.precision import halved
from wpdenoise.core import tiling, walsh
from wpdenoise.nn.weights import Weights
from wpdenoise.priors.conditions import IMAGE_CONDITIONS, IS_IN_DOUBT
from wpdenoise.priors.network_prior import LARGEST_NOISE, OUTPUTS

# Roughly centres the magnitude input for pure noise.
MAGNITUDE_OFFSET = 0.35


class Tree(NamedTuple):
    """The tree as matrices: which coefficients a node has, and which decisions make it a leaf."""

    members: Tensor
    sizes: Tensor
    paths: Tensor


@cache
def tree_on(device: torch.device) -> Tree:
    members = torch.cat([torch.eye(4**d).repeat_interleave(4 ** (3 - d), dim=1) for d in range(4)])
    sizes = members.sum(1, keepdim=True)
    ancestors = (members @ members[:21].T > 0) & (sizes < sizes[:21].T)
    paths = torch.cat([ancestors, torch.eye(85, 21)], dim=1)
    return Tree(members.to(device), sizes.to(device), paths.to(device))


@dataclass(frozen=True)
class Architecture:
    """Widths, and counts of residual blocks, at strides 2 (fine), 4 and 8 (coarse)."""

    channels: int
    width: int
    before: int
    after: int
    hidden: int
    fine_width: int = 0
    fine: int = 0
    coarse_width: int = 0
    coarse: int = 0
    conditions: int = 0
    """How many more there are for each tile, beside those of the noise."""


class Analysis(NamedTuple):
    """A batch's tiles, ``(batch * channels, values, tiles)``, and what the network made of them."""

    mean: Tensor
    scale: Tensor
    whitened: Tensor
    outputs: Tensor
    hidden: Tensor
    doubt: Tensor


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.second.weight.data *= 0.05
        self.dormancy = torch.zeros(())

    def _convolve(self, layer: nn.Conv2d, x: Tensor) -> Tensor:
        fits = x.shape[1] % winograd.BLOCK == x.shape[2] % winograd.BLOCK == 0
        if not (self.training and fits and x.dtype == torch.float32 and x.is_cpu):
            return layer(x.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        result = winograd.convolve(x, layer.weight)
        return result if layer.bias is None else result + layer.bias

    def forward(self, x: Tensor) -> Tensor:
        """`x` is ``(batch, H, W, width)``."""
        hidden = self._convolve(self.first, x)
        if self.training:  # how far the units' means have sunk below zero, in standard deviations
            sample = hidden[:, 1::3, 1::3].float()
            depth = -sample.mean((0, 1, 2)) / (sample.std((0, 1, 2)) + 1e-3)
            self.dormancy = (depth - 0.75).relu().square().mean()
        return x + self._convolve(self.second, hidden.relu())


def _blocks(width: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(Block(width) for _ in range(count)))


def _fold_cells(x: Tensor) -> Tensor:
    """Turn each 2×2 cell of ``(batch, H, W, C)`` into channels."""
    return x.unflatten(1, (-1, 2)).unflatten(3, (-1, 2)).transpose(2, 3).flatten(3)


def _unfold_cells(x: Tensor) -> Tensor:
    return x.unflatten(3, (2, 2, -1)).transpose(2, 3).flatten(3, 4).flatten(1, 2)


def asinh(x: Tensor) -> Tensor:
    """Several times faster than torch's own, and as good at this precision."""
    return x.sign() * torch.log(x.abs() + torch.sqrt(x.square() + 1))


def tiles_of(planes: Tensor) -> Tensor:
    """Cut ``(..., H, W)`` into ``(..., 64, tiles)``."""
    tiles = planes.unfold(-2, 8, 4).unfold(-2, 8, 4)
    return tiles.movedim((-2, -1), (-4, -3)).flatten(-4, -3).flatten(-2)


def _siblings(x: Tensor) -> Tensor:
    return x.unflatten(1, (-1, 4)).sum(2)


def shrink(
    tree: Tree, coefficients: Tensor, outputs: Tensor, doubt: Tensor, brightness: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Return the posterior mean of coefficients ``(batch, 64, tiles)``, and the blend weights."""
    means, log_variance, split, log_noise, sparsity, tint, trust = outputs.float().split(OUTPUTS, 1)
    if brightness is not None:
        means = means + (tint[:, :, None] * brightness.unflatten(1, (4, 16))).flatten(1, 2)
    residual = coefficients - means
    size = 1 + residual.square()
    log_variance = log_variance + functional.pad(sparsity * size.log(), (0, 0, 21, 0))
    noise = torch.exp(doubt * log_noise.clamp(-4, 4))
    least = functional.pad(size - LARGEST_NOISE**2 * noise.clamp(min=1), (0, 0, 21, 0)).detach()
    variance = torch.maximum(log_variance.clamp(-12, 16).exp(), least)
    total = variance + noise
    log_psi = -0.5 * (tree.members @ residual.square() / total + tree.sizes * total.log())
    log_psis, splits = log_psi.split((1, 4, 16, 64), dim=1), split.split((1, 4, 16), dim=1)
    evidence = log_psis[3]
    logits: list[Tensor] = []
    for depth in (2, 1, 0):
        logit = splits[depth] + _siblings(evidence) - log_psis[depth]
        evidence = log_psis[depth] + functional.softplus(logit) - functional.softplus(splits[depth])
        logits.insert(0, logit)
    odds = torch.cat(logits, dim=1).clamp(-25, 25)
    log_stay = -functional.softplus(odds)
    is_leaf = torch.exp(tree.paths @ torch.cat([odds + log_stay, log_stay], dim=1))
    gain = tree.members.T @ (is_leaf * variance / total)
    return means + gain * residual, trust.sigmoid() + 1e-3


def _blend(tiles: Tensor, weight: Tensor, window: Tensor) -> Tensor:
    """Average tiles ``(batch, 8, 8, rows, columns)`` at stride 4 into 4×4 blocks."""
    sums = weights = tiles.new_zeros(())
    for i, j in product((0, 1), repeat=2):
        quarter, place = (slice(4 * i, 4 * i + 4), slice(4 * j, 4 * j + 4)), (j, 1 - j, i, 1 - i)
        share = weight[:, None, None] * window[*quarter, None, None]
        sums = sums + functional.pad(tiles[:, *quarter] * share, place)
        weights = weights + functional.pad(share, place)
    return sums / weights


class Denoiser(nn.Module):
    walsh: Tensor
    window: Tensor

    def __init__(self, shape: Architecture) -> None:
        super().__init__()
        channels, width = shape.channels, shape.width
        self.shape = shape
        self._network, self._shrink, self._blend = self.network, shrink, _blend
        self.stem = nn.Linear(128 * channels + 4 * channels + 1 + shape.conditions, width)
        self.condition = nn.Linear(IMAGE_CONDITIONS[channels], width, bias=False)
        if shape.fine:
            self.fine_stem = nn.Linear(36 * channels, shape.fine_width, bias=False)
            self.fine = _blocks(shape.fine_width, shape.fine)
            self.fine_merge = nn.Linear(4 * shape.fine_width, width, bias=False)
        self.before = _blocks(width, shape.before)
        if shape.coarse:
            self.down = nn.Linear(4 * width, shape.coarse_width, bias=False)
            self.coarse = _blocks(shape.coarse_width, shape.coarse)
            self.up = nn.Linear(shape.coarse_width, 4 * width, bias=False)
        self.after = _blocks(width, shape.after)
        self.hidden = nn.Linear(width, shape.hidden)
        self.head = nn.Linear(shape.hidden, channels * sum(OUTPUTS))
        self.head.weight.data *= 0.1
        self.head.bias.data.zero_()
        self.head.bias.data.view(channels, -1)[:, 64:149] = -1
        self.register_buffer("walsh", torch.tensor(walsh.tile_matrix(3)).float(), persistent=False)
        self.register_buffer("window", torch.tensor(tiling.blend_window(8)), persistent=False)

    def fine_filters(self, stem: nn.Linear) -> Tensor:
        """Return a tile's four zero-mean 6×6 filter banks, as a map of its coefficients."""
        filters = stem.weight.unflatten(1, (-1, 6, 6))
        filters = filters - filters.mean((2, 3), keepdim=True)
        placed = [functional.pad(filters, (j, 2 - j, i, 2 - i)) for i in (0, 2) for j in (0, 2)]
        return (torch.cat(placed).flatten(2) @ self.walsh.T).flatten(1)

    def network(
        self, whitened: Tensor, batch: Batch, told: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, Tensor]:
        """Map coefficients ``(batch, rows, columns, channels * 64)`` to the hyperparameters.

        Return also the last hidden layer. Both have tiles on their last axis. `told` is what
        companions add to the stem and to the fine stem.
        """
        magnitude = torch.log(1 + whitened.square()) / 2
        signed = asinh(whitened / 2)
        filters = self.fine_filters(self.fine_stem) if self.shape.fine else None
        with halved(self, whitened):
            inputs = [
                signed,
                magnitude - MAGNITUDE_OFFSET,
                batch.tile_conditions.permute(0, 2, 3, 1),
            ]
            x = self.stem(torch.cat(inputs, dim=3))
            x = x + self.condition(batch.image_conditions)[:, None, None]
            x = x if told is None else x + told[0]
            if filters is not None:
                fine = functional.linear(whitened, filters).float()
                fine = fine if told is None else fine + told[1]
                fine = asinh(fine).to(x.dtype)
                x = x + self.fine_merge(_fold_cells(self.fine(_unfold_cells(fine))))
            x = self.before(x)
            if self.shape.coarse:
                x = x + _unfold_cells(self.up(self.coarse(self.down(_fold_cells(x)))))
            x = self.after(x)
            hidden = self.hidden(x).relu().flatten(1, 2).mT
            weight = self.head.weight.expand(len(x), -1, -1)
            return torch.baddbmm(self.head.bias[:, None], weight, hidden), hidden

    def dormancy(self) -> Tensor:
        """Return a penalty, for the last batch, on units that seldom fire."""
        return torch.stack([b.dormancy for b in self.modules() if isinstance(b, Block)]).sum()

    def compile_stages(self) -> None:
        """Compile stage by stage: compiled whole, the transposes get fused into slow loops."""
        if self.walsh.is_cpu:  # on a GPU it would take longer than it saves
            self._network = torch.compile(self.network, dynamic=False)
        self._shrink = torch.compile(shrink, dynamic=False)
        self._blend = torch.compile(_blend, dynamic=False)

    def hyperparameters(
        self, by_tile: Tensor, whitened: Tensor, mean: Tensor, scale: Tensor, batch: Batch
    ) -> tuple[Tensor, Tensor]:
        return self._network(by_tile, batch)

    def analyse(self, batch: Batch) -> Analysis:
        size, channels, rows, columns = batch.level.shape
        tiles = tiles_of(batch.noisy).flatten(0, 1)
        mean = tiles.mean(1, keepdim=True)
        scale = batch.spectrum.reshape(-1, 64, 1) * batch.level.reshape(-1, 1, rows * columns)
        whitened = self.walsh @ (tiles - mean) / scale
        by_tile = whitened.view(size, -1, rows, columns).permute(0, 2, 3, 1).contiguous()
        outputs, hidden = self.hyperparameters(by_tile, whitened, mean, scale, batch)
        doubt = batch.image_conditions[:, IS_IN_DOUBT].repeat_interleave(channels)[:, None, None]
        return Analysis(
            mean, scale, whitened, outputs.view(len(tiles), -1, rows * columns), hidden, doubt
        )

    def blend(self, tiles: Tensor, weight: Tensor, batch: Batch) -> Tensor:
        weight = weight.reshape(-1, *batch.level.shape[2:])
        blocks = self._blend(tiles.view(-1, 8, 8, *weight.shape[1:]), weight, self.window)
        return blocks.permute(0, 3, 1, 4, 2).reshape_as(batch.noisy)

    def _shrunk(self, found: Analysis) -> tuple[Tensor, Tensor]:
        """Shrink brightness first: the colour differences' means follow its estimate."""
        parts = (found.whitened, found.outputs, found.doubt)
        by_channel = zip(*(p.unflatten(0, (-1, self.shape.channels)).unbind(1) for p in parts))
        results: list[tuple[Tensor, Tensor]] = []
        for whitened, outputs, doubt in by_channel:
            brightness = results[0][0] if results else None
            results.append(
                self._shrink(tree_on(doubt.device), whitened, outputs, doubt, brightness)
            )
        shrunk, weight = (torch.stack(part, dim=1).flatten(0, 1) for part in zip(*results))
        return shrunk, weight

    def synthesise(self, found: Analysis, batch: Batch) -> tuple[Tensor, Tensor]:
        """Return the denoised planes, and the tiles' blend weights."""
        shrunk, weight = self._shrunk(found)
        return self.blend(self.walsh.T @ (shrunk * found.scale) + found.mean, weight, batch), weight

    def forward(self, batch: Batch) -> Tensor:
        return self.synthesise(self.analyse(batch), batch)[0]


def load_grown(model: nn.Module, weights: Weights) -> None:
    """Load weights into a model that may have gained inputs at the end, or whole layers.

    New inputs start with no say, so the model computes what the weights did.
    """
    state = model.state_dict()
    for name, values in weights.items():
        lacking = [(0, size - had) for size, had in zip(state[name].shape, values.shape)]
        state[name] = torch.tensor(np.pad(values, lacking))
    model.load_state_dict(state)
