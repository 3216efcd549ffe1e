"""One pass of the adaptive prior: a network sets ``μ_s``, ``v_s`` and ``g_s`` for each tile."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from wpdenoise.core.posterior import Hyperparameters, Posterior
from wpdenoise.core.tiling import tile_batches
from wpdenoise.core.tree import sigmoid
from wpdenoise.nn.layers import Bands, beside
from wpdenoise.nn.rough import rough_exp, rough_log
from wpdenoise.priors.base import FirstPass, Geometry, Needs, TileBatch, Window
from wpdenoise.priors.conditions import SIDE, STRIDE, image_conditions
from wpdenoise.priors.network import Network, Strip
from wpdenoise.priors.whitening import Tiles, Whitener

NEEDS = Needs()
# Per tile and channel: means, log variances, split logits, log noise correction, sparsity,
# a tint per quarter of the coefficients, and the blend logit.
OUTPUTS = (64, 85, 21, 1, 1, 4, 1)
CALIBRATION_OUTPUTS = 17
# Tiles times channels per batch: enough to hide Python's overhead, few enough for the cache.
_BATCH = 3200
# About this many tiles go through the trunk at a time. With more, threads meet less often at
# Python's global lock.
_BAND, _TALL_BAND = 2400, 5200
# Training never showed the network larger coefficients. The recursion gets the true ones.
LARGEST_INPUT = 2000.0
# In σ. What a coefficient has beyond this is the picture's, whatever a network makes of a picture
# unlike any that it has seen.
LARGEST_NOISE = 12

_SPLITS = np.cumsum(OUTPUTS)[:-1]


def posterior_from(
    coefficients: np.ndarray,
    outputs: np.ndarray,
    doubt: float | np.ndarray,
    brightness: np.ndarray | None,
    emphasis: float = 1.0,
) -> Posterior:
    """Return the posterior under the network's outputs, which are overwritten.

    Where `doubt` is 1 the noise level was only estimated, and the network corrects it per tile.
    The means of colour differences follow the estimate of the same tiles' `brightness`.
    The recursion takes the noise's variance to be `emphasis` times what the network says.
    """
    means, variances, splits, log_noise, sparsity, tint, _ = np.split(outputs, _SPLITS)
    if brightness is not None:
        tiles = brightness.shape[1]
        followed = tint.reshape(4, 1, -1, tiles) * brightness.reshape(4, 16, 1, tiles)
        means += followed.reshape(means.shape)
    # A leaf's variance grows with its own size, which keeps the few large coefficients of ink.
    size = coefficients - means
    size *= size
    size += 1
    noise_variance = np.exp(doubt * np.clip(log_noise[0], -4, 4))
    leaves = variances[-len(size) :]
    least = size - LARGEST_NOISE**2 * np.maximum(noise_variance, 1)
    leaves += np.multiply(rough_log(size), sparsity, out=size)
    rough_exp(np.clip(variances, -12, 16, out=variances))
    np.maximum(leaves, least, out=leaves)
    return Posterior(
        coefficients,
        Hyperparameters(means[None], variances[None], splits),
        emphasis * noise_variance,
    )


class NetworkPrior:
    needs = NEEDS
    first_pass: FirstPass | None = None
    emphasis = 1.0

    def __init__(self, network: Network, channels: int, copies: int) -> None:
        self.network = network
        self.geometry = Geometry(
            side=SIDE,
            stride=STRIDE,
            lead=0,
            halo=SIDE + STRIDE * self.network.reach,
            alignment=2 * STRIDE,
            tile_multiple=8,
            region_area=4_000_000 // copies,
            widest=1550,
            copies=copies,
        )

    def _strip(self, tiles: Tiles, conditions: np.ndarray) -> Strip:
        whitened = tiles.coefficients.reshape(-1, conditions[0].size)
        return Strip(np.clip(whitened, -LARGEST_INPUT, LARGEST_INPUT, out=whitened), conditions)

    def _outputs(self, tiles: Tiles, hidden: np.ndarray, channels: slice) -> np.ndarray:
        return self.network.head("head", hidden, sum(OUTPUTS), channels)

    def _features(self, window: Window, whiteners: Iterator[Whitener]) -> Bands:
        def strip_of(whiten: Whitener) -> Strip:
            return self._strip(whiten(whiten.rows, whiten.columns), whiten.conditions)

        return self.network.trunk(map(strip_of, whiteners), image_conditions(window.noise))

    def _bands(self, window: Window) -> Iterator[Whitener]:
        rows, columns = (side // STRIDE - 1 for side in window.shape[1:])
        multiple = self.geometry.tile_multiple
        tiles = _TALL_BAND if window.has_tall_bands else _BAND
        step = max(1, round(tiles / columns / multiple)) * multiple
        return (Whitener(window, range(rows)[top : top + step]) for top in range(0, rows, step))

    def posteriors(
        self, window: Window, rows: range, columns: range, *, calibrated: bool = False
    ) -> Iterator[TileBatch]:
        groups = [slice(0, 1), slice(1, 3)][: window.shape[0]]
        doubt = float(window.noise.kind != "white")
        for whiten, features in beside(self._bands(window), partial(self._features, window)):
            top = whiten.rows.start
            wanted = range(max(top, rows.start), min(whiten.rows.stop, rows.stop))
            for down, across in tile_batches(wanted, columns, _BATCH // len(groups)):
                hidden = self.network.hidden(
                    features[down.start - top : down.stop - top, across.start : across.stop]
                )
                brightness = None
                for channels in groups:
                    tiles = whiten(down, across, channels)
                    outputs = self._outputs(tiles, hidden, channels)
                    weight = sigmoid(outputs[-1]) + 1e-3
                    batch = TileBatch(
                        down,
                        across,
                        posterior_from(
                            tiles.coefficients, outputs, doubt, brightness, self.emphasis
                        ),
                        tiles.scale,
                        tiles.first,
                        weight,
                        self._calibration(tiles, hidden, channels) if calibrated else None,
                        channels.start,
                    )
                    brightness = batch.whitened_mean
                    yield batch

    def _calibration(self, tiles: Tiles, hidden: np.ndarray, channels: slice) -> np.ndarray:
        logs = self.network.head("calibration", hidden, CALIBRATION_OUTPUTS, channels)
        calibration = np.exp(np.clip(logs, -12, 4))
        calibration[1:] *= 1 if tiles.scale is None else np.mean(tiles.scale**2, axis=0)
        return calibration
