"""The two priors that are the same for every tile: ``paper`` and ``fitted``."""

from collections.abc import Iterator

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.posterior import Hyperparameters, Posterior, footnote_means
from wpdenoise.core.tiling import extract_tiles, tile_batches, under_tiles
from wpdenoise.core.tree import grouped, logit, node_count
from wpdenoise.priors.base import Geometry, TileBatch, Window
from wpdenoise.priors.stored import Prior

# Levels times nodes times tiles per batch, for the cache's sake.
_BATCH_VALUES = 500_000


def _geometry(side: int, stride: int) -> Geometry:
    return Geometry(side, stride, side - stride, side, stride, 1, max(512, 4 * side) ** 2)


def _coefficients(plane: np.ndarray, rows: range, columns: range, geometry: Geometry) -> np.ndarray:
    side, stride = geometry.side, geometry.stride
    tiles = extract_tiles(under_tiles(plane[None], rows, columns, side, stride), side, stride)
    return walsh.forward(tiles).reshape(side * side, -1)


def paper_hyperparameters(
    mean_coefficients: np.ndarray, variance: float, split_probability: float
) -> Hyperparameters:
    """Return the paper's prior: the footnote's ``μ_s``, one ``σ²`` and one ``g``."""
    d_max = walsh.depth_of(len(mean_coefficients))
    return Hyperparameters(
        footnote_means(mean_coefficients[:, None]),
        np.full((1, node_count(d_max), 1), variance, np.float64),
        logit(np.full((node_count(d_max - 1), 1), split_probability, np.float64)),
    )


class PaperPrior:
    """The paper to the letter, for one channel with white noise."""

    # ln ψ grows with the square of the signal-to-noise ratio, and g̃ hangs on its differences.
    dtype: type = np.float64

    def __init__(self, hyperparameters: Hyperparameters, stride: int | None) -> None:
        self._hyperparameters = hyperparameters
        side = 2**hyperparameters.d_max
        self.geometry = _geometry(side, stride or side)

    def posteriors(
        self, window: Window, rows: range, columns: range, *, calibrated: bool = False
    ) -> Iterator[TileBatch]:
        side = self.geometry.side
        for down, across in tile_batches(rows, columns, _BATCH_VALUES // (8 * side * side) + 1):
            coefficients = _coefficients(window.planes[0], down, across, self.geometry)
            yield TileBatch(down, across, Posterior(coefficients, self._hyperparameters, 1.0))


def _spectrum_at_depth(spectrum: np.ndarray, d_max: int) -> np.ndarray:
    """Carry a spectrum ``(64,)`` over to tiles of another depth: each node keeps its power."""
    if d_max >= 3:
        return np.repeat(spectrum, 4 ** (d_max - 3))
    return np.sqrt(np.mean(grouped(spectrum, d_max) ** 2, axis=1))


class FittedPrior:
    """A mixture of variances and a ``g`` per node. `unit` is one training level in window units."""

    dtype: type = np.float32

    def __init__(self, stored: Prior, unit: float, stride: int | None) -> None:
        self._stored, self._unit = stored, unit
        side = 2**stored.d_max
        # Walsh functions repeat at even shifts, so odd strides average over more distinct bases.
        self.geometry = _geometry(side, stride or (3 * side // 8) | 1)

    def _hyperparameters(
        self, channel: int, channels: int, spectrum: np.ndarray
    ) -> Hyperparameters:
        """Return a channel's prior for coefficients that are divided by the noise's spectrum."""
        stored, kind = self._stored, min(channel, 1)
        unit = self._unit * channels**0.5  # opponent channels are √3 times grey
        means = stored.means * unit / spectrum * (channel == 0)
        means[0] = 0
        power = np.concatenate(
            [np.mean(grouped(spectrum, depth) ** 2, axis=1) for depth in range(stored.d_max + 1)]
        )
        variances = np.outer(stored.levels * unit**2, 1 / power)[:, :, None]
        with np.errstate(divide="ignore"):
            log_weights = np.log(stored.weights[kind, :, :, None])
        return Hyperparameters(
            footnote_means(means[:, None]).astype(np.float32),
            variances.astype(np.float32),
            logit(stored.split_probabilities[kind, :, None]).astype(np.float32),
            log_weights.astype(np.float32),
        )

    def posteriors(
        self, window: Window, rows: range, columns: range, *, calibrated: bool = False
    ) -> Iterator[TileBatch]:
        side = self.geometry.side
        planes, brightness = to_opponent(window.planes), window.planes.mean(axis=0)
        for channel, plane in enumerate(planes):
            spectrum = _spectrum_at_depth(window.noise.spectrum[channel], self._stored.d_max)
            prior = self._hyperparameters(channel, len(planes), spectrum)
            scale = spectrum[:, None].astype(np.float32)
            for down, across in tile_batches(
                rows, columns, _BATCH_VALUES // prior.variances.size + 1
            ):
                coefficients = _coefficients(plane, down, across, self.geometry)
                first = coefficients[0].copy()
                coefficients[0] = 0
                noise_variance: float | np.ndarray = float(window.noise.levels[channel, 0]) ** 2
                if len(window.noise.brightness) > 1:
                    means = _coefficients(brightness, down, across, self.geometry)[0] / side
                    noise_variance = window.noise.level_at(means)[channel].astype(np.float32) ** 2
                posterior = Posterior(coefficients / scale, prior, noise_variance)
                weight = (1 + posterior.total_gain()) ** -2  # tiles that keep less noise count more
                yield TileBatch(down, across, posterior, scale, first, weight, channel=channel)
