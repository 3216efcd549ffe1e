"""The adaptive prior: a network sets ``μ_s``, ``v_s`` and ``g_s`` for each tile."""

from collections.abc import Iterator
from functools import cache
from threading import Lock

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.posterior import Hyperparameters, Posterior
from wpdenoise.core.tiling import extract_tiles, tile_batches, under_tiles
from wpdenoise.core.tree import sigmoid
from wpdenoise.nn.weights import load_weights, network_name
from wpdenoise.pictures.picture import Picture
from wpdenoise.priors.base import Geometry, Needs, TileBatch, Window
from wpdenoise.priors.conditions import SIDE, STRIDE, image_conditions, tile_conditions
from wpdenoise.priors.network import Network

NEEDS = Needs()
# Per tile and channel: means, log variances, split logits, log noise correction, sparsity,
# a tint per quarter of the coefficients, and the blend logit.
OUTPUTS = (64, 85, 21, 1, 1, 4, 1)
CALIBRATION_OUTPUTS = 17
# Tiles times channels per batch: enough to hide Python's overhead, few enough for the cache.
_BATCH = 4096
# Training never showed the network larger coefficients. The recursion gets the true ones.
_LARGEST_INPUT = 2000.0

_SPLITS = np.cumsum(OUTPUTS)[:-1]

_loading = Lock()


def posterior_from(
    coefficients: np.ndarray,
    outputs: np.ndarray,
    doubt: float | np.ndarray,
    brightness: np.ndarray | None,
) -> Posterior:
    """Return the posterior under the network's outputs, which are overwritten.

    Where `doubt` is 1 the noise level was only estimated, and the network corrects it per tile.
    The means of colour differences follow the estimate of the same tiles' `brightness`.
    """
    means, variances, splits, log_noise, sparsity, tint, _ = np.split(outputs, _SPLITS)
    if brightness is not None:
        tiles = brightness.shape[1]
        followed = tint.reshape(4, 1, -1, tiles) * brightness.reshape(4, 16, 1, tiles)
        means += followed.reshape(means.shape)
    # A leaf's variance grows with its own size, which keeps the few large coefficients of ink.
    size = np.square(coefficients - means)
    size += 1
    variances[-len(size) :] += np.multiply(np.log(size, out=size), sparsity, out=size)
    np.exp(np.clip(variances, -12, 16, out=variances), out=variances)
    noise_variance = np.exp(doubt * np.clip(log_noise[0], -4, 4))
    return Posterior(
        coefficients, Hyperparameters(means[None], variances[None], splits), noise_variance
    )


class _Whitener:
    """Turns blocks of a window's tiles into coefficients whose noise has unit variance."""

    def __init__(self, window: Window) -> None:
        self.level, self.conditions = tile_conditions(window.planes, window.noise, window.clipping)
        self._planes = to_opponent(window.planes)
        self._is_white = window.noise.kind == "white"
        self._spectrum = window.noise.spectrum.T[:, :, None, None].astype(np.float32)

    def __call__(
        self, rows: range, columns: range, channels: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the coefficients, the first coefficient that was set aside, and the divisor."""
        block = under_tiles(self._planes[channels], rows, columns, SIDE, STRIDE)
        tiles = extract_tiles(block, SIDE, STRIDE)
        coefficients = walsh.forward(tiles).reshape(SIDE * SIDE, -1)
        first = coefficients[0].copy()
        coefficients[0] = 0
        if self._is_white:
            return coefficients, first, None
        level = self.level[channels, rows.start : rows.stop, columns.start : columns.stop]
        scale = (self._spectrum[:, channels] * level).reshape(coefficients.shape)
        coefficients /= scale
        return coefficients, first, scale


class AdaptivePrior:
    needs = NEEDS

    def __init__(self, network: Network, channels: int, copies: int) -> None:
        self.network = network
        self.geometry = Geometry(
            side=SIDE,
            stride=STRIDE,
            lead=0,
            halo=SIDE + STRIDE * self.network.reach,
            alignment=2 * STRIDE,
            tile_multiple=8,
            region_area=1_100_000 if channels == 3 else 1_600_000,
            copies=copies,
        )

    def _features(self, window: Window, whiten: _Whitener) -> np.ndarray:
        channels, rows, columns = whiten.level.shape

        def inputs(strip: range) -> tuple[np.ndarray, np.ndarray]:
            coefficients = whiten(strip, range(columns))[0].reshape(SIDE * SIDE * channels, -1)
            np.clip(coefficients, -_LARGEST_INPUT, _LARGEST_INPUT, out=coefficients)
            conditions = whiten.conditions[:, strip.start : strip.stop]
            return coefficients, conditions.reshape(len(conditions), -1)

        return self.network.trunk(inputs, image_conditions(window.noise), rows, columns)

    def posteriors(
        self, window: Window, rows: range, columns: range, *, calibrated: bool = False
    ) -> Iterator[TileBatch]:
        whiten = _Whitener(window)
        features = self._features(window, whiten)
        groups = [slice(0, 1), slice(1, 3)][: len(window.planes)]
        for down, across in tile_batches(rows, columns, _BATCH // len(groups)):
            hidden = self.network.hidden(
                features[down.start : down.stop, across.start : across.stop]
            )
            brightness = None
            for channels in groups:
                coefficients, first, scale = whiten(down, across, channels)
                outputs = self.network.head("head", hidden, sum(OUTPUTS), channels)
                calibration = None
                if calibrated:
                    logs = self.network.head("calibration", hidden, CALIBRATION_OUTPUTS, channels)
                    calibration = np.exp(np.clip(logs, -12, 4))
                    calibration[1:] *= 1 if scale is None else np.mean(scale**2, axis=0)
                weight, doubt = sigmoid(outputs[-1]) + 1e-3, float(scale is not None)
                posterior = posterior_from(coefficients, outputs, doubt, brightness)
                batch = TileBatch(
                    down, across, posterior, scale, first, weight, calibration, channels.start
                )
                brightness = batch.whitened_mean
                yield batch


@cache
def bundled_network(channels: int, fast: bool) -> Network:
    return Network(load_weights(network_name(channels, "-fast" if fast else "")))


def for_picture(picture: Picture, sigma: float, *, effort: str = "normal") -> AdaptivePrior:
    channels = picture.pixels.shape[2]
    with _loading:
        network = bundled_network(channels, effort == "fast")
    return AdaptivePrior(network, channels, copies=8 if effort == "best" else 1)
