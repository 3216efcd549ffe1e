"""The fitted prior: a mixture of variances and a ``g`` per node, the same for every tile."""

from collections.abc import Iterator

import numpy as np

from wpdenoise.core.colour import to_opponent
from wpdenoise.core.posterior import Hyperparameters, Posterior, footnote_means
from wpdenoise.core.tiling import tile_batches
from wpdenoise.core.tree import grouped, logit
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import contrast
from wpdenoise.priors import base
from wpdenoise.priors.base import (
    FirstPass,
    Needs,
    TileBatch,
    Window,
    coefficients_of,
    plain_geometry,
)
from wpdenoise.priors.stored import Prior, bundled_prior

NEEDS = Needs(declipping=True)
# Levels times nodes times tiles per batch, for the cache's sake.
_BATCH_VALUES = 500_000


def _spectrum_at_depth(spectrum: np.ndarray, d_max: int) -> np.ndarray:
    """Carry a spectrum ``(64,)`` over to tiles of another depth: each node keeps its power."""
    if d_max >= 3:
        return np.repeat(spectrum, 4 ** (d_max - 3))
    return np.sqrt(np.mean(grouped(spectrum, d_max) ** 2, axis=1))


class FittedPrior:
    """`unit` is one level of the training images, in the window's units."""

    needs = NEEDS
    first_pass: FirstPass | None = None

    def __init__(self, stored: Prior, unit: float, stride: int | None) -> None:
        self._stored, self._unit = stored, unit
        side = 2**stored.d_max
        # Walsh functions repeat at even shifts, so odd strides average over more distinct bases.
        self.geometry = plain_geometry(side, stride or (3 * side // 8) | 1)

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
        side, planes = self.geometry.side, window.band(slice(None)).planes
        planes, brightness = to_opponent(planes), planes.mean(axis=0)
        spectra = [_spectrum_at_depth(each, self._stored.d_max) for each in window.noise.spectrum]
        priors = [self._hyperparameters(at, len(planes), each) for at, each in enumerate(spectra)]
        most = _BATCH_VALUES // priors[0].variances.size + 1
        for down, across in tile_batches(rows, columns, most):
            for channel, (plane, spectrum, prior) in enumerate(zip(planes, spectra, priors)):
                scale = spectrum[:, None].astype(np.float32)
                coefficients = coefficients_of(plane, down, across, self.geometry)
                first = coefficients[0].copy()
                coefficients[0] = 0
                noise_variance: float | np.ndarray = float(window.noise.levels[channel, 0]) ** 2
                if len(window.noise.brightness) > 1:
                    means = coefficients_of(brightness, down, across, self.geometry)[0] / side
                    noise_variance = window.noise.level_at(means)[channel].astype(np.float32) ** 2
                posterior = Posterior(coefficients / scale, prior, noise_variance)
                weight = (1 + posterior.total_gain()) ** -2  # tiles that keep less noise count more
                yield TileBatch(down, across, posterior, scale, first, weight, channel=channel)


def for_picture(
    picture: Picture, noise: NoiseModel, *, means: Prior | None = None, stride: int | None = None
) -> FittedPrior:
    stored, sigma = means or bundled_prior(), noise.sigma
    unit = min(contrast(picture.pixels, sigma) / sigma, base.FLOAT32_LIMIT) / stored.contrast
    return FittedPrior(stored, unit, stride)
