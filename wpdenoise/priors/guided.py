"""The adaptive prior's second pass, in which companion tiles help to set ``μ_s``.

`training.models.companion_denoiser` is the same in torch.
"""

from collections.abc import Sequence

import numpy as np

from wpdenoise.companions.base import SOURCES
from wpdenoise.nn.layers import arcsinh
from wpdenoise.nn.memory import aligned_empty
from wpdenoise.nn.rough import rough_log
from wpdenoise.priors.base import FirstPass
from wpdenoise.priors.network import Network, Strip
from wpdenoise.priors.network_prior import LARGEST_INPUT, NetworkPrior
from wpdenoise.priors.whitening import Tiles

# Coefficients share their gains in fours: the nodes one level above the leaves.
QUADS = 16


def _quad_sums(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> np.ndarray:
    shape = (QUADS, 4, -1)
    return np.einsum("bit,bit->bt", first.reshape(shape), second.reshape(shape), out=out)


class GuidedPrior(NetworkPrior):
    def __init__(
        self,
        network: Network,
        channels: int,
        copies: int,
        source: str,
        first_pass: FirstPass | None = None,
    ) -> None:
        super().__init__(network, channels, copies)
        self.first_pass, self._name, self._planes = first_pass, source, 1 + SOURCES[source]

    def _guide_shares(self) -> Sequence[float]:
        """Return each plane's say in the guide, which the fine branch sees."""
        others = self._planes - 1
        return (others, *[1] * others)

    def _stem_and_guide(self, tiles: Tiles, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Tell the stem of each companion, its energy, and its agreement with what was removed."""
        weights, guide = self.network.weights, np.zeros_like(tiles.coefficients)
        features = aligned_empty(6 * QUADS, guide.shape[1])
        signed, energy, agreement = np.split(features, [4 * QUADS, 5 * QUADS])
        stem = np.tile(weights[f"{self._name}.stem.bias"], (count, 1))
        for index, (coefficients, share) in enumerate(zip(tiles.companions, self._guide_shares())):
            np.clip(coefficients, -LARGEST_INPUT, LARGEST_INPUT, out=signed)
            if index == 0:
                removed = tiles.coefficients - signed
            if share:
                guide += signed if share == 1 else share * signed
            rough_log(np.add(_quad_sums(signed, signed, energy), 0.25, out=energy))
            arcsinh(_quad_sums(signed, removed, agreement))
            arcsinh(signed)
            weight = weights[f"{self._name}.stem.weight"][index]
            stem += features.reshape(weight.shape[1], -1).T @ weight.T
        return stem, guide

    def _strip(self, tiles: Tiles, conditions: np.ndarray) -> Strip:
        strip = super()._strip(tiles, conditions)
        stem, guide = self._stem_and_guide(tiles, conditions[0].size)
        filters = self.network.weights[f"{self._name}.fine_stem.weight"]
        return strip._replace(told=(stem, guide.reshape(filters.shape[1], -1).T @ filters.T))

    def _faded(
        self,
        mean: np.ndarray,
        fading: np.ndarray,
        tiles: Tiles,
        hidden: np.ndarray,
        channels: slice,
    ) -> np.ndarray:
        """Small sums are mostly the companions' own noise, and fade."""
        return mean - mean * fading / (1 + 4 * np.square(mean))

    def _outputs(self, tiles: Tiles, hidden: np.ndarray, channels: slice) -> np.ndarray:
        outputs, planes = super()._outputs(tiles, hidden, channels), self._planes
        head = self.network.head(
            f"{self._name}.head", hidden, planes * (QUADS + 1) + QUADS, channels
        )
        gains, first_gains, fading = np.split(head, [planes * QUADS, planes * (QUADS + 1)])
        mean = np.zeros((QUADS, 4, head.shape[1]), np.float32)
        for coefficients, gain, first_gain in zip(
            tiles.companions, gains.reshape(planes, QUADS, 1, -1), first_gains
        ):
            outputs[0] += first_gain * coefficients[0]
            by_quad = coefficients.reshape(mean.shape)
            mean += np.multiply(by_quad, gain, out=by_quad)
        mean = self._faded(mean, fading[:, None], tiles, hidden, channels)
        outputs[: 4 * QUADS] += mean.reshape(4 * QUADS, -1)
        return outputs
