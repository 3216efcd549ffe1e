"""What happens to a raster, stage by stage."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.engine.estimate import estimate_picture
from wpdenoise.engine.trees import TreePosterior, collect_trees
from wpdenoise.errors import ImageError
from wpdenoise.noise.assumed import assumed_noise
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.options import PRIORS, Options, check_number
from wpdenoise.pictures.output import Output
from wpdenoise.pictures.picture import Picture, Region, read_picture
from wpdenoise.pictures.places import Place, find_places
from wpdenoise.pictures.raster import Raster
from wpdenoise.priors.fitting import fit_prior
from wpdenoise.priors.stored import Prior
from wpdenoise.scheduler import Scheduler, scheduling

# Smaller planes are shared out whole, which spares their halos.
_LARGE_PLANE = 1_000_000


@dataclass(frozen=True)
class Result:
    samples: np.ndarray
    uncertainty: np.ndarray | None
    noises: list[NoiseModel]


def has_large_planes(samples: np.ndarray) -> bool:
    return samples.shape[-3] * samples.shape[-2] > _LARGE_PLANE


def _places(raster: Raster, options: Options) -> list[Place]:
    return find_places(replace(raster, is_colour=False) if options.needs.is_literal else raster)


def _noise(picture: Picture, options: Options) -> NoiseModel:
    white = options.needs.is_literal
    return assumed_noise(picture, options.noise, options.sigma, options.strength, white=white)


def denoise_raster(
    raster: Raster,
    options: Options,
    scheduler: Scheduler,
    *,
    uncertainty: bool = False,
    progress: Callable[[int], object] = lambda _: None,
) -> Result:
    """`progress` is told of each number of samples done."""
    samples, literal = raster.samples.copy(order="K"), options.needs.is_literal
    deviation = np.zeros(samples.shape, np.float32) if uncertainty else None
    if samples.dtype.kind == "b":
        return Result(samples, deviation, [])

    def denoise_place(place: Place, scheduler: Scheduler) -> NoiseModel:
        picture = read_picture(raster, place)
        noise = _noise(picture, options)
        target = replace(place, channels=slice(None)) if place.fills_channels else place
        spread = None if deviation is None else target.of(deviation)
        output = Output(picture, target.of(samples), spread, literal)

        def receive(region: Region, *planes: np.ndarray | None) -> None:
            output.store(region, *planes)  # type: ignore[arg-type]
            progress(output.samples[region].size)

        if noise.sigma == 0 or (picture.clipping[0] == picture.clipping[1] and not literal):
            progress(output.samples.size)
        else:
            prior = options.prior_for(picture, noise.sigma)
            estimate_picture(picture, noise, prior, scheduler, receive, uncertainty=uncertainty)
        return noise

    places, large = _places(raster, options), has_large_planes(samples)
    return Result(samples, deviation, list(scheduler.map(denoise_place, places, lambda _: large)))


def survey_noise(raster: Raster, options: Options) -> list[NoiseModel]:
    """Return the noise that `denoise_raster` would assume for each picture."""
    if raster.samples.dtype.kind == "b":
        raster = replace(raster, samples=np.zeros_like(raster.samples, np.uint8))
    with scheduling(1):
        return [_noise(read_picture(raster, place), options) for place in _places(raster, options)]


def infer_trees(raster: Raster, options: Options, channel: int) -> TreePosterior:
    """Return the posterior for one channel of one plane; for RGB, an opponent channel."""
    if raster.samples.ndim != 3:
        raise ImageError("trees are shown for one plane at a time, not for a stack")
    check_number("channel", channel, 0, raster.samples.shape[2] - 1, whole=True)
    if raster.samples.dtype.kind == "b":
        raster = replace(raster, samples=raster.samples.view(np.uint8))
    places = _places(raster, options)
    picture = read_picture(raster, places[channel if len(places) > 1 else 0])
    channels = picture.pixels.shape[2]
    if options.stride is None and "stride" in PRIORS[options.prior_name]:
        options = replace(options, stride=2**options.means.d_max if options.means else 8)
    with scheduling(1):
        noise = _noise(picture, options)
        if noise.sigma == 0:  # the model needs some noise: take that of rounding to 8 bits
            span = picture.clipping[1] - picture.clipping[0]
            noise = white_noise((span or 255) / 255 / 12**0.5, channels)
        prior = options.prior_for(picture, noise.sigma)
        return collect_trees(picture, noise, prior, channel % channels, options.stride)


def learn_prior(rasters: Iterable[Raster], d_max: int, *, resize: bool, seed: int) -> Prior:
    bytewise = (
        replace(each, samples=each.samples * np.uint8(255)) if each.samples.dtype == bool else each
        for each in rasters
    )
    pictures = (read_picture(each, place) for each in bytewise for place in find_places(each))
    with scheduling(1):
        return fit_prior(pictures, d_max, resize=resize, seed=seed)
