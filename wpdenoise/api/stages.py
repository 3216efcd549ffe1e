"""What happens to a raster, stage by stage."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.api.report import Report
from wpdenoise.engine.estimate import Receiver, estimate_picture, estimate_whole
from wpdenoise.engine.trees import TreePosterior, collect_trees
from wpdenoise.errors import ImageError
from wpdenoise.noise.assumed import assumed_noise, in_image_units, root_inflates_noise
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.noise.photons import counts_few_photons, with_light_kept
from wpdenoise.options import PRIORS, Options, check_number
from wpdenoise.pictures.hot_pixels import has_plain_hot_pixels, without_hot_pixels
from wpdenoise.pictures.layout import Layout, find_layout, plain_places, sites_side_by_side
from wpdenoise.pictures.linear import find_stabiliser
from wpdenoise.pictures.output import Output
from wpdenoise.pictures.picture import Picture, Place, Region, range_of, read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.stripes import has_plain_stripes, without_stripes
from wpdenoise.priors.fitting import fit_prior
from wpdenoise.priors.stored import Prior
from wpdenoise.scheduler import Scheduler, scheduling

# Smaller planes are shared out whole, which spares their halos.
_LARGE_PLANE = 1_000_000
# Defects that nobody asked about are looked for in the middle alone, which bounds the time.
_GLANCE = 384


@dataclass(frozen=True)
class Result:
    samples: np.ndarray
    uncertainty: np.ndarray | None
    report: Report


def has_large_planes(samples: np.ndarray) -> bool:
    return samples.shape[-3] * samples.shape[-2] > _LARGE_PLANE


def denoise_raster(
    raster: Raster,
    options: Options,
    scheduler: Scheduler,
    *,
    uncertainty: bool = False,
    progress: Callable[[float], object] = lambda _: None,
) -> Result:
    """`progress` is told of each number of samples done."""
    samples = raster.samples.astype(options.dtype or raster.samples.dtype)
    deviation = np.zeros(samples.shape, np.float32) if uncertainty else None
    result, large = Result(samples, deviation, Report()), has_large_planes(samples)

    def denoise_plane(index: tuple[int, ...], scheduler: Scheduler) -> Report:
        layout = _layout(raster, index, options)

        def denoise_place(place: Place, scheduler: Scheduler) -> Report:
            def advance(share: float) -> None:
                progress(share * samples[index].size / len(layout.places))

            return _denoise_picture(
                read_picture(raster, place), options, result, scheduler, advance
            )

        report = Report(guesses=[] if options.sigma == 0 else layout.guesses.copy())
        for part in scheduler.map(denoise_place, layout.places, lambda _: large):
            report += part
        if layout.mixture:
            spread = None if deviation is None else deviation[index]
            layout.mixture.complete(raster.samples[index], samples[index], spread)
        return report

    total = Report()
    if raster.samples.dtype.kind != "b":
        for report in scheduler.map(denoise_plane, raster.planes(), lambda _: large):
            total += report
    return replace(result, report=total)


def _denoise_picture(
    picture: Picture,
    options: Options,
    result: Result,
    scheduler: Scheduler,
    progress: Callable[[float], object],
) -> Report:
    report, literal, uncertainty = (
        Report(),
        options.needs.is_literal,
        result.uncertainty is not None,
    )
    repaired = _repaired(picture, options, report)
    stabilised = _stabilised(repaired, options)
    noise = _noise(stabilised, options, report)
    few_photons = counts_few_photons(stabilised, noise)
    output = Output(
        repaired,
        result.samples,
        result.uncertainty,
        literal=literal,
        keeps_flat_areas=not (
            literal or few_photons or (repaired is not picture and not noise.sigma)
        ),
    )
    receive = _receiver(stabilised, noise, output, progress)
    if noise.sigma == 0 or (repaired.clipping[0] == repaired.clipping[1] and not literal):
        if repaired is not picture:
            output.store(picture.everywhere, np.moveaxis(repaired.pixels, 2, 0).astype(np.float64))
        progress(1)
    elif few_photons:
        mean, spread = estimate_whole(stabilised, noise, options.prior_for, scheduler, uncertainty)
        receive(picture.everywhere, with_light_kept(stabilised, mean), spread)
    else:
        estimate_picture(stabilised, noise, options.prior_for, scheduler, receive, uncertainty)
    report.rounding.append(output.close())
    return report


def _layout(raster: Raster, index: tuple[int, ...], options: Options) -> Layout:
    if options.needs.is_literal:
        raster = replace(raster, is_colour=False)
        return find_layout(raster, index, mosaic=bool(options.mosaic))
    composite = options.composite
    if (
        composite is None
        and isinstance(options.noise, NoiseModel)
        and len(options.noise.levels) > 1
    ):
        composite = None if options.noise.kind == "white" else False
    repeats = not options.states_white_noise or isinstance(options.noise, NoiseModel)
    return find_layout(raster, index, mosaic=options.mosaic, composite=composite, repeats=repeats)


def _repaired(picture: Picture, options: Options, report: Report) -> Picture:
    """Remove the defects that the options name, and note those of the others that are plain."""
    top, left = (max(0, side - _GLANCE) // 2 for side in picture.pixels.shape[:2])
    glance, looks = np.s_[top : top + _GLANCE, left : left + _GLANCE], options.sigma != 0
    if options.hot_pixels:
        picture, count = without_hot_pixels(picture)
        report.hot_pixels.append(count)
    elif looks and has_plain_hot_pixels(picture.pixels[glance]):
        report.defects.append("hot_pixels")
    if options.stripes:
        picture, sigma = without_stripes(picture)
        report.stripes.append(sigma)
    elif looks and has_plain_stripes(picture.pixels[glance]):
        report.defects.append("stripes")
    return picture


def _stabilised(picture: Picture, options: Options) -> Picture:
    if options.linear is False or options.states_white_noise or options.needs.is_literal:
        return picture
    curve = find_stabiliser(picture.pixels, picture.valid, forced=bool(options.linear))
    if curve is None:
        return picture
    roots = curve.apply(picture.pixels)
    stabilised = replace(picture, pixels=roots, clipping=range_of(roots), stabiliser=curve)
    return stabilised if options.linear or not root_inflates_noise(picture, stabilised) else picture


def _noise(picture: Picture, options: Options, report: Report) -> NoiseModel:
    noise, declined = assumed_noise(
        picture, options.noise, options.sigma, options.strength, white=options.needs.is_literal
    )
    report.noises.append(in_image_units(noise, picture))
    if declined is not None:
        report.declined.append(in_image_units(declined, picture))
    if picture.stabiliser and noise.sigma and options.linear is None:
        report.guesses.append("linear")
    return noise


def _receiver(
    picture: Picture, noise: NoiseModel, output: Output, progress: Callable[[float], object]
) -> Receiver:
    """Return what takes a region's estimate back to the image's units, and stores it."""

    def receive(region: Region, mean: np.ndarray, deviation: np.ndarray | None) -> None:
        if curve := picture.stabiliser:
            deviation = None if deviation is None else deviation * curve.slope(mean)
            mean = curve.undo(mean, np.mean(noise.level_at(mean) ** 2, axis=0))
        output.store(region, mean, deviation)
        progress(mean.size / picture.pixels.size)

    return receive


def survey_noise(raster: Raster, options: Options, *, whole: bool = False) -> Report:
    """Report the noise that `denoise_raster` would assume for each picture.

    With `whole`, a guess never turns one model into several: a mosaic gets one for all its sites,
    and a composite one for its RGB.
    """
    if raster.samples.dtype.kind == "b":
        raster = replace(raster, samples=np.zeros_like(raster.samples, np.uint8))
    report = Report()
    with scheduling(1):
        for index in raster.planes():
            source, layout = raster, _layout(raster, index, options)
            if whole and "mosaic" in layout.guesses:
                source = sites_side_by_side(raster, layout)
                layout = find_layout(source, ())
            elif whole and "composite" in layout.guesses and layout.mixture and layout.places[1:]:
                layout = _layout(raster, index, replace(options, composite=False))
            report.guesses += layout.guesses
            for place in layout.places:
                _noise(_stabilised(read_picture(source, place), options), options, report)
    return report


def infer_trees(raster: Raster, options: Options, channel: int) -> TreePosterior:
    """Return the posterior for one channel of one plane, as stored; for RGB, an opponent one."""
    if raster.samples.ndim != 3:
        raise ImageError("trees are shown for one plane at a time, not for a stack")
    check_number("channel", channel, 0, raster.samples.shape[2] - 1, whole=True)
    if raster.samples.dtype.kind == "b":
        raster = replace(raster, samples=raster.samples.view(np.uint8))
    places = plain_places(replace(raster, is_colour=False) if options.needs.is_literal else raster)
    picture = read_picture(raster, places[channel if len(places) > 1 else 0])
    channels = picture.pixels.shape[2]
    if options.stride is None and "stride" in PRIORS[options.prior_name]:
        options = replace(options, stride=2**options.means.d_max if options.means else 8)
    with scheduling(1):
        noise = _noise(picture, options, Report())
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
    pictures = (read_picture(each, place) for each in bytewise for place in plain_places(each))
    with scheduling(1):
        return fit_prior(pictures, d_max, resize=resize, seed=seed)
