"""The second passes in torch. `wpdenoise.priors.guided` and `.fusing` are the same in NumPy."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.models.denoiser import Denoiser, load_grown
from training.models.precision import halved
from wpdenoise.companions.base import SOURCES
from wpdenoise.companions.neighbours import CONDITIONS
from wpdenoise.priors.devices.functions import asinh
from wpdenoise.priors.devices.model import Architecture, Given, tiles_of
from wpdenoise.priors.fusing import FUSED_PLANES, FUSION_OUTPUTS, GUIDE_SHARES
from wpdenoise.priors.guided import QUADS
from wpdenoise.priors.network_prior import LARGEST_INPUT, OUTPUTS

# The share of the means that the pilot takes over from the network, when training starts.
_PILOT_SHARE = 0.7


def _limited(values: Tensor) -> Tensor:
    return values.clamp(-LARGEST_INPUT, LARGEST_INPUT)


def features_of(coefficients: Tensor, whitened: Tensor) -> Tensor:
    """Return what the stem sees of ``(batch, planes, channels, 64, tiles)``."""
    coefficients = _limited(coefficients)
    removed = _limited(whitened)[:, None] - coefficients[:, :1]
    energy, agreement = (
        (coefficients * other).unflatten(3, (QUADS, 4)).sum(4) for other in (coefficients, removed)
    )
    parts = [asinh(coefficients), torch.log(energy + 0.25) / 2, asinh(agreement)]
    return torch.cat(parts, dim=3).flatten(1, 3)


def fused_of(coefficients: Tensor, whitened: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean of a tile and its aligned neighbours, and the log of its size."""
    parts = (
        share * _limited(coefficients[:, at]) for at, share in enumerate(GUIDE_SHARES) if share
    )
    fused = sum(parts, _limited(whitened)) / FUSED_PLANES
    return fused, torch.log(1 + FUSED_PLANES * fused.square()) / 2


def mean_from(
    coefficients: Tensor, outputs: Tensor, fusion: tuple[Tensor, Tensor] | None = None
) -> Tensor:
    """Return the companions' part of ``μ_s``, ``(batch, channels, 64, tiles)``.

    `fusion` is the tiles' own coefficients, and the outputs for them.
    """
    planes, channels = coefficients.shape[1:3]
    outputs = outputs.float().unflatten(1, (channels, -1))
    gains, first, fading = outputs.split((planes * QUADS, planes, QUADS), dim=2)
    gains = gains.unflatten(2, (planes, QUADS, 1)).transpose(1, 2)
    mean = (gains * coefficients.unflatten(3, (QUADS, 4))).sum(1)
    fading, steepness = fading[:, :, :, None], fading.new_zeros(())
    if fusion is not None:
        parts = fusion[1].float().unflatten(1, (channels, -1)).split(FUSION_OUTPUTS, dim=2)
        gain, steepness, lost = (part.unflatten(2, (QUADS, -1)) for part in parts)
        mean, fading = mean + gain * fusion[0].unflatten(2, (QUADS, 4)), fading + lost
    mean = mean - mean * fading / (1 + 4 * steepness.clamp(-4, 4).exp() * mean.square())
    level = (first.transpose(1, 2) * coefficients[:, :, :, 0]).sum(1)
    return mean.flatten(2, 3) + functional.pad(level[:, :, None], (0, 0, 0, 63))


