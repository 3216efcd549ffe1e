"""What is taken to be true of a picture: as the options say, or else as it seems."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.api.report import Report
from wpdenoise.noise.assumed import assumed_noise, in_image_units, root_inflates_noise
from wpdenoise.noise.model import NoiseModel
from wpdenoise.noise.photons import counts_few_photons
from wpdenoise.options import Options
from wpdenoise.pictures.hot_pixels import has_plain_hot_pixels, without_hot_pixels
from wpdenoise.pictures.layout import Layout, find_layout
from wpdenoise.pictures.linear import Stabiliser, find_stabiliser
from wpdenoise.pictures.picture import Picture, centre_of
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.stripes import has_plain_stripes, without_stripes

# Defects that nobody asked about are looked for in the middle alone, which bounds the time.
_GLANCE = 384


@dataclass(frozen=True)
class Treatment:
    """How a picture is denoised. The planes of a stack, and the blocks of a plane, share one."""

    stabiliser: Stabiliser | None
    noise: NoiseModel
    """That of the stabilised picture."""
    few_photons: bool
    centre: float

    def applied(self, picture: Picture) -> Picture:
        return replace(_through(self.stabiliser, picture), centre=self.centre)


def _through(curve: Stabiliser | None, picture: Picture) -> Picture:
    if curve is None:
        return picture
    low, high = curve.apply(np.array(picture.clipping)).tolist()
    roots = curve.apply(picture.pixels)
    return replace(picture, pixels=roots, clipping=(low, high), stabiliser=curve)


def layout_of(raster: Raster, index: tuple[int, ...], options: Options) -> Layout:
    if options.needs.is_literal:
        raster = replace(raster, is_colour=False)
        return find_layout(raster, index, mosaic=bool(options.mosaic))
    composite, noise = options.composite, options.noise
    is_rgb_model = isinstance(noise, NoiseModel) and len(noise.levels) > 1 and noise.kind != "white"
    if composite is None and is_rgb_model:  # it would not fit single stains
        composite = False
    repeats = not options.states_white_noise or isinstance(options.noise, NoiseModel)
    return find_layout(raster, index, mosaic=options.mosaic, composite=composite, repeats=repeats)


def repair(picture: Picture, options: Options, report: Report) -> Picture:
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


def stabilise(picture: Picture, options: Options) -> Picture:
    if options.linear is False or options.states_white_noise or options.needs.is_literal:
        return picture
    curve = find_stabiliser(picture.pixels, picture.valid, forced=bool(options.linear))
    if curve is None:
        return picture
    stabilised = _through(curve, picture)
    return stabilised if options.linear or not root_inflates_noise(picture, stabilised) else picture


def noise_of(picture: Picture, options: Options, report: Report) -> NoiseModel:
    noise, declined = assumed_noise(
        picture, options.noise, options.sigma, options.strength, white=options.needs.is_literal
    )
    report.noises.append(in_image_units(noise, picture))
    if declined is not None:
        report.declined.append(in_image_units(declined, picture))
    if picture.stabiliser and noise.sigma and options.linear is None:
        report.guesses.append("linear")
    return noise


def assess(picture: Picture, options: Options, report: Report) -> tuple[Picture, Treatment]:
    """Return the stabilised picture, and the treatment that it calls for."""
    picture = stabilise(picture, options)
    noise = noise_of(picture, options, report)
    few_photons = counts_few_photons(picture, noise)
    return picture, Treatment(picture.stabiliser, noise, few_photons, centre_of(picture))
