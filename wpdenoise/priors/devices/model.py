"""The first pass from whitening to the blend. `priors.network` is its network in NumPy."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from wpdenoise.core import tiling, walsh
from wpdenoise.priors.conditions import IMAGE_CONDITIONS, IS_IN_DOUBT
from wpdenoise.priors.devices.functions import ROUGH, asinh
from wpdenoise.priors.devices.posterior import (
    Posterior,
    blend,
    pixel_variance,
    posterior_from,
    tree_on,
)
from wpdenoise.priors.network_prior import CALIBRATION_OUTPUTS, LARGEST_INPUT, OUTPUTS

# Roughly centres the magnitude input for pure noise.
MAGNITUDE_OFFSET = 0.35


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


class Given(NamedTuple):
    """A batch of opponent planes in units of their noise, and what the network is told of it."""

    noisy: Tensor
    level: Tensor
    spectrum: Tensor
    tile_conditions: Tensor
    image_conditions: Tensor
    companions: tuple[Tensor, ...] = ()
    """For a second pass: each source's ``(crops, planes, channels, H, W)``."""


class Analysis(NamedTuple):
    """A batch's tiles, ``(batch * channels, values, tiles)``, and what the network made of them."""

    mean: Tensor
    scale: Tensor
    whitened: Tensor
    outputs: Tensor
    hidden: Tensor
    doubt: Tensor


