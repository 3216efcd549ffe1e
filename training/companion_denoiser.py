"""The second pass in torch. `wpdenoise.priors.guided` computes the same in NumPy."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.batches import Batch
from training.denoiser import Architecture, Denoiser, asinh, tiles_of
from wpdenoise.companions.base import SOURCES
from wpdenoise.priors.guided import BANDS
from wpdenoise.priors.network_prior import LARGEST_INPUT, OUTPUTS

# The share of the means that the pilot takes over from the network, when training starts.
_PILOT_SHARE = 0.7


def features_of(coefficients: Tensor, whitened: Tensor) -> tuple[Tensor, Tensor]:
    """Return what the stem and the fine stem see of ``(batch, planes, channels, 64, tiles)``."""
    coefficients = coefficients.clamp(-LARGEST_INPUT, LARGEST_INPUT)
    removed = whitened.clamp(-LARGEST_INPUT, LARGEST_INPUT)[:, None] - coefficients[:, :1]
    energy, agreement = (
        (coefficients * other).unflatten(3, (BANDS, 4)).sum(4) for other in (coefficients, removed)
    )
    parts = [asinh(coefficients), torch.log(energy + 0.25) / 2, asinh(agreement)]
    guide = coefficients[:, 0] + coefficients[:, 1:].mean(1)
    return torch.cat(parts, dim=3).flatten(1, 3), guide.flatten(1, 2)


def mean_from(coefficients: Tensor, outputs: Tensor) -> Tensor:
    """Return the companions' part of ``μ_s``, ``(batch, channels, 64, tiles)``."""
    planes, channels = coefficients.shape[1:3]
    outputs = outputs.float().unflatten(1, (channels, -1))
    gains, first, fading = outputs.split((planes * BANDS, planes, BANDS), dim=2)
    gains = gains.unflatten(2, (planes, BANDS, 1)).transpose(1, 2)
    mean = (gains * coefficients.unflatten(3, (BANDS, 4))).sum(1)
    mean = (mean - mean * fading[:, :, :, None] / (1 + 4 * mean.square())).flatten(2, 3)
    level = (first.transpose(1, 2) * coefficients[:, :, :, 0]).sum(1)
    return mean + functional.pad(level[:, :, None], (0, 0, 0, 63))


class CompanionDenoiser(Denoiser):
    """The same network, with a stem and a head of gains for each source of companions."""

    def __init__(self, shape: Architecture) -> None:
        super().__init__(shape)
        self._features_of, self._mean_from = features_of, mean_from
        self.sources = nn.ModuleDict()
        for source, count in SOURCES.items():
            planes, channels = 1 + count, shape.channels
            layers = {
                "stem": nn.Linear(planes * channels * (64 + 2 * BANDS), shape.width),
                "fine_stem": nn.Linear(36 * channels, shape.fine_width, bias=False),
                "head": nn.Linear(shape.hidden, channels * (planes * (BANDS + 1) + BANDS)),
            }
            self.sources[source] = nn.ModuleDict(layers)
        for parameter in self.sources.parameters():
            nn.init.zeros_(parameter)

    @torch.no_grad()
    def start_from(self, first: Denoiser) -> None:
        """Take over the first pass's weights, with most of the means handed to the pilot."""
        self.load_state_dict(first.state_dict(), strict=False)
        channels = self.shape.channels
        for values in (self.head.weight, self.head.bias):
            means, *_, tint, _ = values.unflatten(0, (channels, -1)).split(OUTPUTS, dim=1)
            means *= 1 - _PILOT_SHARE
            tint *= 1 - _PILOT_SHARE
        self.head.bias.view(channels, -1)[:, 64:149] -= 1.5
        for source in SOURCES:
            self.layer(source, "head").bias.view(channels, -1)[:, :BANDS] = _PILOT_SHARE

    def layer(self, source: str, name: str) -> nn.Linear:
        layer = self.get_submodule(f"sources.{source}.{name}")
        assert isinstance(layer, nn.Linear)
        return layer

    def compile_stages(self) -> None:
        super().compile_stages()
        self._features_of = torch.compile(features_of, dynamic=False)
        self._mean_from = torch.compile(mean_from, dynamic=False)

    def hyperparameters(
        self, by_tile: Tensor, whitened: Tensor, mean: Tensor, scale: Tensor, batch: Batch
    ) -> tuple[Tensor, Tensor]:
        counts, channels = [len(each) for each in batch.companions], self.shape.channels
        split = (
            each.unflatten(0, (-1, channels)).split(counts) for each in (whitened, mean, scale)
        )
        reduced = torch.autocast("cpu", enabled=self.training and self._bfloat16)
        found, stems, fine_stems = [], [], []
        for source, planes, own, level, divisor in zip(SOURCES, batch.companions, *split):
            tiles = tiles_of(planes)
            tiles[:, 0] -= level
            found.append((self.walsh @ tiles).div_(divisor[:, None]))
            features, guide = self._features_of(found[-1], own)
            filters, stem = (
                self.fine_filters(self.layer(source, "fine_stem")),
                self.layer(source, "stem"),
            )
            with reduced:
                stems.append(_applied(stem.weight, stem.bias, features).mT)
                fine_stems.append(_applied(filters, None, guide).mT)
        told = [torch.cat(each).view(*by_tile.shape[:3], -1) for each in (stems, fine_stems)]
        outputs, hidden = self._network(by_tile, batch, (told[0], told[1]))
        means = []
        for source, coefficients, part in zip(SOURCES, found, hidden.split(counts)):
            head = self.layer(source, "head")
            with reduced:
                gains = _applied(head.weight, head.bias, part)
            means.append(self._mean_from(coefficients, gains))
        own_means, rest = outputs.unflatten(1, (channels, -1)).split((64, sum(OUTPUTS) - 64), 2)
        return torch.cat([own_means + torch.cat(means), rest], dim=2), hidden


def _applied(weight: Tensor, bias: Tensor | None, values: Tensor) -> Tensor:
    """Apply a linear layer to ``(batch, features, tiles)``."""
    weight = weight.expand(len(values), -1, -1)
    return weight @ values if bias is None else torch.baddbmm(bias[:, None], weight, values)