class CompanionDenoiser(Denoiser):
    """The same network, with a stem and a head of gains for each source of companions."""

    source_names: tuple[str, ...] = ("repeats", "examples")

    def __init__(self, shape: Architecture) -> None:
        super().__init__(shape)
        self._features_of, self._mean_from = features_of, mean_from
        self.sources = nn.ModuleDict()
        for source in self.source_names:
            planes, channels = 1 + SOURCES[source], shape.channels
            layers = {
                "stem": nn.Linear(planes * channels * (64 + 2 * QUADS), shape.width),
                "fine_stem": nn.Linear(36 * channels, shape.fine_width, bias=False),
                "head": nn.Linear(shape.hidden, channels * (planes * (QUADS + 1) + QUADS)),
            }
            self.sources[source] = nn.ModuleDict(layers)
        for parameter in self.sources.parameters():
            nn.init.zeros_(parameter)

    @torch.no_grad()
    def start_from(self, first: Denoiser) -> None:
        """Take over the first pass's weights, with most of the means handed to the pilot."""
        load_grown(self, {name: each.numpy() for name, each in first.state_dict().items()})
        channels = self.shape.channels
        for values in (self.head.weight, self.head.bias):
            means, *_, tint, _ = values.unflatten(0, (channels, -1)).split(OUTPUTS, dim=1)
            means *= 1 - _PILOT_SHARE
            tint *= 1 - _PILOT_SHARE
        self.head.bias.view(channels, -1)[:, 64:149] -= 1.5
        for source in self.source_names:
            self.layer(source, "head").bias.view(channels, -1)[:, :QUADS] = _PILOT_SHARE

    def layer(self, source: str, name: str) -> nn.Linear:
        layer = self.get_submodule(f"sources.{source}.{name}")
        assert isinstance(layer, nn.Linear)
        return layer

    def compile_stages(self) -> None:
        super().compile_stages()
        self._features_of = torch.compile(features_of, dynamic=False)
        self._mean_from = torch.compile(mean_from, dynamic=False)

    def _applied(self, weight: Tensor, bias: Tensor | None, values: Tensor) -> Tensor:
        """Apply a linear layer to ``(batch, features, tiles)``."""
        weight = weight.expand(len(values), -1, -1)
        with halved(self, values):
            return weight @ values if bias is None else torch.baddbmm(bias[:, None], weight, values)

    def _stem(self, source: str, coefficients: Tensor, own: Tensor) -> Tensor:
        stem = self.layer(source, "stem")
        return self._applied(stem.weight, stem.bias, self._features_of(coefficients, own))

    def _stem_and_guide(
        self, source: str, coefficients: Tensor, own: Tensor
    ) -> tuple[Tensor, Tensor]:
        limited = _limited(coefficients)
        return self._stem(source, coefficients, own), limited[:, 0] + limited[:, 1:].mean(1)

    def _fusion(self, own: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor] | None:
        return None

    def hyperparameters(
        self, by_tile: Tensor, whitened: Tensor, mean: Tensor, scale: Tensor, given: Given
    ) -> tuple[Tensor, Tensor]:
        counts, channels = [len(each) for each in given.companions], self.shape.channels
        owns, *split = (
            each.unflatten(0, (-1, channels)).split(counts) for each in (whitened, mean, scale)
        )
        found, stems, fine_stems = [], [], []
        for source, planes, own, level, divisor in zip(
            self.source_names, given.companions, owns, *split
        ):
            tiles = tiles_of(planes)
            tiles[:, 0] -= level
            found.append((self.walsh @ tiles).div_(divisor[:, None]))
            stem, guide = self._stem_and_guide(source, found[-1], own)
            filters = self.fine_filters(self.layer(source, "fine_stem"))
            stems.append(stem.mT)
            fine_stems.append(self._applied(filters, None, guide.flatten(1, 2)).mT)
        told = [torch.cat(each).view(*by_tile.shape[:3], -1) for each in (stems, fine_stems)]
        outputs, hidden = self._network(by_tile, given, (told[0], told[1]))
        means = []
        for source, coefficients, own, part in zip(
            self.source_names, found, owns, hidden.split(counts)
        ):
            head = self.layer(source, "head")
            gains = self._applied(head.weight, head.bias, part)
            means.append(self._mean_from(coefficients, gains, self._fusion(own, part)))
        own_means, rest = outputs.unflatten(1, (channels, -1)).split((64, sum(OUTPUTS) - 64), 2)
        return torch.cat([own_means + torch.cat(means), rest], dim=2), hidden


class FusingDenoiser(CompanionDenoiser):
    """The second pass for stacks. It is told what noise the planes share."""

    source_names = ("neighbours",)

    def __init__(self, shape: Architecture) -> None:
        super().__init__(replace(shape, conditions=CONDITIONS))
        self._fused_of = fused_of
        self.fused_stem = nn.Linear(64 * shape.channels, shape.width, bias=False)
        self.fusion = nn.Linear(shape.hidden, shape.channels * sum(FUSION_OUTPUTS))
        for parameter in (self.fused_stem.weight, *self.fusion.parameters()):
            nn.init.zeros_(parameter)

    def compile_stages(self) -> None:
        super().compile_stages()
        self._fused_of = torch.compile(fused_of, dynamic=False)

    def _stem_and_guide(
        self, source: str, coefficients: Tensor, own: Tensor
    ) -> tuple[Tensor, Tensor]:
        fused, size = self._fused_of(coefficients, own)
        added = self._applied(self.fused_stem.weight, None, size.flatten(1, 2))
        return self._stem(source, coefficients, own) + added, fused

    def _fusion(self, own: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        return own, self._applied(self.fusion.weight, self.fusion.bias, hidden)


SECOND_PASSES: dict[str, type[CompanionDenoiser]] = {
    "-companions": CompanionDenoiser,
    "-neighbours": FusingDenoiser,
}