class Block(nn.Module):
    """A residual block on ``(batch, H, W, width)``."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)

    def convolve(self, layer: nn.Conv2d, x: Tensor) -> Tensor:
        return layer(x.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.convolve(self.second, self.convolve(self.first, x).relu())


def _fold_cells(x: Tensor) -> Tensor:
    """Turn each 2×2 cell of ``(batch, H, W, C)`` into channels."""
    return x.unflatten(1, (-1, 2)).unflatten(3, (-1, 2)).transpose(2, 3).flatten(3)


def _unfold_cells(x: Tensor) -> Tensor:
    return x.unflatten(3, (2, 2, -1)).transpose(2, 3).flatten(3, 4).flatten(1, 2)


def tiles_of(planes: Tensor) -> Tensor:
    """Cut ``(..., H, W)`` into ``(..., 64, tiles)``."""
    tiles = planes.unfold(-2, 8, 4).unfold(-2, 8, 4)
    return tiles.movedim((-2, -1), (-4, -3)).flatten(-4, -3).flatten(-2)


class Model(nn.Module):
    walsh: Tensor
    window: Tensor
    functions = ROUGH

    def __init__(self, shape: Architecture, block: type[Block] = Block) -> None:
        def blocks(width: int, count: int) -> nn.Sequential:
            return nn.Sequential(*(block(width) for _ in range(count)))

        super().__init__()
        channels, width = shape.channels, shape.width
        self.shape = shape
        # Training replaces these stages with compiled ones.
        self._network, self._posterior_from, self._blend = self.network, posterior_from, blend
        self.stem = nn.Linear(128 * channels + 4 * channels + 1 + shape.conditions, width)
        self.condition = nn.Linear(IMAGE_CONDITIONS[channels], width, bias=False)
        if shape.fine:
            self.fine_stem = nn.Linear(64 * channels, 4 * shape.fine_width, bias=False)
            self.fine = blocks(shape.fine_width, shape.fine)
            self.fine_merge = nn.Linear(4 * shape.fine_width, width, bias=False)
        self.before = blocks(width, shape.before)
        if shape.coarse:
            self.down = nn.Linear(4 * width, shape.coarse_width, bias=False)
            self.coarse = blocks(shape.coarse_width, shape.coarse)
            self.up = nn.Linear(shape.coarse_width, 4 * width, bias=False)
        self.after = blocks(width, shape.after)
        self.hidden = nn.Linear(width, shape.hidden)
        self.head = nn.Linear(shape.hidden, channels * sum(OUTPUTS))
        self.register_buffer("walsh", torch.tensor(walsh.tile_matrix(3)).float(), persistent=False)
        self.register_buffer("window", torch.tensor(tiling.blend_window(8)), persistent=False)

    def fine_filters(self, stem: nn.Linear) -> Tensor:
        """Return the map from a tile's coefficients to its four cells of the fine branch."""
        return stem.weight

    def trunk_precision(self, like: Tensor) -> AbstractContextManager[object]:
        return nullcontext()

    def network(
        self, whitened: Tensor, given: Given, told: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, Tensor]:
        """Map coefficients ``(batch, rows, columns, channels * 64)`` to the hyperparameters.

        Return also the last hidden layer. Both have tiles on their last axis. `told` is what
        companions add to the stem and to the fine stem.
        """
        whitened = whitened.clamp(-LARGEST_INPUT, LARGEST_INPUT)
        magnitude = self.functions.log(1 + whitened.square()) / 2 - MAGNITUDE_OFFSET
        inputs = [asinh(whitened / 2), magnitude, given.tile_conditions.permute(0, 2, 3, 1)]
        filters = self.fine_filters(self.fine_stem) if self.shape.fine else None
        with self.trunk_precision(whitened):
            x = self.stem(torch.cat(inputs, dim=3))
            x = x + self.condition(given.image_conditions)[:, None, None]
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

    def hyperparameters(
        self, by_tile: Tensor, whitened: Tensor, mean: Tensor, scale: Tensor, given: Given
    ) -> tuple[Tensor, Tensor]:
        return self._network(by_tile, given)

    def analyse(self, given: Given) -> Analysis:
        size, channels, rows, columns = given.level.shape
        tiles = tiles_of(given.noisy).flatten(0, 1)
        mean = tiles.mean(1, keepdim=True)
        scale = given.spectrum.reshape(-1, 64, 1) * given.level.reshape(-1, 1, rows * columns)
        whitened = self.walsh @ (tiles - mean) / scale
        whitened[:, 0] = 0  # what rounding left of the mean
        by_tile = whitened.view(size, -1, rows, columns).permute(0, 2, 3, 1).contiguous()
        outputs, hidden = self.hyperparameters(by_tile, whitened, mean, scale, given)
        doubt = given.image_conditions[:, IS_IN_DOUBT].repeat_interleave(channels)[:, None, None]
        return Analysis(
            mean, scale, whitened, outputs.view(len(tiles), -1, rows * columns), hidden, doubt
        )

    def _by_channel(self, planes: Tensor) -> tuple[Tensor, ...]:
        return planes.unflatten(0, (-1, self.shape.channels)).unbind(1)

    def posteriors(self, found: Analysis, emphasis: float = 1.0) -> list[Posterior]:
        """Return each channel's. The colour differences' means follow the brightness."""
        tree, posteriors = tree_on(found.mean.device), list[Posterior]()
        by_channel = map(self._by_channel, (found.whitened, found.outputs, found.doubt))
        for whitened, outputs, doubt in zip(*by_channel):
            brightness = posteriors[0].mean if posteriors else None
            posteriors.append(
                self._posterior_from(
                    tree, whitened, outputs, doubt, brightness, self.functions, emphasis
                )
            )
        return posteriors

    def blended(self, tiles: Tensor, weight: Tensor, given: Given) -> Tensor:
        weight = weight.reshape(-1, *given.level.shape[2:])
        blocks = self._blend(tiles.view(-1, 8, 8, *weight.shape[1:]), weight, self.window)
        return blocks.permute(0, 3, 1, 4, 2).reshape_as(given.noisy)

    def estimate(self, found: Analysis, posteriors: list[Posterior], given: Given) -> Tensor:
        mean = planes_of([each.mean for each in posteriors])
        tiles = self.walsh.T @ (mean * found.scale) + found.mean
        return self.blended(tiles, weights_of(posteriors), given)

    def own_variance(self, found: Analysis, posteriors: list[Posterior]) -> Tensor:
        """Return the posterior's for each pixel of each tile, before its calibration."""
        return planes_of(list(map(pixel_variance, posteriors, self._by_channel(found.scale))))

    def forward(self, given: Given) -> Tensor:
        found = self.analyse(given)
        return self.estimate(found, self.posteriors(found), given)


def planes_of(by_channel: list[Tensor]) -> Tensor:
    return torch.stack(by_channel, dim=1).flatten(0, 1)


def weights_of(posteriors: list[Posterior]) -> Tensor:
    return planes_of([each.weight for each in posteriors])


def calibrated(head: nn.Linear, hidden: Tensor, variance: Tensor, noise: Tensor) -> Tensor:
    """Apply the head's factor and floor to tiles' `variance`. `noise` is its variance in each."""
    planes = len(variance)
    logs = (head.weight @ hidden + head.bias[:, None]).view(planes, CALIBRATION_OUTPUTS, -1)
    factor, floor = logs.clamp(-12, 4).exp().split((1, 16), dim=1)
    cells = variance.view(planes, 4, 2, 4, 2, -1) * factor[:, :, None, None, None]
    return cells + (floor * noise).view(planes, 4, 1, 4, 1, -1)
