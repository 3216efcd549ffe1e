"""Choosing, for one picture, the noise to assume, the prior, and the units to work in."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.errors import OptionError
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.options import Options
from wpdenoise.pipeline.pictures import Picture
from wpdenoise.pipeline.regions import Span, gather
from wpdenoise.priors.adaptive import bundled_adaptive_prior
from wpdenoise.priors.base import TileModel, Window
from wpdenoise.priors.fixed import FittedPrior, PaperPrior, paper_hyperparameters
from wpdenoise.priors.stored import bundled_prior
from wpdenoise.priors.units import contrast, nominal_level, pixel_sample

# In units of the noise. Beyond this, float32 rounding would swamp the noise, and squares overflow.
_FLOAT32_LIMIT = 1e6


def assumed_noise(picture: Picture, options: Options) -> NoiseModel:
    """Return the noise that the options state, or else the picture shows, times the strength."""
    channels, noise = picture.pixels.shape[2], options.noise
    if isinstance(noise, NoiseModel):
        if len(noise.levels) != channels and noise.kind != "white":
            raise OptionError("`noise` is for a grey image and this one is colour, or the reverse")
        noise = white_noise(noise.sigma, channels) if noise.kind == "white" else noise
    elif options.sigma is not None and (noise in ("auto", "white") or options.sigma == 0):
        noise = white_noise(options.sigma, channels)
    else:
        noise = estimate(picture.pixels, picture.valid, picture.clipping, noise)
        if options.prior_name == "paper":
            noise = white_noise(noise.sigma, channels)
    if options.sigma is not None and noise.kind == "white":
        noise = white_noise(options.sigma, channels)
    elif options.sigma is not None:
        noise = replace(noise, levels=noise.levels * (options.sigma / noise.sigma))
    return replace(noise, levels=noise.levels * options.strength)


@dataclass(frozen=True)
class Setup:
    """A picture and its prior. Work is done on ``(pixels - centre) / noise.sigma``."""

    picture: Picture
    noise: NoiseModel
    model: TileModel
    centre: float

    @property
    def exact_type(self) -> type:
        """The smallest float type that holds the picture's values with room to spare."""
        is_short = self.picture.pixels.dtype.itemsize <= 2
        return np.float32 if is_short and self.model.dtype is np.float32 else np.float64

    def normalised(self, values: np.ndarray) -> np.ndarray:
        scaled = np.subtract(values, self.centre, dtype=self.exact_type)
        with np.errstate(over="ignore"):
            scaled /= max(self.noise.sigma, float(np.finfo(scaled.dtype).tiny))
        limit = _FLOAT32_LIMIT if self.model.dtype is np.float32 else 1e100
        return np.clip(scaled, -limit, limit, out=scaled).astype(self.model.dtype, copy=False)

    def window(self, down: Span, across: Span, *, transposed: bool = False) -> Window:
        planes, spectrum = gather(self.picture.pixels, down, across), self.noise.spectrum
        if transposed:
            planes, spectrum = planes.swapaxes(1, 2), walsh.transposed(spectrum.T).T
        ends = self.normalised(np.array(self.picture.clipping))
        sigma = self.noise.sigma
        brightness = (self.noise.brightness - self.centre) / sigma
        noise = NoiseModel(self.noise.kind, brightness, self.noise.levels / sigma, spectrum)
        return Window(self.normalised(np.ascontiguousarray(planes)), noise, (ends[0], ends[1]))


def set_up(picture: Picture, noise: NoiseModel, options: Options) -> Setup:
    """Return the setup for noise that is not zero."""
    pixels, sigma = picture.pixels, noise.sigma
    model: TileModel
    if options.prior_name == "adaptive":
        model = bundled_adaptive_prior(pixels.shape[2], fast=options.effort == "fast")
    else:
        stored = options.means or bundled_prior()
        if options.prior_name == "paper":
            level = nominal_level(pixels)
            variance = (
                stored.variance * level**2
                if options.prior_variance is None
                else options.prior_variance
            )
            split = 0.5 if options.split_prob is None else options.split_prob
            prior = paper_hyperparameters(
                stored.means * level / sigma, variance / sigma / sigma, split
            )
            return Setup(picture, noise, PaperPrior(prior, options.stride), 0.0)
        unit = min(contrast(pixels, sigma) / sigma, _FLOAT32_LIMIT) / stored.contrast
        model = FittedPrior(stored, unit, options.stride)
    return Setup(picture, noise, model, float(np.median(pixel_sample(pixels))))
