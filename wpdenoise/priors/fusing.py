"""The second pass for a plane of a stack, whose neighbours are further exposures of it.

So the tile itself is fused with them, and each coefficient of that sum fades by its own amount.
`training.models.companion_denoiser` is the same in torch.
"""

from collections.abc import Sequence

import numpy as np

from wpdenoise.nn.rough import rough_exp, rough_log
from wpdenoise.priors.guided import QUADS, GuidedPrior
from wpdenoise.priors.whitening import Tiles

# With the tile itself they make `FUSED_PLANES` times a mean of it and the aligned noisy planes.
GUIDE_SHARES, FUSED_PLANES = (5, 0, 0, 0, 2, 0, 3), 6
# Per tile and channel: each quad's gain on the tile and log steepness, each coefficient's fading.
FUSION_OUTPUTS = (QUADS, QUADS, 4 * QUADS)


class FusingPrior(GuidedPrior):
    def _guide_shares(self) -> Sequence[float]:
        return GUIDE_SHARES

    def _stem_and_guide(self, tiles: Tiles, count: int) -> tuple[np.ndarray, np.ndarray]:
        stem, guide = super()._stem_and_guide(tiles, count)
        guide += tiles.coefficients
        size = np.square(guide)
        size *= 1 / FUSED_PLANES  # in units of that mean's noise
        size += 1
        weight = self.network.weights["fused_stem.weight"]
        stem += rough_log(size).reshape(weight.shape[1], -1).T @ weight.T
        return stem, guide

    def _faded(
        self,
        mean: np.ndarray,
        fading: np.ndarray,
        tiles: Tiles,
        hidden: np.ndarray,
        channels: slice,
    ) -> np.ndarray:
        head = self.network.head("fusion", hidden, sum(FUSION_OUTPUTS), channels)
        gain, steepness, lost = (
            part.reshape(QUADS, -1, head.shape[1]) for part in np.split(head, [QUADS, 2 * QUADS])
        )
        mean += gain * tiles.coefficients.reshape(mean.shape)
        size = np.square(mean)
        size *= 4 * rough_exp(np.clip(steepness, -4, 4))
        size += 1
        lost += fading
        lost *= mean
        return np.subtract(mean, np.divide(lost, size, out=lost), out=mean)
